"""What a run recorded."""

from __future__ import annotations

import dataclasses
import os
from typing import TYPE_CHECKING, Any, NamedTuple

from holdloop.blocks.parameters import Array
from holdloop.diagrams.diagram import Diagram
from holdloop.errors import DiagramError
from holdloop.solver.compiler.catalog import Catalog
from holdloop.solver.results.options import Options
from holdloop.solver.results.storage import exports
from holdloop.solver.results.storage.provenance import SavedDiagram

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Event(NamedTuple):
    """A located crossing: a "switch" in a block's code, the start of a "slide", or a "reset"."""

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
    saved: SavedDiagram | None = None  # of a loaded result, whose `diagram` has just the name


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
        origin, changes = self._origin, self._origin.changes
        params = {f"{p}.{name}": value for p, own in changes.items() for name, value in own.items()}
        run = origin.saved.built() if origin.saved else origin.diagram.with_params(params)
        run.settings = self.settings
        return run

    @property
    def settings(self) -> dict[str, Any]:
        """The options that it was run with, "seed" and "t_end" among them."""
        origin = self._origin
        options = dataclasses.asdict(origin.options) | {"seed": origin.seed, "t_end": origin.t_end}
        return {name: value for name, value in options.items() if value is not None}

    def __getitem__(self, signal: str) -> Array:
        columns = [trace.column for trace in self._catalog.traces(signal)]
        return self._rows[:, columns[0]].copy() if len(columns) == 1 else self._rows[:, columns]

    def __contains__(self, signal: str) -> bool:
        try:
            return bool(self._catalog.traces(signal))
        except DiagramError:
            return False

    def plot(self, *signals: str, ax: Any = None) -> Figure:
        """A panel for each signal or scope named; by default, for each scope.

        `ax` is a matplotlib Axes to draw all in, or one for each panel.
        """
        from holdloop.solver.results.plotting import plot

        return plot(self, *signals, ax=ax)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """A column for the time, and one for each element of each signal. A .tsv file gets tabs.

        A name that a spreadsheet would not take as text gets an apostrophe in front.
        """
        exports.to_csv(self, path)

    def to_npz(self, path: str | os.PathLike[str]) -> None:
        """An archive for `numpy.load`, with "t" and each signal under its name."""
        exports.to_npz(self, path)

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """MATLAB variables: `t`, each signal, and `signal_names`, which says which is which."""
        exports.to_mat(self, path)

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with the time as its index, and a column for each element."""
        return exports.to_dataframe(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all of it, with its diagram and settings, as a NumPy archive without pickles.

        If the diagram cannot be saved, the rest is, with a warning.
        """
        from holdloop.solver.results.storage.saving import save

        save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Read what `save` wrote. That needs none of the diagram's blocks or files."""
        from holdloop.solver.results.storage.saving import load

        return load(path)

    def __repr__(self) -> str:
        span = f" from t = {self._rows[0, 0]:g} to {self._rows[-1, 0]:g}" if len(self._rows) else ""
        return f"<Result with {len(self._rows)} rows{span} of {len(self.signals)} signals>"
