"""One attempt at a step by an explicit Runge-Kutta method, and a step's dense output."""

import math

from holdloop.solver.native.loop.arrays import FEW, all_finite
from holdloop.solver.native.loop.filippov import slope
from holdloop.solver.native.loop.state import Model, Step
from holdloop.solver.native.loop.tolerances import scaled_error
from holdloop.solver.native.translator.language import Floats

_DENSE_DEGREE = 4


def attempt(model: Model, step: Step) -> float:
    """Fill in `x_new`. Returns the error over its tolerance, NaN if undefined."""
    tableau, size, stages, h = step.tableau, step.size, step.stages, step.t_new - step.t
    count = tableau.stage_count
    if not step.has_slope:
        slope(model, step.t, step.x, stages)
    for j in range(1, count):
        point = step.x_new if j == count - 1 else step.trial
        _combine(step, tableau.weights[j * count :], j, step.x, point)
        t = step.t_new if tableau.times[j] == 1.0 else step.t + tableau.times[j] * h
        slope(model, t, point, stages[j * size :])
    step.has_slope = all_finite(step.x_new, size) and all_finite(last_stage(step), size)
    step.has_dense = False
    if not step.has_slope:
        return math.nan
    error = 0.0
    for estimate in range(tableau.estimate_count):
        _combine(step, tableau.error_weights[estimate * count :], count, step.zeros, step.errors)
        found = scaled_error(step, last_stage(step))
        error = error if found <= error else found
    return error


def point_of_stage(step: Step, j: int) -> Floats:
    """The state at which a stage was evaluated. It lasts until the next call."""
    _combine(step, step.tableau.weights[j * step.tableau.stage_count :], j, step.x, step.trial)
    return step.trial


def last_stage(step: Step) -> Floats:
    """The slope at the step's end."""
    return step.stages[(step.tableau.stage_count - 1) * step.size :]


def time_at(step: Step, theta: float) -> float:
    return step.t_new if theta == 1.0 else step.t + theta * (step.t_new - step.t)


def state_within(step: Step, theta: float) -> Floats:
    """The state at a fraction of the step. It lasts until the next call."""
    if theta == 1.0:
        return step.x_new
    if not step.has_dense:  # many steps are never looked into
        _make_dense(step)
    size, x, dense, out = step.size, step.x, step.dense, step.trial
    for i in range(size):
        high = dense[2 * size + i] + theta * dense[3 * size + i]
        out[i] = x[i] + theta * (dense[i] + theta * (dense[size + i] + theta * high))
    return out


def _make_dense(step: Step) -> None:
    count, step.has_dense = step.tableau.stage_count, True
    h = step.t_new - step.t
    for i in range(step.size):  # it sets out along the first slope
        step.dense[i] = h * step.stages[i]
    for power in range(1, _DENSE_DEGREE):
        weights = step.tableau.dense_weights[power * count :]
        _combine(step, weights, count, step.zeros, step.dense[power * step.size :])


def _combine(step: Step, weights: Floats, count: int, start: Floats, out: Floats) -> None:
    """out = start + h times the weighted sum of the first `count` stages.

    The newest stage comes in last, so that the rest need not wait for it.
    """
    size, stages, h = step.size, step.stages, step.t_new - step.t
    newest, last = stages[(count - 1) * size :], h * weights[count - 1]
    if size < FEW:
        for i in range(size):
            total = 0.0
            for j in range(count - 1):
                total += weights[j] * stages[j * size + i]
            out[i] = start[i] + (h * total + last * newest[i])
        return
    so_far = step.zeros
    for j in range(0, count - 1, 3):
        a, first = weights[j], stages[j * size :]
        b, second = weights[j + 1] if j + 2 < count else 0.0, stages[min(j + 1, count - 1) * size :]
        c, third = weights[j + 2] if j + 3 < count else 0.0, stages[min(j + 2, count - 1) * size :]
        if j + 4 >= count:
            for i in range(size):
                older = so_far[i] + (a * first[i] + b * second[i] + c * third[i])
                out[i] = start[i] + (h * older + last * newest[i])
            return
        for i in range(size):
            step.partial[i] = so_far[i] + (a * first[i] + b * second[i] + c * third[i])
        so_far = step.partial
    for i in range(size):
        out[i] = start[i] + last * newest[i]
