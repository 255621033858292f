"""The reader of measured data, and what it returns."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from holdloop.blocks.parameters import Array, Real, validator
from holdloop.blocks.tables.cells import BadCell, Cell, Numbers, is_number, numbers
from holdloop.blocks.tables.grids import Grid, read_grid
from holdloop.blocks.tables.headings import Column, find, layout_of
from holdloop.blocks.tables.stamps import is_stamp
from holdloop.blocks.tables.times import elapsed
from holdloop.errors import DiagramError, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | tuple[str, ...]
Marks = Real | str | tuple[Real | str, ...]
DecimalMark = Literal[".", ","]
TimeUnit = Literal["s", "min", "h", "d"]

# Times that begin this many times later than they last were most likely counted from an epoch.
_LATE_START = 1000
_CODE = re.compile(r"[-+]?\d+([.,]\d*)?(e[-+]?\d+)?")


class Measurements:
    """`table.t` has the times, and `table[name]` a column, with NaN where a cell is empty.

    `signals` lists the names, and `units` has the unit of each column that states one. A column
    of text alone, such as remarks, is no signal.
    """

    def __init__(
        self, t: Array, values: dict[Column, Array], texts: dict[Column, str], place: str
    ) -> None:
        self._t, self._values, self._place = t, values, place
        self._texts = texts  # with what to say if one is asked for

    @property
    def t(self) -> Array:
        return self._t.copy()

    @property
    def signals(self) -> list[str]:
        return [column.name for column in self._values]

    @property
    def units(self) -> dict[str, str]:
        return {column.name: column.unit for column in self._values if column.unit}

    def between(self, start: float = -math.inf, end: float = math.inf) -> Measurements:
        """The rows from the time `start` to `end`. They keep their times."""
        kept = (start <= self._t) & (self._t <= end)
        if not kept.any():
            raise DiagramError(f"There are no rows from t = {start:g} to {end:g} in {self!r}.")
        values = {column: values[kept] for column, values in self._values.items()}
        return Measurements(self._t[kept], values, self._texts, self._place)

    def plot(self, *signals: str) -> Figure:
        """A panel for each signal named; by default, for all."""
        import matplotlib.pyplot as plt

        columns = {name: self[name] for name in signals or self.signals}
        size = (9, 0.8 + 1.8 * len(columns))
        figure, axes = plt.subplots(
            len(columns), sharex=True, squeeze=False, figsize=size, layout="constrained"
        )
        for ax, (name, values) in zip(axes.flat, columns.items(), strict=True):
            for each in np.atleast_2d(values.T):
                ax.plot(self._t[~np.isnan(each)], each[~np.isnan(each)], linewidth=1)
            unit = self.units.get(name)
            ax.set_ylabel(f"{name} [{unit}]" if unit else name, parse_math=False)
            ax.grid(alpha=0.3)
        axes[-1, 0].set_xlabel("time")
        return figure

    def __getitem__(self, name: str) -> Array:
        if isinstance(name, slice):
            raise DiagramError("A table takes the name of a column. For some rows, use `between`.")
        columns = _named([*self._values, *self._texts], name, self._place)
        for column in self._texts.keys() & columns:
            raise DiagramError(self._texts[column])
        found = [self._values[column] for column in columns]
        return found[0].copy() if len(found) == 1 else np.column_stack(found)

    def __contains__(self, name: str) -> bool:
        try:
            return bool(_named(list(self._values), name, self._place))
        except DiagramError:
            return False

    def __repr__(self) -> str:
        span = f"from t = {self._t[0]:g} to {self._t[-1]:g}"
        return f"<Measurements with {self._t.size} rows {span} of {self.signals}>"


def read_table(
    path: str | os.PathLike[str],
    columns: str | Sequence[str] | None = None,
    *,
    time: str | None = None,
    origin: float | str | None = None,
    time_unit: TimeUnit | None = None,
    day_first: bool | None = None,
    decimal: DecimalMark | None = None,
    missing: float | str | Sequence[float | str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
) -> Measurements:
    """Read measured data from a CSV, TSV or xlsx file.

    The delimiter, the decimal mark, the encoding, a title and a row of units are found from the
    file. Where it can be read in two ways, the error names the option that settles it.

    Args:
        columns: The names of those to read; by default, all.
        time: The name of the time column; by default, the first.
        origin: The number or timestamp that is t = 0; by default, 0 or the first timestamp.
        time_unit: What timestamps are counted in: "s" (the default), "min", "h" or "d".
        day_first: Whether 01/02/2024 is the first of February.
        decimal: "." or ",".
        missing: What marks a gap, beside an empty cell and NaN, such as ["Bad", -9999].
        sheet: The name of a workbook's sheet, if several hold numbers.
        encoding: Of a text file that is neither Unicode nor Windows-1252.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("log.csv").write_text("time;level\\n08:00:00;1,5\\n08:00:30;1,75\\n")
        >>> table = read_table("log.csv")
        >>> table.t, table["level"]
        (array([ 0., 30.]), array([1.5 , 1.75]))
    """
    wanted = None if columns is None else _several("columns", columns, Names)
    gaps = {str(mark).strip().casefold() for mark in _several("missing", missing, Marks)}
    origin = _option("origin", origin, Real | str)
    time_unit = _option("time_unit", time_unit, TimeUnit)
    day_first = _option("day_first", day_first, bool)
    marks = _option("decimal", decimal, DecimalMark) or ".,"
    grid = read_grid(path, _option("sheet", sheet, str), _option("encoding", encoding, str))
    clock, others, data = layout_of(grid, _option("time", time, str))
    body = _Body(grid, data)

    times = body.cells(clock)
    with body.blaming(clock):
        if "" in times:
            raise BadCell(times.index(""), "the time is missing.")
    if others and is_stamp(str(times[0]), "date"):
        hours = body.cells(others[0])
        if is_stamp(str(hours[0]), "clock"):
            times, others = [f"{a} {b}" for a, b in zip(times, hours, strict=True)], others[1:]
    if wanted is not None:
        others = [column for name in wanted for column in _named(others, name, grid.place)]
    if not others:
        raise DiagramError(f"{grid.place}: there is no column beside the time, {clock}.")

    texts = {column: text for column in others if (text := body.refusal_of_text(column, gaps))}
    if texts and (wanted is not None or len(texts) == len(others)):
        raise DiagramError(next(iter(texts.values())))
    others = [column for column in others if column not in texts]
    if is_number(times[0]):
        values = body.numbers([clock, *others], marks, gaps)
        with np.errstate(over="ignore"):
            t = values.pop(clock) - _numeric_origin(origin, time_unit, grid.place)
    else:
        with body.blaming(clock):
            t = _stamped(times, origin, day_first, time_unit or "s")
        values = body.numbers(others, marks, gaps)
    with body.blaming(clock):
        _check_order(t, times)
    _blank_codes(values.values(), gaps)
    if origin is None and t[0] > 0 and t[0] / _LATE_START > t[-1] - t[0] > 0:
        warn(
            f"The times in {grid.place} begin at {t[0]:.12g}. Say in `origin` which one is t = 0; "
            "or, if they are a spreadsheet's day numbers, format them as dates."
        )
    return Measurements(t, values, texts, grid.place)


class _Body:
    """The rows of data."""

    def __init__(self, grid: Grid, data: list[int]) -> None:
        self._grid, self._data = grid, data
        self._rows = [grid.rows[index] for index in data]

    def cells(self, column: Column) -> list[Cell]:
        index = column.position
        return [row[index] if index < len(row) else "" for row in self._rows]

    @contextlib.contextmanager
    def blaming(self, column: Column) -> Iterator[None]:
        try:
            yield
        except BadCell as error:
            row = self._grid.numbers[self._data[error.index]]
            raise DiagramError(f"{self._grid.place}, row {row}, {column}: {error}") from None

    def refusal_of_text(self, column: Column, gaps: set[str]) -> str | None:
        """For a column that has text, but not a single number."""
        cells = self.cells(column)
        try:
            with self.blaming(column):
                if not any(map(is_number, cells)):
                    numbers(cells, ".", gaps)
        except DiagramError as error:
            return str(error)
        return None

    def numbers(self, columns: list[Column], marks: str, gaps: set[str]) -> dict[Column, Array]:
        read: dict[Column, Numbers] = {}
        for column in columns:
            with self.blaming(column):
                read[column] = numbers(self.cells(column), marks, gaps)
        proven = {mark for each in read.values() if (mark := each.proven_mark)}
        values = {}
        for column, each in read.items():
            with self.blaming(column):
                values[column] = each.values(self.cells(column), proven, self._grid.delimiter)
        return values


def _option(name: str, value: Any, annotation: Any) -> Any:
    try:
        return None if value is None else validator(annotation)(value)
    except ValueError as error:
        raise DiagramError(f"The option {name!r} {error}, but it is {value!r:.60}.") from None


def _several(name: str, value: Any, annotation: Any) -> tuple[Any, ...]:
    value = _option(name, value, annotation)
    return value if isinstance(value, tuple) else () if value is None else (value,)


def _blank_codes(columns: Iterable[Array], gaps: set[str]) -> None:
    """A number that marks a gap does so however it is spelled."""
    codes = [float(gap.replace(",", ".")) for gap in gaps if _CODE.fullmatch(gap)]
    for values in columns:
        values[np.isin(values, codes)] = np.nan


def _named(columns: Sequence[Column], name: str, place: str) -> list[Column]:
    """The column of this name, or else name[0], name[1], ..., as a result's vectors are written."""
    by_name = {column.name: column for column in columns}
    elements = (by_name.get(f"{name}[{index}]") for index in itertools.count())
    vector = [] if name in by_name else list(filter(None, itertools.takewhile(bool, elements)))
    return vector or [find(columns, name, place)]


def _numeric_origin(origin: float | str | None, time_unit: str | None, place: str) -> float:
    if time_unit is not None:
        raise DiagramError(f"{place}: its times are numbers, and `time_unit` is for timestamps.")
    return _option("origin", origin, Real) or 0.0


def _stamped(
    times: Sequence[Cell], origin: float | str | None, day_first: bool | None, unit: str
) -> Array:
    texts = [str(cell) for cell in times]
    if origin is None:
        return elapsed(texts, day_first, unit)
    try:
        return elapsed([str(origin), *texts], day_first, unit)[1:]
    except BadCell as error:
        if not error.index:
            raise DiagramError(f"The option 'origin': {error}") from None
        raise BadCell(error.index - 1, str(error)) from None


def _check_order(t: Array, cells: Sequence[Cell]) -> None:
    for index in np.flatnonzero(~np.isfinite(t))[:1].tolist():
        raise BadCell(index, f"{cells[index]!r} is not a time.")
    for index in np.flatnonzero(t[1:] < t[:-1])[:1].tolist():
        hint = "" if is_number(cells[0]) else " Where clocks change, use UTC."
        raise BadCell(
            index + 1,
            f"the time runs backwards, from {cells[index]!r} to {cells[index + 1]!r}.{hint}",
        )
