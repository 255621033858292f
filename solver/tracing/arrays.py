"""Arrays of stand-ins, and the NumPy functions that must not branch on them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from holdloop.solver.expressions import matrices
from holdloop.solver.expressions.operations import Table
from holdloop.solver.tracing.paths import Path, Untraceable
from holdloop.solver.tracing.scalars import (
    ELEMENTWISE,
    Scalar,
    apply,
    as_node,
    as_real,
    as_truth,
    is_truth,
    where,
)


class TracedArray(np.ndarray[Any, Any]):
    """An object array of stand-ins and plain numbers that behaves like a float array."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        return call_ufunc(ufunc, method, operands, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return call_function(function, args, options)

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(_decided(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, TracedArray) and index.shape == self.shape and np.ndim(value) == 0:
            index, value = ..., _where(index, value, self)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()  # or the array itself would become the element
        super().__setitem__(_decided(index), value)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        kind = np.dtype(dtype).kind
        convert = {"f": as_real, "O": as_real, "b": as_truth, "i": ELEMENTWISE["trunc"]}.get(kind)
        if convert is None or (kind == "f" and np.dtype(dtype).itemsize != 8):
            raise Untraceable(f"it converts a signal to {np.dtype(dtype)}")
        return each(convert, self)

    def dot(self, other: Any, out: Any = None) -> Any:
        return _dot(self, other)

    def round(self, decimals: Any = 0, out: Any = None) -> Any:
        return _round(self, decimals)


def as_traced(value: Any) -> TracedArray:
    return _objects(value).view(TracedArray)


def path_of(value: Any) -> Path | None:
    """The path of the first stand-in inside a value, or None if it is all plain numbers."""
    if isinstance(value, Scalar):
        return value.path
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype == object else ()
    if isinstance(value, list | tuple):
        for item in value:
            if path := path_of(item):
                return path
    return None


def wrapped(result: Any) -> Any:
    """A NumPy function's result, with its object arrays made traced ones."""
    if type(result) in (list, tuple):
        return type(result)(map(wrapped, result))
    is_objects = isinstance(result, np.ndarray) and result.dtype == object
    return result.view(TracedArray) if is_objects else result


def each(function: Callable[..., Any], *operands: Any) -> Any:
    """A function of scalars, applied with broadcasting."""
    return wrapped(np.frompyfunc(function, len(operands), 1)(*map(_objects, operands)))


def _objects(value: Any) -> np.ndarray[Any, Any]:
    return np.asarray(value, dtype=object)


def _plain(value: Any) -> Any:
    """The same value with ordinary arrays, for one that holds no stand-in."""
    if isinstance(value, TracedArray):
        return np.array(value.tolist()).reshape(value.shape)
    return type(value)(map(_plain, value)) if type(value) in (list, tuple) else value


def _writable(result: Any) -> Any:
    is_floats = isinstance(result, np.ndarray) and result.dtype == float
    return as_traced(result) if is_floats else result


def _decided(index: Any) -> Any:
    """An index with its masks made plain, at the price of a branch per element."""
    if type(index) is tuple:
        return tuple(map(_decided, index))
    if not isinstance(index, TracedArray):
        return index
    convert = bool if all(map(is_truth, index.flat)) else int
    return np.array([convert(entry) for entry in index.flat], dtype=convert).reshape(index.shape)


def call_ufunc(ufunc: np.ufunc, method: str, operands: Sequence[Any], options: Any) -> Any:
    name, (out,) = ufunc.__name__, options.pop("out", (None,))
    mask = options.pop("where", True)
    if mask is not True and (out is None or method != "__call__"):
        raise Untraceable(f"it gives np.{name} a `where` without an `out`")
    if not path_of(operands):
        options.pop("dtype", None)
        result = _writable(getattr(ufunc, method)(*_plain(operands), **options))
    elif name == "matmul" and method == "__call__":
        result = _dot(*operands)
    elif name not in ELEMENTWISE or method not in ("__call__", "outer", "reduce", "accumulate"):
        raise Untraceable(f"it calls {name}, which cannot be traced")
    elif method == "__call__":
        result = each(ELEMENTWISE[name], *operands)
    else:
        result = _along_axes(name, method, operands, options)
    if out is None:
        return result
    out[...] = result if mask is True else _where(mask, result, out)
    return out


def _along_axes(name: str, method: str, operands: Sequence[Any], options: Any) -> Any:
    if method != "outer" and name in ("add", "logical_and", "logical_or"):
        operands = [each(as_real if name == "add" else as_truth, operands[0])]
    options.pop("dtype", None)
    if options.get("initial") is np._NoValue:
        del options["initial"]
    scalar = np.frompyfunc(ELEMENTWISE[name], 2, 1, identity=None)
    return wrapped(getattr(scalar, method)(*map(_objects, operands), **options))


def call_function(function: Any, args: Sequence[Any], options: Any) -> Any:
    in_place = function in _IN_PLACE or "out" in options
    if not in_place and not path_of([*args, *options.values()]):
        plain = {name: _plain(value) for name, value in options.items()}
        return _writable(function(*_plain(args), **plain))
    if function in _FUNCTIONS:
        out = options.pop("out", None)
        result = _FUNCTIONS[function](*args, **options)
        if out is not None:
            out[...] = result
        return result
    args = [as_traced(arg) if isinstance(arg, Scalar) else arg for arg in args]
    return wrapped(function._implementation(*args, **options))


def _where(condition: Any, a: Any, b: Any) -> Any:
    return each(where, condition, a, b)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    lower = next(limit for limit in (a_min, min, -np.inf) if limit is not None)
    upper = next(limit for limit in (a_max, max, np.inf) if limit is not None)
    return each(ELEMENTWISE["clip"], a, lower, upper)


def _round(a: Any, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals


def _select(conditions: Sequence[Any], choices: Sequence[Any], default: Any = 0) -> Any:
    pairs = zip(conditions[::-1], choices[::-1], strict=True)
    return functools.reduce(lambda rest, pair: _where(pair[0], pair[1], rest), pairs, default)


def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = np.finfo(float).max
    above = largest if posinf is None else posinf
    below = -largest if neginf is None else neginf
    return _select([np.isnan(x), x == np.inf, x == -np.inf], [nan, above, below], x)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return np.abs(np.subtract(a, b)) <= atol + rtol * np.abs(b)


def _table(values: Any) -> Table:
    if path_of(values):
        raise Untraceable("it looks up a value in a table that itself changes")
    return Table(np.ravel(_plain(values)))


def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    table = _table(a)
    if side == "left":  # counts the entries strictly below
        table = Table(np.nextafter(table.array, np.inf))
    return each(lambda value: apply("search", value, data=table), v)


def _take(a: Any, indices: Any, axis: int | None = None, *, mode: str = "raise") -> Any:
    if not path_of(indices):
        return wrapped(_objects(a).take(_plain(indices), axis, mode=mode))  # type: ignore[call-overload]
    if mode != "clip" or (axis is not None and (axis != 0 or np.ndim(indices) != 0)):
        raise Untraceable('it gives np.take a signal without mode="clip", or along another axis')
    if axis == 0 and np.ndim(a) > 1:
        rows = np.reshape(a, (len(a), -1)).T
        return as_traced([_take(row, indices, mode=mode) for row in rows]).reshape(np.shape(a)[1:])
    table = _table(a)
    return each(lambda index: apply("lookup", index, data=table), indices)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = _table(xp), _table(fp).array
    with np.errstate(all="ignore"):
        slopes = Table([0.0, *np.diff(values) / np.diff(knots.array), 0.0])
    starts = Table([knots.values[0], *knots.values])
    levels = Table(
        [values[0] if left is None else left, *values[:-1], values[-1] if right is None else right]
    )

    def interpolate(value: Any) -> Any:
        piece = apply("search", value, data=knots)
        start, level, slope = (apply("lookup", piece, data=of) for of in (starts, levels, slopes))
        line = level + apply("chain", value - start, slope)
        return line if right is None else where(value == knots.values[-1], values[-1], line)

    return each(interpolate, x)


def _on_matrices(operation: Callable[..., Any], *operands: Any) -> Any:
    path = path_of(operands)
    assert path is not None
    rows = [[[as_node(path.graph, e) for e in row] for row in m.tolist()] for m in operands]
    result = operation(path.graph, *rows)
    return as_traced([[Scalar(node, path) for node in row] for row in result])


def _dot(a: Any, b: Any) -> Any:
    a, b = _objects(a), _objects(b)
    if a.ndim == 0 or b.ndim == 0:
        return each(ELEMENTWISE["multiply"], a, b)
    if a.ndim > 2 or b.ndim > 2:
        raise Untraceable("it multiplies stacks of matrices")
    if a.shape[-1] != b.shape[0]:
        raise ValueError(f"cannot multiply a matrix of shape {a.shape} by one of shape {b.shape}")
    shape = a.shape[:-1] + b.shape[1:]
    if a.size == 0 or b.size == 0:
        return np.zeros(shape)[()]
    product = _on_matrices(matrices.multiply, a.reshape(-1, len(b)), b.reshape(len(b), -1))
    return product.reshape(shape)[()]


def _solve(a: Any, b: Any) -> Any:
    a, b = _objects(a), _objects(b)
    if b.ndim not in (1, 2) or a.shape != (len(b), len(b)):
        raise ValueError(f"cannot solve a system of shape {a.shape} for one of shape {b.shape}")
    return _on_matrices(matrices.solve, a, b.reshape(len(b), -1)).reshape(b.shape)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is None or (ord == 2 and np.ndim(x) == 1):
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if ord in (1, np.inf) and np.ndim(x) == 1:
        return (np.sum if ord == 1 else np.max)(np.abs(x), keepdims=keepdims)
    raise Untraceable(f"it takes a norm of order {ord}")


def _cholesky(a: Any) -> Any:
    lower = as_traced(np.zeros(np.shape(a)))
    for j in range(len(a)):
        column = a[j:, j] - lower[j:, :j] @ lower[j, :j]
        lower[j, j] = np.sqrt(column[0])
        lower[j + 1 :, j] = column[1:] / lower[j, j]
    return lower


def _det(a: Any) -> Any:
    if len(a) > 4:
        raise Untraceable("it takes the determinant of a matrix larger than 4 x 4")
    if len(a) == 1:
        return a[0, 0]
    return sum((-1) ** j * a[0, j] * _det(np.delete(a[1:], j, axis=1)) for j in range(len(a)))


# These change their argument or return a view of it, so they must not work on a plain copy.
_IN_PLACE = {np.copyto, np.fill_diagonal, np.put, np.place, np.putmask}
_IN_PLACE |= {np.reshape, np.ravel, np.transpose, np.split}

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
    np.select: _select,
    np.nan_to_num: _nan_to_num,
    np.isclose: _isclose,
    np.searchsorted: _searchsorted,
    np.take: _take,
    np.interp: _interp,
    np.dot: _dot,
    np.outer: lambda a, b: np.multiply.outer(np.ravel(a), np.ravel(b)),
    np.linalg.solve: _solve,
    np.linalg.inv: lambda a: _solve(a, np.eye(len(a))),
    np.linalg.norm: _norm,
    np.linalg.cholesky: _cholesky,
    np.linalg.det: _det,
}
