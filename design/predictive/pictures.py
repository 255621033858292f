"""Drawing an explicit law."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from scipy.spatial import HalfspaceIntersection

from holdloop.design.arguments import Array
from holdloop.design.predictive import polytopes
from holdloop.design.predictive.explicit import Region


def draw_regions(
    regions: Sequence[Region],
    names: Sequence[str],
    box: tuple[Array, Array],
    plane: list[int],
    point: Array,
    ax: Axes | None,
) -> Axes:
    """Cut by the plane of those coordinates through `point`. What is infeasible stays blank."""
    ax = ax or pyplot.subplots(layout="constrained")[1]
    low, span = box[0][plane], (box[1] - box[0])[plane]
    drawn: list[polytopes.Polytope] = []
    corner = point.copy()
    corner[plane] = low
    for number, (rows, bound, gain, offset) in enumerate(regions):
        cut = polytopes.normalised(rows[:, plane] * span, bound - rows @ corner)
        if polytopes.point_in(cut, 10 * polytopes.THIN) is None:
            continue
        centre, radius = polytopes.largest_ball(cut)
        colour = pyplot.get_cmap("Set3")(number % 12)
        if len(plane) == 1:
            ends = low + span * (centre + np.array([-radius, radius]))
            ax.axvspan(*ends, color=colour)
            ax.plot(ends, ends[:, None] @ gain.T + offset, color="black")
            continue
        corners = HalfspaceIntersection(
            np.column_stack([cut.matrix, -cut.bound]), centre
        ).intersections
        corners = corners[np.argsort(np.arctan2(*(corners - centre).T))]
        ax.fill(
            *(low + span * corners).T,
            facecolor=colour,
            edgecolor="0.25",
            linewidth=0.6,
            zorder=-number,
        )
        # Two regions coincide in a plane that runs along their border.
        taken = any(np.all(other.matrix @ centre <= other.bound) for other in drawn)
        drawn.append(cut)
        if radius > 0.02 and not taken:
            ax.annotate(str(number), tuple(low + span * centre), ha="center", va="center")
    others = (f"{names[i]} = {point[i]:g}" for i in range(len(names)) if i not in plane)
    ax.set(xlabel=names[plane[0]], xlim=(low[0], low[0] + span[0]), title=", ".join(others))
    if len(plane) == 1:
        ax.set_ylabel("u")
    else:
        ax.set(ylabel=names[plane[1]], ylim=(low[1], low[1] + span[1]))
    return ax
