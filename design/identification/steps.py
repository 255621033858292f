"""The response to a unit step, from tests with steps of any size."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from holdloop.design.arguments import Array
from holdloop.design.identification.data import PlantData, Record, level_of, noise_of, plant_data
from holdloop.errors import DesignError


class UnitStepResponse(NamedTuple):
    """`t` counts from the step. `y` is (n,) for one input and output, else (n, outputs, inputs)."""

    t: Array
    y: Array


class _Step(NamedTuple):
    column: int
    size: float
    t: Array
    rise: Array  # of each output


def unit_step_response(data: Any, u: Any = None, measurement: Any = None) -> UnitStepResponse:
    """The outputs less their levels before a step, over the step's size.

    Several steps in one input, of sizes du, give sum(du * rise) / sum(du²). Each must be in one
    input alone, and start from rest. The arguments are those of `PlantData`. The response is NaN
    where no test has a value.

    Example:
        >>> unit_step_response([0, 1, 2, 3], [5, 7, 7, 7], [20, 20, 21, 21.5])
        UnitStepResponse(t=array([0., 1., 2.]), y=array([0.  , 0.5 , 0.75]))
    """
    t, y = averaged_steps(plant_data(data, u, measurement))
    return UnitStepResponse(t, y[:, 0, 0] if y[0].size == 1 else y)


def averaged_steps(data: PlantData) -> tuple[Array, Array]:
    """At the times of the longest test."""
    steps = [step for record in data.records for step in _steps(record)]
    for column in set(range(len(data.inputs))) - {step.column for step in steps}:
        raise DesignError(
            f"'u' must have a step in it, but {data.inputs[column]!r} has none above its noise."
        )
    t = max((step.t for step in steps), key=lambda times: times[-1])
    sums, squares = np.zeros((2, t.size, len(data.outputs), len(data.inputs)))
    for step, row in itertools.product(steps, range(len(data.outputs))):
        known = ~np.isnan(step.rise[:, row])
        if known.any():
            covered = t <= step.t[known][-1] * (1 + 1e-9)
            rise = np.interp(t[covered], step.t[known], step.rise[known, row])
            sums[covered, row, step.column] += step.size * rise
            squares[covered, row, step.column] += step.size**2
    return t, np.divide(sums, squares, out=np.full(sums.shape, np.nan), where=squares > 0)


def at_rest(t: Array, rise: Array) -> bool:
    """Whether a response moves by less than a hundredth in its last tenth, beside its noise."""
    t, rise = t[~np.isnan(rise)], rise[~np.isnan(rise)]
    if t.size < 2:
        return False
    tail = rise[t >= t[t <= t[0] + 0.9 * (t[-1] - t[0])][-1]]
    early, late = np.array_split(tail, 2)
    doubt = 8 * noise_of(rise) / np.sqrt(tail.size)
    return bool(abs(late.mean() - early.mean()) <= 0.005 * np.abs(rise).max() + doubt)


def _steps(record: Record) -> Iterator[_Step]:
    t, u, y = record.t, record.bridged, record.y
    least = [max(10 * noise_of(column), 1e-9 * np.ptp(column)) for column in u.T]
    jumps = np.abs(np.diff(u, axis=0)) > least
    edges = [0, *(np.flatnonzero(jumps.any(axis=1)) + 1), t.size]
    for before, first, end in zip(edges, edges[1:], edges[2:], strict=False):
        columns = np.flatnonzero(jumps[first - 1])
        if columns.size > 1:
            raise DesignError(
                f"'u' must step in one input at a time, but {columns.size} step at "
                f"t = {t[first]:g}. A fit by least squares takes any input."
            )
        since = before
        if before:
            since = min(first - 1, int(t.searchsorted(0.95 * t[first] + 0.05 * t[before])))
            if not all(
                at_rest(t[before:first], each[before:first] - _latest(each[:before]))
                for each in y.T
            ):
                raise DesignError(
                    f"'u' must step from rest, but 'measurement' still moves at t = {t[first]:g}. "
                    "A fit by least squares takes any input."
                )
        levels = [level_of(each[since:], first - since) for each in y.T]
        size = u[first:end, columns[0]].mean() - u[before:first, columns[0]].mean()
        yield _Step(int(columns[0]), float(size), t[first:end] - t[first], y[first:end] - levels)


def _latest(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known[-1]) if known.size else np.nan
