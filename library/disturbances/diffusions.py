"""Random processes that are given by a stochastic differential equation."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.contract import Random, per_element
from holdloop.blocks.parameters import (
    Array,
    Limits,
    NonNegative,
    OptionalValues,
    Positive,
    Values,
    given,
)
from holdloop.library.plants.common import check_not_negative, check_positive

_NEWTON_STEPS = 5  # reach rounding error from the start that `_distance` takes


class _Process(Block):
    """Independent processes side by side, each drawn towards its element of the input `mean`."""

    volatility: Values
    _: dataclasses.KW_ONLY
    mean: Values = given(0.0)
    initial: OptionalValues = None

    inputs = ("mean",)

    @property
    def input_defaults(self) -> dict[str, Array]:
        return {"mean": self.mean}

    @property
    def _start(self) -> Any:
        return self.mean if self.initial is None else self.initial

    def _arrays(self) -> dict[str, Array]:
        """The parameters that have a value for each element."""
        return {"volatility": self.volatility, "mean": self.mean}

    def check(self) -> None:
        sizes = {name: np.size(value) for name, value in self._arrays().items()}
        sizes["initial"] = 1 if self.initial is None else self.initial.size
        if len({*sizes.values()} - {1}) > 1:
            found = ", ".join(f"{name!r} has {size}" for name, size in sizes.items() if size > 1)
            raise ValueError(f"the parameters must have one width, but {found}")
        check_not_negative(self, "volatility", "reversion")

    def initial_state(self, *, widths: Sequence[int]) -> Array:
        return per_element(widths, self._start, *self._arrays().values())


class DiffusionProcess(_Process):
    """dx = (drift + growth x + reversion (mean - x)) dt + volatility x^exponent dw, after Itô.

        Wiener               volatility alone         Cox-Ingersoll-Ross    reversion, exponent=0.5
        Merton               drift                    Brennan-Schwartz      reversion, exponent=1
        Ornstein-Uhlenbeck   reversion                geometric Brownian    growth, exponent=1

    It takes Euler-Maruyama steps of `noise_step` from `initial`, by default the parameter `mean`. A
    signal at the port `mean` takes that parameter's place in the equation. Arrays give independent
    processes side by side.

    With an `exponent` above zero the output is never negative. A step may take the state below
    zero; it then counts as zero in the equation and the output ("full truncation"). It comes back
    if the drift at zero is positive, and else stays there.

    Example:
        >>> inflow = DiffusionProcess(2, mean=70, reversion=0.01, exponent=0.5, noise_step=1)
    """

    _: dataclasses.KW_ONLY
    reversion: Values = given(0.0)
    drift: Values = given(0.0)
    growth: Values = given(0.0)
    exponent: NonNegative = 0.0
    noise_step: Positive = dataclasses.field()

    def _arrays(self) -> dict[str, Array]:
        return super()._arrays() | {
            "reversion": self.reversion,
            "drift": self.drift,
            "growth": self.growth,
        }

    def check(self) -> None:
        super().check()
        if self.exponent and np.any(self._start < 0):
            raise ValueError("with an 'exponent', 'initial' (or else 'mean') must not be negative")
        if (speed := np.max(self.reversion - self.growth)) * self.noise_step > 1:
            raise ValueError(
                f"'noise_step' must be well below the time constant, {1 / speed:.4g}, "
                f"but it is {self.noise_step:g}"
            )

    def output(self, t: float, x: Array, mean: Array) -> Any:
        return np.maximum(x, 0.0) if self.exponent > 0 else x

    def derivative(self, t: float, x: Array, mean: Array) -> Any:
        value = self.output(t, x, mean)
        return self.drift + self.growth * value + self.reversion * (mean - value)

    def diffusion(self, t: float, x: Array, mean: Array) -> Any:
        return self.volatility * self.output(t, x, mean) ** self.exponent


class BoundedProcess(_Process):
    """dx = -V'(x) dt + volatility dw, between the walls of a potential V.

        V = reversion (x - mean)² / 2 - barrier (ln(x - lower) + ln(upper - x))

    One of the `limits` may be None, which drops its term. The stationary density is in proportion
    to exp(-2 V / volatility²). `mean` and `initial` are as in `DiffusionProcess`.

    At each hit it takes an Euler step that is implicit in V', and holds the result. So it stays
    between its limits however long the step or strong the noise, even if `mean` leaves them.

    Example:
        >>> inflow = BoundedProcess(5, (0, 100), mean=70, reversion=0.01, barrier=20, sample_time=1)
    """

    limits: Limits
    _: dataclasses.KW_ONLY
    barrier: Values
    reversion: Values = given(0.0)
    sample_time: Positive = dataclasses.field()

    def _arrays(self) -> dict[str, Array]:
        lower, upper = self.limits
        return super()._arrays() | {
            "reversion": self.reversion,
            "barrier": self.barrier,
            "limits": upper - lower,
        }

    def check(self) -> None:
        lower, upper = self.limits
        if np.any(np.isinf(lower) & np.isinf(upper)):
            raise ValueError("one of the 'limits' must be finite; else use a DiffusionProcess")
        super().check()
        check_positive(self, "barrier")
        if np.any((self._start <= lower) | (self._start >= upper)):
            raise ValueError(
                "'initial' (or else 'mean') must lie strictly between the 'limits', "
                f"but it is {self._start.tolist()}"
            )

    def update(self, t: float, x: Array, mean: Array, *, random: Random) -> Any:
        step, (lower, upper) = self.sample_time, self.limits
        kick = self.volatility * np.sqrt(step) * random.normal(x.size)
        damping = 1 + step * self.reversion
        unbounded = (x + step * self.reversion * mean + kick) / damping
        room = np.minimum(unbounded - lower, upper - unbounded)
        distance = _distance(room, step * self.barrier / damping, upper - lower)
        return np.where(unbounded - lower < upper - unbounded, lower + distance, upper - distance)


def _distance(room: Array, push: Array, width: Array) -> Any:
    """The distance d from the nearer wall that solves d = room + push / d - push / (width - d).

    With the far wall's push at its largest, the root has a closed form and is too small. The
    equation is concave from there on, so Newton's method rises to the true one without passing it.
    """
    scale = np.sqrt(push)
    distance = scale * np.exp(np.arcsinh((room - 2 * push / width) / (2 * scale)))
    for _ in range(_NEWTON_STEPS):
        near, far = 1 / distance, 1 / (width - distance)
        miss = distance - room - push * (near - far)
        distance = distance - miss / (1 + push * (near**2 + far**2))
    return distance
