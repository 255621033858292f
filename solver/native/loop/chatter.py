"""Watches that keep coming back: a switch that chatters, or a guard with Zeno behaviour."""

import math

from holdloop.solver.native.loop.bounds import margin
from holdloop.solver.native.loop.filippov import evaluate
from holdloop.solver.native.loop.recording import record_event
from holdloop.solver.native.loop.sampling import samples_at
from holdloop.solver.native.loop.slots import FIRED, GUARD, LEVEL, LOWER, MODE, PIN, UPPER
from holdloop.solver.native.loop.state import NODES, Events, Model, Record, Step

# This many crossings in a row, each after a move too small to matter, are chatter.
_MOST_REPEATS = 8
# In margins: the move that ends it. The hysteresis that it was given must not do so.
_ESCAPE = 100.0
# In margins: a guard's move that counts as none. Its last small bounces are still real ones.
_GUARD_AT_REST = 1e-4
# Crossings of one switch within this part of the run are one event.
_ONE_EVENT = 1e-12


def account_for(events: Events, model: Model, step: Step, record: Record, k: int) -> bool:
    """Record a watch's event, and see whether it keeps coming back. False if a guard does."""
    slots, way, is_guard = model.memory[model.slot[k] :], events.crossed[k], model.kind[k] == GUARD
    has_fired = is_guard and slots[FIRED] != 0.0
    events.crossed[k], slots[FIRED] = 0, 0.0
    has_mode, is_new = (
        model.kind[k] <= LEVEL,
        step.t - events.changed_at[k] > _ONE_EVENT * step.t_end,
    )
    if (has_fired and events.instants > 0) or (way and has_mode and is_new):
        record_event(record, step.t, k)
    if not way and events.instants and (is_guard or step.samples[k] == 0.0):
        events.changed_at[k] = step.t  # leaving the zero that it has jumped to is no event
    if not way or (is_guard and not has_fired):
        return True
    _count_repeat(events, step, k, is_guard)
    if is_guard:
        _keep_armed(events, model, step, k)
        return events.repeats[k] < _MOST_REPEATS
    if events.repeats[k] >= _MOST_REPEATS and has_mode and math.isnan(slots[PIN]):
        events.hysteresis[k] = margin(events, step, k)  # since it will not slide
        report_chatter(events, k)
    return True


def follow_switches(events: Events, model: Model, step: Step) -> None:
    """After a step: note how far each has been from its bounds, and pin those that need it."""
    for k in range(model.switch_count):
        slots, value = model.memory[model.slot[k] :], step.samples[k]
        lower, upper = slots[LOWER], slots[UPPER]
        for node in range(len(NODES)):
            sample = samples_at(step, node)[k]
            distance = min(sample - lower, upper - sample)
            if events.excursion[k] < distance < math.inf:
                events.excursion[k] = distance
                if not _is_sliding(model, k):  # its weight says nothing of the size of its value
                    events.magnitude[k] = max(events.magnitude[k], distance)
        if lower <= value < upper and not _is_chattering(events, step, k):
            events.hysteresis[k] = 0.0
        slots[PIN] = value if events.hysteresis[k] and not events.crossed[k] else math.nan


def drop_hysteresis(events: Events, model: Model) -> None:
    """A switch whose value has jumped has lost its pin, and with it what the loop chose for it."""
    for k in range(model.switch_count):
        if math.isnan(model.memory[model.slot[k] + PIN]) and events.repeats[k] < _MOST_REPEATS:
            events.hysteresis[k] = 0.0


def report_chatter(events: Events, k: int) -> None:
    if not events.chattered[k]:
        events.chattered[k], events.has_new_chatter = 1, True


def rate_in(model: Model, step: Step, k: int, mode: float) -> float:
    """How fast a watch would move in this mode."""
    slots = model.memory[model.slot[k] :]
    kept, slots[MODE] = slots[MODE], mode
    evaluate(model, model.rates, 0, model.watch_count, step.t, step.x, step.probe)
    slots[MODE] = kept
    return step.probe[k]


def _is_chattering(events: Events, step: Step, k: int) -> bool:
    if events.repeats[k] < _MOST_REPEATS:
        return False
    return events.excursion[k] < _ESCAPE * margin(events, step, k)


def _count_repeat(events: Events, step: Step, k: int, is_guard: bool) -> None:
    is_small = events.excursion[k] < margin(events, step, k) * (_GUARD_AT_REST if is_guard else 1.0)
    is_repeat = is_small or (not is_guard and _is_chattering(events, step, k))
    events.repeats[k] = events.repeats[k] + 1 if is_repeat else 0
    events.changed_at[k], events.excursion[k] = step.t, 0.0


def _keep_armed(events: Events, model: Model, step: Step, k: int) -> None:
    """A guard may be left a rounding error below zero and not falling, as a ball after its bounce.

    It must not get away if it turns back before it is above.
    """
    slots, value = model.memory[model.slot[k] :], step.samples[k]
    if events.right[k] <= value < 0.0 and rate_in(model, step, k, 0.0) >= 0.0:
        slots[MODE], slots[PIN], slots[LOWER], slots[UPPER] = 1.0, value, 0.0, math.inf
        events.hysteresis[k] = -value


def _is_sliding(model: Model, k: int) -> bool:
    found = False
    for j in range(model.sliding.count):
        found |= model.sliding.watches[j] == k
    return found
