"""A text file or a workbook as rows of cells."""

from __future__ import annotations

import collections
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from holdloop.blocks import limits
from holdloop.blocks.reading import decoded, meant, read_bytes
from holdloop.blocks.tables.cells import Cell, is_value
from holdloop.errors import DiagramError, suggest

_DELIMITERS = "\t;|, "  # a tie goes to the earlier one
_DECLARED = re.compile(r'"?sep=([^\n"])"?[\t;, ]*\n', re.IGNORECASE)
_SAMPLED_CHARACTERS = 20_000
_MOST_SHEET_ROWS = 2**20


class Grid(NamedTuple):
    """The rows that are not empty, each without its empty cells at the end."""

    place: str
    rows: list[list[Cell]]
    numbers: list[int]  # of the rows, as an editor or a spreadsheet shows them
    delimiter: str = ""


def read_grid(path: Any, sheet: str | None, encoding: str | None) -> Grid:
    data = read_bytes(path, limits.MOST_TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, str(path), sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DiagramError(f"{path} is an old or a locked workbook. Save it as .xlsx or .csv.")
    if sheet is not None:
        raise DiagramError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    return _from_text(decoded(data, path, encoding), str(path))


def _gathered(place: str, rows: Iterable[tuple[int, list[Cell]]], delimiter: str = "") -> Grid:
    grid, count, widest = Grid(place, [], [], delimiter), 0, 0
    for number, row in rows:
        count += len(row)
        while row and row[-1] == "":
            row.pop()
        if row:
            grid.rows.append(row)
            grid.numbers.append(number)
            widest = max(widest, len(row))
        if max(count, widest * len(grid.rows)) > limits.MOST_CELLS:
            raise _too_many_cells(place)
    return grid


def _too_many_cells(place: str) -> DiagramError:
    return DiagramError(f"{place} is past the limit of {limits.MOST_CELLS:,} cells.")


def _from_text(text: str, place: str) -> Grid:
    declared = _DECLARED.match(text)
    delimiter = declared[1] if declared else _delimiter(text)
    if text.count("\n") + (delimiter != " ") * text.count(delimiter) > limits.MOST_CELLS:
        raise _too_many_cells(place)
    text = "\n" + text[declared.end() :] if declared else text
    return _gathered(place, _split(text, delimiter, place), delimiter)


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(text: str, delimiter: str, place: str) -> Iterator[tuple[int, list[Cell]]]:
    reader, number = _reader(io.StringIO(text), delimiter), 1
    sizes = collections.deque[int](maxlen=3)
    try:
        for row in reader:
            if reader.line_num > number and sizes and any(map(is_value, row[:1])):
                _check_quotes(row, delimiter, f"{place}, row {number}")
            sizes.append(len(row))
            yield number, [cell.strip() for cell in row]
            number = reader.line_num + 1
    except csv.Error as error:
        raise DiagramError(f"{place}, row {number}: a quote may be left open ({error}).") from None
    if not text.endswith("\n") and len(sizes) == 3 and sizes[0] == sizes[1] > sizes[2]:
        last = text.rpartition("\n")[2].strip()
        if last[:1].isdigit():
            raise DiagramError(f"{place}, row {number - 1}: the file is cut off, at {last!r:.60}.")


def _check_quotes(row: list[str], delimiter: str, place: str) -> None:
    """A remark may span lines, but a stray quote must not swallow the rows below it."""
    for line in (line for cell in row for line in cell.split("\n")[1:]):
        if delimiter in line and is_value(line.partition(delimiter)[0].strip()):
            raise DiagramError(f"{place}: a quote is left open.")


def _delimiter(text: str) -> str:
    """Each line votes for the delimiter that makes the most of it into numbers and times."""
    lines = (
        text[:_SAMPLED_CHARACTERS].split("\n")[:50] + text[-_SAMPLED_CHARACTERS:].split("\n")[-50:]
    )
    votes = dict.fromkeys(_DELIMITERS, 0)
    for line in lines:
        scores = {}
        for delimiter in _DELIMITERS:
            cells = [cell.strip() for cell in next(_reader([line], delimiter), [])]
            scores[delimiter] = (len(cells) > 1) * sum(map(len, filter(is_value, cells)))
        best = max(scores, key=scores.__getitem__)
        votes[best] += scores[best] > 0
    return max(votes, key=lambda delimiter: (votes[delimiter], delimiter in text))


def _from_workbook(data: bytes, path: str, sheet: str | None) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > limits.MOST_TABLE_BYTES:
            raise DiagramError(
                f"{path} unpacks to more than the limit of {limits.MOST_TABLE_BYTES // 2**20} MiB."
            )
        with warnings.catch_warnings(action="ignore"):  # of styles and such, which are not read
            grids = _sheets(data, path, sheet)
    except DiagramError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise DiagramError(f"{path} is not an .xlsx workbook, or is damaged: {error}") from None
    tables = {name: grid for name, grid in grids.items() if _holds_numbers(grid)} or grids
    if len(tables) != 1:
        raise DiagramError(f"{path}: give the option `sheet`. {suggest('', tables)}")
    return next(iter(tables.values()))


def _holds_numbers(grid: Grid) -> bool:
    return any(sum(map(is_value, row)) > 1 for row in grid.rows)


def _sheets(data: bytes, path: str, wanted: str | None) -> dict[str, Grid]:
    import openpyxl

    typed, worked_out = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
        for values in (False, True)
    )
    names = [sheet.title for sheet in typed.worksheets]
    if wanted is not None and (wanted := meant(wanted, names)) not in names:
        raise DiagramError(f"{path} has no sheet {wanted!r}. {suggest(wanted, names)}")
    return {
        name: _gathered(f"{path}, sheet {name!r}", _sheet_rows(typed[name], worked_out[name]))
        for name in ([wanted] if wanted else names)
    }


def _sheet_rows(typed: Any, worked_out: Any) -> Iterator[tuple[int, list[Cell]]]:
    """A formula gives its stored value. One without stays text, lest it be taken for a gap."""
    typed.reset_dimensions()  # some programs state them wrongly
    worked_out.reset_dimensions()
    stored = enumerate(worked_out.iter_rows(), 1)  # read only as far as there are formulas
    for number, row in enumerate(typed.iter_rows(), 1):
        if number > _MOST_SHEET_ROWS:
            raise ValueError("it has more rows than a sheet can")
        values = [cell.value for cell in row]
        if any(cell.data_type == "f" for cell in row):
            results = next(cells for reached, cells in stored if reached == number)
            values = [
                cell.value if cell.value is not None or cell.data_type == "str" else value
                for value, cell in zip(values, results, strict=True)
            ]
        yield number, [_cell(value) for value in values]


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value).strip()
