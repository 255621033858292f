"""Fitting a diagram's parameters to measurements."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.subsystem import as_diagram
from holdloop.errors import DesignError, DiagramError, HoldloopError, suggest, warn
from holdloop.solver.results.result import Result
from holdloop.solver.simulator import Simulator
from holdloop.solver.studies.space import Space

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Slopes are differences of runs, so the runs must be far more accurate than the step is small.
_TOLERANCES, _STEP = {"rtol": 1e-10, "atol": "auto"}, 1e-4
# A combination of parameters with less than this part of their effect is lost in that noise.
_LEAST_EFFECT = 1e-4


@dataclass(frozen=True, eq=False)
class Experiment:
    """Measurements at the times `t`, by signal, with NaN for a missing one.

    `params` says how this experiment differs from the diagram, as in its step or its start.
    `weights` multiply a signal's errors: one number, one per element, or one per value.
    """

    t: ArrayLike
    measured: Mapping[str, ArrayLike]
    params: Mapping[str, Any] = field(default_factory=dict)
    weights: Mapping[str, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Fit:
    """`standard_errors` take the weighted errors to be independent, and of one variance.

    They are infinite for parameters that the data cannot tell apart. `rms` is each signal's
    unweighted error, `diagram` has the fitted values, and `results` its run for each experiment.
    """

    params: dict[str, Any]
    standard_errors: dict[str, Any]
    rms: dict[str, float]
    covariance: Array = field(repr=False)
    diagram: Diagram = field(repr=False)
    experiments: list[Experiment] = field(repr=False)
    results: list[Result] = field(repr=False)

    def plot(self) -> Figure:
        """The fitted signals over the measurements."""
        from holdloop.solver.studies.pictures import over_data

        return over_data(self.experiments, self.results)


def fit(
    diagram: Diagram | Block,
    params: Sequence[str],
    t: ArrayLike | None = None,
    measured: Mapping[str, ArrayLike] | None = None,
    *,
    experiments: Sequence[Experiment] = (),
    bounds: Mapping[str, Any] | None = None,
    weights: Mapping[str, ArrayLike] | None = None,
    **options: Any,
) -> Fit:
    """The values of `params` that bring the signals closest to what was measured, by least squares.

    The search is local, and starts from the diagram's own values.

    Args:
        params: Names such as "plant.delay", or "plant.den[0]" for one element.
        t, measured: One experiment. Give more, or all, as `experiments`.
        bounds: (lower, upper) by name. What a block refuses below zero stays at or above it.
        weights: By signal, for experiments that have none of their own; best 1 / its noise.
        options: Those of `simulate`. The tolerances are tighter by default.

    Example:
        >>> from holdloop.blocks import Ramp
        >>> round(fit(Ramp(), ["slope"], [1, 2, 3], {"y": [2.1, 3.9, 6.1]}).params["slope"], 3)
        2.014
    """
    from scipy.optimize import least_squares

    if (t is None) != (measured is None) or (t is None and not experiments):
        raise DiagramError("Give `t` and `measured`, or `experiments`.")
    listed = [*([] if t is None or measured is None else [Experiment(t, measured)]), *experiments]
    signals = [*dict.fromkeys(signal for each in listed for signal in each.measured)]
    for name in set(weights or ()) - set(signals):
        raise DiagramError(f"{name!r} has a weight, but is not measured. {suggest(name, signals)}")
    space = Space(as_diagram(diagram), params, bounds)
    trials = [_Trial(space, each, weights or {}, options) for each in listed]
    count = sum(trial.count for trial in trials)
    if count < space.start.size:
        raise DiagramError(f"There are {count} measurements for {space.start.size} parameters.")
    size = float(np.linalg.norm(np.concatenate([trial.weighted_data for trial in trials]))) or 1.0

    def misses(z: Array) -> Array:
        try:
            return np.concatenate([trial.misses(trial.run(z)) for trial in trials]) / size
        except HoldloopError:  # the optimiser then takes a shorter step
            return np.full(count, np.inf)

    found = least_squares(
        misses,
        space.start,
        functools.partial(_slopes, misses, space=space),
        (space.lower, space.upper),
        ftol=1e-12,
        xtol=1e-10,
        gtol=1e-12,
    )
    if not found.success:
        warn("The fit has not converged. Start it from better values.")
    covariance = _covariance(np.asarray(found.jac), found.fun, space)
    values, results = space.values(found.x), [trial.run(found.x) for trial in trials]
    errors = {
        signal: np.concatenate(
            [e[signal].ravel() for e in map(_Trial.errors, trials, results) if signal in e]
        )
        for signal in signals
    }
    return Fit(
        space.by_name(values),
        space.by_name(np.sqrt(covariance.diagonal())),
        {
            signal: float(np.sqrt(np.nansum(e**2) / max(np.sum(e == e), 1)))
            for signal, e in errors.items()
        },
        covariance,
        space.diagram.with_params(space.params(values)),
        listed,
        results,
    )


class _Trial:
    """One experiment, compiled, with its data checked against a first run."""

    def __init__(
        self, space: Space, experiment: Experiment, weights: Mapping[str, Any], options: Any
    ) -> None:
        self.space, diagram = space, space.diagram.with_params(experiment.params)
        diagram.settings.pop("t_end", None)
        for name in experiment.params.keys() & set(space.addresses):
            raise DiagramError(f"{name!r} is to be fitted, so an experiment cannot set it.")
        own = {"t_eval": experiment.t, "record": [*experiment.measured], "progress": False}
        self.simulator = Simulator(diagram, tunable=space.addresses, **_TOLERANCES | options | own)
        first = self.run(space.start)
        self.data, self.weights = {}, {}
        for signal, values in experiment.measured.items():
            shape, weight = first[signal].shape, {**weights, **experiment.weights}.get(signal, 1.0)
            try:
                data = np.array(values, dtype=float)
                self.data[signal] = data[:, 0] if data.shape == (*shape, 1) else data
                self.weights[signal] = np.broadcast_to(np.array(weight, dtype=float), shape)
                fits = self.data[signal].shape == shape and not np.isinf(data).any()
            except (TypeError, ValueError):
                fits = False
            if not fits or not np.all(
                (self.weights[signal] >= 0) & (self.weights[signal] < np.inf)
            ):
                raise DiagramError(
                    f"The measurements of {signal!r} must be finite or NaN, of the shape {shape}, "
                    "and their weights must fit that shape and not be negative."
                )
        self.used = {s: ~np.isnan(data) & (self.weights[s] > 0) for s, data in self.data.items()}
        self.weighted_data = self._weighted(self.data)
        self.count = self.weighted_data.size
        if not np.isfinite(self.misses(first)).all():
            raise DesignError(
                "The signals are not finite with the values that the fit starts from."
            )

    def run(self, z: Array) -> Result:
        result: Result = self.simulator._one_of_many(self.space.params(self.space.values(z)))
        if result.stats["stopped_by"]:
            raise DesignError(
                f"Block {result.stats['stopped_by']!r} stops the run within the data."
            )
        return result

    def errors(self, result: Result) -> dict[str, Array]:
        return {signal: result[signal] - data for signal, data in self.data.items()}

    def misses(self, result: Result) -> Array:
        return self._weighted(self.errors(result))

    def _weighted(self, by_signal: Mapping[str, Array]) -> Array:
        return np.concatenate(
            [(self.weights[s] * by_signal[s])[used] for s, used in self.used.items()]
        )


def _slopes(misses: Any, z: Array, space: Space) -> Array:
    """Central differences; one-sided at a bound, or where a run fails."""
    columns = []
    for index in range(z.size):
        step = _STEP * max(abs(space.values(z)[index]) / space.sizes[index], 0.01)
        ends = []
        for shift in (step, -step):
            moved = np.clip(z + shift * np.eye(z.size)[index], space.lower, space.upper)
            found = misses(moved)
            ends.append(
                (moved[index], found) if np.isfinite(found).all() else (z[index], misses(z))
            )
        (a, at_a), (b, at_b) = ends
        columns.append((at_a - at_b) / ((a - b) or 1.0))
    return np.transpose(columns)


def _covariance(slopes: Array, misses: Array, space: Space) -> Array:
    effects = np.linalg.norm(slopes, axis=0)
    effects = np.where(effects > 1e-6, effects, np.inf)  # of the size of the data
    _, strengths, directions = np.linalg.svd(slopes / effects, full_matrices=False)
    seen = strengths > _LEAST_EFFECT
    spare = misses.size - seen.sum()
    spread = directions[seen].T / strengths[seen] * (space.sizes / effects)[:, None]
    covariance: Array = spread @ spread.T * (misses @ misses / spare if spare else np.nan)
    lost = np.flatnonzero(np.linalg.norm(directions[~seen], axis=0) > 0.01)
    covariance[lost, lost] = np.inf
    if lost.size:
        names = ", ".join(repr(space.labels[index]) for index in lost)
        what = f"tell {names} apart" if lost.size > 1 else f"determine {names}"
        warn(f"The data cannot {what}: other values fit as well. Fit fewer, or measure more.")
    return covariance
