"""The steady state at which a predictive controller aims, and the cost beyond its horizon."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from holdloop.design.arguments import Array
from holdloop.design.feedback.systems import reachable_basis
from holdloop.design.predictive.estimators import Plant
from holdloop.errors import DesignError

_EDGE = 1e-9  # how near to the unit circle a mode counts as on it


def steady_target(plant: Plant, shown: Array, wanted: Array, effort: Array) -> Array:
    """The map from [x; d; r] to the steady [x; u] whose `shown` x is nearest to r.

    Nearness is weighed by the root `wanted`. Among equals it takes the least `effort` u, and then
    the least x. What no input can change, such as an estimated disturbance, stays as it is in x.
    """
    (size, inputs), known = plant.B.shape, plant.E.shape[1]
    lengths = np.linalg.norm(plant.B, axis=0)
    units = np.concatenate([np.ones(size), 1 / np.where(lengths > 0, lengths, 1)])
    resting = np.hstack([np.eye(size) - plant.A, -plant.B])
    kept = linalg.null_space((resting * units).T, 1e-11).T
    x, d, r = np.vsplit(np.eye(size + known + len(shown)), [size, size + known])
    states, u = np.vsplit(np.eye(size + inputs), [size])
    target, free = np.zeros((size + inputs, x.shape[1])), np.diag(units)
    for matrix, value in (
        (np.vstack([resting, kept @ states]), np.vstack([plant.E @ d, kept @ x])),
        (wanted @ shown @ states, wanted @ r),
        (effort @ u, np.zeros((len(effort), 1))),
        (states, np.zeros((size, 1))),
    ):
        if matrix.size and free.size:
            left, strengths, right = np.linalg.svd(matrix @ free)
            rank = int(np.sum(strengths > 1e-11 * np.linalg.norm(matrix * units)))
            step = left[:, :rank].T @ (value - matrix @ target) / strengths[:rank, None]
            target, free = target + free @ right[:rank].T @ step, free @ right[rank:].T
    return target


def lq_tail(A: Array, B: Array, stage: Array, move_weight: Array) -> Array:
    """The weight of [x; u] - target under the best moves ever after, with this step's own cost."""
    basis = _changing(A, B)
    try:
        found = linalg.solve_discrete_are(
            basis.T @ A @ basis, basis.T @ B, basis.T @ stage @ basis, move_weight
        )
    except (linalg.LinAlgError, ValueError):
        raise DesignError(
            "terminal_weight='lq' has no solution: the inputs must be able to stabilise the "
            "model, and the cost must show each mode that does not decay."
        ) from None
    tail: Array = basis @ found @ basis.T
    return tail


def open_loop_tail(A: Array, B: Array, stage: Array, move_weight: Array) -> tuple[Array, Array]:
    """As `lq_tail` with u at its target ever after, and the modes that must be zero for that."""
    size = len(A) - B.shape[1]
    basis = _changing(A[:size, :size], B[:size])
    form, vectors, stable = linalg.schur(
        basis.T @ A[:size, :size] @ basis, sort=lambda re, im: re**2 + im**2 < 1 - 1e3 * _EDGE
    )
    decaying, growing = np.hsplit(basis @ vectors, [stable])
    on_state = decaying.T @ stage[:size, :size] @ decaying
    found = linalg.solve_discrete_lyapunov(form[:stable, :stable].T, on_state)
    tail = linalg.block_diag(decaying @ found @ decaying.T, stage[size:, size:] + move_weight)
    return tail, np.pad(growing.T, ((0, 0), (0, B.shape[1])))


def _changing(A: Array, B: Array) -> Array:
    """A basis for the distance from the target, in which what never changes has no part."""
    reached = reachable_basis(A, B)
    rest = linalg.null_space(reached.T)
    _, strengths, directions = np.linalg.svd((rest.T @ A @ rest - np.eye(rest.shape[1])).T)
    constant = directions[strengths < _EDGE] @ rest.T
    basis: Array = linalg.null_space(constant) if len(constant) else np.eye(len(A))
    return basis
