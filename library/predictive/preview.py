"""The coming values of a source, for a controller that looks ahead."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from holdloop.blocks.block import Block
from holdloop.blocks.contract import Periodic
from holdloop.blocks.limits import MOST_WIDTH
from holdloop.blocks.parameters import Array, Count, NonNegative, Positive

# So that 0.6 + 0.3 has reached a step at 0.9.
_PAST_ROUNDING = 1 + 2.0**-49


class Preview(Block):
    """y = [s(t + start T), s(t + (start + 1) T), ...]: `horizon` samples of a source s, T apart.

    `source` is a block that depends on time alone, such as a `Step`, `Table` or `FromFile`. The
    port `now` is s(t). `MPC.preview` makes the one that fits a controller.

    Example:
        >>> from holdloop.blocks import Table
        >>> Preview(Table([0, 5], [30, 35]), horizon=10, sample_time=1).outputs
        ('y', 'now')
    """

    source: Block
    horizon: Count
    sample_time: Positive
    _: dataclasses.KW_ONLY
    start: Annotated[int, Field(ge=-MOST_WIDTH, le=MOST_WIDTH)] = 1
    offset: NonNegative = 0.0

    outputs = ("y", "now")
    mixed = True  # it holds the time alone, which is far quicker than holding the window

    def check(self) -> None:
        source = self.source
        asked = list(inspect.signature(getattr(source, "output", self.check)).parameters)[2:]
        if (
            not hasattr(source, "output")
            or hasattr(source, "initial_state")
            or source.inputs
            or source.sample_time is not None
            or len(source.outputs) != 1
            or asked not in ([], ["passed"])
        ):
            raise ValueError(
                f"'source' must be a block with one output that depends on time alone, such as a "
                f"Step, Table or FromFile, but it is a {type(source).__name__}"
            )

    @functools.cached_property
    def _breakpoints(self) -> tuple[Array, list[Periodic]] | None:
        """The single ones and the series, if the source counts them."""
        if "passed" not in inspect.signature(self.source.output).parameters:  # type: ignore[attr-defined]
            return None
        points = list(getattr(self.source, "breakpoints", list)())
        series = [point for point in points if isinstance(point, Periodic)]
        return np.sort([point for point in points if not isinstance(point, Periodic)]), series

    def _at(self, time: Any) -> Any:
        time, asked = time * _PAST_ROUNDING, {}
        if self._breakpoints is not None:
            single, series = self._breakpoints
            passed = np.searchsorted(single, time, side="right") if single.size else 0
            for period, offset in series:
                passed = passed + np.maximum(np.floor((time - offset) / period) + 1, 0)
            asked = {"passed": passed}
        return self.source.output(time, np.zeros(0), **asked)  # type: ignore[attr-defined]

    def sample(self, t: float, x: Array) -> float:
        return t

    def output(self, t: float, x: Array, *, sampled: Array) -> tuple[Any, Any]:
        now, steps = sampled[0], range(self.start, self.start + self.horizon)
        return [self._at(now + step * self.sample_time) for step in steps], self._at(now)
