"""Sparse LU factors, real or complex.

There is no pivoting: a poor pivot slows Newton's method, which then shortens the step.
"""

from typing import TypeVar

from holdloop.solver.native.loop.state import Sparsity
from holdloop.solver.native.translator.language import Floats, Pointer

Number = TypeVar("Number", float, complex)


def factorize(
    sparsity: Sparsity,
    matrix: Floats,
    shift: Number,
    factors: Pointer[Number],
    row: Pointer[Number],
) -> None:
    """L U = shift I - matrix. U's diagonal is kept inverted. `row` is room to work."""
    starts, columns, diagonal = sparsity.row_starts, sparsity.columns, sparsity.diagonal
    for i in range(sparsity.size):
        for p in range(starts[i], starts[i + 1]):
            row[columns[p]] = -matrix[p]
        row[i] += shift
        for p in range(starts[i], diagonal[i]):
            k = columns[p]
            row[k] = factor = row[k] * factors[diagonal[k]]
            for q in range(diagonal[k] + 1, starts[k + 1]):
                row[columns[q]] -= factor * factors[q]
        pivot = row[i]
        row[i] = pivot.conjugate() * (1.0 / (pivot.real**2 + pivot.imag**2))
        for p in range(starts[i], starts[i + 1]):
            factors[p] = row[columns[p]]


def substitute(sparsity: Sparsity, factors: Pointer[Number], b: Pointer[Number]) -> None:
    """Turn b into the x of L U x = b."""
    starts, columns, diagonal = sparsity.row_starts, sparsity.columns, sparsity.diagonal
    for i in range(sparsity.size):
        total = b[i]
        for p in range(starts[i], diagonal[i]):
            total -= factors[p] * b[columns[p]]
        b[i] = total
    for i in range(sparsity.size - 1, -1, -1):
        total = b[i]
        for p in range(diagonal[i] + 1, starts[i + 1]):
            total -= factors[p] * b[columns[p]]
        b[i] = total * factors[diagonal[i]]
