"""Writing the record."""

import math

from holdloop.solver.native.loop.explicit import last_stage, state_within, time_at
from holdloop.solver.native.loop.filippov import evaluate
from holdloop.solver.native.loop.sampling import quartic
from holdloop.solver.native.loop.slots import ROUNDING
from holdloop.solver.native.loop.state import MOST_ROWS_PER_STEP, Model, Record, Resolution, Step
from holdloop.solver.native.loop.tolerances import leeway
from holdloop.solver.native.translator.language import Floats

# How far a straight line between two rows may stray from a signal: as a part of its range, which
# is about a pixel; and in atol, below which a signal has no shape to show.
_VISIBLE, _VISIBLE_IN_ATOL = 1e-3, 100.0
# A step that takes up this part of a new motion's life has ranges to go by that are still tiny.
_YOUNG = 0.2
# The most that u**2 and u**3 stray from their chords: for u from 0 to 1, with the first halved as
# a change of slope gives it; and, for the cube, for u from -1 to 1.
_SQUARE_STRAY, _CUBE_STRAY, _WIDE_CUBE_STRAY = 0.125, 0.1, 0.4


def record_point(record: Record, model: Model, step: Step) -> None:
    """The values from which the run goes on, unless they are the last row already."""
    if not record.on_request:
        _write(record, model, step.t, step.t, step.x)
        if record.count > 1 and _is_repeated(record):
            record.count -= 1
        return
    while _next_request(record) <= step.t + ROUNDING * step.t:
        _write(record, model, _next_request(record), step.t, step.x)
        record.request_index += 1


def record_requested(record: Record, model: Model, step: Step, theta: float) -> None:
    """The requested times that lie before this fraction of the step."""
    end, h = time_at(step, theta), step.t_new - step.t
    while _next_request(record) < end - ROUNDING * end:
        time = _next_request(record)
        _write(record, model, time, time, state_within(step, (time - step.t) / h))
        record.request_index += 1


def record_within(
    record: Record, resolution: Resolution, model: Model, step: Step, theta: float
) -> None:
    """As many rows before this fraction of the step as a plot needs to look smooth."""
    age = step.t_new - step.scales.stirred_at
    if age < _VISIBLE * step.t_end and step.t_new - step.t > _YOUNG * age:
        return
    bend = max(_bend_of_states(record, step), _bend_of_signals(record, resolution, model, step))
    if bend <= 1.0:  # as in most steps; this spares them the wait for a root
        return
    rows = int(min(1 + theta * math.sqrt(bend), MOST_ROWS_PER_STEP))
    for row in range(1, rows):
        time = time_at(step, theta * row / rows)
        _write(record, model, time, time, state_within(step, theta * row / rows))


def record_end(record: Record, model: Model, step: Step, left: float, right: float) -> None:
    """The row at the fraction `right`, with the values at `left`, just before a crossing."""
    _write(record, model, time_at(step, right), time_at(step, left), state_within(step, left))


def record_event(record: Record, t: float, k: int) -> None:
    if record.event_count < record.event_room:
        event = record.events[2 * record.event_count :]
        event[0], event[1] = t, k
        record.event_count += 1


def _next_request(record: Record) -> float:
    is_left = record.request_index < record.request_count
    return record.requests[record.request_index] if is_left else math.inf


def _write(record: Record, model: Model, stamp: float, t: float, x: Floats) -> None:
    row = record.rows[record.count * record.width :]
    row[0] = stamp
    evaluate(model, model.record, 0, record.width - 1, t, x, row[1:])
    record.count += 1


def _is_repeated(record: Record) -> bool:
    before, same = record.rows[(record.count - 2) * record.width :], True
    last = before[record.width :]
    for i in range(record.width):
        same &= last[i] == before[i] or (math.isnan(last[i]) and math.isnan(before[i]))
    return same


def _visible(record: Record, step: Step, index: int, value: float, stray: float) -> float:
    """How far a line may stray, beside what its `atol` hides."""
    lowest = record.lowest[index] = min(record.lowest[index], value)
    highest = record.highest[index] = max(record.highest[index], value)
    return _VISIBLE * (highest - lowest + stray) + step.rtol * abs(value)


def _bend_of_states(record: Record, step: Step) -> float:
    """How far they stray from a straight line over the step, in what a plot would show."""
    size, dense, h, most = step.size, step.dense, step.t_new - step.t, 1.0
    first, last = step.stages, last_stage(step)
    for i in range(size):
        if step.is_stiff:
            leaving, arriving = dense[i], dense[i] + 2 * dense[size + i] + 3 * dense[2 * size + i]
        else:
            leaving, arriving = h * first[i], h * last[i]
        cubic = leaving + arriving - 2 * (step.x_new[i] - step.x[i])
        stray = _SQUARE_STRAY * abs(leaving - arriving) + _CUBE_STRAY * abs(cubic)
        visible = _visible(record, step, i, step.x_new[i], stray)
        if stray > most * visible:
            visible += _VISIBLE_IN_ATOL * (step.atol[i] + leeway(step, i))
            most = max(most, stray / visible)
    return most


def _bend_of_signals(record: Record, resolution: Resolution, model: Model, step: Step) -> float:
    most = 0.0
    for j in range(resolution.count):
        k = resolution.curved[j]
        if k >= model.watch_count:
            a0, a1, a2, a3, a4 = quartic(step, k)
            stray = abs(a2 + a4) + _WIDE_CUBE_STRAY * abs(a3)
            if stray < math.inf:
                visible = _visible(record, step, step.size + k, a0 + a1, stray)
                most = max(most, stray / (visible + _VISIBLE_IN_ATOL * step.signal_atol[k]))
    return most
