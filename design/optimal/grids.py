"""Dynamic programming on a grid."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from holdloop.design.arguments import Array, numbers, positive
from holdloop.errors import DesignError

_MOST_WEIGHTS = 5e7


@dataclass(frozen=True, eq=False)
class Policy:
    """The best input and the cost still to come, from any state at the sample k.

    `costs` has the latter on the grid, for each k up to the horizon; it is infinite where the
    state cannot be kept on the grid.
    """

    costs: Array = field(repr=False)
    _problem: _Problem = field(repr=False)

    def u(self, k: int, x: ArrayLike) -> Array:
        totals = self._totals(k, x)
        if totals.min() == np.inf:
            raise DesignError(
                f"From {x!r:.60} at sample {k}, no input keeps the state on the grid."
            )
        return np.array(self._problem.inputs[:, totals.argmin()])

    def cost(self, k: int, x: ArrayLike) -> float:
        return float(self._totals(k, x).min())

    def _totals(self, k: int, x: ArrayLike) -> Array:
        state, problem = numbers("x", x, 1), self._problem
        if k not in range(len(self.costs) - 1):
            raise DesignError(f"'k' must be a sample from 0 to {len(self.costs) - 2}, not {k!r}.")
        if state.size != len(problem.axes):
            raise DesignError(f"'x' has {state.size} values for {len(problem.axes)} states.")
        now, onwards = problem.transitions(state[:, None])
        return np.asarray(now + onwards @ self.costs[int(k) + 1].ravel())


@dataclass(frozen=True)
class _Problem:
    step: Callable[[Array, Array], Any]
    cost: Callable[[Array, Array], Any]
    axes: list[Array]
    inputs: Array  # a column for each choice

    def transitions(self, states: Array) -> tuple[Array, Any]:
        """For each state and choice: its cost, and the grid's weights at the next state."""
        x, u = (
            np.repeat(states, self.inputs.shape[1], axis=1),
            np.tile(self.inputs, states.shape[1]),
        )
        count, shape = x.shape[1], [axis.size for axis in self.axes]
        after = _evaluated("step", self.step(x.copy(), u.copy()), len(x), count)
        now = _evaluated("cost", self.cost(x, u), 1, count)[0]
        cells, shares = [], []
        for axis, values in zip(self.axes, after, strict=True):
            inside = np.clip(values, axis[0], axis[-1])
            now = np.where(np.abs(values - inside) <= 1e-9 * np.ptp(axis), now, np.inf)
            cells.append(cell := np.searchsorted(axis[1:-1], inside))
            shares.append((inside - axis[cell]) / np.diff(axis)[cell])
        corners = np.array(list(itertools.product((0, 1), repeat=len(x))))[..., None]
        weights = np.where(corners, shares, 1 - np.array(shares)).prod(axis=1)
        columns = np.array([np.ravel_multi_index(tuple(cells + c), shape) for c in corners])
        used = weights > 1e-9  # or rounding would bring in a neighbour's infinite cost
        places = np.nonzero(used)[1], columns[used]
        return now, sparse.csr_array((weights[used], places), shape=(count, int(np.prod(shape))))


def _evaluated(name: str, result: Any, rows: int, count: int) -> Array:
    several = isinstance(result, list | tuple) or np.ndim(result) == 2
    try:
        values = np.array(
            [np.broadcast_to(r, (1, count))[0] for r in (result if several else [result])]
        )
    except ValueError:
        values = np.zeros(0)
    if len(values) != rows:
        raise DesignError(f"{name!r} must give {rows} row(s), with a value for each column of x.")
    if np.isnan(values).any() or np.any(values == -np.inf):
        raise DesignError(f"{name!r} gives NaN or minus infinity somewhere on the grid.")
    return values.astype(float)


def _axes(name: str, grids: Any) -> list[Array]:
    lone = np.size(grids[0] if isinstance(grids, list | tuple) and grids else 0) == 1
    axes = [numbers(name, grid, 1) for grid in ([grids] if lone and np.ndim(grids) < 2 else grids)]
    if any(axis.size < 2 or np.any(np.diff(axis) <= 0) for axis in axes):
        raise DesignError(f"Each grid of {name!r} must be two or more numbers, in rising order.")
    return axes


def _points(axes: list[Array]) -> Array:
    return np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))


def dynamic_programming(
    step: Callable[[Array, Array], Any],
    cost: Callable[[Array, Array], Any],
    horizon: int,
    *,
    states: Sequence[ArrayLike],
    inputs: Sequence[ArrayLike],
    final_cost: Callable[[Array], Any] | None = None,
) -> Policy:
    """The policy for x(k + 1) = step(x, u) with the least sum of cost(x, u), plus final_cost(x).

    `states` and `inputs` have a grid for each element, and the state must stay within its grid.
    The functions get many points at once: x[i] is a row with the values of state i. An infinite
    cost forbids a point.

    Example:
        >>> grid = np.linspace(-2, 2, 41)
        >>> policy = dynamic_programming(
        ...     lambda x, u: x + u, lambda x, u: x**2 + u**2, 2, states=[grid], inputs=[grid]
        ... )
        >>> policy.u(0, [1]).round(6), round(policy.cost(0, [1]), 6)
        (array([-0.5]), 1.5)
    """
    if positive("horizon", horizon) % 1:
        raise DesignError(f"'horizon' is a number of samples, but it is {horizon:g}.")
    axes, choices = _axes("states", states), _axes("inputs", inputs)
    pairs = np.prod([float(axis.size) for axis in axes + choices])
    if pairs * 2 ** len(axes) > _MOST_WEIGHTS:
        raise DesignError(
            f"The grids have {pairs:.3g} pairs of a state and an input, too many to hold. Make "
            "them coarser, or use library.optimal_trajectory."
        )
    problem, points = _Problem(step, cost, axes, _points(choices)), _points(axes)
    now, onwards = problem.transitions(points)
    count = points.shape[1]
    costs = [_evaluated("final_cost", final_cost(points) if final_cost else 0.0, 1, count)[0]]
    for _ in range(int(horizon)):
        costs.append((now + onwards @ costs[-1]).reshape(count, -1).min(axis=1))
    return Policy(np.reshape(costs[::-1], (-1, *(axis.size for axis in axes))), problem)
