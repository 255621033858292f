"""One attempt at a step by an explicit Runge-Kutta method, and its dense output."""

from __future__ import annotations

import math

from holdloop.solver.native.bridge import all_finite, compiled, shifted
from holdloop.solver.native.sliding import slope
from holdloop.solver.native.state import Floats, State

# With fewer states, vector instructions cost more than they save.
_FEW = 8


@compiled
def _combine(s: State, weights: Floats, count: int, start: Floats, out: Floats) -> None:
    """out = start + h times the weighted sum of the first `count` stages.

    The newest stage comes in last, so that the rest need not wait for it.
    """
    size, stages, h = s.size, s.stages, s.t_new - s.t
    newest, last = shifted(stages, (count - 1) * size), h * weights[count - 1]
    if size < _FEW:
        for i in range(size):
            total = 0.0
            for j in range(count - 1):
                total += weights[j] * stages[j * size + i]
            out[i] = start[i] + (h * total + last * newest[i])
        return
    for i in range(size):
        out[i] = 0.0
    for j in range(0, count - 1, 2):
        first, second = shifted(stages, j * size), shifted(stages, (j + 1) * size)
        a, b = weights[j], weights[j + 1] if j + 2 < count else 0.0
        for i in range(size):
            out[i] += a * first[i] + b * second[i]
    for i in range(size):
        out[i] = start[i] + (h * out[i] + last * newest[i])


@compiled
def attempt(s: State) -> float:
    """Fill in `x_new`. Returns the error over its tolerance, NaN if undefined."""
    size, count, x, stages, h = s.size, s.stage_count, s.x, s.stages, s.t_new - s.t
    if not s.has_slope:
        slope(s, s.t, x, stages)
    for j in range(1, count):
        point = s.x_new if j == count - 1 else s.trial
        _combine(s, shifted(s.stage_weights, j * count), j, x, point)
        t = s.t_new if s.stage_times[j] == 1.0 else s.t + s.stage_times[j] * h
        slope(s, t, point, shifted(stages, j * size))
    last = shifted(stages, (count - 1) * size)
    s.has_slope, s.has_dense = all_finite(s.x_new, size) and all_finite(last, size), 0
    if not s.has_slope:
        return math.nan
    error = 0.0
    for estimate in range(s.estimate_count):
        _combine(s, shifted(s.error_weights, estimate * count), count, s.zeros, s.dense)
        found = scaled_error(s, s.dense)
        error = error if found <= error else found
    return error


@compiled
def need_dense(s: State) -> None:
    """Many steps are never looked into, so their dense output is made on demand."""
    if not s.has_dense:
        count, s.has_dense = s.stage_count, 1
        for power in range(4):
            weights = shifted(s.dense_weights, power * count)
            _combine(s, weights, count, s.zeros, shifted(s.dense, power * s.size))


@compiled
def scaled_error(s: State, errors: Floats) -> float:
    """The largest error over its tolerance. A mean would let one state of many go wrong."""
    largest, worst, x, x_new, atol, rtol = 0.0, 0, s.x, s.x_new, s.atol, s.rtol
    for i in range(s.size):
        allowed = atol + rtol * max(abs(x[i]), abs(x_new[i]))
        if abs(errors[i]) > largest * allowed:
            largest, worst = abs(errors[i]) / allowed, i
    s.worst = worst
    return largest if all_finite(errors, s.size) else math.nan


@compiled
def stiffness(s: State) -> float:
    """h times the fastest rate, from the last two stages, which are both at the step's end."""
    size, apart, turned = s.size, 0.0, 0.0
    last = shifted(s.stages, (s.stage_count - 1) * size)
    for i in range(size):
        apart += (s.x_new[i] - s.trial[i]) ** 2
        turned += (last[i] - last[i - size]) ** 2
    return (s.t_new - s.t) * math.sqrt(turned / apart) if apart > 0.0 else 0.0


@compiled
def time_at(s: State, theta: float) -> float:
    return s.t_new if theta == 1.0 else s.t + theta * (s.t_new - s.t)


@compiled
def state_within(s: State, theta: float) -> Floats:
    """The state at a fraction of the step. It lasts until the next call."""
    if theta == 1.0:
        return s.x_new
    need_dense(s)
    size, x, dense, out = s.size, s.x, s.dense, s.trial
    for i in range(size):
        high = dense[2 * size + i] + theta * dense[3 * size + i]
        out[i] = x[i] + theta * (dense[i] + theta * (dense[size + i] + theta * high))
    return out
