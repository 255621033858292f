"""What a run recorded."""

from __future__ import annotations

import csv
import dataclasses
import io
import os
from typing import TYPE_CHECKING, Any, NamedTuple

from holdloop.blocks.parameters import Array
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.files import replacing
from holdloop.errors import DiagramError
from holdloop.solver.catalog import Catalog
from holdloop.solver.options import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Event(NamedTuple):
    """A located crossing: a "switch" in a block's code, or a "reset" by its guard."""

    time: float
    block: str
    kind: str


class Origin(NamedTuple):
    """What was run."""

    diagram: Diagram
    changes: dict[str, dict[str, Any]]  # to its parameters, by block path and name
    options: Options
    seed: int
    t_end: float


class Result:
    """`result.t` has the times, and `result[signal]` the values: (n,) at width 1, else (n, width).

    A time is there twice where a signal jumps: with the values before, and after. `events` lists
    the located crossings. `stats` has counts since the start of the run, and under
    "python_blocks" the blocks that were not compiled, with the reason.
    """

    def __init__(
        self,
        rows: Array,
        catalog: Catalog,
        events: list[Event],
        stats: dict[str, Any],
        origin: Origin,
    ) -> None:
        self._rows, self._catalog, self._origin = rows, catalog, origin
        self.events, self.stats = events, stats

    @property
    def t(self) -> Array:
        return self._rows[:, 0].copy()

    @property
    def signals(self) -> list[str]:
        """The names of the recorded signals."""
        return list(self._catalog.signals())

    @property
    def diagram(self) -> Diagram:
        """A copy of the diagram as it was run, with its changed parameters and its settings."""
        diagram, changes, options, seed, t_end = self._origin
        params = {f"{p}.{name}": value for p, own in changes.items() for name, value in own.items()}
        run = diagram.with_params(params)
        run.settings = dataclasses.asdict(options) | {"seed": seed, "t_end": t_end}
        return run

    def __getitem__(self, signal: str) -> Array:
        columns = [trace.column for trace in self._catalog.traces(signal)]
        return self._rows[:, columns[0]].copy() if len(columns) == 1 else self._rows[:, columns]

    def __contains__(self, signal: str) -> bool:
        try:
            return bool(self._catalog.traces(signal))
        except DiagramError:
            return False

    def plot(self, *signals: str) -> Figure:
        """A panel for each signal or scope named; by default, for each scope."""
        from holdloop.solver.plotting import plot

        return plot(self._rows, self._catalog, signals, self._origin.diagram.name)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """A column for the time, and one for each element of each recorded signal."""
        traces = [trace for signal in self.signals for trace in self._catalog.traces(signal)]
        columns = [0, *(trace.column for trace in traces)]
        with replacing(path) as file:
            text = io.TextIOWrapper(file, encoding="utf-8", newline="", write_through=True)
            writer = csv.writer(text)
            writer.writerow(["t", *(trace.name for trace in traces)])
            writer.writerows(row[columns].tolist() for row in self._rows)
            text.detach()

    def __repr__(self) -> str:
        span = f" from t = {self._rows[0, 0]:g} to {self._rows[-1, 0]:g}" if len(self._rows) else ""
        return f"<Result with {len(self._rows)} rows{span} of {len(self.signals)} signals>"
