"""Event location: where in a step a watch first leaves its bounds."""

from holdloop.solver.native.loop.arrays import copy
from holdloop.solver.native.loop.bounds import (
    any_outside,
    is_outside,
    is_stop,
    margin,
    size_up_stops,
)
from holdloop.solver.native.loop.sampling import observe_within, quartic, samples_at
from holdloop.solver.native.loop.slots import GUARD, SIGN
from holdloop.solver.native.loop.state import NODES, Events, Model, Step
from holdloop.solver.native.loop.tolerances import SMALL, is_unmoved, tolerance

#: For `theta_right`: any fraction past the step's end.
NO_CROSSING = 2.0
# A quartic is only near its value. So the sum of its terms is stretched by the first, to see if it
# can reach a bound; and an extreme that comes within the second part of that sum is looked at.
_REACH, _DOUBT = 1.1, 0.02
# The quartic's slope is scanned in this many parts, and each change of sign bisected this often.
_PARTS, _BISECTIONS = 16, 30
# Two roundings: no bracket can be narrower, as a part of where it lies.
_FINEST = 4e-16
# Within the bracket, a state moves less than this part of its tolerance.
_UNMOVED = 1e-5
# Regula falsi crawls at a jump, so the bracket is bisected unless it halves in this many rounds.
_ROUNDS_TO_HALVE = 4
# Enough for that to use up the digits of a float.
_MOST_ROUNDS = 300
# The search for the far side of a zero goes up to a few thousand roundings of the time.
_WIDENING, _MOST_WIDENINGS = 8.0, 5


def locate(events: Events, model: Model, step: Step) -> None:
    """Bracket the first crossing, and note which watches are past their bounds at its right end."""
    events.theta_right = NO_CROSSING
    size_up_stops(events, model, step, samples_at(step, len(NODES) - 1))
    for node in range(1, len(NODES)):
        if any_outside(events, model, samples_at(step, node)):
            events.theta_right = NODES[node]
            copy(samples_at(step, node), events.right, step.observed_count)
            break
    for k in range(model.watch_count):
        if _may_leave_and_return(events, step, k):
            _try_extremes(events, model, step, k)
    events.has_switched = False
    if events.theta_right <= 1.0:
        events.theta_seen = events.theta_right
        _bracket_from_sample(events, step)
        _narrow(events, model, step)
        note_crossings(events, model)


def try_right_end(events: Events, model: Model, step: Step, theta: float) -> bool:
    """Make `theta` the bracket's right end, if a watch is outside there."""
    observe_within(model, step, theta, step.probe)
    if not any_outside(events, model, step.probe):
        return False
    copy(step.probe, events.right, step.observed_count)
    events.theta_right = theta
    return True


def note_crossings(events: Events, model: Model) -> None:
    for k in range(model.watch_count):
        events.crossed[k] = 0
        if is_outside(events, k, events.right[k]):
            events.crossed[k] = -1 if events.right[k] < events.lower[k] else 1
            events.has_switched |= k < model.switch_count


def forget(events: Events, model: Model) -> None:
    """The crossings of a step that is taken again."""
    for k in range(model.watch_count):
        events.crossed[k] = 0


def is_doubtful(events: Events, model: Model, step: Step) -> bool:
    """Whether a switch set out from its bound, only dipped across, and was back by the step's end.

    The dense output's own error does that to a body that leaves a stop.
    """
    found, last = False, samples_at(step, len(NODES) - 1)
    for k in range(model.switch_count if events.has_switched else 0):
        way = events.crossed[k]
        bound = events.lower[k] if way < 0 else events.upper[k]
        is_back = way * (last[k] - bound) < 0.0 and is_stop(events, model, k)
        found |= is_back and abs(step.samples[k] - bound) < margin(events, step, k)
    return found and events.theta_seen < 1.0


def _may_leave_and_return(events: Events, step: Step, k: int) -> bool:
    a0, a1, a2, a3, a4 = quartic(step, k)
    reach = _REACH * (abs(a1) + abs(a2) + abs(a3) + abs(a4))
    may_turn = abs(a1) < 2 * abs(a2) + 3 * abs(a3) + 4 * abs(a4)
    return may_turn and (a0 - reach < events.lower[k] or a0 + reach > events.upper[k])


