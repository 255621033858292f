"""A signal that comes from a file."""

from __future__ import annotations

import dataclasses
import functools
from pathlib import Path
from typing import Any, Literal

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.general.sources import tabulated
from holdloop.blocks.parameters import Array, Real
from holdloop.blocks.tables.measurements import (
    DecimalMark,
    Marks,
    Measurements,
    Names,
    TimeUnit,
    read_table,
)
from holdloop.errors import DiagramError


class FromFile(Block):
    """y = the columns of a CSV, TSV or xlsx file at the time t: held, or joined by straight lines.

    The first column is the time and the others are the signal, unless `time` and `columns` name
    them. An empty cell is bridged from its column's neighbours, and the first and the last value
    hold outside the table. The other parameters are those of `read_table`. The file is read when
    the block is made; a diagram file keeps its path, relative to itself.

    Example:
        >>> _ = Path("feed.csv").write_text("time,flow,temperature\\n0,300,20\\n0.5,350,21\\n")
        >>> feed = FromFile("feed.csv", ["flow"], interpolation="linear")
    """

    path: Path
    columns: Names | None = None
    _: dataclasses.KW_ONLY
    interpolation: Literal["hold", "linear"] = "hold"
    time: str | None = None
    origin: Real | str | None = None
    time_unit: TimeUnit | None = None
    day_first: bool | None = None
    decimal: DecimalMark | None = None
    missing: Marks = ()
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", self.path.absolute())

    def check(self) -> None:
        self._values  # noqa: B018  # a bad file shows now
        for refusal in self._table._texts.values():  # leaving one out would shift the others
            raise DiagramError(refusal)

    @functools.cached_property
    def _table(self) -> Measurements:
        options = self.parameters()
        del options["interpolation"]
        return read_table(**options)

    @functools.cached_property
    def _times(self) -> Array:
        return self._table.t

    @functools.cached_property
    def _values(self) -> Array:
        columns = self._table._values.items()
        return np.column_stack([self._bridged(values, str(name)) for name, values in columns])

    def _bridged(self, values: Array, name: str) -> Array:
        known = ~np.isnan(values)
        if not known.any():
            raise ValueError(f"{self.path}, {name} is empty. Name the others in `columns`")
        if self.interpolation == "linear":
            return np.where(
                known, values, np.interp(self._times, self._times[known], values[known])
            )
        return values[known][np.maximum(np.cumsum(known) - 1, 0)]  # type: ignore[no-any-return]

    @functools.cached_property
    def units(self) -> dict[str, str]:
        stated = {column.unit for column in self._table._values}
        return {"y": stated.pop()} if len(stated) == 1 else {}

    def breakpoints(self) -> list[float]:
        return list(self._times)

    def output(self, t: float, x: Array, *, passed: float) -> Any:
        return tabulated(
            self._times, self._values, passed, t, linear=self.interpolation == "linear"
        )
