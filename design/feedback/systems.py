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


def single_loop(name: str, system: Any) -> tuple[Realization, float | None]:
    """As `matrices_of`, for a system that must have one input and one output."""
    found, period = matrices_of(name, system)
    if found.D.shape != (1, 1):
        raise DesignError(
            f"{name!r} must have one input and one output, but it has {found.D.shape[1]} and "
            f"{len(found.D)}. Take one of its channels, as in {name}[0, 0]."
        )
    return found, period


def polynomials_of(plant: Any) -> tuple[Array, Array]:
    """The numerator, without rounding in its leading places, and the monic denominator."""
    (A, B, C, D), period = single_loop("plant", plant)
    if period or not A.size:
        raise DesignError("'plant' must be continuous, and have a state.")
    den, impulse, sizes = np.poly(A), [D.item()], [0.0]
    for power in range(len(A)):
        reached = np.linalg.matrix_power(A, power)
        impulse.append((C @ reached @ B).item())
        sizes.append((np.abs(C) @ np.abs(reached) @ np.abs(B)).item())
    cleaned = np.where(np.abs(impulse) > 1e-10 * np.array(sizes), impulse, 0.0)
    num = np.trim_zeros(np.convolve(den, cleaned)[: den.size], "f")
    if not num.size:
        raise DesignError("'plant' has no gain.")
    return num, den


def closed_loop(loop: Realization) -> Realization:
    """From the setpoint to the error, under unity negative feedback."""
    A, B, C, D = loop
    if abs(1 + D.item()) < 1e-12:
        raise DesignError("The loop has the gain -1 at infinite frequency, so it has no solution.")
    share = 1 / (1 + D)
    return Realization(A - B @ share @ C, B @ share, -share @ C, share)


def continuous_poles(A: Array, sample_time: float | None) -> Any:
    """The poles in s; a sampled pole at zero gives minus infinity."""
    poles = np.linalg.eigvals(A).astype(complex)
    if sample_time is None:
        return poles
    with np.errstate(divide="ignore"):
        return np.log(np.abs(poles)) / sample_time + 1j * np.angle(poles) / sample_time


def is_stable(A: Array, sample_time: float | None) -> bool:
    poles = continuous_poles(A, sample_time)
    size = 1 / sample_time if sample_time else np.abs(poles).max(initial=0.0)
    return bool(np.all(poles.real < -1e-12 * size))


def require_stable(what: str, A: Array, sample_time: float | None) -> None:
    if not is_stable(A, sample_time):
        worst = np.linalg.eigvals(A)[continuous_poles(A, sample_time).real.argmax()]
        raise DesignError(f"{what} is not stable: it has a pole at {shown(worst)}.")


def shown(root: complex, scale: float = 0.0) -> str:
    """Without the rounding that numbers of the size `scale` leave in it."""
    root = complex(root.real * (abs(root.real) > 1e-12 * scale), root.imag)
    pair = f" ± {abs(root.imag):.4g}j" if abs(root.imag) > 1e-6 * abs(root) else ""
    return f"{root.real + 0.0:.4g}{pair}"
