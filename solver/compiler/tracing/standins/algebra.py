"""Products, solves and norms of arrays of stand-ins."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from holdloop.solver.compiler.expressions import matrices
from holdloop.solver.compiler.tracing.paths import Untraceable
from holdloop.solver.compiler.tracing.standins.arithmetic import cast
from holdloop.solver.compiler.tracing.standins.arrays import (
    as_traced,
    each,
    kinds_in,
    objects,
    path_of,
)
from holdloop.solver.compiler.tracing.standins.kinds import REAL, families, in_array, only
from holdloop.solver.compiler.tracing.standins.scalars import Scalar, as_node, as_pair


def is_complex(*operands: Any) -> bool:
    return any(families(kinds_in(operand)) == "c" for operand in operands)


def inexact(a: Any) -> Any:
    """As an array of floats, unless it is complex."""
    return as_traced(a).astype(complex if is_complex(a) else float, copy=False)


def joined(real: Any, imaginary: Any) -> Any:
    """Complex numbers from their parts, exactly: `real + 1j * imaginary` would spread a NaN."""
    path, kinds = path_of((real, imaginary)), only(np.complex128)
    assert path is not None
    node = functools.partial(as_node, path.graph)
    return each(lambda a, b: Scalar(node(a), path, kinds, node(b)), real, imaginary)


def _on_matrices(operation: Callable[..., Any], *operands: Any) -> Any:
    path = path_of(operands)
    assert path is not None
    rows = [
        [[as_node(path.graph, e) for e in row] for row in objects(m).tolist()] for m in operands
    ]
    path.skips_zeros |= any(path.graph.zero in row for matrix in rows for row in matrix)
    result = operation(path.graph, *rows)
    return objects([[Scalar(node, path) for node in row] for row in result])


def _in_real_numbers(operation: Callable[..., Any], a: Any, b: Any) -> Any:
    """A complex product or solve is a real one of twice the size."""
    if not is_complex(a, b):
        return _on_matrices(operation, a, b)
    path = path_of((a, b))
    assert path is not None
    split = np.frompyfunc(lambda z: [*(Scalar(p.node, path) for p in as_pair(path.graph, z))], 1, 1)
    (a_real, a_imaginary), (b_real, b_imaginary) = (
        np.moveaxis(objects(split(m).tolist()), -1, 0) for m in (a, b)
    )
    doubled = np.block([[a_real, -a_imaginary], [a_imaginary, a_real]])
    result = _on_matrices(operation, doubled, np.vstack([b_real, b_imaginary]))
    path.skips_zeros = True
    return objects(joined(*np.split(result, 2)))


def dot(a: Any, b: Any) -> Any:
    kinds, path = in_array([kinds_in(a), kinds_in(b)]), path_of((a, b))
    if np.ndim(a) == 0 or np.ndim(b) == 0:
        return np.multiply(as_traced(a), as_traced(b))
    a, b = objects(a), objects(b)
    if a.ndim > 2 or b.ndim > 2:
        raise Untraceable("it multiplies stacks of matrices")
    if a.shape[-1] != b.shape[0]:
        raise ValueError(f"cannot multiply a matrix of shape {a.shape} by one of shape {b.shape}")
    shape = a.shape[:-1] + b.shape[1:]
    if a.size == 0 or b.size == 0:
        return np.zeros(shape)[()]
    product = _in_real_numbers(matrices.multiply, a.reshape(-1, len(b)), b.reshape(len(b), -1))
    if families(kinds) == "i":  # whole already, so they need no truncating
        product = each(lambda n: Scalar(as_node(path.graph, n), path, only(int)), product)  # type: ignore[union-attr,arg-type]
    return each(lambda number: cast(path, number, kinds), product.reshape(shape))


def _defined(result: Any, *operands: Any) -> Any:
    """Where NumPy raises LinAlgError, the result is not finite though the operands are."""
    path = path_of(result)
    assert path is not None
    path.may_fail((np.linalg.LinAlgError,))
    if path.heeds_doubts:
        given = sum(np.sum(inexact(operand)) for operand in operands)
        path.doubt(as_node(path.graph, ~np.isfinite(np.sum(result)) & np.isfinite(given)))
    return result


def solve(a: Any, b: Any) -> Any:
    a, b = objects(a), objects(b)
    if b.ndim not in (1, 2) or a.shape != (len(b), len(b)):
        raise ValueError(f"cannot solve a system of shape {a.shape} for one of shape {b.shape}")
    solution = _in_real_numbers(matrices.solve, a, b.reshape(len(b), -1))
    return _defined(as_traced(solution.reshape(b.shape)), a, b)


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = np.abs(x) if is_complex(x) else inexact(x)
    of_vectors = x.ndim == 1 or isinstance(axis, int)
    if ord is None or (ord == 2 and of_vectors) or (ord == "fro" and not of_vectors):
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if ord in (1, np.inf) and of_vectors:
        return (np.sum if ord == 1 else np.max)(np.abs(x), axis=axis, keepdims=keepdims)
    raise Untraceable(f"it takes a norm of order {ord}")


def _square(a: Any) -> Any:
    if np.ndim(a) != 2 or len(a) != np.shape(a)[1]:
        raise Untraceable(f"it takes an array of shape {np.shape(a)} for a square matrix")
    return inexact(a)


def cholesky(a: Any) -> Any:
    a = _square(a)
    if is_complex(a):
        raise Untraceable("it factors a complex matrix")
    lower = as_traced(np.zeros(a.shape))
    for j in range(len(a)):
        column = a[j:, j] - lower[j:, :j] @ lower[j, :j]
        lower[j, j] = np.sqrt(column[0])
        lower[j + 1 :, j] = column[1:] / lower[j, j]
    path = path_of(a)
    if path and path_of(lower):
        _defined(
            1 / cast(path, np.min(np.diagonal(lower)), REAL) if path.heeds_doubts else lower, a
        )
    return lower


def det(a: Any) -> Any:
    a = _square(a)
    if len(a) > 4:
        raise Untraceable("it takes the determinant of a matrix larger than 4 x 4")
    if len(a) == 1:
        return a[0, 0]
    return sum((-1) ** j * a[0, j] * det(np.delete(a[1:], j, axis=1)) for j in range(len(a)))
