"""The bounds between which each watch may move without an event."""

import math

from holdloop.solver.native.loop.slots import GUARD, KINK, LOWER, MODE, SIGN, UPPER
from holdloop.solver.native.loop.state import Events, Model, Step
from holdloop.solver.native.translator.language import Floats

#: The part of a tolerance that no result shows.
UNSEEN = 0.01
_ROUNDING_IN_MARGINS = 1e-5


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
        if model.kind[k] == SIGN:
            _bound_sign(events, step, k, model.memory[model.slot[k] + MODE])
        elif model.kind[k] == GUARD and lower[k] > 0.0 >= step.samples[k]:
            lower[k] = -slack(events, step, k)  # what leaves a stop is not thrown back by rounding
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


def _bound_sign(events: Events, step: Step, k: int, mode: float) -> None:
    lower, upper = events.lower, events.upper
    if events.band[k]:
        lower[k], upper[k] = -events.band[k], events.band[k]
    elif mode == 0.0:
        lower[k], upper[k] = lower[k] - slack(events, step, k), upper[k] + slack(events, step, k)
    if events.bounced[k] < 0:
        lower[k] = -events.depth[k]
    elif events.bounced[k] > 0:
        upper[k] = events.depth[k]


def _bound_kink(events: Events, step: Step, k: int, value: float) -> None:
    """After a step that was aimed at the kink, it counts as passed."""
    if events.magnitude[k] < abs(value) < math.inf:
        events.magnitude[k] = abs(value)
    if events.crossed[k] > 0 or (events.crossed[k] == 0 and value >= 0.0):
        events.lower[k] = min(-margin(events, step, k), 2 * value)
        events.upper[k] = math.inf
    else:
        events.lower[k] = -math.inf
        events.upper[k] = max(margin(events, step, k), 2 * value)
    events.crossed[k] = 0
