"""The work of a `NonlinearMPC` in one run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.design.predictive.program import Limit, root_of
from holdloop.design.predictive.solver import SolverStatus
from holdloop.design.realization import Realization
from holdloop.design.systems import is_stable, minimal
from holdloop.errors import warn
from holdloop.library.predictive.nonlinear.limits import LimitedProgram, Outcome
from holdloop.library.predictive.nonlinear.model import SampledModel, finite, symbols
from holdloop.library.predictive.nonlinear.program import Point, Statement
from holdloop.library.predictive.receding import NOT_FINITE, Faults

if TYPE_CHECKING:
    from holdloop.library.predictive.nonlinear.controller import NonlinearMPC
    from holdloop.library.predictive.nonlinear.plant import WiredPlant
    from holdloop.solver.analysis.dynamics import Expression


class Planner:
    """It predicts x(j + 1) = F(x(j), u(j)) + drift and y = h(x) + bias.

    At rest, drift or bias makes that agree with the plant, whatever is wrong with the model. So
    the input stops moving only where the plant itself is at the optimum.
    """

    def __init__(self, block: NonlinearMPC, plant: WiredPlant, controlled: Expression) -> None:
        self.block, self.plant = block, plant
        self._model = SampledModel(plant.dynamics, block.sample_time)
        self._output = self._model.function(controlled)
        self._output_slopes = self._model.slopes(self._output)
        self._moves = block.control_horizon or block.horizon
        self._least = self._least_sizes()
        self._program = self._stated(controlled.shape[0])
        self._faults = Faults(block.on_failure)
        self._warm: Point | None = None
        self._watches_stability = block.estimator == "output"
        self.next_state: list[Array] = []

    def plan(
        self, t: float, state: Array, inputs: Sequence[Array], first: bool
    ) -> tuple[Array, float]:
        block, plant = self.block, self.plant
        last, x, drift, bias = np.split(state, np.cumsum([plant.unknown.size, *[plant.states] * 2]))
        setpoint, reading, *others = inputs
        held = plant.held(others)
        held[plant.unknown] = last
        if block.estimator == "output":
            error = reading - self._output(t, x, held).full().ravel() - bias
            bias = bias + (1 - block.alpha) * _where_finite(error, 0.0)
        else:
            if block.estimator == "velocity" and not first:
                drift = drift + (1 - block.alpha) * _where_finite(reading - x, 0.0)
            x = _where_finite(reading, x)

        known = np.concatenate(
            [[t], x, held, drift, bias, np.resize(setpoint, block.horizon * bias.size)]
        )
        cold = Point(np.tile(last, (self._moves, 1)), np.tile(x, (block.horizon, 1)))
        plan, status, cause = (
            self._program.solve(known, self._warm, cold)
            if np.isfinite(np.append(known, reading)).all()
            else Outcome(None, SolverStatus.FAILED, NOT_FINITE)
        )
        if status:
            self._faults.report(t, lambda: cause)
        u, self._warm = last, None
        if plan is not None and (not status or block.on_failure == "soften"):
            u = np.clip(plan.free[0], *(last + side for side in block.move_limits))
            u = held[plant.unknown] = np.clip(u, *block.limits)
            self._warm = Point(*(np.vstack([part[1:], part[-1]]) for part in plan))
            if self._watches_stability:
                self._check_stability(t, plan, held)
        end = self._model.advance(t, x, held, np.maximum(np.abs(x), self._least.ends))
        self.next_state = [u, _where_finite(end + drift, x), drift, bias]
        return u, float(status)

    def _check_stability(self, t: float, plan: Point, held: Array) -> None:
        """Where the plan ends, since a stable plant may pass through a runaway on its way."""
        model, states, held = self._model, self.plant.states, held.copy()
        held[self.plant.unknown] = plan.free[-1]
        at = (t + self.block.horizon * model.sample_time, plan.ends[-1], held)
        slopes, shown = finite(model.rate_slopes(*at)), finite(self._output_slopes(*at))
        moved = states + self.plant.unknown
        linear = Realization(
            slopes[:, :states], slopes[:, moved], shown[:, :states], shown[:, moved]
        )
        period = self.plant.dynamics.sample_time
        if not is_stable(linear.A, period) and not is_stable(minimal(linear).A, period):
            self._watches_stability = False
            warn(
                f"In a NonlinearMPC at t = {t:g}, the model is not stable, so it may drift away "
                "from the plant. Set estimator='velocity', and wire the port 'state'."
            )

    def _least_sizes(self) -> Point:
        """For signals that start at zero: a unit of input, and what that does in a sample."""
        model, plant = self._model, self.plant
        reach = np.abs([side * np.ones(plant.unknown.size) for side in self.block.limits]).max(
            axis=0
        )
        of_inputs = np.where(reach > 0, np.minimum(reach, 1.0), 1.0)
        x, none = plant.dynamics.initial_state, np.zeros((plant.states + model.held,) * 2)
        transition, _ = model.linearised(0.0, x, plant.nominal, none)
        response = np.abs(transition[: plant.states, plant.states + plant.unknown]) @ of_inputs
        return Point(
            of_inputs, np.where(response > 0, response, np.where(x != 0, 1e-3 * abs(x), 1.0))
        )

    def _stated(self, outputs: int) -> LimitedProgram:
        block, plant, horizon = self.block, self.plant, self.block.horizon
        states, chosen = plant.states, plant.unknown.tolist()
        parts = symbols(1, states, plant.nominal.size, states, outputs, outputs * horizon)
        t, x, present, drift, bias, setpoints = parts
        u, ends = symbols((len(chosen), self._moves), (states, horizon))
        times = t + block.sample_time * casadi.DM(range(horizon)).T
        held = casadi.repmat(present, 1, horizon)
        held[chosen, :] = u[:, [min(step, self._moves - 1) for step in range(horizon)]]
        course = casadi.horzcat(x, ends + casadi.repmat(drift, 1, horizon))
        y = self._output(times + block.sample_time, course[:, 1:], held)
        y += casadi.repmat(bias, 1, horizon)
        errors = y - casadi.reshape(setpoints, outputs, horizon)
        moves: Any = casadi.diff(casadi.horzcat(present[chosen], u), 1, 1)
        residuals = casadi.veccat(
            _weighted(block.output_weight, errors),
            _weighted(block.move_weight, moves),
        )
        along = (times, course[:, :-1], held, casadi.SX.ones(1, horizon))
        soft = np.inf if block.soft is None else block.soft
        limits = [
            Limit("limits", u.T, *block.limits, firm=True),
            Limit("move_limits", moves.T, *block.move_limits, firm=True),
            Limit("output_limits", y.T, *block.output_limits, first=1, soft=soft),
            Limit("state_limits", course[:, 1:].T, *block.state_limits, first=1),
        ]
        statement = Statement(u, ends, casadi.vertcat(*parts), *along, residuals)
        return LimitedProgram(self._model, statement, limits, self._least)


def _weighted(weight: Array, columns: Any) -> Any:
    return casadi.DM(root_of(weight, columns.size1())) @ columns


def _where_finite(values: Array, otherwise: Any) -> Array:
    return np.where(np.isfinite(values), values, otherwise)
