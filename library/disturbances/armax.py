"""Difference equations that white noise drives."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.contract import Random
from holdloop.blocks.limits import MOST_ORDER
from holdloop.blocks.parameters import (
    Array,
    NonNegative,
    Positive,
    Vector,
    given,
)
from holdloop.errors import DiagramError


class ARMAX(Block):
    """A y(k) = B u(k - 1) + C e(k), from rest, where e is white noise of that `variance`.

    The coefficients `a`, `b` and `c` ascend in the delay, and `a` and `c` begin with 1. Leading
    zeros in `b` are dead time. If `integrated`, the sum of all e so far takes the place of e(k).

        ARMA, AR, MA   no b               CARIMA         integrated=True
        ARX            no c               output error   c = a
        FIR            a = [1], no c

    The port `noise` has e(k).

    Example:
        >>> plant = ARMAX([1, -0.5], [0.4, 0.1], [1, 0.3], variance=0.01, sample_time=1)
    """

    a: Vector = given(1.0)
    b: Vector = given(0.0)
    c: Vector = given(1.0)
    _: dataclasses.KW_ONLY
    variance: NonNegative
    sample_time: Positive
    integrated: bool = False

    inputs = ("u",)
    outputs = ("y", "noise")
    input_defaults = {"u": 0.0}

    @property
    def _order(self) -> int:
        return max(self.a.size - 1, self.b.size, self.c.size - 1, 1)

    def check(self) -> None:
        for name, coefficients in (("a", self.a), ("c", self.c)):
            if coefficients[:1].tolist() != [1]:
                raise ValueError(f"{name!r} must begin with 1, but it is {coefficients.tolist()}")
        if self._order > MOST_ORDER:
            raise ValueError(f"its order is past the limit of {MOST_ORDER}")

    def initial_state(self) -> Array:
        """What the past adds to each coming y; and, if `integrated`, the sum of past noise."""
        return np.zeros(self._order + self.integrated)

    def sample(self, t: float, x: Array, u: Array, *, random: Random) -> tuple[Array, Array]:
        noise = np.sqrt(self.variance) * random.normal()
        return noise, (noise + x[-1] if self.integrated else noise)

    def output(self, t: float, x: Array, u: Array, *, sampled: Any) -> tuple[Any, ...]:
        noise, driving = sampled
        return x[0] + driving, noise

    def update(self, t: float, x: Array, u: Array, *, sampled: Any) -> list[Any]:
        if u.size != 1:
            raise DiagramError(f"it has one input, but the signal has the width {u.size}")
        driving, order = sampled[1], self._order
        terms = (x[1:order], self.b * u, self.c[1:] * driving, -self.a[1:] * (x[0] + driving))
        coming = sum(np.concatenate([term, np.zeros(order - term.size)]) for term in terms)
        return [coming, driving] if self.integrated else [coming]
