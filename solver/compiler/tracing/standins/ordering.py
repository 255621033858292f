"""Sorting, searching and looking up, in arrays of stand-ins. NaN comes last, as in NumPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from holdloop.solver.compiler.expressions.operations import Table
from holdloop.solver.compiler.tracing.paths import Untraceable
from holdloop.solver.compiler.tracing.standins.algebra import inexact
from holdloop.solver.compiler.tracing.standins.arithmetic import cast
from holdloop.solver.compiler.tracing.standins.arrays import (
    as_traced,
    decided,
    each,
    kinds_in,
    objects,
    path_of,
    plain,
    where,
    wrapped,
)
from holdloop.solver.compiler.tracing.standins.kinds import WHOLE, Kinds, families, in_array, only
from holdloop.solver.compiler.tracing.standins.scalars import Scalar, apply

# The network that sorts without a branch grows with the square of its length.
_MOST_SORTED = 32


def _by_rows(function: Callable[[Any], Any], a: Any, axis: int | None) -> Any:
    """The function of each line along an axis. What it returns lies along the last one."""
    a = np.moveaxis(
        objects(as_traced(a)).ravel() if axis is None else objects(as_traced(a)), axis or 0, -1
    )
    found = [function(list(row)) for row in a.reshape(-1, a.shape[-1])]
    return objects(found).reshape(a.shape[:-1] + np.shape(objects(found[0])))


def _sorted(row: list[Any]) -> list[Any]:
    if len(row) > _MOST_SORTED:
        raise Untraceable(f"it sorts more than {_MOST_SORTED} values")
    for end in range(1, len(row)):
        for k in range(end, 0, -1):
            row[k - 1], row[k] = np.fmin(row[k - 1], row[k]), np.maximum(row[k - 1], row[k])
    return row


def sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    return as_traced(np.moveaxis(_by_rows(_sorted, a, axis), -1, axis or 0))


def median(a: Any, axis: int | None = None) -> Any:
    def middle(row: list[Any]) -> Any:
        row, half = _sorted(row), len(row) // 2
        value = row[half] if len(row) % 2 else (row[half - 1] + row[half]) / 2
        return where(np.isnan(row[-1]), row[-1], value)

    return as_traced(_by_rows(middle, inexact(a), axis))[()]


def argsort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    """Real indices, at the price of a branch for each order."""

    def order(row: list[Any]) -> list[int]:
        places = list(range(len(row)))
        for end in range(1, len(row)):
            for k in range(end, 0, -1):
                before, after = row[places[k - 1]], row[places[k]]
                if (before <= after) | np.isnan(after):
                    break
                places[k - 1], places[k] = places[k], places[k - 1]
        return places

    return np.moveaxis(_by_rows(order, a, axis), -1, axis or 0).astype(np.intp)


def place_of_extreme(beats: np.ufunc, a: Any, axis: int | None = None) -> Any:
    """A real index, at the price of a branch for each element. The first NaN wins."""

    def place(row: list[Any]) -> int:
        best = 0
        for k, value in enumerate(row[1:], 1):
            if beats(value, row[best]) | (np.isnan(value) & ~np.isnan(row[best])):
                best = k
        return best

    return _by_rows(place, a, axis).astype(np.intp)[()]


def _table(values: Any) -> Table:
    if path_of(values):
        raise Untraceable("it looks up a value in a table that itself changes")
    if families(kinds_in(values)) == "c":
        raise Untraceable("it looks up a complex number")
    return Table(np.ravel(plain(values)))


def _of_kinds(value: Any, kinds: Kinds) -> Any:
    """For a value that is of these kinds already, unless it is NaN."""
    if type(value) is not Scalar:
        return cast(None, value, kinds)
    if families(kinds) != "f":
        value.path.doubt(apply("isnan", value).node)
    return Scalar(value.node, value.path, kinds)


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    table = _table(a)
    if side == "left":  # counts the entries strictly below
        table = Table(np.nextafter(table.array, np.inf))
    return each(lambda value: _of_kinds(apply("search", value, data=table), WHOLE), v)


def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    if np.any(np.diff(_table(bins).array) < 0):
        raise Untraceable("it gives np.digitize falling bins")
    return searchsorted(bins, x, "left" if right else "right")


def take(a: Any, indices: Any, axis: int | None = None, *, mode: str = "raise") -> Any:
    if not path_of(indices):
        return wrapped(objects(a).take(decided(indices), axis, mode=mode))  # type: ignore[call-overload]
    if mode != "clip" or (axis is not None and (axis != 0 or np.ndim(indices) != 0)):
        raise Untraceable('it gives np.take a signal without mode="clip", or along another axis')
    if axis == 0 and np.ndim(a) > 1:
        rows = np.reshape(a, (len(a), -1)).T
        return as_traced([take(row, indices, mode=mode) for row in rows]).reshape(np.shape(a)[1:])
    table, kinds = _table(a), in_array([kinds_in(a)])
    return each(lambda index: _of_kinds(apply("lookup", index, data=table), kinds), indices)


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = _table(xp), _table(fp).array
    if len(values) != len(knots.values) or np.any(np.diff(knots.array) < 0):
        raise Untraceable("it interpolates in a table whose points do not rise, one for each value")
    with np.errstate(all="ignore"):
        slopes = Table([0.0, *np.diff(values) / np.diff(knots.array), 0.0])
    starts = Table([knots.values[0], *knots.values])
    levels = Table(
        [values[0] if left is None else left, *values[:-1], values[-1] if right is None else right]
    )

    def interpolate(number: Any) -> Any:
        value = cast(None, number, only(np.float64))
        piece = apply("search", value, data=knots)
        start, level, slope = (apply("lookup", piece, data=of) for of in (starts, levels, slopes))
        line = level + apply("chain", value - start, slope)
        return line if right is None else where(value == knots.values[-1], values[-1], line)

    return each(interpolate, x)
