"""Units in which a sampled model's signals are alike in size, so that one tolerance suits all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from holdloop.design.arguments import Array


class Units(NamedTuple):
    """In them, gains are near 1, and each state is reached as strongly as it is shown."""

    x: Array
    u: Array
    y: Array


def natural_units(A: Array, B: Array, C: Array) -> Units:
    damped = A / np.abs(np.linalg.eigvals(A)).max(initial=1.0)
    reached, seen = _powers(damped, B), _powers(damped.T, C.T)
    gains, u, y = np.linalg.norm(C @ reached, axis=0), np.ones(B.shape[1]), np.ones(len(C))
    for _ in range(50):
        y = _or_one(np.linalg.norm(gains * u, axis=1))
        y /= np.exp(np.log(y).mean())  # a factor common to all would drift
        u = 1 / _or_one(np.linalg.norm(gains / y[:, None], axis=0))
    reach, sight = (np.linalg.norm(each, axis=(0, 2)) for each in (reached * u, seen / y))
    one_sided = np.where(reach >= sight, _or_one(reach), 1 / _or_one(sight))
    return Units(np.where(reach * sight > 1e-12, np.sqrt(reach / _or_one(sight)), one_sided), u, y)


def _powers(A: Array, B: Array) -> Array:
    found = [B]
    for _ in A[1:]:
        found.append(A @ found[-1])
    return np.array(found)


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
