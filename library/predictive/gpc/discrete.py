"""Generalised predictive control."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, Literal

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import (
    Array,
    Count,
    Limits,
    NonNegative,
    OptionalValues,
    Positive,
    Vector,
    given,
)
from holdloop.library.predictive.gpc.common import SingleLoopPredictive
from holdloop.library.predictive.preview import Preview

if TYPE_CHECKING:
    from holdloop.design.gpc.carima import Carima
    from holdloop.design.gpc.law import GPCPolynomials
    from holdloop.design.gpc.problem import Problem


class GPC(SingleLoopPredictive):
    """Generalised predictive control of A y(k) = B u(k-1) + C e(k) / Δ, in real units.

    Coefficients ascend in the delay d, and Δ = 1 - d. At each hit it finds `nu` moves that minimise

        Σ (P y(k+j) - w(k+j))²  over j = n1 ... n2,  plus  move_weight Σ Δu²

    and applies the first. P is `output_filter`, scaled to P(1) = 1. `setpoint` takes one value, or
    the next `n2` from `preview`. With a `setpoint_filter` f, w(k+j) = f w(k+j-1) + (1 - f) setpoint
    from w(k) = y(k). Without limits the law is linear, and is compiled.

        method="gpc"      later moves are zero
        "pole-placement"  the same for P y and P u, so dead-beat horizons give the poles of P
        "crhpc"           as "gpc", and y must rest at w(k + n2) from k + n2 + 1 on
        "sgpc"            chooses `nu` values of the reference of a dead-beat loop
        "ykpc"            the same for a loop with the polynomial `characteristic`, by default
                          that of LQ control; Youla parameters of the degree nu - 1 give them

    With `infinite_horizon`, the last two sum the cost without end.

    `output_limits` hold from the dead time up to `n2`. So do `no_overshoot` and `monotone`, for the
    way from the measurement to the setpoint. `soft` makes these three a cost, with that weight on
    the squared excess. The plant is taken to have rested at its first measurement, under the input
    `initial`, by default that of `operating_point`.

    `status` is a `design.SolverStatus`. If no plan is found, `on_failure` says what follows: "stop"
    ends the run; "hold" keeps the last input; "soften" gives up as little as it must of all limits
    but the input's, and else holds.

    Example:
        >>> gpc = GPC([1, -0.5], [0.4, 0.1], 1, 3, 2, 0, sample_time=1)
        >>> gpc.polynomials.characteristic.round(4).tolist()
        [1.0, 0.2055]
    """

    a: Vector
    b: Vector
    n1: Count
    n2: Count
    nu: Count
    move_weight: NonNegative
    sample_time: Positive
    limits: Limits = given((None, None))
    move_limits: Limits = given((None, None))
    _: dataclasses.KW_ONLY
    output_filter: Vector = given((1.0,))
    setpoint_filter: NonNegative = 0.0
    method: Literal["gpc", "pole-placement", "crhpc", "sgpc", "ykpc"] = "gpc"
    characteristic: OptionalValues = None
    infinite_horizon: bool = False

    def check(self) -> None:
        if self.setpoint_filter >= 1:
            raise ValueError(f"'setpoint_filter' must be below 1, not {self.setpoint_filter:g}")
        super().check()

    def preview(self, source: Block) -> Block:
        """The block that shows this controller the future of a source, as its `setpoint`."""
        return Preview(source, self.n2, self.sample_time, offset=self.offset)

    @property
    def polynomials(self) -> GPCPolynomials:
        """The law while no limit is met, R Δu = T w - S y, and its characteristic polynomial."""
        from holdloop.design.gpc.methods import polynomials

        return polynomials(self._model, self._held)

    @functools.cached_property
    def _model(self) -> Carima:
        from holdloop.design.gpc.carima import carima

        return carima(self.a, self.b, self.c, self.output_filter)

    @property
    def _preview_length(self) -> int:
        return self.n2

    def _designed(self, setpoints: int) -> Problem:
        from holdloop.design.gpc.methods import gpc_problem

        return gpc_problem(
            self._model,
            self.n1,
            self.n2,
            self.nu,
            self.move_weight,
            method=self.method,
            setpoints=setpoints,
            smoothing=self.setpoint_filter,
            characteristic=self.characteristic,
            infinite_horizon=self.infinite_horizon,
        )

    def output(
        self, t: float, x: Array, setpoint: Array, measurement: Array, *, sampled: Any
    ) -> tuple[Any, Any]:
        move, status = sampled
        return self._applied(x[self._recursion.last], move), status
