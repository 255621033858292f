"""Dead time, in units of time or in samples."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.contract import Delayed, per_element
from holdloop.blocks.parameters import Array, Count, NonNegative, Positive, Values, given


class Delay(Block):
    """y(t) = u(t - time), and `initial` until then. A time of zero is a plain wire.

    Example:
        >>> Delay(2.5, initial=1)
        Delay(time=2.5, initial=1.0)
    """

    time: Values
    initial: Values = given(0.0)

    inputs = ("u",)

    def check(self) -> None:
        if np.any(self.time < 0):
            raise ValueError(f"'time' must not be negative, but it is {self.time}")

    def delays(self, t: float, x: Array, u: Array) -> Delayed:
        return Delayed(u, self.time, self.initial)

    def output(self, t: float, x: Array, u: Array, *, delayed: Array) -> Array:
        return delayed


class VariableDelay(Block):
    """y(t) = u(t - time(t)), and `initial` where that is before the start.

    The input `time` must stay between 0 and `longest`.

    Example:
        >>> VariableDelay(longest=10).inputs
        ('u', 'time')
    """

    longest: Positive
    initial: Values = given(0.0)

    inputs = ("u", "time")

    def delays(self, t: float, x: Array, u: Array, time: Array) -> Delayed:
        return Delayed(u, time, self.initial, self.longest)

    def output(self, t: float, x: Array, u: Array, time: Array, *, delayed: Array) -> Array:
        return delayed


class UnitDelay(Block):
    """y(k) = u(k - samples), and `initial` until then.

    Example:
        >>> UnitDelay(0.1, samples=3)
        UnitDelay(sample_time=0.1, samples=3)
    """

    sample_time: Positive
    initial: Values = given(0.0)
    _: dataclasses.KW_ONLY
    samples: Count = 1
    offset: NonNegative = 0.0

    inputs = ("u",)

    def initial_state(self, *, widths: Sequence[int]) -> Array:
        return np.tile(per_element(widths, self.initial), self.samples)

    def initial_output(self) -> Array:
        return self.initial

    def output(self, t: float, x: Array, u: Array) -> Array:
        return x[: x.size // self.samples]

    def update(self, t: float, x: Array, u: Array) -> list[Array]:
        width = x.size // self.samples
        return [x[width:], u * np.ones(width)]
