"""Matrices of the linear systems that users give, and the parts of them that matter."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

from holdloop.design.arguments import Array
from holdloop.design.realization import Realization, realize
from holdloop.errors import DesignError


def matrices_of(name: str, system: Any) -> tuple[Realization, float | None]:
    """The matrices and the sample time of a python-control or scipy.signal system."""
    if hasattr(system, "to_ss") and not hasattr(system, "ninputs"):
        system = system.to_ss()
    period = getattr(system, "dt", None)
    if period is True:
        raise DesignError(f"{name!r} is discrete, but has no sample time: give its `dt` a value.")
    if hasattr(system, "A"):
        found = Realization(*(np.array(getattr(system, m), dtype=float) for m in "ABCD"))
    elif hasattr(system, "den") and hasattr(system, "ninputs"):
        rows, columns = system.noutputs, system.ninputs
        try:
            entries = [
                realize(system.num[i][j], system.den[i][j]) for i, j in np.ndindex(rows, columns)
            ]
        except ValueError as error:
            raise DesignError(f"In {name!r}, {error}.") from None
        A, B, C, D = (linalg.block_diag(*each) for each in zip(*entries, strict=True))
        add_up, spread = (
            np.kron(np.eye(rows), np.ones(columns)),
            np.tile(np.eye(columns), (rows, 1)),
        )
        found = Realization(A, B @ spread, add_up @ C, add_up @ D @ spread)
        found = minimal(found) if len(entries) > 1 else found
    else:
        raise DesignError(
            f"{name!r} must be a python-control or scipy.signal system, but it is {system!r:.60}."
        )
    if not all(np.isfinite(matrix).all() for matrix in found):
        raise DesignError(f"{name!r} must be finite.")
    return found, float(period) if period else None


def reachable_basis(A: Array, B: Array) -> Array:
    """Orthonormal columns that span the states which the inputs can reach."""
    lengths = np.linalg.norm(B, axis=0)
    basis, new, size = np.zeros((len(A), 0)), B[:, lengths > 0] / lengths[lengths > 0], 1.0
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        directions, strengths, _ = np.linalg.svd(new, full_matrices=False)
        directions = directions[:, strengths > 1e-10 * size]
        basis, new, size = np.hstack([basis, directions]), A @ directions, float(np.linalg.norm(A))
    return basis


def minimal(system: Realization) -> Realization:
    """Without the states that no input reaches or no output shows."""
    A, B, C, D = system
    for shown in (True, False):
        basis = reachable_basis(A.T, C.T) if shown else reachable_basis(A, B)
        if basis.shape[1] < len(A):
            A, B, C = basis.T @ A @ basis, basis.T @ B, C @ basis
    return Realization(A, B, C, D)
