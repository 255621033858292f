"""Units for a model's signals in which one tolerance suits them all."""

from __future__ import annotations

import numpy as np

from holdloop.design.arguments import Array
from holdloop.design.feedback.systems import minimal
from holdloop.design.realization import Realization


def minimal_in_any_units(sampled: Realization) -> Realization:
    """As `minimal`, for a discrete model whose states, inputs and outputs differ widely in size."""
    A, B, C, D = sampled
    damped = A / np.abs(np.linalg.eigvals(A)).max(initial=1.0)
    reached, seen = _powers(damped, B), _powers(damped.T, C.T)
    gains = np.linalg.norm(C @ reached, axis=0)
    output_units = _power_of_two(gains.max(axis=1, initial=0.0))[:, None]
    input_units = 1 / _power_of_two((gains / output_units).max(axis=0, initial=0.0))
    reach = np.linalg.norm(reached * input_units, axis=(0, 2))
    sight = np.linalg.norm(seen / output_units.T, axis=(0, 2))
    kept = (reach > 0) & (sight > 0)
    A, B, C = A[np.ix_(kept, kept)], B[kept], C[:, kept]
    units = _power_of_two(np.sqrt(reach[kept] / sight[kept]))
    least = minimal(Realization(A * units / units[:, None], B / units[:, None], C * units, D))
    return least if len(least.A) < len(A) else Realization(A, B, C, D)


def _powers(A: Array, B: Array) -> Array:
    """B, A B, ..., A^n B."""
    terms = [B]
    for _ in A:
        terms.append(A @ terms[-1])
    return np.array(terms)


def _power_of_two(sizes: Array) -> Array:
    """Near each size, and 1 for zero; scaling by it does not round."""
    return np.asarray(np.ldexp(1.0, np.frexp(sizes)[1]), dtype=float)
