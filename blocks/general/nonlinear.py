"""The usual nonlinearities of valves, drives and sensors."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.contract import per_element
from holdloop.blocks.parameters import Array, Limits, Matrix, Positive, Values, Vector, given


class Saturation(Block):
    """y = u, kept within `limits`: (lower, upper), of which either may be None.

    Example:
        >>> Saturation((0, 600))
        Saturation(limits=(0.0, 600.0))
    """

    limits: Limits

    inputs = ("u",)

    def output(self, t: float, x: Array, u: Array) -> Array:
        return np.clip(u, *self.limits)


class DeadZone(Block):
    """y = 0 while u is within `limits`, and else its distance past them.

    Example:
        >>> DeadZone((-0.5, 0.5))
        DeadZone(limits=(-0.5, 0.5))
    """

    limits: Limits

    inputs = ("u",)

    def output(self, t: float, x: Array, u: Array) -> Array:
        return u - np.clip(u, *self.limits)


class Quantizer(Block):
    """y = step * round(u / step).

    Example:
        >>> Quantizer(0.25)
        Quantizer(step=0.25)
    """

    step: Values

    inputs = ("u",)

    def check(self) -> None:
        if np.any(self.step <= 0):
            raise ValueError(f"'step' must be positive, but it is {self.step}")

    def output(self, t: float, x: Array, u: Array) -> Array:
        return self.step * np.rint(u / self.step)


class Relay(Block):
    """y = `on` once u is above the upper threshold, and `off` once it is below the lower one.

    Between them it stays as it was. With equal thresholds there is no hysteresis. Otherwise it
    also switches when u moves up to a threshold and no further, as a limited signal may.

    Example:
        >>> Relay(thresholds=(-0.5, 0.5), off=-1)
        Relay(thresholds=(-0.5, 0.5), off=-1.0)
    """

    thresholds: Limits = given((0.0, 0.0))
    off: Values = given(0.0)
    on: Values = given(1.0)
    starts_on: bool = False

    inputs = ("u",)
    resets_at_start = True

    def initial_state(self, *, widths: Sequence[int]) -> Array:
        return per_element(widths, float(self.starts_on), *self.thresholds)

    def output(self, t: float, x: Array, u: Array) -> Array:
        return np.where(self.reset(t, x, u) > 0, self.on, self.off)

    def guard(self, t: float, x: Array, u: Array) -> Array:
        return np.where(self.thresholds[0] < self.thresholds[1], self._margin(x, u), 1.0)

    def reset(self, t: float, x: Array, u: Array, *, fired: Any = False) -> Array:
        return np.where((self._margin(x, u) < 0) | fired, 1 - x, x)

    def _margin(self, x: Array, u: Array) -> Array:
        lower, upper = self.thresholds
        return np.where(x > 0, u - lower, upper - u)


class RateLimiter(Block):
    """y follows u, but y' stays within `limits`: (fastest fall, fastest rise), as in (-2, 1).

    With a `sample_time`, y moves by at most that much of a rate at each hit.

    Example:
        >>> RateLimiter((-2, 1))
        RateLimiter(limits=(-2.0, 1.0))
    """

    limits: Limits
    initial: Values = given(0.0)
    _: dataclasses.KW_ONLY
    sample_time: Positive | None = None

    inputs = ("u",)
    slides = True

    def check(self) -> None:
        falling, rising = self.limits
        if np.any(falling > 0) or np.any(rising < 0) or not np.isfinite(rising - falling).all():
            raise ValueError("'limits' must be a finite falling and rising rate, as in (-2, 1)")

    def initial_state(self, *, widths: Sequence[int]) -> Array:
        return per_element(widths, self.initial, *self.limits)

    def output(self, t: float, x: Array, u: Array) -> Array:
        return x if self.sample_time is None else self.update(t, x, u)

    def derivative(self, t: float, x: Array, u: Array) -> Array:
        falling, rising = self.limits
        return np.abs(np.sign(u - x)) * np.where(u > x, rising, falling)

    def update(self, t: float, x: Array, u: Array) -> Array:
        falling, rising = (rate * (self.sample_time or 0.0) for rate in self.limits)
        return np.clip(u, x + falling, x + rising)


class Backlash(Block):
    """y stays put until u is `width` / 2 away, and is then dragged along at that distance.

    Example:
        >>> Backlash(width=0.2)
        Backlash(width=0.2)
    """

    width: Values
    initial: Values = given(0.0)

    inputs = ("u",)
    slides = True
    resets_at_start = True

    def check(self) -> None:
        if np.any(self.width <= 0):
            raise ValueError(f"'width' must be positive, but it is {self.width}")

    def initial_state(self, *, widths: Sequence[int]) -> Array:
        return per_element(widths, self.initial, self.width)

    def output(self, t: float, x: Array, u: Array) -> Array:
        # A hair wider than the gap, so that y has the state's rate on the edge too.
        reach = (0.5 + 1e-10) * self.width
        return np.clip(x, u - reach, u + reach)

    def derivative(self, t: float, x: Array, u: Array) -> Array:
        # Pushed back harder than u can move, the state slides along the edge of the gap.
        push = 1e15 * self.width
        gap, half = u - x, self.width / 2
        return np.where(gap > half, push, 0.0) - np.where(gap < -half, push, 0.0)

    def guard(self, t: float, x: Array, u: Array) -> Array:
        """Falls only when u jumps."""
        return np.concatenate([0.501 * self.width - (u - x), 0.501 * self.width + (u - x)])

    def reset(self, t: float, x: Array, u: Array) -> Array:
        return np.clip(x, u - self.width / 2, u + self.width / 2)


def _check_grid(name: str, points: Array) -> None:
    if points.size < 2 or np.any(np.diff(points) <= 0):
        raise ValueError(f"{name!r} must be two or more numbers, each above the last")


class Lookup(Block):
    """y = the straight line through the nearest two of (points, values). The ends hold.

    Example:
        >>> Lookup([0, 1, 2], [0, 10, 15])
        Lookup(points=[0.0, 1.0, 2.0], values=[0.0, 10.0, 15.0])
    """

    points: Vector
    values: Vector

    inputs = ("u",)

    def check(self) -> None:
        _check_grid("points", self.points)
        if self.values.shape != self.points.shape:
            raise ValueError(f"there are {self.points.size} points but {self.values.size} values")

    def output(self, t: float, x: Array, u: Array) -> Any:
        return np.interp(u, self.points, self.values)


class Lookup2D(Block):
    """y = values[i][j] at (rows[i], columns[j]), and bilinear in between. The edges hold.

    Example:
        >>> Lookup2D([0, 1], [0, 10], [[1, 2], [3, 5]]).inputs
        ('row', 'column')
    """

    rows: Vector
    columns: Vector
    values: Matrix

    inputs = ("row", "column")

    def check(self) -> None:
        _check_grid("rows", self.rows)
        _check_grid("columns", self.columns)
        if self.values.shape != (shape := (self.rows.size, self.columns.size)):
            raise ValueError(f"'values' must have the shape {shape}, not {self.values.shape}")

    def output(self, t: float, x: Array, row: Array, column: Array) -> Any:
        (i, down), (j, across) = _cell(self.rows, row), _cell(self.columns, column)
        corner = i * self.columns.size + j

        def along(start: Any) -> Any:
            left, right = (np.take(self.values, start + step, mode="clip") for step in (0, 1))
            return left + across * (right - left)

        upper = along(corner)
        return upper + down * (along(corner + self.columns.size) - upper)


def _cell(points: Array, u: Array) -> tuple[Any, Any]:
    """The interval that each element lies in, and how far along it."""
    index = np.searchsorted(points[1:-1], u, side="right")
    start, length = (np.take(table, index, mode="clip") for table in (points, np.diff(points)))
    return index, (np.clip(u, points[0], points[-1]) - start) / length