def _try_extremes(events: Events, model: Model, step: Step, k: int) -> None:
    """A value may go out of bounds and come back between two samples: look where it turns."""
    a0, a1, a2, a3, a4 = quartic(step, k)
    doubt = _DOUBT * (abs(a1) + abs(a2) + abs(a3) + abs(a4))
    rising = a1 - 2 * a2 + 3 * a3 - 4 * a4 > 0.0
    for part in range(_PARTS):
        low, high = 2 * part / _PARTS - 1, 2 * (part + 1) / _PARTS - 1
        if _rises(a1, a2, a3, a4, high) == rising:
            continue
        for _ in range(_BISECTIONS):
            u = (low + high) / 2
            if _rises(a1, a2, a3, a4, u) == rising:
                low = u
            else:
                high = u
        rising, theta = not rising, (high + 1) / 2
        value = a0 + high * (a1 + high * (a2 + high * (a3 + high * a4)))
        is_near = value - doubt < events.lower[k] or value + doubt > events.upper[k]
        if theta < events.theta_right and is_near and try_right_end(events, model, step, theta):
            return


def _rises(a1: float, a2: float, a3: float, a4: float, u: float) -> bool:
    return a1 + u * (2 * a2 + u * (3 * a3 + u * 4 * a4)) > 0.0


def _bracket_from_sample(events: Events, step: Step) -> None:
    node = len(NODES) - 2
    while NODES[node] >= events.theta_right:
        node -= 1
    events.theta_left = NODES[node]
    copy(samples_at(step, node), events.left, step.observed_count)


def _finest_fraction(step: Step) -> float:
    """The fraction of the step within which neither the time nor a fast state moves much."""
    finest = _FINEST * step.t_new / (step.t_new - step.t)
    for i in range(step.size):
        at_first = step.rtol * abs(step.x_new[i]) if is_unmoved(step, i) else 0.0
        allowed = _UNMOVED * (tolerance(step, i) + SMALL * at_first)
        if abs(step.dense[i]) * finest > allowed:
            finest = allowed / abs(step.dense[i])
    return finest


def _narrow(events: Events, model: Model, step: Step) -> None:
    """The Illinois method, on whichever watch seems to cross first."""
    finest = _finest_fraction(step)
    left_weight, right_weight, last_moved, width = 1.0, 1.0, 0, NO_CROSSING
    for number in range(1, _MOST_ROUNDS + 1):
        left, right = events.theta_left, events.theta_right
        least = max(finest, _FINEST * right)
        if right - left <= least:
            break
        share = _earliest_secant(events, model, left_weight, right_weight)
        if number % _ROUNDS_TO_HALVE == 0:
            share, width = 0.5 if right - left > width / 2 else share, right - left
        theta = min(max(left + share * (right - left), left + least / 2), right - least / 2)
        if try_right_end(events, model, step, theta):
            left_weight = left_weight / 2 if last_moved > 0 else 1.0
            right_weight, last_moved = 1.0, 1
        else:
            copy(step.probe, events.left, step.observed_count)
            events.theta_left = theta
            right_weight = right_weight / 2 if last_moved < 0 else 1.0
            left_weight, last_moved = 1.0, -1
    _pass_zero(events, model, step, 2 * max(finest, _FINEST * events.theta_right))


def _pass_zero(events: Events, model: Model, step: Step, gap: float) -> None:
    """A slow value is rounded to exactly zero for a while. To go on from there would take a second
    crossing.
    """
    first = events.theta_right
    for _ in range(_MOST_WIDENINGS):
        if not (_ends_on_zero(events, model) and events.theta_right < 1.0):
            return
        try_right_end(events, model, step, min(first + gap, 1.0))
        gap *= _WIDENING
    if _ends_on_zero(events, model):  # it stays there
        try_right_end(events, model, step, first)


def _earliest_secant(
    events: Events, model: Model, left_weight: float, right_weight: float
) -> float:
    """As a share of the bracket."""
    share = 1.0
    for k in range(model.watch_count):
        if is_outside(events, k, events.right[k]):
            bound = events.lower[k] if events.right[k] < events.lower[k] else events.upper[k]
            a, b = left_weight * (events.left[k] - bound), right_weight * (events.right[k] - bound)
            secant = a / (a - b)
            share = min(share, secant if 0.0 <= secant <= 1.0 else 0.5)
    return share


def _ends_on_zero(events: Events, model: Model) -> bool:
    found = False
    for k in range(model.switch_count):
        has_sides = model.kind[k] == SIGN or (model.kind[k] == GUARD and events.lower[k] > 0.0)
        found |= has_sides and events.right[k] == 0.0 and is_outside(events, k, 0.0)
    return found
