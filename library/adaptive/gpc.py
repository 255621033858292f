"""Generalised predictive control of a model that is fitted as the plant runs."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING

import numpy as np

from holdloop.blocks.parameters import Array, Count, Limits, NonNegative, Vector, given
from holdloop.library.adaptive.moves import best_move, check_tuning
from holdloop.library.adaptive.self_tuner import Loop, SelfTuner
from holdloop.library.estimators.recursive_models import RecursiveARX

if TYPE_CHECKING:
    from holdloop.design.gpc.law import GPCLaw


class AdaptiveGPC(SelfTuner):
    """A `SelfTuner` with the law of `GPC`, for the estimator's model and the noise c e / Δ.

        minimise  Σ (output_filter y(k+j) - w)²  over j = n1 ... n2,  plus  move_weight Σ Δu²

    The `nu` moves are planned within `limits` and `move_limits`, which are in real units even if
    the signals are `relative`. After a failed redesign or solve, the last law without limits is
    clipped to them. `c` and `output_filter` ascend in the delay.

    Example:
        >>> fit = RecursiveARX((2, 2), sample_time=1, forgetting=0.98)
        >>> AdaptiveGPC(fit, 1, 10, 2, 0.1, start=6, limits=(0, 1)).inputs
        ('setpoint', 'measurement', 'nominal')
    """

    estimator: RecursiveARX
    n1: Count
    n2: Count
    nu: Count
    move_weight: NonNegative
    _: dataclasses.KW_ONLY
    move_limits: Limits = given((None, None))
    c: Vector = given((1.0,))
    output_filter: Vector = given((1.0,))

    def check(self) -> None:
        super().check()
        check_tuning(self.n1, self.n2, self.nu, self.move_limits)
        self._try_redesign()

    @property
    def law_degree(self) -> int:
        return super().law_degree + self.c.size + self.output_filter.size - 2

    @functools.cached_property
    def _observer(self) -> Array:
        return self.c / float(self.c[0])

    def redesign(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """The law while no limit is met. For another law, subclass `SelfTuner`."""
        return _with_integrator(self._law(a, b))

    def _law(self, a: Array, b: Array) -> GPCLaw:
        from holdloop.design.gpc.law import gpc_law

        tuning = self.n1, self.n2, self.nu, self.move_weight
        return gpc_law(a, b[1:], *tuning, c=self.c, output_filter=self.output_filter)

    def _redesigned(
        self, loop: Loop, estimate: Array, past: Array, w: Array, y: Array
    ) -> tuple[Array, Array]:
        law, c = self._law(*loop.fit.polynomials(estimate)), self._observer
        weights = self._weights(_with_integrator(law), loop.fit)
        _, past_y, past_u = past.T
        free = law.free(np.append(y - c[1:] @ past_y[: c.size - 1], past_y), -np.diff(past_u))
        last = c @ past_u[: c.size]
        low, high = (loop.scaled(limit) for limit in self.limits)
        down, up = (limit / loop.u_unit for limit in self.move_limits)
        return weights, last + best_move(
            law.G, w - free, self.move_weight, last, (low, high), (down, up)
        )

    def _reachable(self, u: Array, last: Array) -> Array:
        return np.clip(u, last + self.move_limits[0], last + self.move_limits[1])


def _with_integrator(law: GPCLaw) -> tuple[Array, Array, Array]:
    return np.convolve(law.R, [1.0, -1.0]), law.S, law.T
