"""How a switch begins to slide along its surface, stays on it, and leaves."""

import math

from holdloop.solver.native.loop.bounds import UNSEEN, is_outside, is_stop, margin, slack
from holdloop.solver.native.loop.chatter import count_switching
from holdloop.solver.native.loop.cusps import lingers, loosen_if_continuous
from holdloop.solver.native.loop.filippov import (
    NO_RATE,
    NO_SAY,
    find_weights,
    observe,
    project,
    rate_in,
    swap_mode,
)
from holdloop.solver.native.loop.recording import record_event
from holdloop.solver.native.loop.slots import LEVEL, LOWER, MODE, PIN, SIGN, UPPER
from holdloop.solver.native.loop.state import Events, Model, Record, Sliding, Step

# A motion that has crossed surfaces this often without leaving them winds round where they meet.
_WINDINGS = 2
# The errors of other states may shake a switch out of its rest. It gets a margin more each time,
# up to this many.
_MOST_RIPPLE = 50


def catch(events: Events, model: Model, step: Step, record: Record) -> bool:
    """Keep a switch that has just crossed on its surface, if that is where the model holds it."""
    for k in range(model.switch_count):
        if _has_arrived(events, model, step, k) and (
            _hold_on_surface(events, model, step, record, k)
            or _hold_where_surfaces_meet(events, model, step, record, k)
        ):
            return True
    return False


def release_one(events: Events, model: Model, step: Step, record: Record) -> bool:
    """Let go of a switch that one of its modes no longer pushes back."""
    sliding = model.sliding
    for j in range(sliding.count):
        k = sliding.watches[j]
        weight = step.samples[k]
        if not 0.0 <= weight <= 1.0 or events.crossed[k]:
            if weight > 0.5:
                swap_mode(model, k)
            drift = abs(model.memory[model.slot[k] + PIN] - sliding.surface[k])
            events.hysteresis[k], events.crossed[k] = drift + UNSEEN * margin(events, step, k), 0
            if weight == NO_SAY:  # then its value is all there is to go by
                model.memory[model.slot[k] + PIN] = math.nan
            _remove(sliding, j)
            record_event(record, step.t, k)
            return True
    return False


def drop_jumped(model: Model) -> None:
    """A switch whose value has jumped has lost its pin, and is off its surface."""
    for j in range(model.sliding.count - 1, -1, -1):
        if math.isnan(model.memory[model.slot[model.sliding.watches[j]] + PIN]):
            _remove(model.sliding, j)


def stay_on_surfaces(events: Events, model: Model, step: Step) -> None:
    """After a step."""
    project(model, step)
    step.has_slope = False
    if not events.has_switched:
        observe(model, step.t, step.x, step.samples)
        return
    # A value that the projection has moved must not be taken for one that jumps.
    for k in range(model.switch_count):
        if model.kind[k] == SIGN or is_outside(events, k, step.probe[k]):
            events.right[k] = step.probe[k]


def _has_arrived(events: Events, model: Model, step: Step, k: int) -> bool:
    """It has crossed, and not jumped since. On exactly zero, a guard gets its turn first."""
    if not (events.crossed[k] and _is_free(events, model, k)):
        return False
    is_on_zero = model.kind[k] == SIGN and events.right[k] == 0.0 and is_stop(events, model, k)
    return abs(step.samples[k] - events.right[k]) <= slack(events, step, k) and not is_on_zero


def _is_free(events: Events, model: Model, k: int) -> bool:
    is_pinned = not math.isnan(model.memory[model.slot[k] + PIN])
    return model.kind[k] <= LEVEL and not (is_pinned or events.band[k] or events.bounced[k])


def _hold_on_surface(events: Events, model: Model, step: Step, record: Record, k: int) -> bool:
    slots, way, is_sign = model.memory[model.slot[k] :], events.crossed[k], model.kind[k] == SIGN
    mode = float(way) if is_sign else slots[MODE]
    before = -mode if is_sign else mode - way
    onward = way * rate_in(model, step, k, mode)
    inward = way * rate_in(model, step, k, before)
    is_pushed_back = onward < 0.0 < inward and way * _rate_within_reach(model, step, k, mode) < 0.0
    stays_near = is_pushed_back or lingers(events, step, k)
    if stays_near and loosen_if_continuous(events, model, step, k):
        return False
    is_held = max(abs(onward), abs(inward)) < NO_RATE * way * _own_say(model, step, k, before, mode)
    may_rest = is_sign and not is_held and (is_pushed_back or onward > 0.0 < inward)
    if may_rest and rate_in(model, step, k, 0.0) == 0.0:  # the model says what happens at zero
        ripple = min(events.repeats[k], _MOST_RIPPLE) * margin(events, step, k)
        slots[MODE] = 0.0
        events.hysteresis[k] = 2 * abs(step.samples[k]) + slack(events, step, k) + ripple
    elif (is_pushed_back or is_held) and model.sliding.count < model.sliding.room:
        _add(model, k, 0.0 if is_sign else slots[LOWER if way > 0 else UPPER], mode, before)
        if inward < -onward:  # blending from the gentler mode loses the fewest digits
            swap_mode(model, k)
    else:
        return False
    _pin(events, model, step, record, k)
    return True


def _rate_within_reach(model: Model, step: Step, k: int, mode: float) -> float:
    """A slide that this mode would end must not be counted on to push back."""
    model.sliding.is_limited = True
    rate = rate_in(model, step, k, mode)
    model.sliding.is_limited = False
    return rate


def _own_say(model: Model, step: Step, k: int, one: float, other: float) -> float:
    """How much faster it moves in one mode than in the other, if no slide makes up for it."""
    count, model.sliding.count = model.sliding.count, 0
    say = rate_in(model, step, k, one) - rate_in(model, step, k, other) if count else 0.0
    model.sliding.count = count
    return say


def _hold_where_surfaces_meet(
    events: Events, model: Model, step: Step, record: Record, crossing: int
) -> bool:
    """Several switches may hold a motion together, where none does alone."""
    sliding, first = model.sliding, model.sliding.count
    if not _winds_round(events, model, step, crossing):
        return False
    for k in range(model.switch_count):
        if _winds_round(events, model, step, k) and sliding.count < sliding.room:
            mode = model.memory[model.slot[k] + MODE]
            _add(model, k, 0.0, mode, -mode)
    holds = sliding.count > first + 1
    if holds:
        find_weights(model, step.t, step.x)
    for j in range(sliding.count):
        holds &= 0.0 < sliding.weights[j] < 1.0
    if not holds:
        sliding.count = first
    for j in range(first, sliding.count):
        _pin(events, model, step, record, sliding.watches[j])
    return holds


def _winds_round(events: Events, model: Model, step: Step, k: int) -> bool:
    is_near = events.repeats[k] >= _WINDINGS and events.excursion[k] < margin(events, step, k)
    return is_near and model.kind[k] == SIGN and _is_free(events, model, k)


def _pin(events: Events, model: Model, step: Step, record: Record, k: int) -> None:
    model.memory[model.slot[k] + PIN], events.crossed[k] = step.samples[k], 0
    count_switching(events, step, k)
    record_event(record, step.t, -1 - k)


def _add(model: Model, k: int, surface: float, mode: float, other_mode: float) -> None:
    sliding = model.sliding
    model.memory[model.slot[k] + MODE] = mode
    sliding.surface[k], sliding.other_mode[k] = surface, other_mode
    sliding.watches[sliding.count] = k
    sliding.count += 1


def _remove(sliding: Sliding, j: int) -> None:
    sliding.count -= 1
    for later in range(j, sliding.count):
        sliding.watches[later] = sliding.watches[later + 1]
