"""Watches that keep coming back: a switch that chatters, or a guard with Zeno behaviour."""

import math

from holdloop.solver.native.loop import bounces
from holdloop.solver.native.loop.bounds import UNSEEN, margin, slack
from holdloop.solver.native.loop.filippov import is_sliding, rate_in
from holdloop.solver.native.loop.recording import record_event
from holdloop.solver.native.loop.sampling import observe_trial, samples_at
from holdloop.solver.native.loop.slots import FIRED, GUARD, LEVEL, LOWER, MODE, PIN, SLACK, UPPER
from holdloop.solver.native.loop.state import NODES, Events, Model, Record, Step
from holdloop.solver.native.loop.tolerances import SMALL, nudge_states

# This many crossings in a row, each after a move too small to matter, are chatter.
_MOST_REPEATS = 8
# Chatter is worth a warning after this many, at a pace that would make their square in the run.
_LASTING = 50
# In margins: the move that ends it. The hysteresis that it was given must not do so.
_ESCAPE = 100.0
# In margins: a bounce that counts as none. The last small ones are still real.
_NO_BOUNCE = 1e-4
# Crossings of one switch within this part of the run are one event.
_ONE_EVENT = 1e-12
# Crossings come ever faster once they are this part of their longest interval apart.
_FASTER = 1e-3
# Chatter that has no size to go by is widened until its crossings are this part of the run apart.
_AFFORDABLE = 1e-6


def measure_blur(events: Events, model: Model, step: Step) -> None:
    """Before the instant of a crossing: how far the states' errors move what has crossed."""
    is_needed = False
    for k in range(model.switch_count):
        is_far_bounce = model.kind[k] == GUARD and events.excursion[k] > SMALL * events.magnitude[k]
        is_needed |= events.crossed[k] != 0 and not is_far_bounce
    if not is_needed:
        return
    nudge_states(step, UNSEEN * step.rtol, 1.0)
    observe_trial(model, step)
    for k in range(model.switch_count):
        blur = abs(step.probe[k] - events.right[k])
        if events.crossed[k] and blur < math.inf and not is_sliding(model, k):
            events.blur[k] = blur
            if model.kind[k] <= LEVEL:
                model.memory[model.slot[k] + SLACK] = slack(events, step, k)


def account_for_guard(events: Events, model: Model, step: Step, record: Record, k: int) -> bool:
    """Record its event, and see whether it keeps coming back. False if it does."""
    slots, way = model.memory[model.slot[k] :], events.crossed[k]
    has_fired, events.crossed[k], slots[FIRED] = slots[FIRED] != 0.0, 0, 0.0
    if has_fired and events.instants:
        record_event(record, step.t, k)
    if not (way and has_fired):
        return True
    bounces.keep_armed(events, model, step, k)
    return not _is_zeno(events, step, k)


def account_for_switch(events: Events, model: Model, step: Step, record: Record, k: int) -> bool:
    """Likewise. One that chatters gets a hysteresis, unless resets are behind that."""
    way, has_mode = events.crossed[k], model.kind[k] <= LEVEL
    interval, excursion = step.t - events.changed_at[k], events.excursion[k]
    events.crossed[k] = 0
    if not way:
        if events.bounced[k] and abs(step.samples[k]) > events.depth[k]:
            events.bounced[k] = 0  # it has jumped
        if events.instants and step.samples[k] == 0.0:
            events.changed_at[k] = step.t  # leaving the zero that it has jumped to is no event
            events.repeats[k] *= excursion < margin(events, step, k)
        return True
    if events.band[k]:
        events.changed_at[k] = step.t
        return True
    if has_mode and interval > _ONE_EVENT * step.t_end:
        record_event(record, step.t, k)
    if bounces.has_sunk(events, step, k, way):
        return False
    bounces.note_bounce(events, model, step, k, way)
    if events.depth[k]:
        return not _is_zeno(events, step, k)
    repeats = count_switching(events, step, k)
    if repeats >= _MOST_REPEATS and has_mode and math.isnan(model.memory[model.slot[k] + PIN]):
        events.hysteresis[k] = margin(events, step, k)
        is_lasting = repeats >= _LASTING and interval < step.t_end / _LASTING**2
        if is_lasting and not events.chattered[k]:
            events.chattered[k], events.has_new_chatter = 1, True
    return True


def count_switching(events: Events, step: Step, k: int) -> int:
    """Returns how many crossings in a row came at once, or after a move too small to matter.

    Chatter that starts from rest has no size to go by, so its margin grows until it is affordable.
    """
    interval, excursion = (step.t - events.changed_at[k]) / step.t_end, events.excursion[k]
    is_small = excursion < margin(events, step, k) or _is_chattering(events, step, k)
    repeats = _count(events, step, k, is_small or interval < _ONE_EVENT)
    least = _AFFORDABLE if excursion > SMALL * events.magnitude[k] else _ONE_EVENT
    if repeats >= _MOST_REPEATS and interval < least and step.signal_share:
        step.signal_atol[k] = 2 * max(step.signal_atol[k], max(excursion, events.blur[k]))
    return repeats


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
                if not is_sliding(model, k):  # its weight says nothing of the size of its value
                    events.magnitude[k] = max(events.magnitude[k], distance)
        if lower <= value < upper and not _is_chattering(events, step, k):
            events.hysteresis[k] = 0.0
        is_spared = events.hysteresis[k] != 0.0
        if model.kind[k] == GUARD and value < 0.0 < lower and not (is_spared or events.crossed[k]):
            is_spared = rate_in(model, step, k, slots[MODE]) >= 0.0  # it leaves a stop
        slots[PIN] = value if is_spared and not events.crossed[k] else math.nan
        if events.bounced[k] and not events.crossed[k] and value == samples_at(step, 1)[k]:
            events.bounced[k] = 0  # it has come to rest


def drop_hysteresis(events: Events, model: Model) -> None:
    """A switch whose value has jumped has lost its pin, and with it what the loop chose for it."""
    for k in range(model.switch_count):
        if math.isnan(model.memory[model.slot[k] + PIN]) and events.repeats[k] < _MOST_REPEATS:
            events.hysteresis[k] = 0.0


def _is_zeno(events: Events, step: Step, k: int) -> bool:
    """An oscillation that has only died away keeps its pace."""
    pace = max(_FASTER * events.longest[k], _ONE_EVENT * step.t_end)
    is_hurried = step.t - events.changed_at[k] < pace
    is_small = events.excursion[k] < _NO_BOUNCE * margin(events, step, k)
    return _count(events, step, k, is_small) >= _MOST_REPEATS and is_hurried


def _count(events: Events, step: Step, k: int, is_repeat: bool) -> int:
    events.repeats[k] = events.repeats[k] + 1 if is_repeat else 0
    events.longest[k] = max(events.longest[k], step.t - events.changed_at[k])
    events.changed_at[k], events.excursion[k] = step.t, 0.0
    return events.repeats[k]


def _is_chattering(events: Events, step: Step, k: int) -> bool:
    if events.repeats[k] < _MOST_REPEATS:
        return False
    return events.excursion[k] < _ESCAPE * margin(events, step, k)
