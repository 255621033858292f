"""Matrices of the linear systems that users give, and the parts of them that matter."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

from holdloop.design.arguments import Array
from holdloop.design.hidden_modes import balanced, unreached_directions
from holdloop.design.realization import Realization, dual, realize
from holdloop.errors import DesignError


def matrices_of(name: str, system: Any) -> tuple[Realization, float | None]:
    """The matrices and the sample time of a python-control or scipy.signal system."""
    if hasattr(system, "to_ss") and not hasattr(system, "ninputs"):
        system = system.to_ss()
    if hasattr(system, "derivative"):  # its dead time and sample time would go unnoticed
        raise DesignError(f"{name!r} is a block: give its linear model, from hl.linearize.")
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
    scaled, units = balanced(A)
    hidden = unreached_directions(scaled, B / units[:, None]) / units[:, None]
    return np.linalg.qr(hidden, mode="complete")[0][:, hidden.shape[1] :]


def minimal(system: Realization) -> Realization:
    """Without the states that no input reaches or no output shows.

    Where rounding leaves that in doubt, they stay: the response is always the same.
    """
    return _reached_part(dual(_reached_part(dual(system))))


def _reached_part(system: Realization) -> Realization:
    """Some states are eliminated, as a rotation would mix slow states with fast ones."""
    A, B, C, D = system
    scaled, units = balanced(A)
    hidden = unreached_directions(scaled, B / units[:, None])
    if not (count := hidden.shape[1]):
        return system
    order = linalg.qr(hidden.T, mode="r", pivoting=True)[1]
    dropped, kept = order[:count], np.sort(order[count:])
    spread = np.eye(len(A))[:, kept]
    spread[dropped] = -np.linalg.solve(hidden[dropped].T, hidden[kept].T)
    spread = units[:, None] * spread / units[kept]
    part = Realization(A[kept] @ spread, B[kept], C @ spread, D)
    return part if _responds_alike(system, part) else system


def _responds_alike(whole: Realization, part: Realization) -> bool:
    """Beside each pole, at its own time scale in s and in z."""
    A, B, C, _ = whole
    poles = np.linalg.eigvals(A)
    for centre in (0.0, 1.0):
        distances = np.abs(poles - centre)
        for octave in np.unique(np.log2(distances[distances > 1e-11 * distances.max()]).round()):
            point = centre + 2**octave * np.exp(0.9j)
            inverse = np.linalg.inv(point * np.eye(len(A)) - A)
            exact = C @ inverse @ B
            found = part.C @ np.linalg.solve(point * np.eye(len(part.A)) - part.A, part.B)
            rounding = np.abs(C @ inverse) @ np.abs(A) @ np.abs(inverse @ B)
            rounding += np.outer(np.abs(C @ inverse).sum(axis=1), np.abs(B).sum(axis=0))
            if np.any(np.abs(found - exact) > 1e-6 * np.abs(exact) + 1e-13 * rounding):
                return False
    return True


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
    return num, np.asarray(den, dtype=float)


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
