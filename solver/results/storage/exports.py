"""A result's signals, in the forms that other programs read."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from holdloop.diagrams.files import replacing
from holdloop.errors import DiagramError
from holdloop.solver.compiler.catalog import Catalog
from holdloop.solver.results.storage import archives

if TYPE_CHECKING:
    from holdloop.solver.results.result import Result

_NUMBERS_AT_ONCE = 2**16
_LONGEST_MATLAB_NAME = 63
_MATLAB_WORDS = re.compile(
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor"
    "|persistent|return|spmd|switch|try|while"
)
# A spreadsheet takes all else as text. These may become a formula, a number, a truth or a date.
_NOT_TEXT = re.compile(
    r"[\W\d].*|true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d[\W\d]*",
    re.IGNORECASE | re.DOTALL,
)


def _signals(catalog: Catalog) -> list[str]:
    """The name "t" is the time's, so a block of that name goes by its port too."""
    return [f"t.{next(iter(catalog.ports['t']))}" if s == "t" else s for s in catalog.signals()]


def _columns(catalog: Catalog) -> dict[str, int]:
    traces = (trace for signal in _signals(catalog) for trace in catalog.traces(signal))
    return {"t": 0} | {trace.name: trace.column for trace in traces}


class CsvWriter:
    """Takes a result, or the stretches of one in turn. A .tsv file gets tabs."""

    def __init__(self, file: IO[bytes], path: str | os.PathLike[str]) -> None:
        self._file, self._columns = file, list[int]()
        self._delimiter = "\t" if Path(path).suffix.lower() == ".tsv" else ","

    def add(self, result: Result) -> None:
        if not self._columns:
            columns = _columns(result._catalog)
            self._file.write(csv_bytes([columns], self._delimiter))
            self._columns = list(columns.values())
        step = 1 + _NUMBERS_AT_ONCE // len(self._columns)
        for start in range(0, len(result._rows), step):
            rows = result._rows[start : start + step, self._columns].tolist()
            lines = [f"{self._delimiter.join(map(repr, row))}\r\n" for row in rows]
            self._file.write("".join(lines).encode())

    def finish(self, last: Result) -> None:
        self.add(last)


def csv_bytes(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> bytes:
    """The start of a file, in which text stays text for a spreadsheet."""
    lines = io.StringIO()
    csv.writer(lines, delimiter=delimiter).writerows(
        [
            f"'{cell}" if isinstance(cell, str) and _NOT_TEXT.fullmatch(cell) else cell
            for cell in row
        ]
        for row in rows
    )
    # Excel reads UTF-8 only after a byte-order mark.
    encoding = "ascii" if lines.getvalue().isascii() else "utf-8-sig"
    return lines.getvalue().encode(encoding, "backslashreplace")


def to_csv(result: Result, path: str | os.PathLike[str]) -> None:
    with replacing(path) as file:
        CsvWriter(file, path).finish(result)


def to_npz(result: Result, path: str | os.PathLike[str]) -> None:
    with replacing(path) as file, archives.Writer(file) as archive:
        archive.add("t", result.t)
        for signal in _signals(result._catalog):
            archive.add(re.sub("[\0\ud800-\udfff]", _escaped, signal), result[signal])


def _escaped(character: re.Match[str]) -> str:
    return f"[{ord(character[0]):#x}]"  # no name has such brackets, so it stays its own


def to_mat(result: Result, path: str | os.PathLike[str]) -> None:
    from scipy.io import matlab

    signals = _signals(result._catalog)
    variables: dict[str, Any] = {"t": result.t, "signal_names": np.empty((len(signals), 2), object)}
    # Names that MATLAB takes as they are come first, so that no other can claim them.
    for row, signal in sorted(enumerate(signals), key=lambda s: _matlab_name(s[1]) != s[1]):
        name = stem = _matlab_name(signal)
        number = 1
        while name in variables:
            number += 1
            name = f"{stem[: _LONGEST_MATLAB_NAME - 1 - len(str(number))]}_{number}"
        variables[name] = result[signal]
        variables["signal_names"][row] = name, signal.encode(errors="backslashreplace").decode()
    with replacing(path) as file:
        try:
            matlab.savemat(file, variables, oned_as="column")  # type: ignore[arg-type]
        except (matlab.MatWriteError, OverflowError):
            raise DiagramError(
                f"Cannot write {path}: a signal is past a MAT file's limit of 4 GiB."
            ) from None


def _matlab_name(signal: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", signal.removesuffix("]"))
    usable = name[0].isalpha() and not _MATLAB_WORDS.fullmatch(name)
    return (name if usable else f"x{name}")[:_LONGEST_MATLAB_NAME]


def to_dataframe(result: Result) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise DiagramError("`to_dataframe` needs pandas. Install it: pip install pandas") from None
    columns = _columns(result._catalog)
    del columns["t"]
    values = result._rows[:, list(columns.values())]
    return pd.DataFrame(values, pd.Index(result.t, name="t"), list(columns))
