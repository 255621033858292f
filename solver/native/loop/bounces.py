"""A reset that turns a motion back at a surface leaves it a rounding error beyond that surface.

If the bounce is too small to get back across, the motion must not go on through.
"""

import math

from holdloop.solver.native.loop.bounds import margin, slack
from holdloop.solver.native.loop.filippov import evaluate, rate_in
from holdloop.solver.native.loop.slots import ABOVE_ZERO, GUARD, LOWER, MODE, PIN, SIGN, UPPER
from holdloop.solver.native.loop.state import Events, Model, Step

# A motion that keeps less than this part of its speed has been stopped.
_STOPPED = 1e-9


def measure_speeds(events: Events, model: Model, step: Step) -> None:
    """Before the instant of a crossing."""
    evaluate(model, model.rates, 0, model.watch_count, step.t, step.x, step.probe)
    for k in range(model.switch_count):
        events.speed[k] = events.crossed[k] * step.probe[k]


def keep_armed(events: Events, model: Model, step: Step, k: int) -> None:
    """For a guard that has just fired. If it falls on from exactly zero, that was its fall."""
    slots, value = model.memory[model.slot[k] :], step.samples[k]
    is_on_zero = value == 0.0 and events.right[k] == 0.0
    if not (is_on_zero or events.right[k] - slack(events, step, k) <= value < 0.0):
        return
    has_not_left = events.bounced[k] != 0 and events.excursion[k] <= slack(events, step, k)
    events.bounced[k] = -1 if has_not_left or _is_turned_back(events, model, step, k, -1) else 0
    if events.bounced[k] or (is_on_zero and rate_in(model, step, k, 0.0) >= 0.0):
        slots[MODE], slots[PIN], slots[LOWER], slots[UPPER] = 1.0, value, ABOVE_ZERO, math.inf
        events.hysteresis[k] = -value
    else:
        slots[MODE], slots[PIN], slots[LOWER], slots[UPPER] = 0.0, value, -math.inf, 0.0


def note_bounce(events: Events, model: Model, step: Step, k: int, way: int) -> None:
    """For a switch that has just crossed, which may set off a bounce or end one."""
    if step.samples[k] != 0.0:
        events.bounced[k] = 0
    if events.fired_guard < 0 or model.kind[k] != SIGN:
        return
    depth = abs(events.right[k]) + slack(events, step, k) + ABOVE_ZERO
    if abs(step.samples[k]) <= depth and _is_turned_back(events, model, step, k, way):
        events.bounced[k], events.depth[k], events.bounce_guard = way, 2 * depth, events.fired_guard


def has_sunk(events: Events, step: Step, k: int, way: int) -> bool:
    """Whether a switch has gone deeper after a bounce, without having come back."""
    return events.bounced[k] == way and abs(step.samples[k]) >= events.depth[k]


def _is_turned_back(events: Events, model: Model, step: Step, k: int, way: int) -> bool:
    """Or stopped dead, which only counts after a real approach."""
    speed = events.speed[k]
    if not speed > 0.0:
        return False
    onward = way * rate_in(model, step, k, model.memory[model.slot[k] + MODE])
    has_approached = model.kind[k] == GUARD or events.excursion[k] > margin(events, step, k)
    return onward < (_STOPPED if has_approached else -_STOPPED) * speed
