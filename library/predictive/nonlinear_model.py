"""A plant block from one sample to the next, in the form that CasADi's solvers take."""

from __future__ import annotations

import functools
from typing import Any

import casadi
import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.design.linear.exponentials import exponential_and_gramian
from holdloop.solver.dynamics import Dynamics, Expression

_NODES = casadi.collocation_points(3, "radau")  # of the fifth order, and right for stiff plants
_INTEGRATOR = {
    "reltol": 1e-9,
    "abstol": 1e-10,
    "max_num_steps": 100_000,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


class SampledModel:
    """Its functions take (t, x, v), where v is all inputs and then the parameters, held.

    A sample is cut into `steps` steps of collocation, whose unknown states are its stages. The last
    stage is the state at the next sample; a discrete plant has no other.
    """

    def __init__(self, dynamics: Dynamics, sample_time: float) -> None:
        self.dynamics, self.sample_time = dynamics, sample_time
        self.states, self.discrete = dynamics.initial_state.size, dynamics.sample_time is not None
        self.held = dynamics.nominal_inputs.size + dynamics.parameters.size
        self.rate = self.function(dynamics.rate)
        self._integrator = functools.cache(self._new_integrator)

    def function(self, expression: Expression) -> Any:
        t, x, v = symbols(1, self.states, self.held)
        u, p = casadi.vertsplit(v, [0, self.dynamics.nominal_inputs.size, self.held])
        value = _with_finite_slopes(expression.casadi(), [t, x, u, p])
        return casadi.Function("model", [t, x, v], [value])

    def stages(self, steps: int) -> int:
        return 1 if self.discrete else steps * len(_NODES)

    def defects(self, steps: int) -> Any:
        """Of (t, x, v, live, stages): zero on the plant's course, or at rest unless `live`."""
        t, x, v, live = symbols(1, self.states, self.held, 1)
        stages = casadi.SX.sym("stages", self.states, self.stages(steps))
        if self.discrete:
            defects = [stages - casadi.if_else(live, self.rate(t, x, v), x)]
        else:
            slopes, span = casadi.collocation_coeff(_NODES)[0], self.sample_time / steps
            defects, start = [], x
            for step, own in enumerate(casadi.horzsplit(stages, len(_NODES))):
                rates = [
                    self.rate(t + (step + s) * span, own[:, j], v) for j, s in enumerate(_NODES)
                ]
                moved = casadi.if_else(live, span * casadi.horzcat(*rates), 0)
                defects.append(casadi.horzcat(start, own) @ slopes - moved)
                start = own[:, -1]
        return casadi.Function("defects", [t, x, v, live, stages], [casadi.horzcat(*defects)])

    def course(self, t: Array, x: Array, v: Array, size: Array, steps: int = 1) -> Array:
        """The stages after each row of the arguments, by an adaptive solver; NaN if it fails.

        Its axes are rows, stages and states. `size` is that of each state, for the tolerances.
        """
        shape = (len(x), self.stages(steps), self.states)
        if self.discrete:
            return np.reshape(self.rate(t[None], x.T, v.T).full().T, shape)
        known = np.column_stack([t, v, np.tile(size, (len(x), 1))])
        try:
            found = self._integrator(steps, len(x))(x0=(x / size).T, p=known.T)["xf"]
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            return np.full(shape, np.nan)
        return np.reshape(found.full().T * size, shape)

    def advance(self, t: float, x: Array, v: Array, size: Array) -> Array:
        return np.array(self.course(np.array([t]), x[None], v[None], size)[0, -1])

    def _new_integrator(self, steps: int, count: int) -> Any:
        s, x, t, v, size = symbols(1, self.states, 1, self.held, self.states)
        rate = self.sample_time * self.rate(t + s * self.sample_time, x * size, v) / size
        equation = {"t": s, "x": x, "p": casadi.vertcat(t, v, size), "ode": rate}
        times = [(step + s) / steps for step in range(steps) for s in _NODES]
        return casadi.integrator("course", "cvodes", equation, 0, times, _INTEGRATOR).map(count)

    def slopes(self, function: Any) -> Any:
        """A function with the same arguments that gives the Jacobian by x and v, side by side."""
        t, x, v = symbols(1, self.states, self.held)
        jacobian = casadi.jacobian(function(t, x, v), casadi.vertcat(x, v))
        return casadi.Function("slopes", [t, x, v], [jacobian])

    @functools.cached_property
    def rate_slopes(self) -> Any:
        return self.slopes(self.rate)

    def linearised(self, t: float, x: Array, v: Array, noise: Array) -> tuple[Array, Array]:
        """How x and v, end to end, pass on a deviation in one sample; and what `noise` adds.

        `noise` is an intensity, or a covariance if the plant is discrete.
        """
        size = self.states + self.held
        slopes = np.zeros((size, size))
        slopes[: self.states] = finite(self.rate_slopes(t, x, v))
        if self.discrete:
            return slopes + np.diag(np.arange(size) >= self.states), noise
        flow, added = exponential_and_gramian(slopes.T, noise, self.sample_time)
        return flow.T, added


def symbols(*sizes: int) -> list[Any]:
    return [casadi.SX.sym("v", size) for size in sizes]


def finite(slopes: Any) -> Array:
    return np.asarray(np.nan_to_num(slopes.full(), nan=0.0, posinf=0.0, neginf=0.0))


def _with_finite_slopes(function: Any, arguments: list[Any]) -> Any:
    """The function's value, where a square root of zero has the slope zero.

    Otherwise sqrt(max(level, 0)), the outflow of every tank, has NaN slopes once it is empty.
    """
    value = casadi.densify(function(*arguments))
    rebuilt: dict[int, Any] = {}
    for node in casadi.Function("f", arguments, [value]).instructions_sx().nonzeros():
        if node.n_dep() == 0:
            continue
        parts = [node.dep(i) for i in range(node.n_dep())]
        parts = [rebuilt.get(part.element_hash(), part) for part in parts]
        if node.is_op(casadi.OP_SQRT):
            new = casadi.if_else(parts[0] == 0, 0, casadi.sqrt(parts[0] + (parts[0] == 0)))
        else:
            new = (casadi.SX.unary if len(parts) == 1 else casadi.SX.binary)(node.op(), *parts)
        rebuilt[node.element_hash()] = new
    entries = [rebuilt.get(value[i].element_hash(), value[i]) for i in range(value.numel())]
    return casadi.reshape(casadi.vertcat(casadi.SX(0, 1), *entries), value.shape)
