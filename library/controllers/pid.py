"""The PID controller."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from holdloop.blocks.block import Block
from holdloop.blocks.calculus import PRESENT_SHARE, Integration
from holdloop.blocks.contract import per_element
from holdloop.blocks.parameters import (
    Array,
    Limits,
    NonNegative,
    OptionalValues,
    Positive,
    Values,
    given,
)


class _Terms(NamedTuple):
    output: Array
    integrand: Array
    derivative_input: Array
    derivative: Array


class PID(Block):
    """u = kp (b r - y) + ki / s (r - y) + kd s / (filter_time s + 1) (c r - y), within `limits`.

    r is `setpoint` and y is `measurement`; leave y unconnected to feed it an error. Each element
    is a controller of its own. `initial` is the integral term at the start, and so the output at
    no error if b = 1. The derivative starts as if r had been equal to y, so it gives no kick.

    `filter_time` is a tenth of kd / kp by default. At a limit, "back-calculation" pulls the
    integral term by (u - unlimited u) / `tracking_time`, which by default is sqrt(Ti Td), or Ti
    without a derivative; "clamp" stops it from going further.

    With a `sample_time`, `integration` chooses the sum as in `Integrator`, and the derivative
    is a backward difference, which needs no filter.

    Example:
        >>> PID.standard(gain=2, integral_time=4)
        PID(kp=2.0, ki=0.5)
    """

    kp: Values
    ki: Values = given(0.0)
    kd: Values = given(0.0)
    b: Values = given(1.0)
    c: Values = given(0.0)
    limits: Limits = given((None, None))
    anti_windup: Literal["back-calculation", "clamp"] | None = "back-calculation"
    tracking_time: OptionalValues = None
    sample_time: Positive | None = None
    _: dataclasses.KW_ONLY
    offset: NonNegative = 0.0
    filter_time: OptionalValues = None
    integration: Integration = "forward"
    initial: Values = given(0.0)

    inputs = ("setpoint", "measurement")
    outputs = ("u",)
    input_defaults = {"measurement": 0.0}
    slides = True
    resets_at_start = True

    @classmethod
    def standard(
        cls,
        gain: ArrayLike,
        integral_time: ArrayLike = np.inf,
        derivative_time: ArrayLike = 0.0,
        **options: Any,
    ) -> Self:
        """gain (1 + 1 / (integral_time s) + derivative_time s)."""
        return cls(
            gain, np.divide(gain, integral_time), np.multiply(gain, derivative_time), **options
        )

    @classmethod
    def series(
        cls,
        gain: ArrayLike,
        integral_time: ArrayLike = np.inf,
        derivative_time: ArrayLike = 0.0,
        **options: Any,
    ) -> Self:
        """gain (1 + 1 / (integral_time s)) (1 + derivative_time s)."""
        kp = np.multiply(gain, 1 + np.divide(derivative_time, integral_time))
        return cls(
            kp, np.divide(gain, integral_time), np.multiply(gain, derivative_time), **options
        )

    def check(self) -> None:
        if len({np.size(value) for value in self._per_element} - {1}) > 1:
            raise ValueError("its gains, weights, limits and times must be of one width")
        if self.tracking_time is not None and np.any(self.tracking_time <= 0):
            raise ValueError(f"'tracking_time' must be above zero, not {self.tracking_time}")
        if self.filter_time is not None and np.any(self.filter_time < 0):
            raise ValueError(f"'filter_time' must not be negative, not {self.filter_time}")
        if np.any((self.kd != 0) & (self._lag == 0)):
            raise ValueError("a continuous derivative needs a 'filter_time' above zero")

    @property
    def _per_element(self) -> list[Any]:
        optional = [value for value in (self.tracking_time, self.filter_time) if value is not None]
        return [self.initial, self.kp, self.ki, self.kd, self.b, self.c, *self.limits, *optional]

    @functools.cached_property
    def _derivative_time(self) -> Array:
        return np.abs(self.kd / np.where(self.kp == 0, np.inf, self.kp))

    @functools.cached_property
    def _lag(self) -> Array:
        """The derivative filter's time, and the sample that a backward difference adds to it."""
        filter_time = self._derivative_time / 10 if self.filter_time is None else self.filter_time
        return np.asarray(filter_time + (self.sample_time or 0.0))

    @functools.cached_property
    def _filter_rate(self) -> Array | None:
        return 1 / np.where(self._lag == 0, 1.0, self._lag) if np.any(self.kd) else None

    @functools.cached_property
    def _tracking_rate(self) -> Array:
        if self.tracking_time is not None:
            rate = 1 / self.tracking_time
        else:
            # Without a proportional term there is no Ti: the integral then stops at the limit.
            rate = np.abs(self.ki / np.where(self.kp == 0, np.inf, self.kp))
            time = self._derivative_time
            rate = np.where(time > 0, np.sqrt(rate / np.where(time > 0, time, 1.0)), rate)
        rate = np.where(self.ki == 0, 0.0, rate)
        return rate if self.sample_time is None else np.minimum(rate, 1 / self.sample_time)

    @functools.cached_property
    def _clamps(self) -> tuple[bool, ...]:
        no_default = self.anti_windup and self.tracking_time is None
        return tuple(
            map(
                bool,
                np.atleast_1d((self.anti_windup == "clamp") | ((self.kp == 0) & bool(no_default))),
            )
        )

    def initial_state(self, *, widths: Sequence[int]) -> list[Array]:
        integral = per_element(widths, *self._per_element)
        return [integral] if self._filter_rate is None else [integral, 0 * integral]

    def _terms(self, x: Array, r: Array, y: Array, first: Any = False) -> _Terms:
        derivative_input = derivative = np.zeros(0)
        integral = x
        unlimited = self.kp * (self.b * r - y)
        if self._filter_rate is not None:
            integral, filtered = np.split(x, 2)
            derivative_input = np.where(first, (self.c - 1) * y, filtered)
            derivative = (self.c * r - y - derivative_input) * self._filter_rate
            unlimited = unlimited + self.kd * derivative
        integrand = self.ki * (r - y) * np.ones(integral.size)
        unlimited = unlimited + integral
        if self.sample_time is not None and self.integration != "forward":
            unlimited = unlimited + PRESENT_SHARE[self.integration] * self.sample_time * integrand
        output = np.clip(unlimited, *self.limits)

        lower, upper = self.limits
        if any(self._clamps):
            deeper = ((unlimited > upper) & (integrand > 0)) | (
                (unlimited < lower) & (integrand < 0)
            )
            integrand = np.where(deeper & np.array(self._clamps), 0.0, integrand)
        if self.anti_windup == "back-calculation":
            integrand = integrand + (output - unlimited) * self._tracking_rate
        return _Terms(output, integrand, derivative_input, derivative)

    def output(self, t: float, x: Array, r: Array, y: Array, *, first: bool) -> Array:
        return self._terms(x, r, y, first).output

    def derivative(self, t: float, x: Array, r: Array, y: Array) -> list[Array]:
        terms = self._terms(x, r, y)
        return [terms.integrand, terms.derivative]

    def update(self, t: float, x: Array, r: Array, y: Array, *, first: bool) -> list[Array]:
        terms, period = self._terms(x, r, y, first), self.sample_time or 0.0
        integral = x[: terms.integrand.size] + period * terms.integrand
        return [integral, terms.derivative_input + period * terms.derivative]

    def guard(self, t: float, x: Array, r: Array, y: Array) -> list[float]:
        """Falls once, at the start, for a continuous derivative filter."""
        return [-1.0] if self.sample_time is None and self._filter_rate is not None else []

    def reset(self, t: float, x: Array, r: Array, y: Array) -> list[Array]:
        terms = self._terms(x, r, y, first=True)
        return [x[: terms.integrand.size], terms.derivative_input]
