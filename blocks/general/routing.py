"""Blocks that join, split and choose between signals."""

from __future__ import annotations

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array, Count, Values, given
from holdloop.errors import DiagramError


class Mux(Block):
    """y = [u1, u2, ...]: any number of inputs, end to end.

    Example:
        >>> Mux()
        Mux()
    """

    variadic = True

    def output(self, t: float, x: Array, *inputs: Array) -> list[Array]:
        return list(inputs)


class Demux(Block):
    """[y1, y2, ...] = u. `parts` is the number of equal parts, or a list of their widths.

    Example:
        >>> Demux([2, 1]).outputs
        ('y1', 'y2')
    """

    parts: Count | tuple[Count, ...] = 2

    inputs = ("u",)

    def check(self) -> None:
        if not self.parts:
            raise ValueError("'parts' must not be empty")

    @property
    def outputs(self) -> tuple[str, ...]:
        count = self.parts if isinstance(self.parts, int) else len(self.parts)
        return tuple(f"y{number + 1}" for number in range(count))

    def output(self, t: float, x: Array, u: Array) -> list[Array]:
        parts = self.parts
        widths = [u.size // parts] * parts if isinstance(parts, int) else parts
        if sum(widths) != u.size:
            raise DiagramError(f"a width of {u.size} does not split into the parts {parts}")
        return np.split(u, np.cumsum(widths)[:-1])


class Switch(Block):
    """y = `above` where `control` is above the threshold, else `below`.

    Example:
        >>> Switch(threshold=0.5).inputs
        ('above', 'control', 'below')
    """

    threshold: Values = given(0.0)

    inputs = ("above", "control", "below")

    def output(self, t: float, x: Array, above: Array, control: Array, below: Array) -> Array:
        return np.where(control > self.threshold, above, below)
