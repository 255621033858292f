"""Model predictive control with a linear model."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.operating_point import Point
from holdloop.blocks.parameters import (
    Array,
    Count,
    Covariance,
    Limits,
    Matrix,
    NonNegative,
    Numbers,
    OptionalCovariance,
    OptionalValues,
    Positive,
    Values,
    Vector,
    given,
)
from holdloop.errors import DiagramError, SimulationError
from holdloop.library.predictive.mpc.models import Model
from holdloop.library.predictive.preview import Preview
from holdloop.library.predictive.receding import FAILED, NOT_FINITE, OnFailure, RecedingHorizon

if TYPE_CHECKING:
    from holdloop.design.predictive.estimators import Predictor
    from holdloop.design.predictive.formulation import Formulation, Levels
    from holdloop.design.predictive.program import Program

    _Picks: TypeAlias = Sequence[int | str]
    _Polytope: TypeAlias = Any
    _TerminalWeight: TypeAlias = Any
    _TerminalSet: TypeAlias = Any
else:
    _Picks = tuple[int | str, ...] | str
    _Polytope = tuple[Matrix, Vector] | None
    _TerminalWeight = Literal["lq", "open-loop"] | Covariance | None
    _TerminalSet = Literal["target", "free"] | tuple[Matrix, Vector] | None

_ONE = np.ones(1)


class _Law(NamedTuple):
    """u is the sum of these gains' products. Those of windows are by sample, input and channel."""

    state: Array
    setpoint: Array
    reading: Array
    disturbance: Array
    constant: Array


