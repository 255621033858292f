"""The algebraic Riccati equation that regulators and, transposed, filters share."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

from holdloop.design.arguments import Array
from holdloop.design.feedback.modes import balanced, unreached_modes
from holdloop.design.feedback.systems import shown
from holdloop.errors import DesignError

EDGE = 1e-11  # a mode whose `growth` is within this of zero is on the edge of stability


def growth(modes: Any, A: Array, *, discrete: bool) -> Any:
    """How far modes of A are past the edge of stability, in any unit of time."""
    return np.abs(modes) - 1 if discrete else modes.real / (_speed(A) or 1.0)


def named(mode: complex, A: Array) -> str:
    return f"mode at {shown(mode, _speed(A))}"


def _speed(A: Array) -> float:
    return float(np.linalg.norm(balanced(A)[0]))


def stuck_mode(A: Array, B: Array, *, discrete: bool) -> str | None:
    """The name of a mode that does not decay and that B does not reach, if there is one."""
    modes = unreached_modes(A, B)
    stuck = modes[growth(modes, A, discrete=discrete) > -EDGE]
    return named(stuck[0], A) if stuck.size else None


def require_stabilizable(A: Array, B: Array, *, discrete: bool) -> None:
    if mode := stuck_mode(A, B, discrete=discrete):
        raise DesignError(f"(A, B) is not stabilisable: no input moves its {mode}.")


def require_detectable(A: Array, C: Array, *, discrete: bool) -> None:
    if mode := stuck_mode(A.T, C.T, discrete=discrete):
        raise DesignError(f"(A, C) is not detectable: no output shows its {mode}.")


def stabilizing_solution(A: Array, B: Array, Q: Array, R: Array, *, discrete: bool) -> Array:
    """P of the regulator for these weights. SciPy's result is checked, since it may be far off."""
    # With R = I and inputs of the size 1, the solvers mind neither the inputs' units nor time's.
    B = linalg.solve_triangular(np.linalg.cholesky(R), B.T, lower=True).T
    speed = 1.0 if discrete else _speed(A) or 1.0
    unit = float(np.linalg.norm(B)) ** 2 / speed or 1.0
    A, B, Q = A / speed, B / np.sqrt(unit * speed), (Q + Q.T) * (unit / speed / 2)
    solve = linalg.solve_discrete_are if discrete else linalg.solve_continuous_are
    try:
        P = solve(A, B, Q, np.eye(len(R)))
    except (np.linalg.LinAlgError, ValueError):
        P = None
    if P is None or not _is_solution(P, A, B, Q, discrete=discrete):
        raise DesignError(
            "The Riccati equation cannot be solved in floating point: a mode that does not decay "
            "is barely moved or barely seen, or the weights are too far apart."
        )
    return np.asarray((P + P.T) / (2 * unit))


def _is_solution(P: Array, A: Array, B: Array, Q: Array, *, discrete: bool) -> bool:
    K = np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A) if discrete else B.T @ P
    closed = A - B @ K
    terms = [Q, K.T @ K, *((closed.T @ P @ closed, -P) if discrete else (closed.T @ P, P @ closed))]
    sizes = np.sqrt(sum(np.abs(np.diagonal(term)) for term in terms))
    allowed = 1e-4 * np.outer(sizes, sizes) + 1e-9 * sizes.max() ** 2 + 1e-14 * (not Q.any())
    is_stable = np.all(growth(np.linalg.eigvals(closed), closed, discrete=discrete) < 0)
    return bool(is_stable and np.all(np.abs(sum(terms)) <= allowed))
