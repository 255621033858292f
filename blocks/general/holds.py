"""Sampling and holding."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.contract import per_element
from holdloop.blocks.parameters import Array, NonNegative, Positive, Values, given


class ZeroOrderHold(Block):
    """y = u at the latest hit, and `initial` before the first.

    Example:
        >>> ZeroOrderHold(0.1)
        ZeroOrderHold(sample_time=0.1)
    """

    sample_time: Positive
    offset: NonNegative = 0.0
    initial: Values = given(0.0)

    inputs = ("u",)

    def initial_output(self) -> Array:
        return self.initial

    def output(self, t: float, x: Array, u: Array) -> Array:
        return u


class FirstOrderHold(Block):
    """y = the straight line through the latest two samples of u, level after the first.

    Example:
        >>> FirstOrderHold(0.1)
        FirstOrderHold(sample_time=0.1)
    """

    sample_time: Positive
    offset: NonNegative = 0.0

    inputs = ("u",)
    mixed = True

    def initial_state(self, *, widths: Sequence[int]) -> Array:
        return per_element(widths, 0.0)

    def sample(self, t: float, x: Array, u: Array, *, first: bool) -> tuple[float, Array, Array]:
        return t, u, np.where(first, 0.0, (u - x) / self.sample_time)

    def update(self, t: float, x: Array, u: Array) -> Array:
        return u

    def output(self, t: float, x: Array, u: Array, *, sampled: Any) -> Any:
        time, value, slope = sampled
        return value + slope * (t - time)
