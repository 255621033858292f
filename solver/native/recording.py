"""Writing the log."""

from __future__ import annotations

import math

from holdloop.solver.native.bridge import compiled, shifted
from holdloop.solver.native.explicit import state_within, time_at
from holdloop.solver.native.sliding import evaluate
from holdloop.solver.native.state import MOST_ROWS_PER_STEP, ROUNDING, Floats, State
from holdloop.solver.native.watching import quartic

# How far a straight line between two rows may stray from a signal, as a part of its range.
_VISIBLE = 1e-3


@compiled
def _write(s: State, stamp: float, t: float, x: Floats) -> None:
    row = shifted(s.log, s.log_count * s.log_width)
    row[0] = stamp
    evaluate(s, s.record, 0, s.log_width - 1, t, x, shifted(row, 1))
    s.log_count += 1


@compiled
def record_point(s: State) -> None:
    """The values from which the run goes on, unless they are the last row already."""
    if s.on_request:
        while s.request_index < s.request_count:
            if s.requests[s.request_index] > s.t + ROUNDING * s.t:
                break
            _write(s, s.requests[s.request_index], s.t, s.x)
            s.request_index += 1
        return
    _write(s, s.t, s.t, s.x)
    if s.log_count > 1:
        width = s.log_width
        row, same = shifted(s.log, (s.log_count - 1) * width), True
        for i in range(width):
            same &= row[i] == row[i - width] or (
                row[i] != row[i] and row[i - width] != row[i - width]
            )
        s.log_count -= same


@compiled
def record_step(s: State, left: float, right: float) -> None:
    """The step up to the fraction `right`. Its last row has the values at `left`, just before."""
    end, h = time_at(s, right), s.t_new - s.t
    if s.on_request:
        while s.request_index < s.request_count:
            time = s.requests[s.request_index]
            if time >= end - ROUNDING * end:
                break
            _write(s, time, time, state_within(s, (time - s.t) / h))
            s.request_index += 1
        return
    rows = int(min(1 + right * math.sqrt(_bend(s)), MOST_ROWS_PER_STEP)) if s.adaptive else 1
    for row in range(1, rows):
        time = time_at(s, right * row / rows)
        _write(s, time, time, state_within(s, right * row / rows))
    _write(s, end, time_at(s, left), state_within(s, left))


@compiled
def _visibility(s: State, index: int, value: float, stray: float) -> float:
    lowest = s.lowest[index] = min(s.lowest[index], value)
    highest = s.highest[index] = max(s.highest[index], value)
    visible = _VISIBLE * (highest - lowest + stray) + s.rtol * abs(value) + 100 * s.atol
    return stray / visible if stray > visible else 0.0


@compiled
def _bend(s: State) -> float:
    """How far the signals stray from a straight line over the step, in what a plot would show."""
    size, dense, most, h = s.size, s.dense, 0.0, s.t_new - s.t
    first, last = s.stages, shifted(s.stages, (s.stage_count - 1) * size)
    for i in range(size):
        rise = s.x_new[i] - s.x[i]
        if s.stiff:
            leaving, arriving = dense[i], dense[i] + 2 * dense[size + i] + 3 * dense[2 * size + i]
        else:
            leaving, arriving = h * first[i], h * last[i]
        stray = 0.125 * abs(leaving - arriving) + 0.1 * abs(leaving + arriving - 2 * rise)
        most = max(most, _visibility(s, i, s.x_new[i], stray))
    for j in range(s.curved_count):
        k = s.curved[j]
        if k >= s.watch_count:
            a0, a1, a2, a3, a4 = quartic(s, k)
            stray = abs(a2 + a4) + 0.4 * abs(a3)
            if stray < math.inf:
                most = max(most, _visibility(s, size + k, a0 + a1, stray))
    return most


@compiled
def record_event(s: State, k: int) -> None:
    if s.event_count < s.event_room:
        s.events[2 * s.event_count], s.events[2 * s.event_count + 1] = s.t, k
        s.event_count += 1
