"""How a switch begins to slide along its surface, stays on it, and leaves."""

import math

from holdloop.solver.native.loop.bounds import UNSEEN, is_outside
from holdloop.solver.native.loop.chatter import account_for, rate_in, report_chatter
from holdloop.solver.native.loop.filippov import observe, project, swap_mode
from holdloop.solver.native.loop.recording import record_event
from holdloop.solver.native.loop.slots import LEVEL, LOWER, MODE, PIN, SIGN, UPPER
from holdloop.solver.native.loop.state import Events, Model, Record, Sliding, Step


def catch_one(events: Events, model: Model, step: Step, record: Record) -> bool:
    """Keep a switch that has just crossed on its surface, if that is where the model holds it."""
    for k in range(model.switch_count):
        slots, value = model.memory[model.slot[k] :], step.samples[k]
        has_crossed = events.crossed[k] != 0 and value == events.right[k]  # and has not jumped
        is_free = model.kind[k] <= LEVEL and math.isnan(slots[PIN])
        if has_crossed and is_free and _hold_on_surface(events, model, step, k):
            slots[PIN] = value
            account_for(events, model, step, record, k)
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
            events.hysteresis[k], events.crossed[k] = drift + UNSEEN * step.atol, 0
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


def _hold_on_surface(events: Events, model: Model, step: Step, k: int) -> bool:
    slots, way, is_sign = model.memory[model.slot[k] :], events.crossed[k], model.kind[k] == SIGN
    mode = float(way) if is_sign else slots[MODE]  # also if a sign has stopped at exactly zero
    before = -mode if is_sign else mode - way
    onward = way * rate_in(model, step, k, mode)
    inward = way * rate_in(model, step, k, before)
    is_pushed_back = onward < 0.0 < inward
    may_rest = is_sign and (is_pushed_back or onward > 0.0 < inward)
    if may_rest and rate_in(model, step, k, 0.0) == 0.0:  # the model says what happens at zero
        slots[MODE], events.hysteresis[k] = 0.0, 2 * abs(step.samples[k])
    elif is_pushed_back:
        sliding = model.sliding
        sliding.surface[k] = 0.0 if is_sign else slots[LOWER if way > 0 else UPPER]
        slots[MODE], sliding.other_mode[k] = mode, before
        if inward < -onward:  # blending from the gentler mode loses the fewest digits
            swap_mode(model, k)
        sliding.watches[sliding.count] = k
        sliding.count += 1
    else:
        return False
    if is_pushed_back:
        report_chatter(events, k)
    return True


def _remove(sliding: Sliding, j: int) -> None:
    sliding.count -= 1
    sliding.watches[j] = sliding.watches[sliding.count]
