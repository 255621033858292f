"""The bounds between which each watch may move without an event."""

import math

from holdloop.solver.native.loop.slots import GUARD, KINK, LOWER, MODE, SIGN, UPPER
from holdloop.solver.native.loop.state import Events, Model, Step
from holdloop.solver.native.translator.language import Floats

#: The part of a tolerance that no result shows.
UNSEEN = 0.01
_ROUNDING_IN_MARGINS = 1e-5
# A kink that this many steps in a row were aimed at in vain is one of the dense output alone.
_MOST_MISSES = 3


def is_outside(events: Events, k: int, value: float) -> bool:
    """A watch that is undefined has NaN for a bound, and leaves it by being defined."""
    lower, upper = events.lower[k], events.upper[k]
    if math.isnan(lower):
        return not math.isnan(value)
    return not (value >= lower and (value < upper or upper == math.inf))


def any_outside(events: Events, model: Model, values: Floats) -> bool:
    found = False
    for k in range(model.watch_count):
        found |= is_outside(events, k, values[k])
    return found


def margin(events: Events, step: Step, k: int) -> float:
    """A move of a watch that is too small to matter."""
    return step.signal_atol[k] + events.blur[k] + UNSEEN * step.rtol * events.magnitude[k]


def slack(events: Events, step: Step, k: int) -> float:
    """A change of a watch that is rounding, as where an algebraic loop is solved again."""
    return _ROUNDING_IN_MARGINS * (events.blur[k] + UNSEEN * step.rtol * events.magnitude[k])


def set_bounds(events: Events, model: Model, step: Step) -> None:
    """For the next step. They always hold the present values, whatever rounding did."""
    lower, upper = events.lower, events.upper
    for k in range(model.switch_count):
        lower[k] = model.memory[model.slot[k] + LOWER] - events.hysteresis[k]
        upper[k] = model.memory[model.slot[k] + UPPER] + events.hysteresis[k]
        _spare_rounding(events, model, step, k)
        if events.band[k]:
            lower[k], upper[k] = -events.band[k], events.band[k]
        elif events.bounced[k] < 0 and model.kind[k] == SIGN:
            lower[k] = -events.depth[k]
        elif events.bounced[k] > 0:
            upper[k] = events.depth[k]
    for j in range(model.sliding.count):
        k_sliding = model.sliding.watches[j]
        lower[k_sliding], upper[k_sliding] = 0.0, 1.0
    for k in range(model.watch_count):
        value = step.samples[k]
        if model.kind[k] == KINK:
            _bound_kink(events, step, k, value)
        if not lower[k] <= value:
            lower[k] = value
        elif value >= upper[k]:
            upper[k] = math.nextafter(value, math.inf)


def ignore_kinks(events: Events, model: Model) -> None:
    """In a step that is aimed at one, where it could hide a switch just behind it."""
    for k in range(model.switch_count, model.watch_count):
        events.lower[k], events.upper[k] = -math.inf, math.inf


def is_stop(events: Events, model: Model, k: int) -> bool:
    """Whether a reset may put a watch right on its surface."""
    return model.is_at_stop[k] != 0 or events.depth[k] > 0.0


def size_up_stops(events: Events, model: Model, step: Step, ends: Floats) -> None:
    """For what has lain on a stop from the start, only the step under way can give a magnitude."""
    for k in range(model.switch_count):
        if events.magnitude[k] == 0.0 and step.samples[k] == 0.0 and model.is_at_stop[k]:
            events.magnitude[k] = abs(ends[k]) if abs(ends[k]) < math.inf else 0.0
            _spare_rounding(events, model, step, k)


def _spare_rounding(events: Events, model: Model, step: Step, k: int) -> None:
    """A body that leaves a stop does so from exactly zero, and rounding must not throw it back."""
    slots = model.memory[model.slot[k] :]
    if model.kind[k] == GUARD and slots[LOWER] > 0.0 >= step.samples[k] and not events.bounced[k]:
        events.lower[k] = -slack(events, step, k)
    elif model.kind[k] == SIGN and slots[MODE] == 0.0 and is_stop(events, model, k):
        events.lower[k] -= slack(events, step, k)
        events.upper[k] += slack(events, step, k)


def _bound_kink(events: Events, step: Step, k: int, value: float) -> None:
    """After a step that was aimed at the kink, it counts as passed."""
    way, events.crossed[k] = events.crossed[k], 0
    if events.magnitude[k] < abs(value) < math.inf:
        events.magnitude[k] = abs(value)
    events.repeats[k] = events.repeats[k] + 1 if way and way * value <= 0.0 else 0
    events.lower[k], events.upper[k] = -math.inf, math.inf
    if events.repeats[k] >= _MOST_MISSES:
        return
    if way > 0 or (way == 0 and value >= 0.0):
        events.lower[k] = min(-margin(events, step, k), 2 * value)
    else:
        events.upper[k] = max(margin(events, step, k), 2 * value)
