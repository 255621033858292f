"""The controller with the least H2 norm from disturbances to performance outputs."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from holdloop.design.arguments import Array
from holdloop.design.estimation.gains import kalman_bucy
from holdloop.design.polynomial import reduction
from holdloop.design.polynomial.fractions import system_of
from holdloop.design.polynomial.loops import (
    LoopDesign,
    closed,
    observer_controller,
    require_no_hidden_growth,
)
from holdloop.design.realization import Realization
from holdloop.design.systems import matrices_of, require_stable
from holdloop.errors import DesignError


@dataclasses.dataclass(frozen=True, eq=False)
class H2Design(LoopDesign):
    """The gains of the state feedback and of the observer, and the least norm."""

    K: Array
    L: Array
    norm: float
    _closed_loop: Realization = dataclasses.field(repr=False)

    @property
    def closed_loop(self) -> Any:
        """From v to z, as a python-control system."""
        return system_of(self._closed_loop, None)


def h2_control(plant: Any, *, measurements: int, controls: int) -> H2Design:
    """u = -feedback y with the least H2 norm from v to z, for a continuous plant

        x' = A x + B1 v + B u        z = C1 x + D12 u        y = C x + D21 v + D22 u

    whose last inputs are the `controls` u, and whose last outputs are the `measurements` y.
    D12 and D21 need full rank, but neither normalising nor to be orthogonal to C1 and B1.

    Example:
        >>> import control
        >>> plant = control.ss(0, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
        >>> round(h2_control(plant, measurements=1, controls=1).norm, 4)
        1.4142
    """
    whole, period = matrices_of("plant", plant)
    if period or not whole.A.size:
        raise DesignError("'plant' must be continuous, and have a state.")
    counts = {"measurements": measurements, "controls": controls}
    for (name, count), size in zip(counts.items(), whole.D.shape, strict=True):
        if not isinstance(count, int | np.integer) or not 0 < count < size:
            raise DesignError(f"{name!r} must be a whole number from 1 to {size - 1}, not {count}.")
    A, (B1, B), (C1, C) = (
        whole.A,
        np.hsplit(whole.B, [-controls]),
        np.vsplit(whole.C, [-measurements]),
    )
    (D11, D12), (D21, D22) = (
        np.hsplit(rows, [-controls]) for rows in np.vsplit(whole.D, [-measurements])
    )
    if D11.any():
        raise DesignError("v acts on z directly (D11 is not zero), so the H2 norm is infinite.")
    if not reduction.has_full_rank(D12.T):
        raise DesignError("D12 must have full column rank: z must weigh each control directly.")
    if not reduction.has_full_rank(D21):
        raise DesignError("D21 must have full row rank: each measurement needs noise of its own.")
    model = Realization(A, B, C, D22)
    require_no_hidden_growth(model, None)
    L, N = _filter(A, B1, C, D21, "from v to y")
    transposed, P = _filter(A.T, C1.T, B.T, D12.T, "from u to z")
    K = transposed.T
    square = np.trace(B1.T @ P @ B1) + np.trace(D12 @ K @ N @ K.T @ D12.T)
    # The states are x and the observer's error.
    loop = Realization(
        np.block([[A - B @ K, B @ K], [0 * A, A - L @ C]]),
        np.vstack([B1, B1 - L @ D21]),
        np.hstack([C1 - D12 @ K, D12 @ K]),
        D11,
    )
    common = closed(model, observer_controller(model, K, L), None)
    return H2Design(**common, K=K, L=L, norm=float(np.sqrt(max(square, 0))), _closed_loop=loop)


def _filter(A: Array, B: Array, C: Array, D: Array, path: str) -> tuple[Array, Array]:
    """The Kalman-Bucy gain and covariance for unit noise through B and D."""
    try:
        L, N = kalman_bucy(A, C, 1, D @ D.T, G=B, cross_covariance=D.T)
        require_stable("The filter", A - L @ C, None)
    except DesignError as error:
        raise DesignError(
            f"No stabilising controller is optimal: the path {path} has a zero or a hidden mode "
            "on the imaginary axis, or next to it."
        ) from error
    return L, N
