"""Pictures of what was recorded."""

from __future__ import annotations

import functools
import itertools
import weakref
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.diagrams.drawing.lettering import legible
from holdloop.errors import DiagramError
from holdloop.solver.compiler.catalog import Catalog, Panel, Trace
from holdloop.solver.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_MOST_PANELS = 8
_MOST_IN_LEGEND = 12
_STRIPS = 4000  # across the view: more than a screen or a printed page has pixels
_MOST_DRAWN_WHOLE = 5 * _STRIPS
_DASHES = ("-", "--", ":", "-.")
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_NAMED: weakref.WeakSet[Line2D] = weakref.WeakSet()  # the lines that were drawn here


class _Run(NamedTuple):
    label: str  # empty for a lone run
    t: Array
    rows: Array
    catalog: Catalog

    def panel(self, name: str) -> Panel:
        return self.catalog.panels.get(name) or Panel("time", name, (name,))


class _Curve(NamedTuple):
    run: _Run
    place: int  # among those of its run in its axes
    x: Trace | None  # None for the time
    y: Trace


def plot(
    results: Result | Iterable[Result],
    *signals: str,
    ax: Axes | Iterable[Axes] | None = None,
    labels: Iterable[object] | None = None,
) -> Figure:
    """Plot one run, or several on top of each other, with `labels` to tell them apart.

    Each signal or scope named gets a panel; by default, each scope does. `ax` is a matplotlib
    Axes to draw all in, or one for each panel. A long record is thinned to the extremes in each
    narrow strip of the view, and anew at each zoom, so no spike is lost.

    Example:
        >>> import holdloop as hl
        >>> d = hl.Diagram()
        >>> _ = d.add("wave", hl.blocks.Sine())
        >>> runs = [hl.simulate(d, 10, params={"wave.amplitude": a}) for a in (1, 2)]
        >>> figure = plot(runs, "wave", labels=["small", "large"])
        >>> [line.get_label() for line in figure.axes[0].lines]
        ['small', 'large']
    """
    results = _listed(results)
    runs = _runs(results, labels)
    first = runs[0]
    names = list(signals or first.catalog.panels or first.catalog.signals())
    if not names:
        raise DiagramError("There is nothing to plot: no signal was recorded.")
    if strays := [name for name in names if not isinstance(name, str)]:
        raise DiagramError(f"Name each signal in an argument of its own, not as {strays[0]!r:.60}.")
    given = None if ax is None else _given_axes(ax, len(names))
    crowded = len(names) > _MOST_PANELS and not (signals or first.catalog.panels)
    together = crowded if given is None else len(given) == 1
    groups = [names] if together else [[name] for name in names]
    # Looked up before anything is drawn, so that a wrong name leaves no half-made figure.
    panels = [[curve for run in runs for curve in _curves(run, group)] for group in groups]

    axes = given or _new_axes(panels, results[0]._origin.diagram.name)
    for each, group, curves in zip(axes, groups, panels, strict=True):
        _draw(each, curves)
        _label(each, [first.panel(name) for name in group], curves)
        _add_legend(each, beside=given is None)
    if given is None:
        _share_time(
            [each for each, curves in zip(axes, panels, strict=True) if curves[0].x is None]
        )
    return axes[0].figure.figure


def _listed(results: Result | Iterable[Result]) -> list[Result]:
    several = isinstance(results, Iterable) and not isinstance(results, Result)
    listed: list[Any] = list(results) if several else [results]  # type: ignore[arg-type]
    if not listed or not all(isinstance(result, Result) for result in listed):
        raise DiagramError(f"Expected a Result or a list of them, but got {results!r:.60}.")
    return listed


def _runs(results: Sequence[Result], labels: Iterable[object] | None) -> list[_Run]:
    if labels is None:
        labels = [f"run {n + 1}" for n in range(len(results))] if len(results) > 1 else [""]
    texts = [labels] if isinstance(labels, str) else [str(label) for label in labels]
    if len(texts) != len(results):
        raise DiagramError(f"There are {len(texts)} labels for {len(results)} runs.")
    return [
        _Run(text, result.t, result._rows, result._catalog)
        for text, result in zip(texts, results, strict=True)
    ]


def _curves(run: _Run, names: Sequence[str]) -> list[_Curve]:
    pairs: list[tuple[Trace | None, Trace]] = []
    for panel in map(run.panel, names):
        groups = [run.catalog.traces(signal) for signal in panel.signals]
        if panel.display != "xy":
            pairs += [(None, trace) for group in groups for trace in group]
            continue
        across, up = groups
        if len({len(across), len(up)} - {1}) > 1:
            raise DiagramError(
                f"The inputs of {panel.label!r} have the widths {len(across)} and {len(up)}."
            )
        count = max(len(across), len(up))
        pairs += [(across[n % len(across)], up[n % len(up)]) for n in range(count)]
    if len({x is None for x, _ in pairs}) > 1:
        raise DiagramError("An XYScope cannot share its axes with signals against time.")
    return [_Curve(run, place, x, y) for place, (x, y) in enumerate(pairs)]


def _given_axes(ax: Axes | Iterable[Axes], count: int) -> list[Axes]:
    from matplotlib.axes import Axes

    axes = list(np.ravel(np.array(list(ax) if isinstance(ax, Iterable) else [ax], dtype=object)))
    if not all(isinstance(each, Axes) for each in axes):
        raise DiagramError(f"`ax` must be a matplotlib Axes or a list of them, not {ax!r:.60}.")
    if len(axes) not in (1, count):
        raise DiagramError(f"There are {len(axes)} axes for {count} panels. Give 1 or {count}.")
    return axes


