"""Linear-quadratic control over an infinite horizon."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from holdloop.design.arguments import Array, matrix, square, weight
from holdloop.design.optimal.riccati import require_stabilizable, stabilizing_solution, stuck_mode
from holdloop.design.systems import shown
from holdloop.errors import DesignError


class LQRDesign(NamedTuple):
    """u = -K x, whose cost from x is x' P x, and the poles of A - B K."""

    K: Array
    P: Array
    poles: Any


class ServoDesign(NamedTuple):
    """u = -K x + generator_gain z, where z is the state of the setpoint's generator."""

    K: Array
    generator_gain: Array
    P: Array


def checked_problem(
    A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    A = square("A", A)
    B = matrix("B", B, len(A))
    return A, B, weight("Q", Q, len(A)), weight("R", R, B.shape[1], definite=True)


def lqr(
    A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, *, discrete: bool = False
) -> LQRDesign:
    """The feedback with the least integral, or sum, of x' Q x + u' R u.

    A weight is a matrix, its diagonal or one number. To weigh outputs, give Q = C' Qy C. A mode
    that does not decay is an error if no input moves it, or if the cost does not show it.

    Example:
        >>> lqr(A=1, B=1, Q=1, R=1).K.round(4)
        array([[2.4142]])
    """
    A, B, Q, R = checked_problem(A, B, Q, R)
    require_stabilizable(A, B, discrete=discrete)
    if mode := stuck_mode(A.T, Q, discrete=discrete):
        raise DesignError(f"'Q' must weigh each mode that does not decay, but misses the {mode}.")
    P = stabilizing_solution(A, B, Q, R, discrete=discrete)
    K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A) if discrete else np.linalg.solve(R, B.T @ P)
    return LQRDesign(np.asarray(K, dtype=float), P, np.linalg.eigvals(A - B @ K))


def lq_servo(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    *,
    generator: tuple[ArrayLike, ArrayLike] | None = None,
) -> ServoDesign:
    """Continuous LQ control of e = r - C x, at the cost e' Q e + u' R u.

    The setpoint comes from z' = F z, r = H z, with `generator` = (F, H); by default it is a
    constant, and z = r. The cost weighs u itself, so an offset is left.

    Example:
        >>> lq_servo(A=-1, B=1, C=1, Q=1, R=1).generator_gain.round(4)
        array([[0.7071]])
    """
    C = matrix("C", C, columns=len(square("A", A)))
    seen = C.T @ weight("Q", Q, len(C))
    A, B, Q, R = checked_problem(A, B, seen @ C, R)
    K, P, poles = lqr(A, B, Q, R)
    F, H = (np.zeros((len(C), len(C))), np.eye(len(C))) if generator is None else generator
    F = square("generator[0]", F)
    H = matrix("generator[1]", H, len(C), len(F))
    fastest = max(np.linalg.eigvals(F), key=np.real)
    if fastest.real + poles.real.max() >= 0:
        raise DesignError(
            f"The generator's mode at {shown(fastest)} grows faster than the loop settles."
        )
    coupling = linalg.solve_sylvester((A - B @ K).T, F, seen @ H)
    return ServoDesign(K, np.asarray(-np.linalg.solve(R, B.T @ coupling), dtype=float), P)
