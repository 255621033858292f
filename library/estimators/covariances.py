"""Arithmetic on covariances that traces without branching, and keeps them symmetric."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from holdloop.blocks.parameters import Array


def as_matrix(covariance: Array, size: int) -> Array:
    """From a variance for all, one for each, or the matrix itself."""
    return covariance if np.ndim(covariance) == 2 else np.diag(covariance * np.ones(size))


def packed(symmetric: Array) -> Array:
    """The upper triangle. A state that holds no more than this cannot lose its symmetry."""
    return symmetric[np.triu_indices(len(symmetric))]


def unpacked(triangle: Array) -> Array:
    size = math.isqrt(2 * len(triangle))
    places = np.zeros((size, size), dtype=int)
    places[np.triu_indices(size)] = range(len(triangle))
    return triangle[np.array(np.maximum(places, places.T).tolist())]


def symmetric(matrix: Array) -> Array:
    return unpacked(packed(matrix))


def ratio(top: Any, bottom: Any, least: Any = 0.0) -> Any:
    """top / bottom, and zero where `bottom` is not above `least`."""
    return np.where(bottom > least, top / np.where(bottom > least, bottom, 1.0), 0.0)


def factored(covariance: Array) -> tuple[Array, Array]:
    """The unit lower triangular L and the diagonal d of L diag(d) L'. It may be singular."""
    size = len(covariance)
    lower, diagonal = np.eye(size), np.zeros(size)
    for j in range(size):
        column = covariance[j:, j] - lower[j:, :j] @ (diagonal[:j] * lower[j, :j])
        diagonal[j] = np.where(column[0] > 1e-14 * np.abs(covariance[j, j]), column[0], 0.0)
        lower[j + 1 :, j] = ratio(column[1:], diagonal[j])
    return lower, diagonal


def gain_of(cross: Array, spread: Array, missing: Array) -> Array:
    """cross @ inv(spread) over the measurements that are there; zero columns for the others."""
    apart = np.logical_or.outer(missing, missing)
    known = np.where(apart, np.eye(len(spread)), spread)
    return np.linalg.solve(known, np.where(missing, 0.0, cross).T).T