def _new_axes(panels: Sequence[object], title: str) -> list[Axes]:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        len(panels), squeeze=False, figsize=(9, 1.2 + 2.3 * len(panels)), layout="constrained"
    )
    figure.suptitle(legible(title), **_AS_TEXT)
    for ax in axes.flat:
        ax.grid(alpha=0.3)
    return list(axes.flat)


def _share_time(axes: Sequence[Axes]) -> None:
    for above, below in itertools.pairwise(axes):
        below.sharex(axes[0])
        above.set_xlabel("")
    for ax in axes:
        ax.margins(x=0)


def _draw(ax: Axes, curves: Sequence[_Curve]) -> None:
    """Several runs differ by colour, and the signals of each by their dashes."""
    overlaid = curves[0].run is not curves[-1].run
    alone = not any(curve.place for curve in curves)
    style: dict[str, Any] = {}
    for run, place, x, y in curves:
        name = y.name if x is None else f"{y.name} against {x.name}"
        label = run.label if overlaid and alone else f"{run.label}: {name}" if run.label else name
        style = style if place else {}
        values = run.rows[:, y.column]
        if x is None:
            kept = _outline(run.t, values, np.linspace(*_span(run.t), _STRIPS + 1))
            (line,) = ax.plot(run.t[kept], values[kept], **style)
            line.set_drawstyle("steps-post" if y.held else "default")
            if len(values) > _MOST_DRAWN_WHOLE:
                follow = functools.partial(_follow_view, line, run.t, values)
                ax.callbacks.connect("xlim_changed", follow)
                if not ax.get_autoscalex_on():
                    follow(ax)
        else:
            (line,) = ax.plot(run.rows[:, x.column], values, **style)
        line.set(label=legible(label), linewidth=1.2)
        _NAMED.add(line)
        if overlaid:
            style = {"color": line.get_color(), "linestyle": _DASHES[(place + 1) % len(_DASHES)]}


def _span(t: Array) -> tuple[float, float]:
    return (t[0], t[-1]) if len(t) else (0.0, 0.0)


def _follow_view(line: Line2D, t: Array, values: Array, ax: Axes) -> None:
    scale = ax.xaxis.get_transform()
    left, right = scale.transform(np.array(ax.get_xlim()))
    edges = np.sort(scale.inverted().transform(np.linspace(left, right, _STRIPS + 1)))
    kept = _outline(t, values, edges)
    line.set_data(t[kept], values[kept])


def _outline(t: Array, values: Array, edges: Array) -> Any:
    """The rows that draw as all would: the ends and the extremes of each strip between edges.

    What lies to either side of the view is one more strip, which keeps the data's limits.
    """
    if len(t) <= _MOST_DRAWN_WHOLE:
        return slice(None)
    first, last = np.searchsorted(t, edges[0]), np.searchsorted(t, edges[-1], side="right")
    inner = np.arange(first, last) if last - first <= _MOST_DRAWN_WHOLE else t.searchsorted(edges)
    bounds = np.unique(np.r_[0, inner, last, len(t)]).tolist()
    kept = []
    for start, stop in itertools.pairwise(bounds):
        kept += [start, stop - 1]
        if stop - start > 2:
            kept += [start + index for index in _extremes(values[start:stop])]
    return np.unique(kept)


def _extremes(strip: Array) -> list[int]:
    """Where it is least and greatest, and where it has a gap."""
    found = [int(strip.argmin()), int(strip.argmax())]
    if np.isfinite(strip[found]).all():
        return found
    finite = np.flatnonzero(np.isfinite(strip))
    return found + (finite[_extremes(strip[finite])].tolist() if finite.size else [])


def _label(ax: Axes, panels: Sequence[Panel], curves: Sequence[_Curve]) -> None:
    """Labels that the axes have already stay."""
    across, up = "time", ", ".join(panel.label for panel in panels)
    if curves[0].x is not None:
        across, up = (", ".join(panel.signals[n] for panel in panels) for n in (0, 1))
    units = {curve.x.unit if curve.x else curve.run.catalog.time_unit for curve in curves}
    if not ax.get_xlabel():
        ax.set_xlabel(_with_unit(across, units), **_AS_TEXT)
    if not ax.get_ylabel():
        units = {curve.y.unit for curve in curves}
        ax.set_ylabel(_with_unit(up if len(panels) <= 3 else "signals", units), **_AS_TEXT)


def _with_unit(label: str, units: set[str]) -> str:
    known = sorted(units - {""})
    return legible(f"{label} [{', '.join(known)}]" if known else label)


def _add_legend(ax: Axes, *, beside: bool) -> None:
    from matplotlib.lines import Line2D

    # Matplotlib would leave out a name that starts with an underscore, and typeset one with $.
    ours = [line for line in ax.lines if line in _NAMED]
    handles = [*(each for each in ax.get_legend_handles_labels()[0] if each not in ours), *ours]
    labels = [str(handle.get_label()) for handle in handles]
    if (hidden := len(handles) - _MOST_IN_LEGEND + 1) > 1:
        handles[-hidden:], labels[-hidden:] = [Line2D([], [], linestyle="")], [f"and {hidden} more"]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    legend = ax.legend(handles, ["name"] * len(handles), **(place if beside else {"loc": "best"}))
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **_AS_TEXT)
