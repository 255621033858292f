"""A plant block as a filter sees it."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array
from holdloop.solver.analysis.dynamics import Dynamics, Expression, dynamics_of


@dataclass(frozen=True)
class PlantModel:
    """Equal models are equal values, so a filter is not recompiled when its covariances change."""

    plant: Block
    measured: tuple[str, ...]
    estimated: tuple[str, ...]

    @property
    def ports(self) -> list[str]:
        """The plant's inputs that are known."""
        return [port for port in self.plant.inputs if port not in self.estimated]

    def at(self, widths: Sequence[int]) -> JointEquations:
        """The equations for inputs of these widths."""
        ports = tuple(zip(self.ports, widths, strict=True))
        return _equations(dynamics_of(self.plant, self.estimated, ports), self.measured)


@dataclass(frozen=True, eq=False)
class JointFunction:
    """A function of time, the joint vector z of states and parameters, and the inputs.

    With a `blur`, its slopes are a mean of those at z ± blur. That changes nothing where it is
    smooth, but bounds them where they have a pole, which a solver could not step through: the
    outflow of a tank has one at the level zero.
    """

    expression: Expression
    states: int
    blur: Array | None = None

    @property
    def size(self) -> int:
        return self.expression.shape[0]

    def __call__(self, t: float, z: Array, u: Array) -> Any:
        return self.expression(t, z[: self.states], u, z[self.states :])

    def blurred(self, spread: Array) -> JointFunction:
        """By tiny shares of `spread`. They are unequal, for a pole in a difference of states."""
        shares = 1e-5 * np.sqrt(1.0 + np.arange(spread.size))
        return JointFunction(self.expression, self.states, shares * spread)

    def slopes(self, t: float, z: Array, u: Array) -> Any:
        """Its Jacobian by z."""
        if self.blur is None:
            return self._finite_slopes(t, z, u)
        a, b = (self._finite_slopes(t, point, u) for point in (z + self.blur, z - self.blur))
        return a * b * (a + b) / (a * a + b * b + 1e-300)  # van Albada's: near the smaller

    def _finite_slopes(self, t: float, z: Array, u: Array) -> Any:
        arguments = (t, z[: self.states], u, z[self.states :])
        by_state, by_parameter = self.expression.jacobian("x"), self.expression.jacobian("p")
        slopes = np.hstack([by_state(*arguments), by_parameter(*arguments)])
        return np.where(np.isfinite(slopes), slopes, 0.0)


class JointEquations:
    """`rate` and `diffusion` have a row for each state; `measurement` has all that is measured."""

    def __init__(self, dynamics: Dynamics, measured: tuple[str, ...]) -> None:
        self.sample_time = dynamics.sample_time
        self.widths = [span.stop - span.start for span in dynamics.input_ports.values()]
        self.initial_state, self.parameters = dynamics.initial_state, dynamics.parameters
        self.states = states = len(dynamics.states)
        self.size = states + dynamics.parameters.size
        self.rate = JointFunction(dynamics.rate, states)
        self.diffusion = JointFunction(dynamics.diffusion, states)
        self.measurement = JointFunction(dynamics.output(*measured), states)


_equations = functools.lru_cache(maxsize=16)(JointEquations)
