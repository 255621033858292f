"""Where in a grid the names, the units and the data are."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from holdloop.blocks.reading import folded
from holdloop.blocks.tables.cells import Cell, is_value
from holdloop.blocks.tables.grids import Grid
from holdloop.errors import DiagramError, suggest

_TIME_NAME = re.compile(
    r"t|(date.?)?time(.?stamp)?|date|datum|zeit(stempel)?|temps|tiempo|tempo|tijd|tid|fecha"
)
_TIME_UNIT = re.compile(
    r"|-|units?:?|[\[(].*[\])]|[mμun]?s|sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?|utc"
    r"|.*(yy|hh:mm|mm:ss).*"
)
_WITH_UNIT = re.compile(r"(.{1,200}?) ?(?:\[(?!\d+\])([^\[\]]+)\]|\((?!\d+\))([^()]+)\))")


class Column(NamedTuple):
    index: int
    name: str
    unit: str
    titles: tuple[str, ...]  # all that it may be called by, folded

    def __str__(self) -> str:
        number = f"column {self.index + 1}"
        return number if self.name == number else f"{number} ({self.name!r:.60})"


class Layout(NamedTuple):
    time: Column
    others: list[Column]
    data: list[int]  # which of the grid's rows


def layout_of(grid: Grid, time: str | None) -> Layout:
    start = _first_data_row(grid) if time is None else _first_row_below(grid, time)
    above = [row for row in grid.rows[:start] if len(row) > 1]
    data = [
        index
        for index, row in enumerate(grid.rows[start:], start)
        if row not in above[-3:] and not str(row[0]).startswith("# ")  # joined files repeat names
    ]
    filled: set[int] = set()
    width = max((len(grid.rows[index]) for index in data), default=0)
    for index in data:
        filled.update(n for n, cell in enumerate(grid.rows[index]) if cell != "")
        if len(filled) == width:
            break
    if not filled:
        raise _no_data(grid)
    headings = _headings(grid, start, min(filled), time)
    named = max(map(len, headings), default=width)
    for index in data if named < width else ():
        if len(row := grid.rows[index]) > named:
            raise DiagramError(
                f"{grid.place}, row {grid.numbers[index]}, column {len(row)}: {row[-1]!r:.60} has "
                f"no name above it. The row has {len(row)} cells, but the header has {named}."
            )
    columns = [
        _column(index, headings)
        for index in range(named)
        if index in filled or (headings and _text(headings[0], index))
    ]
    if time is not None:
        chosen = find(columns, time, grid.place)
    else:
        # Data frames write their row numbers first, without a name.
        counts = len(columns) > 2 and headings and not _text(headings[0], columns[0].index)
        columns = columns[1:] if counts and _names_time(columns[1].name) else columns
        chosen = columns[0]
    return Layout(chosen, [column for column in columns if column is not chosen], data)


def find(columns: Sequence[Column], name: str, place: str) -> Column:
    found = [column for column in columns if column.name == name] or [
        column for column in columns if folded(str(name)) in column.titles
    ]
    if not found:
        known = [column.name for column in columns]
        raise DiagramError(f"{place} has no column {name!r}. {suggest(name, known)}")
    if len(found) > 1:
        raise DiagramError(
            f"{place}: {name!r} could mean {found[0]} or {found[1]}. "
            f"Call it by its place, as 'column {found[0].index + 1}'."
        )
    return found[0]


def _text(row: Sequence[Cell], index: int) -> str:
    cell = row[index] if index < len(row) else ""
    # An apostrophe is how a name stays text in a spreadsheet, and "# " is how NumPy writes one.
    return f"{cell:.15g}" if isinstance(cell, float) else re.sub(r"^('|# +)", "", cell)


def _titles(text: str) -> set[str]:
    with_unit = _WITH_UNIT.fullmatch(text)
    return {folded(text), folded(with_unit[1] if with_unit else text)}


def _names_time(text: str) -> bool:
    return any(map(_TIME_NAME.fullmatch, _titles(text)))


def _first_data_row(grid: Grid) -> int:
    """The first that begins with a number or a time, unless that is a title above the names."""
    for index, row in enumerate(grid.rows):
        first, *rest = (cell for cell in row if cell != "")
        if is_value(first):
            below = (cells for cells in grid.rows[index + 1 : index + 20] if len(cells) > 1)
            is_title = not any(map(is_value, rest)) and not any(map(is_value, next(below, [0.0])))
            if not is_title:
                return index
    raise _no_data(grid)


def _first_row_below(grid: Grid, time: str) -> int:
    wanted, column = folded(time), None
    for index, row in enumerate(grid.rows):
        if column is not None and column < len(row) and is_value(row[column]):
            return index
        if column is None and sum(map(is_value, row)) > 1 and index > 100:
            break
        column = next((n for n in range(len(row)) if wanted in _titles(_text(row, n))), column)
    return _first_data_row(grid)


def _no_data(grid: Grid) -> DiagramError:
    return DiagramError(
        f"{grid.place} holds no table: no row begins with a number or a timestamp. "
        "If the time is not in the first column, name it in the option `time`."
    )


def _headings(grid: Grid, start: int, first: int, time: str | None) -> list[list[Cell]]:
    """The row of names, and then those between it and the data. What is above it is a title."""
    rows = {
        n: grid.rows[n] for n in range(max(start - 20, 0), start) if len(grid.rows[n]) > first + 1
    }
    if not rows:
        return []

    def is_units(row: list[Cell]) -> bool:
        return bool(_TIME_UNIT.fullmatch(folded(_text(row, first))))

    def is_names(row: list[Cell]) -> bool:
        if time is None:
            return _names_time(_text(row, first))
        return any(folded(time) in _titles(_text(row, n)) for n in range(len(row)))

    last = max(rows)
    names = [n for n, row in rows.items() if is_names(row) and (n == last or not is_value(row[-1]))]
    whole = len(rows.get(last - 1, ())) >= len(rows[last])
    top = names[-1] if names else last - 1 if whole and is_units(rows[last]) else last
    for n, row in rows.items():
        looks_like_data = any(map(is_value, row)) and not is_units(row) and not is_names(row)
        if n >= top and looks_like_data and (n > top or all(map(is_value, row[first + 1 :]))):
            raise DiagramError(
                f"{grid.place}, row {grid.numbers[n]}, column {first + 1}: "
                f"{row[first]!r:.60} is neither a number nor a timestamp."
            )
    below = [row for n, row in rows.items() if n > top]
    return [rows[top], *sorted(below, key=is_units)]


def _column(index: int, headings: list[list[Cell]]) -> Column:
    texts = [_text(row, index) for row in headings]
    place = f"column {index + 1}"
    name = texts[0] if texts and texts[0] else place
    with_unit = _WITH_UNIT.fullmatch(name)
    unit = texts[-1] if len(texts) > 1 else (with_unit[2] or with_unit[3]) if with_unit else ""
    unit = unit[1:-1] if unit[:1] + unit[-1:] in ("[]", "()") else unit
    return Column(index, name, unit, (place, *_titles(name)))
