"""Pictures of what was recorded."""

from __future__ import annotations

from collections.abc import Sequence

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from holdloop.blocks.parameters import Array
from holdloop.errors import DiagramError
from holdloop.solver.catalog import Catalog, Panel, Trace

_MOST_PANELS = 8
_MOST_IN_LEGEND = 12


def plot(rows: Array, catalog: Catalog, signals: Sequence[str], title: str) -> Figure:
    names = list(signals or catalog.panels or catalog.signals())
    if not names:
        raise DiagramError("There is nothing to plot: no signal was recorded.")
    panels = [catalog.panels.get(name) or Panel("time", name, (name,)) for name in names]
    if len(panels) > _MOST_PANELS and not (signals or catalog.panels):
        panels = [Panel("time", "signals", tuple(names))]
    traces = [[catalog.traces(signal) for signal in panel.signals] for panel in panels]

    figure, axes = plt.subplots(
        len(panels), squeeze=False, figsize=(9, 1.2 + 2.3 * len(panels)), layout="constrained"
    )
    figure.suptitle(title, parse_math=False)
    over_time = [
        ax for ax, panel in zip(axes[:, 0], panels, strict=True) if panel.display == "time"
    ]
    for ax, panel, groups in zip(axes[:, 0], panels, traces, strict=True):
        if panel.display == "xy":
            _against_each_other(ax, rows, panel, *groups)
        else:
            _against_time(ax, rows, panel.label, [trace for group in groups for trace in group])
            ax.set_xlabel(_with_unit("time", {catalog.time_unit}) if ax is over_time[-1] else "")
            if ax is not over_time[0]:
                ax.sharex(over_time[0])
        ax.grid(alpha=0.3)
    return figure


def _with_unit(label: str, units: set[str]) -> str:
    known = sorted(units - {""})
    return f"{label} [{', '.join(known)}]" if known else label


def _against_time(ax: Axes, rows: Array, label: str, traces: Sequence[Trace]) -> None:
    for trace in traces:
        style = "steps-post" if trace.held else "default"
        ax.plot(rows[:, 0], rows[:, trace.column], drawstyle=style, linewidth=1.2, label=trace.name)
    ax.set_ylabel(_with_unit(label, {trace.unit for trace in traces}), parse_math=False)
    ax.margins(x=0)
    _add_legend(ax)


def _against_each_other(
    ax: Axes, rows: Array, panel: Panel, across: Sequence[Trace], up: Sequence[Trace]
) -> None:
    if len({len(across), len(up)} - {1}) > 1:
        raise DiagramError(
            f"The inputs of {panel.label!r} have the widths {len(across)} and {len(up)}."
        )
    for index in range(max(len(across), len(up))):
        x, y = across[index % len(across)], up[index % len(up)]
        ax.plot(
            rows[:, x.column], rows[:, y.column], linewidth=1.2, label=f"{y.name} against {x.name}"
        )
    ax.set_xlabel(_with_unit(panel.signals[0], {across[0].unit}), parse_math=False)
    ax.set_ylabel(_with_unit(panel.signals[1], {up[0].unit}), parse_math=False)
    _add_legend(ax)


def _add_legend(ax: Axes) -> None:
    lines = ax.get_lines()[:_MOST_IN_LEGEND]
    labels = [str(line.get_label()) for line in lines]
    legend = ax.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
