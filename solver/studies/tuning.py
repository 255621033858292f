"""Tuning a diagram's parameters against any cost of its result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.subsystem import as_diagram
from holdloop.errors import DesignError, HoldloopError, warn
from holdloop.solver.results.result import Result
from holdloop.solver.simulator import Simulator
from holdloop.solver.studies.space import Space

_MOST_RESTARTS = 5


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best values found, their cost, and the diagram and its run with them."""

    params: dict[str, Any]
    cost: float
    diagram: Diagram = field(repr=False)
    result: Result = field(repr=False)


def tune(
    diagram: Diagram | Block,
    params: Sequence[str],
    cost: Callable[[Result], float],
    t_end: float | None = None,
    *,
    bounds: Mapping[str, Any] | None = None,
    seeds: Sequence[int] | None = None,
    **options: Any,
) -> Optimum:
    """The values of `params` that make `cost(result)` least, searched from the diagram's own.

    The search (Nelder and Mead's) needs no slopes, so the cost may be a peak or a settling time. A
    run that fails costs infinity. With `seeds`, the cost is the mean over them. `params`, `bounds`
    and `options` are as for `fit`.

    Example:
        >>> from holdloop.blocks import Ramp
        >>> round(tune(Ramp(), ["slope"], lambda r: abs(r["y"][-1] - 6), 2).params["slope"], 4)
        3.0
    """
    from scipy.optimize import Bounds, minimize

    space = Space(as_diagram(diagram), params, bounds)
    own: dict[str, Any] = {"rtol": 1e-8} | options | {"t_end": t_end, "progress": False}
    simulator = Simulator(space.diagram, tunable=space.addresses, **own)

    def runs(z: Array) -> list[Result]:
        values = space.params(space.values(z))
        return [
            simulator._one_of_many(values, seed) for seed in ([None] if seeds is None else seeds)
        ]

    def mean_cost(z: Array) -> float:
        try:
            results = runs(z)
        except HoldloopError:
            return math.inf
        with np.errstate(all="ignore"):
            mean = float(np.mean([cost(result) for result in results]))
        return math.inf if math.isnan(mean) else mean

    runs(space.start)  # so that a fault in the diagram is told as it is
    z, best = space.start, mean_cost(space.start)
    if not math.isfinite(best):
        raise DesignError(f"The cost is {best} with the values that the search starts from.")
    for _ in range(_MOST_RESTARTS):  # a simplex can collapse short of the optimum
        steps = 0.25 * np.maximum(np.abs(space.values(z)) / space.sizes, 0.2)
        steps = np.minimum(steps, (space.upper - space.lower) / 2)
        simplex = np.vstack([z, z + np.diag(np.where(z + steps > space.upper, -steps, steps))])
        settings = {
            "initial_simplex": simplex,
            "xatol": 1e-6,
            "fatol": math.inf,
            "adaptive": z.size > 2,
        }
        with np.errstate(invalid="ignore"):
            found = minimize(
                mean_cost,
                z,
                method="Nelder-Mead",
                bounds=Bounds(space.lower, space.upper),
                options=settings,
            )  # type: ignore[call-overload]
        gain, z, best = best - found.fun, found.x, float(found.fun)
        if gain <= 1e-6 * abs(best):
            break
    else:
        warn("The tuning has not converged: the cost is still falling. Give `bounds`.")
    values = space.values(z)
    return Optimum(
        space.by_name(values), best, space.diagram.with_params(space.params(values)), runs(z)[0]
    )
