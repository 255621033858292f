"""The closed loop of a predictive controller whose limits are not reached."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from holdloop.design.arguments import Array, positive, weight
from holdloop.design.estimation.disturbances import (
    StochasticModel,
    checked_alpha,
    with_integrated_noise,
)
from holdloop.design.linear.models import is_transfer_matrix
from holdloop.design.linear.sampling import discretize
from holdloop.design.loops.closed import ClosedLoop
from holdloop.design.predictive.riccati import TrackingLaw, tracking_law
from holdloop.design.realization import Realization
from holdloop.design.systems import matrices_of, require_stable
from holdloop.errors import DesignError


class _Sampled(NamedTuple):
    """As much of a python-control system as `ClosedLoop` reads, at none of the cost."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float


class MPCLoops:
    """The loops that different tunings give with one model and one plant."""

    def __init__(
        self,
        model: Any,
        plant: Any,
        horizon: int,
        sample_time: float | None,
        delay: ArrayLike,
        preview_start: int | None,
    ) -> None:
        if positive("horizon", horizon) % 1:
            raise DesignError(f"'horizon' is a number of samples, but it is {horizon:g}.")
        self.horizon, self._preview_start = int(horizon), preview_start
        self._noises = model if isinstance(model, StochasticModel) else None
        own = self._noises.sample_time if self._noises else matrices_of("model", model)[1]
        period = sample_time or own
        if self._noises and own not in (None, period):
            raise DesignError(f"A model with noises must keep its sample time, {own:g}.")
        if period is None:
            raise DesignError("Give 'sample_time': the model does not have one.")
        self.sample_time = period = positive("sample_time", period)
        if self._noises:
            if plant is None or np.any(delay):
                raise DesignError("A model with noises needs a 'plant', and takes no 'delay'.")
            A, B, C = model[:3]
            self.model = Realization(A, B, C, np.zeros((len(C), B.shape[1])))
        else:
            self.model = matrices_of("model", discretize(model, period, delay=delay))[0]
            require_stable(
                "'model', which runs beside the plant uncorrected,", self.model.A, period
            )
        if self.model.D.any():
            raise DesignError("In 'model', u(k) must not act on y(k): its D must be zero.")
        if plant is not None and not matrices_of("plant", plant)[1]:
            if np.any(delay):
                raise DesignError(
                    "The model has dead times, so say what the plant's are: give "
                    "plant=design.discretize(plant, sample_time, delay=...)."
                )
            plant = discretize(plant, period)
        found, own = (self.model, period) if plant is None else matrices_of("plant", plant)
        self._plant = _Sampled(*found, own or period)
        self.outputs, self.inputs = self.model.D.shape
        if len(found.C) != self.outputs or found.B.shape[1] < self.inputs:
            raise DesignError(
                f"'plant' must have the model's {self.outputs} outputs and {self.inputs} inputs."
            )

    def law(self, output_weight: ArrayLike, move_weight: ArrayLike) -> TrackingLaw:
        """It takes most of the work, and is the same for every alpha."""
        A, B, C = (self._noises or with_integrated_noise(self.model[:3], 0))[:3]
        outputs = weight("output_weight", output_weight, self.outputs)
        moves = weight("move_weight", move_weight, self.inputs)
        law = tracking_law(A, B, C, self.horizon, outputs, moves)
        if self._preview_start is None:
            law = law._replace(setpoint=law.setpoint.reshape(self.inputs, self.horizon, -1).sum(1))
        return law

    def loop(self, law: TrackingLaw, alpha: ArrayLike) -> ClosedLoop:
        if noises := self._noises:
            found = noises.kalman()
            A, B, C, D = law.with_filter(noises, found.K, found.noise_gain)
        else:
            noises = with_integrated_noise(self.model[:3], alpha)
            A, B, C, D = law.with_filter(noises, 0 * noises.G, np.eye(self.outputs))
            # A disturbance that is never estimated stays at zero, and is no pole of the loop.
            idle = len(self.model.A) + np.flatnonzero(checked_alpha(alpha, self.outputs) == 1)
            kept = np.setdiff1d(range(len(A)), idle)
            A, B, C = A[np.ix_(kept, kept)], B[kept], C[:, kept]
        controller = _Sampled(A, B, C, D, self.sample_time)
        return ClosedLoop(self._plant, controller, preview_start=self._preview_start or 0)


def mpc_loop(
    model: Any,
    *,
    horizon: int,
    sample_time: float | None = None,
    output_weight: ArrayLike = 1.0,
    move_weight: ArrayLike = 1.0,
    alpha: ArrayLike = 0.7,
    delay: ArrayLike = 0,
    plant: Any = None,
    preview_start: int | None = None,
) -> ClosedLoop:
    """The loop of `library.MPC` with these settings and no limits, around `plant` or the model.

    Args:
        model: A stable python-control or scipy.signal system, with dead times in `delay`. Each
            output's error is smoothed by its `alpha`. A model with noises, as from
            `with_disturbances`, gets its stationary Kalman filter instead, and may be unstable.
        plant: Its inputs past the model's are disturbances, which the controller does not see.
        preview_start: None if the controller takes the present setpoint to last. Otherwise it
            reads `horizon` samples of it, from this many ahead: 1 is exact, and 0 one sample late.

    Example:
        >>> import control
        >>> loop = mpc_loop(control.tf(2, [10, 1]), horizon=20, sample_time=1)
        >>> loop.stable, round(float(loop.tracking.dcgain()), 9)
        (True, 1.0)
    """
    loops = MPCLoops(model, plant, horizon, sample_time, delay, preview_start)
    return loops.loop(loops.law(output_weight, move_weight), alpha)


def perturbed(model: Any, *, gain: float = 1.0, time_constants: float = 1.0) -> Any:
    """A continuous model with all its gains, and all its time constants, times these factors.

    Example:
        >>> import control
        >>> plant = perturbed(control.tf(2, [10, 1]), gain=0.5, time_constants=2)
        >>> plant.num[0][0], plant.den[0][0]
        (array([1.]), array([20.,  1.]))
    """
    import control

    (A, B, C, D), period = matrices_of("model", model)
    gain, slower = positive("gain", gain), positive("time_constants", time_constants)
    if period and slower != 1:
        raise DesignError("Only a continuous model has time constants to change.")
    if not is_transfer_matrix(model):
        return control.ss(A / slower, B / slower, gain * C, gain * D, period or 0)

    def stretched(rows: Any, factor: float) -> list[list[Array]]:
        return [[factor * p * slower ** np.arange(len(p))[::-1] for p in row] for row in rows]

    return control.tf(stretched(model.num, gain), stretched(model.den, 1.0), period or 0)
