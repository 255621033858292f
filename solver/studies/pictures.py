"""Pictures of ensembles and of fits, on top of the plots of results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from holdloop.blocks.parameters import Array
from holdloop.solver.results.plotting import plot
from holdloop.solver.results.result import Result
from holdloop.solver.studies.fitting import Experiment


def _panels(rows: int, columns: int = 1) -> Any:
    size = (3 + 6 * columns, 1.2 + 2.3 * rows)
    return plt.subplots(rows, columns, squeeze=False, figsize=size, layout="constrained")[1]


def bands(
    t: Array, quantiles: dict[str, dict[str, Array]], like: Result, band: float | None, ax: Any
) -> Figure:
    """`quantiles` has the lower edge, the median and the upper edge, by signal and group."""
    axes = _panels(len(quantiles))[:, 0] if ax is None else [ax] * len(quantiles)
    for own, (signal, groups) in zip(axes, quantiles.items(), strict=True):
        traces, medians, edges = like._catalog.traces(signal), [], list[Any]()
        for values in groups.values():
            lower, median, upper = values.reshape(3, t.size, -1)
            rows = np.zeros((t.size, like._rows.shape[1]))
            rows[:, 0], rows[:, [trace.column for trace in traces]] = t, median
            medians.append(Result(rows, like._catalog, [], {}, like._origin))
            edges += zip(traces, lower.T, upper.T, strict=True)
        figure = plot(medians, signal, ax=own, labels=groups)
        for line, (trace, *edge) in zip(own.lines[-len(edges) :], edges, strict=True):
            step = "post" if trace.held else None
            own.fill_between(t, *edge, step=step, color=line.get_color(), alpha=0.25, linewidth=0)
    if band:
        axes[0].set_title(f"median, and the middle {band:.0%} of the runs")
    return figure


def over_data(experiments: Sequence[Experiment], results: Sequence[Result]) -> Figure:
    """A column for each experiment, and a row for each of its signals."""
    axes = _panels(max(len(each.measured) for each in experiments), len(experiments))
    for column, experiment, result in zip(axes.T, experiments, results, strict=True):
        column[0].set_title("measured (dots) and fitted (lines)")
        for ax, (signal, values) in zip(column, experiment.measured.items(), strict=False):
            figure = result.plot(signal, ax=ax)
            for line, data in zip(
                list(ax.lines), np.reshape(values, (result.t.size, -1)).T, strict=True
            ):
                ax.plot(result.t, data, ".", markersize=4, alpha=0.5, color=line.get_color())
        for ax in column[len(experiment.measured) :]:
            ax.remove()
    return figure