class MPC(Block):
    """Predictive control with a linear `model`, free of offset, in real units.

    At each hit it finds the moves of the input with the least sum, over `horizon` samples, of

        (y - setpoint)' output_weight (y - setpoint) + move' move_weight move
        + (x - xs)' state_weight (x - xs) + (u - us)' input_weight (u - us)

    and applies the first. (xs, us) is the steady state that the setpoint asks for. Unless they are
    given, `output_weight` is 1 without a `state_weight`, `move_weight` is 1 without an
    `input_weight`, and the others are 0. Without limits the law is linear, and is compiled.

    `model` is the result of `hl.linearize`, another python-control system, a linear block, a model
    with noises such as `design.with_disturbances` returns, or {"step_response": [y(1), ...]}.
    `controlled` picks the outputs that have a setpoint, and `measured_disturbances` the inputs
    that come in at the port `disturbance`, by number or name. `setpoint` and `disturbance` take one
    sample, or the horizon's from `preview`.

    `estimator` says where predictions start from. `alpha`, whose default is our choice, is the
    share of an error that it puts off to the next sample: 0 corrects at once.

        "auto"      a noisy model's own Kalman filter, else "output" if it settles, else "input"
        "output"    the model runs alongside, and its error is taken to last
        "input"     a Kalman filter that estimates lasting disturbances at the inputs
        "outside"   the port `state`, in place of `measurement`, as it is
        "velocity"  that port, and what the model misses of the state's change is taken to last

    `output_limits` are on all outputs; `soft` makes them a cost, with that weight on the squared
    excess. A set (F, g) means F u <= g, F x <= g, or at the end F (x - xs) <= g. At the last
    sample `terminal_weight` replaces the weights of y and x, and `terminal_set` the state's limits.

        terminal_weight  a matrix; "lq", the best cost ever after; "open-loop", that with u = us
        terminal_set     (F, g); "target", for x = xs; "free"

    `status` is a `design.SolverStatus`. If no plan is found, `on_failure` says what follows: "stop"
    ends the run; "hold" keeps the last input; "soften" gives up as little as it must of all limits
    but the input's, and else holds. `initial` is the input before the first hit, and `estimate`
    the model's states and then the estimated disturbances.

    Example:
        >>> from holdloop.blocks import TransferFunction
        >>> MPC(TransferFunction([2], [10, 1], delay=3), horizon=20, sample_time=1, limits=(0, 1))
        ... # doctest: +ELLIPSIS
        MPC(model=...)
    """

    model: Model
    _: dataclasses.KW_ONLY
    horizon: Count
    sample_time: Positive | None = None
    offset: NonNegative = 0.0
    control_horizon: Count | None = None
    delay: Numbers = given(0.0)
    controlled: _Picks | None = None
    measured_disturbances: _Picks = ()
    output_weight: OptionalCovariance = None
    move_weight: OptionalCovariance = None
    state_weight: OptionalCovariance = None
    input_weight: OptionalCovariance = None
    terminal_weight: _TerminalWeight = None
    limits: Limits = given((None, None))
    move_limits: Limits = given((None, None))
    output_limits: Limits = given((None, None))
    soft: OptionalValues = None
    state_limits: Limits = given((None, None))
    input_set: _Polytope = None
    state_set: _Polytope = None
    terminal_set: _TerminalSet = None
    estimator: Literal["auto", "output", "input", "outside", "velocity"] = "auto"
    alpha: Values = given(0.7)
    operating_point: Point = None
    initial: OptionalValues = None
    initial_estimate: OptionalValues = None
    on_failure: OnFailure = "stop"

    outputs = ("u", "status", "estimate")

    def __post_init__(self) -> None:
        vars(self)["sample_time"] = self.sample_time or self.model.get("sample_time")
        if self.sample_time is None:
            raise ValueError("give 'sample_time', since the model has none")

    def check(self) -> None:
        self._start  # noqa: B018  # so that all faults show now
        if self._law is None:
            self._program().nearest  # noqa: B018

    def preview(
        self, source: Block, port: Literal["setpoint", "disturbance"] = "setpoint"
    ) -> Block:
        """The block that shows this controller the future of a source, for one of its ports."""
        if port not in ("setpoint", "disturbance"):
            raise DiagramError(f"A preview is for 'setpoint' or 'disturbance', not for {port!r}.")
        assert self.sample_time
        start = int(port == "setpoint")
        return Preview(source, self.horizon, self.sample_time, start=start, offset=self.offset)

    @property
    def inputs(self) -> Sequence[str]:
        reading = "state" if self.estimator in ("outside", "velocity") else "measurement"
        ports = ("setpoint", reading, "disturbance")
        return ports if self.measured_disturbances else ports[:2]

    @property
    def nominal_inputs(self) -> dict[str, Array]:
        levels = self._levels
        values = (levels.y[self._formulation.controlled], levels.reading, levels.d)
        return dict(zip(self.inputs, values, strict=False))

    @property
    def input_defaults(self) -> dict[str, Array]:
        return {"setpoint": self.nominal_inputs["setpoint"]}

    @functools.cached_property
    def _formulation(self) -> Formulation:
        from holdloop.library.predictive.mpc.setup import formulation_of

        return formulation_of(self)

    @functools.cached_property
    def _start(self) -> Array:
        from holdloop.library.predictive.mpc.setup import start_of

        return start_of(self, self._formulation)

    @functools.cached_property
    def _predictor(self) -> Predictor:
        return self._formulation.predictor

    @functools.cached_property
    def _levels(self) -> Levels:
        return self._formulation.levels

    @functools.cached_property
    def _counts(self) -> tuple[int, int, int]:
        """Of estimated states, setpoints and measured disturbances."""
        return len(self._predictor.plant.A), len(self._formulation.controlled), len(self._levels.d)

    @functools.cached_property
    def _programs(self) -> dict[tuple[bool, bool], Program]:
        return {}

    def _program(
        self, setpoint_preview: bool = False, disturbance_preview: bool = False
    ) -> Program:
        """The QP, whose parameters are the block's state, its inputs and a 1."""
        key = (setpoint_preview, disturbance_preview)
        if key not in self._programs:
            self._programs[key] = self._formulation.program(
                *(self.horizon if k else 1 for k in key)
            )
        return self._programs[key]

    @functools.cached_property
    def _law(self) -> _Law | None:
        """None if there is a QP to solve."""
        if not self._formulation.limited:
            gain = self._formulation.gain()
        elif self._program().constrained or self._program(True, True).constrained:
            return None
        else:
            gain = self._program(True, True).gain
        _, setpoints, disturbances = self._counts
        sizes = [len(self._start), self.horizon * setpoints, len(self._levels.reading)]
        x, r, y, d, one = np.hsplit(gain, np.cumsum([*sizes, self.horizon * disturbances]))
        r, d = (np.stack(np.hsplit(window, self.horizon)) for window in (r, d))
        return _Law(x, r, y, d, one[:, 0])

    def initial_state(self, *, widths: Sequence[int]) -> Array:
        for (port, level), width in zip(self.nominal_inputs.items(), widths, strict=True):
            count, window = level.size, level.size * self.horizon
            allowed = {"setpoint": (1, count, window), "disturbance": (count, window)}
            if width not in allowed.get(port, (count,)):
                ahead = f", or {window} for a preview of the horizon" if port in allowed else ""
                raise DiagramError(f"{port!r} has the width {width}, but must have {count}{ahead}")
        return self._start

    def initial_output(self) -> tuple[Any, ...]:
        x, last = np.split(self._start, self._counts[:1])
        return np.clip(last, *self.limits), 0, self._real(x)

    def workspace(self) -> RecedingHorizon:
        return RecedingHorizon(self.on_failure)

    @property
    def sample(self) -> Any:
        """Only a method that takes a workspace runs as plain Python."""
        return self._solved if self._law is None else self._evaluated

    def sampled_like(self) -> tuple[Any, ...]:
        return self._levels.u, 0

    def _solved(
        self, t: float, x: Array, setpoint: Array, *read: Array, first: bool, workspace: Any
    ) -> tuple[Any, Any]:
        size, setpoints, disturbances = self._counts
        if first:
            x = self._started(x, read[0], first)
        if setpoint.size < setpoints:
            setpoint = setpoint.repeat(setpoints)
        program = self._program(setpoint.size > setpoints, read[-1].size > disturbances > 0)
        u, status = workspace.solve(t, program, np.concatenate((x, setpoint, *read, _ONE)))
        return x[size:] if u is None else u, int(status)

    def _evaluated(
        self, t: float, x: Array, setpoint: Array, reading: Array, *disturbance: Array, first: bool
    ) -> tuple[Any, Any]:
        law = self._law
        assert law is not None
        u = law.state @ self._started(x, reading, first) + law.reading @ reading + law.constant
        for gains, window in zip(
            (law.setpoint, law.disturbance), (setpoint, *disturbance), strict=False
        ):
            if window.size <= gains.shape[2]:
                u = u + gains.sum(axis=0) @ (window * np.ones(gains.shape[2]))
            else:
                u = u + (np.hstack(list(gains)) * window).sum(axis=1)
        fine = np.all(np.isfinite(u))
        if self.on_failure == "stop" and not fine:
            raise SimulationError(NOT_FINITE)
        return np.where(fine, u, x[self._counts[0] :]), np.where(fine, 0, FAILED)

    def _started(self, x: Array, reading: Array, first: bool) -> Array:
        """A state that is read has no change to learn from at first."""
        if self.estimator != "velocity":
            return x
        own = np.where(first & np.isfinite(reading), reading - self._levels.x, x[: reading.size])
        return np.concatenate([own, x[reading.size :]])

    def _corrected(
        self, x: Array, read: Sequence[Array], first: bool
    ) -> tuple[Array, Array, Array]:
        """x(k | k), the innovation and d. What is not finite is taken as missing."""
        (size, _, disturbances), predictor, levels = self._counts, self._predictor, self._levels
        x = self._started(x, read[0], first)[:size]
        d = np.concatenate([read[-1][:disturbances] - levels.d, _ONE])
        d = np.where(np.isfinite(d), d, 0.0)
        error = read[0] - levels.reading - predictor.seen @ x - predictor.seen_directly @ d
        error = np.where(np.isfinite(error), error, 0.0)
        return x + predictor.gain @ error, error, d

    def _real(self, estimate: Array) -> Array:
        named = len(self._levels.x)
        return np.concatenate([estimate[:named] + self._levels.x, estimate[named:]])

    def output(
        self, t: float, x: Array, setpoint: Array, *read: Array, first: bool, sampled: Any
    ) -> tuple[Any, ...]:
        u, status = sampled
        return np.clip(u, *self.limits), status, self._real(self._corrected(x, read, first)[0])

    def update(
        self, t: float, x: Array, setpoint: Array, *read: Array, first: bool, sampled: Any
    ) -> list[Array]:
        estimate, error, d = self._corrected(x, read, first)
        u, (A, B, E, _, _) = np.clip(sampled[0], *self.limits), self._predictor.plant
        return [A @ estimate + B @ (u - self._levels.u) + E @ d + self._predictor.push @ error, u]
