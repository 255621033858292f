"""Signals that depend on time alone."""

from __future__ import annotations

import dataclasses
from typing import Any, Literal

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.contract import Periodic
from holdloop.blocks.parameters import (
    Array,
    NonNegative,
    Numbers,
    Positive,
    Real,
    Values,
    Vector,
    given,
)


class Constant(Block):
    """y = value.

    Example:
        >>> Constant([300, 300])
        Constant(value=[300.0, 300.0])
    """

    value: Values

    def output(self, t: float, x: Array) -> Array:
        return self.value


class Clock(Block):
    """y = t.

    Example:
        >>> Clock()
        Clock()
    """

    def output(self, t: float, x: Array) -> float:
        return t


class Step(Block):
    """y = `before` until `time`, and `after` from then on.

    Example:
        >>> Step(time=600, before=30, after=35)
        Step(time=600.0, before=30.0, after=35.0)
    """

    time: Values
    before: Values = given(0.0)
    after: Values = given(1.0)

    def output(self, t: float, x: Array) -> Array:
        return np.where(t >= self.time, self.after, self.before)


class Ramp(Block):
    """y = initial + slope * (t - start) from `start` on, and `initial` before.

    Example:
        >>> Ramp(slope=0.5, start=10)
        Ramp(slope=0.5, start=10.0)
    """

    slope: Values = given(1.0)
    start: Values = given(0.0)
    initial: Values = given(0.0)

    def output(self, t: float, x: Array) -> Array:
        return self.initial + self.slope * np.where(t >= self.start, t - self.start, 0.0)


class Pulse(Block):
    """y = amplitude on [start, start + width), again every `period` if one is given, else 0.

    Example:
        >>> Pulse(start=5, width=0.01, amplitude=100)
        Pulse(start=5.0, width=0.01, amplitude=100.0)
    """

    start: Real
    width: NonNegative
    amplitude: Values = given(1.0)
    period: Positive | None = None

    def check(self) -> None:
        if self.period is not None and self.width > self.period:
            raise ValueError(f"'width' ({self.width}) must not exceed 'period' ({self.period})")

    def breakpoints(self) -> list[float | Periodic]:
        edges = (self.start, self.start + self.width)
        return [edge if self.period is None else Periodic(self.period, edge) for edge in edges]

    def output(self, t: float, x: Array, *, passed: float) -> Array:
        return np.where(passed % 2 == 1, self.amplitude, 0.0)


class Square(Block):
    """y = bias + amplitude for the first `duty` of each period, then bias - amplitude.

    Example:
        >>> Square(amplitude=2, period=10)
        Square(amplitude=2.0, period=10.0)
    """

    amplitude: Values = given(1.0)
    period: Positive = 1.0
    duty: NonNegative = 0.5
    bias: Values = given(0.0)

    def check(self) -> None:
        if self.duty > 1:
            raise ValueError(f"'duty' is a fraction of the period, from 0 to 1, not {self.duty}")

    def breakpoints(self) -> list[Periodic]:
        return [Periodic(self.period), Periodic(self.period, self.duty * self.period)]

    def output(self, t: float, x: Array, *, passed: float) -> Array:
        return self.bias + np.where(passed % 2 == 1, self.amplitude, -self.amplitude)


class Sine(Block):
    """y = bias + amplitude * sin(2 pi t / period + phase), with the phase in radians.

    Example:
        >>> Sine(amplitude=5, period=1000, bias=35)
        Sine(amplitude=5.0, period=1000.0, bias=35.0)
    """

    amplitude: Values = given(1.0)
    period: Values = given(2 * np.pi)
    phase: Values = given(0.0)
    bias: Values = given(0.0)

    def check(self) -> None:
        if np.any(self.period <= 0):
            raise ValueError(f"'period' must be positive, but it is {self.period}")

    def output(self, t: float, x: Array) -> Array:
        return self.bias + self.amplitude * np.sin(2 * np.pi / self.period * t + self.phase)


class Chirp(Block):
    """y = amplitude * sin(2 pi * the integral of f), for a frequency f that sweeps.

    f, in cycles per unit of time, goes from `start_frequency` to `end_frequency` in `duration`,
    linearly or by equal ratios, and then stays there.

    Example:
        >>> Chirp(0.1, 10, duration=60)
        Chirp(start_frequency=0.1, end_frequency=10.0, duration=60.0)
    """

    start_frequency: NonNegative
    end_frequency: NonNegative
    duration: Positive
    amplitude: Values = given(1.0)
    sweep: Literal["linear", "logarithmic"] = "linear"

    def check(self) -> None:
        if self.sweep == "logarithmic" and 0 in (self.start_frequency, self.end_frequency):
            raise ValueError("a logarithmic sweep needs frequencies above zero")

    def output(self, t: float, x: Array) -> Any:
        first, last = self.start_frequency, self.end_frequency
        swept = np.where(t < self.duration, t, self.duration)
        if self.sweep == "linear" or first == last:
            cycles = swept * (first + (last - first) * swept / (2 * self.duration))
        else:
            growth = np.log(last / first) / self.duration
            cycles = first * np.expm1(growth * swept) / growth
        return self.amplitude * np.sin(2 * np.pi * (cycles + last * (t - swept)))


class Table(Block):
    """y = values[k] from times[k] on: held as a staircase, or joined by straight lines.

    `values` has a number or a row for each time. The first and the last hold outside the table.
    With a `period`, the table repeats.

    Example:
        >>> Table([0, 10, 20], [300, 350, 280])
        Table(times=[0.0, 10.0, 20.0], values=[300.0, 350.0, 280.0])
    """

    times: Vector
    values: Numbers
    _: dataclasses.KW_ONLY
    interpolation: Literal["hold", "linear"] = "hold"
    period: Positive | None = None

    def check(self) -> None:
        if not self.values.size or np.shape(self.values)[:1] != self.times.shape:
            raise ValueError(f"'values' must have one entry for each of {self.times.size} times")
        if np.any(np.diff(self.times) < 0):
            raise ValueError("'times' must not run backwards")
        if self.period is not None and not 0 <= self.times[0] <= self.times[-1] <= self.period:
            raise ValueError("'times' must lie between 0 and 'period'")

    def breakpoints(self) -> list[float | Periodic]:
        if self.period is None:
            return list(self.times)
        return [Periodic(self.period, time) for time in (0.0, *self.times)]

    def output(self, t: float, x: Array, *, passed: float) -> Any:
        if self.period is not None:
            count = self.times.size + 1
            cycle, passed = (passed - 1) // count, (passed - 1) % count
            t = t - cycle * self.period
        return tabulated(self.times, self.values, passed, t, linear=self.interpolation == "linear")


def tabulated(times: Array, values: Array, passed: Any, t: float, *, linear: bool) -> Any:
    """A table's row at the time t, when `passed` of its times have come."""
    row = int(passed) - 1
    held = np.take(values, row, axis=0, mode="clip")
    if not linear:
        return held
    gaps = np.diff(times)
    slopes = (np.diff(values, axis=0).T / np.where(gaps > 0, gaps, np.inf)).T
    level = np.zeros((1, *values.shape[1:]))
    slope = np.take(np.concatenate([level, slopes, level]), row + 1, axis=0, mode="clip")
    return held + slope * (t - np.take(times, row, mode="clip"))
