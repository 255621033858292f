"""The law R u = T w - S y, on a state that does not depend on its coefficients.

The state is the past of [w, y, u]: row i has gone i + 1 times through q, which is the delay in
discrete time and the lag 1 / (1 + filter_time s) in continuous time. Written in q, the law is

    u = sum of weights[i] @ (row i of [the present signals; the past])

So the coefficients may change at any time. A law with an integrator then stays at rest if it was,
and since the past holds the u that was applied, nothing winds up.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from holdloop.blocks.parameters import Array
from holdloop.errors import DesignError, DiagramError


def weights_of(
    law: Sequence[Any], outputs: int, inputs: int, degree: int, filter_time: float
) -> Array:
    """Of the shape (degree + 1, inputs, width of [w, y, u]). `filter_time` is 0 if sampled.

    A DesignError says that this law cannot be applied; any other, that no law of its form can.
    """
    if not isinstance(law, tuple | list) or len(law) != 3:
        raise DiagramError(f"`redesign` must return (R, S, T), but it returned {law!r:.60}")
    R, S, T = (
        _coefficients(name, value, (inputs, columns), degree, descending=filter_time > 0)
        for name, value, columns in zip("RST", law, (inputs, outputs, outputs), strict=True)
    )
    joint = np.concatenate([T, -S, -R], axis=2)
    if not np.isfinite(joint).all():
        raise DesignError("the law's coefficients are not finite")
    for row in range(inputs):
        used = np.flatnonzero(joint[:, row].any(axis=1))
        lead = int(used[-1 if filter_time else 0]) if used.size else 0
        if not R[lead, row].any():
            raise DesignError("the law is improper: u would need the future of w or y")
        if filter_time:
            joint[:, row] = _in_lags(lead, degree, filter_time) @ joint[: lead + 1, row]
        else:
            joint[:, row] = np.roll(joint[:, row], -lead, axis=0)
    weights: Array = np.linalg.solve(-joint[0, :, -inputs:], joint)
    if not np.isfinite(weights).all():
        raise DesignError("the law does not determine u")
    weights[0, :, -inputs:] = 0
    return weights


def applied(weights: Array, past: Array, w: Array, y: Array) -> Array:
    """The law's u."""
    u: Array = weights[0, :, : 2 * y.size] @ np.concatenate([w, y])
    return u + weights[1:].transpose(1, 0, 2).reshape(u.size, -1) @ past.ravel()


def _coefficients(
    name: str, value: Any, shape: tuple[int, int], degree: int, *, descending: bool
) -> Array:
    """Ascending, and padded to `degree`."""
    given = np.array(value, dtype=float, ndmin=1)
    if given.ndim == 1 and shape[0] == shape[1]:
        given = given[:, None, None] * np.eye(shape[0])
    if given.shape[1:] != shape:
        raise DiagramError(
            f"{name} from `redesign` must be a list of {shape[0]} x {shape[1]} matrices, one for "
            f"each power, but it has the shape {np.shape(value)}"
        )
    given = given[::-1] if descending else given
    if given[degree + 1 :].any():
        raise DiagramError(
            f"{name} from `redesign` has the degree {len(given) - 1}, but there is room for "
            f"{degree}: give the class a higher `law_degree`"
        )
    padded = np.zeros((degree + 1, *shape))
    padded[: len(given)] = given[: degree + 1]
    return padded


@functools.lru_cache(maxsize=64)
def _in_lags(highest: int, degree: int, filter_time: float) -> Array:
    """Column i is s^i q^highest as a polynomial in q, by s q = (1 - q) / filter_time."""
    columns = np.zeros((degree + 1, highest + 1))
    for i in range(highest + 1):
        columns[highest - i : highest + 1, i] = polynomial.polypow([1, -1], i) / filter_time**i
    return columns
