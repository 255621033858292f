"""The move of a predictive controller whose step response changes at every sample."""

from __future__ import annotations

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.errors import DesignError
from holdloop.library.predictive.receding import infeasible

Bounds = tuple[Array, Array]


class InfeasibleError(DesignError):
    """No moves meet all limits."""


def best_move(
    G: Array, error: Array, move_weight: float, last: float, limits: Bounds, moves: Bounds
) -> Array:
    """The first of the moves v that make |G v - error|² + move_weight |v|² least.

    Each lies within `moves`, and the input, which goes on from `last`, within `limits`.
    """
    from holdloop.design.predictive.prediction import unknowns
    from holdloop.design.predictive.program import Cost, Limit, Program
    from holdloop.design.predictive.solver import Solver

    count = G.shape[1]
    stacked = np.vstack([G, np.sqrt(move_weight) * np.eye(count)])
    if not (np.isfinite(stacked).all() and np.isfinite(error).all()):
        raise DesignError("the predictions are not finite")
    plan, _, rank, _ = np.linalg.lstsq(stacked, np.concatenate([error, np.zeros(count)]))
    if rank < count:
        raise DesignError("the step response does not determine the moves")
    if _within(plan, moves) and _within(last + plan.cumsum(), limits):
        return np.asarray(plan[:1])

    v, one = unknowns((count, 1), (1, 1))
    program = Program(
        count,
        [Cost(np.tensordot(G, v, 1) - error[:, None, None] * one), Cost(v, move_weight)],
        [Limit("limits", last * one + v.cumsum(axis=0), *limits), Limit("move_limits", v, *moves)],
        v[0],
    )
    move, _ = Solver(program).solve(np.ones(1))
    if move is None:
        if conflict := program.conflict(np.ones(1)):
            raise InfeasibleError(infeasible(conflict))
        raise DesignError("the solver found no solution")
    return move


def _within(values: Array, bounds: Bounds) -> bool:
    return bool(np.all((bounds[0] <= values) & (values <= bounds[1])))


def check_tuning(n1: int, n2: int, nu: int, move_limits: Bounds) -> None:
    if n1 > n2 or nu > n2:
        raise ValueError(f"'n1' and 'nu' must not exceed 'n2', but they are {n1}, {nu} and {n2}")
    if max(map(np.size, move_limits)) > 1 or not _within(np.zeros(1), move_limits):
        raise ValueError("'move_limits' must be two numbers with zero between them")
