"""What a cell holds: a number, a time, or text."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.blocks.tables.stamps import is_stamp

#: Text without spaces at its ends, or a workbook's number.
Cell = str | float

_SPACES = " \u00a0\u202f\u2009'\u2019"  # which may stand between thousands


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{3}})++|\d++"
    digits = rf"(?:{whole})(?:[{decimal}]\d*+)?|[{decimal}]\d++"
    return re.compile(rf"[-+\u2212]?(?:{digits})(?<!,)(?:[eE][-+\u2212]?\d++)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = {
    decimal: str.maketrans({"\u2212": "-", decimal: "."} | dict.fromkeys(grouping + _SPACES))
    for decimal, grouping in (".,", ",.")
}


class BadCell(Exception):
    """`index` counts among the cells that were given."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or any(number.fullmatch(cell) for number in _NUMBERS.values())


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_stamp(str(cell))


class Numbers(NamedTuple):
    """A column, read with each decimal mark that fits all of its cells."""

    by_mark: dict[str, Array]

    @property
    def proven_mark(self) -> str | None:
        return next(iter(self.by_mark)) if len(self.by_mark) == 1 else None

    def values(self, cells: Sequence[Cell], proven: Collection[str], delimiter: str) -> Array:
        """`proven` has the marks that other columns show. 1.234 alone could be a thousand."""
        first, *others = self.by_mark.values()
        differing = np.flatnonzero(np.abs(first - others[0]) > 0) if others else ()
        if not len(differing):
            return first
        if len(proven) == 1:
            return self.by_mark[next(iter(proven))]
        cell, usual = str(cells[differing[0]]), "," if delimiter == ";" else "."
        if usual in cell:
            return self.by_mark[usual]
        raise BadCell(
            int(differing[0]),
            f"{cell!r} could be {first[differing[0]]:g} or {others[0][differing[0]]:g}. "
            "Give the option `decimal`, as '.' or ','.",
        )


def numbers(cells: Sequence[Cell], marks: str, missing: Collection[str]) -> Numbers:
    """Cells that are empty or `missing` become NaN."""
    by_mark, failures = {}, []
    for mark in marks:
        try:
            by_mark[mark] = _with_mark(cells, mark, missing)
        except BadCell as error:
            failures.append(error)
    if not by_mark:
        raise max(failures, key=lambda failure: failure.index)
    return Numbers(by_mark)


def _with_mark(cells: Sequence[Cell], mark: str, missing: Collection[str]) -> Array:
    with contextlib.suppress(ValueError, TypeError):  # most columns are plain, and this is quick
        text = "\n".join(cells)  # type: ignore[arg-type]
        if (
            "_" not in text
            and (mark == "." or "." not in text)
            and not any(map(is_number, missing))
        ):
            plain = text.replace(",", ".").split("\n") if mark == "," else cells
            values = np.array([cell or "nan" for cell in plain], dtype=float)
            if values.size == len(cells) and not np.isinf(values).any():
                return values
    pattern, values = _NUMBERS[mark], np.empty(len(cells))
    for index, cell in enumerate(cells):
        text = f"{cell:.15g}" if isinstance(cell, float) else cell
        if text.casefold() in missing or text.casefold() in ("", "nan"):
            values[index] = math.nan
        elif isinstance(cell, float) or pattern.fullmatch(cell):
            values[index] = cell if isinstance(cell, float) else float(cell.translate(_PLAIN[mark]))
            if math.isinf(values[index]):
                raise BadCell(index, f"{cell!r:.60} is too large a number.")
        elif is_number(cell):
            raise BadCell(index, f"{cell!r:.60} is not a number with the decimal mark {mark!r}.")
        else:
            raise BadCell(
                index,
                f"{cell!r:.60} is not a number. If it marks a gap, list it in the option "
                "`missing`; to leave this column out, name the others in `columns`.",
            )
    return values
