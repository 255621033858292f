"""Following the observed values through a step: are they resolved, and does one cross a bound?"""

from __future__ import annotations

import math

import numpy as np

from holdloop.solver.native.bridge import compiled, copy, shifted
from holdloop.solver.native.explicit import state_within, time_at
from holdloop.solver.native.sliding import observe
from holdloop.solver.native.state import KINK, LOWER, NODES, SIGN, UPPER, Floats, State


@compiled
def observe_within(s: State, theta: float, out: Floats) -> None:
    observe(s, time_at(s, theta), state_within(s, theta), out)


@compiled
def sample_step(s: State, end: float) -> None:
    """Fill in the rows of `seen` after the first, for the step up to the fraction `end`."""
    for node in range(1, 5):
        observe_within(s, end * NODES[node], shifted(s.seen, node * s.observed_count))


@compiled
def quartic(s: State, k: int) -> tuple[float, float, float, float, float]:
    """The polynomial through a value's samples, in u from -1 to 1, coefficients ascending."""
    seen, stride = shifted(s.seen, k), s.observed_count
    middle = seen[2 * stride]
    outer = ((seen[0] - middle) + (seen[4 * stride] - middle)) / 2
    inner = ((seen[stride] - middle) + (seen[3 * stride] - middle)) / 2
    rise = (seen[4 * stride] - seen[0]) / 2
    cubic = 2 * rise - 2**0.5 * (seen[3 * stride] - seen[stride])
    return middle, rise - cubic, 4 * inner - outer, cubic, 2 * outer - 4 * inner


@compiled
def roughness(s: State) -> float:
    """How poorly quartics follow the curved values, over the tolerance.

    No value is resolved more finely than the states behind it are known: sqrt(x) near 0 is steep
    enough to make their error look like a signal.
    """
    rough = _roughness_beside(s, s.seen)
    if rough <= 1.0 or not s.size:
        return rough
    nudged = state_within(s, 0.0)
    for i in range(s.size):
        nudged[i] += s.atol
    observe(s, s.t, nudged, s.probe)
    return _roughness_beside(s, s.probe)


@compiled
def _roughness_beside(s: State, nudged: Floats) -> float:
    largest = 0.0
    for j in range(s.curved_count):
        k = s.curved[j]
        a0, a1, a2, a3, a4 = quartic(s, k)
        scale = max(2 * abs(a1) + abs(a2), s.scale[k])
        allowed = s.tolerance[k] * scale + s.rtol * abs(a0) + s.atol + s.noise[k]
        doubt = abs(nudged[k] - s.seen[k])
        allowed += doubt if doubt < math.inf else 0.0
        error = abs(a4) / 8 + s.skew[k] * abs(a3) / 4
        if error > largest * allowed and error < math.inf:
            largest, s.roughest = error / allowed, k
    return largest


@compiled
def remember_scales(s: State) -> None:
    for j in range(s.curved_count):
        k = s.curved[j]
        _, a1, a2, _, _ = quartic(s, k)
        spread = 2 * abs(a1) + abs(a2)
        s.scale[k] = max(spread, 0.7 * s.scale[k]) if spread < math.inf else 0.0


@compiled
def accept_as_noise(s: State) -> None:
    """The roughest value stays rough in the shortest steps, so it is not resolved any further."""
    _, _, _, a3, a4 = quartic(s, s.roughest)
    s.noise[s.roughest] = max(2 * s.noise[s.roughest], abs(a3) + abs(a4))


@compiled
def is_outside(s: State, k: int, value: float) -> bool:
    lower, upper = s.lower[k], s.upper[k]
    if lower != lower:
        return value == value
    return not (value >= lower and (value < upper or upper == math.inf))


@compiled
def _any_outside(s: State, values: Floats) -> bool:
    found = False
    for k in range(s.watch_count):
        found |= is_outside(s, k, values[k])
    return found


@compiled
def margin(s: State, k: int) -> float:
    """A move of a watch that is too small to matter."""
    return s.atol + 0.01 * s.rtol * s.highest[s.size + k]


@compiled
def set_bounds(s: State) -> None:
    """For the next step. They always hold the present values, whatever rounding did."""
    for k in range(s.switch_count):
        s.lower[k] = s.memory[s.slot[k] + LOWER] - s.slack[k]
        s.upper[k] = s.memory[s.slot[k] + UPPER] + s.slack[k]
    for j in range(s.slider_count):
        s.lower[s.sliders[j]], s.upper[s.sliders[j]] = 0.0, 1.0
    for k in range(s.watch_count):
        value = s.seen[k]
        if s.kind[k] == KINK:
            if s.highest[s.size + k] < abs(value) < math.inf:
                s.highest[s.size + k] = abs(value)
            # After a step that was aimed at the kink, it counts as passed.
            if s.crossed[k] > 0 or (s.crossed[k] == 0 and value >= 0.0):
                s.lower[k], s.upper[k] = min(-margin(s, k), 2 * value), math.inf
            else:
                s.lower[k], s.upper[k] = -math.inf, max(margin(s, k), 2 * value)
            s.crossed[k] = 0
        if value != value:
            s.lower[k] = math.nan
        elif not s.lower[k] <= value:
            s.lower[k] = value
        elif value >= s.upper[k]:
            s.upper[k] = np.nextafter(value, math.inf)


@compiled
def first_crossing(s: State) -> float:
    """The fraction of the step just past the first crossing, or 2 if there is none.

    `right` then has the values there, and `theta_left` is the fraction just before.
    """
    count, right = s.observed_count, 2.0
    for node in range(1, 5):
        if _any_outside(s, shifted(s.seen, node * count)):
            right = NODES[node]
            copy(shifted(s.seen, node * count), s.right, count)
            break
    for k in range(s.watch_count):
        a0, a1, a2, a3, a4 = quartic(s, k)
        reach = 1.1 * (abs(a1) + abs(a2) + abs(a3) + abs(a4))
        may_turn = abs(a1) < 2 * abs(a2) + 3 * abs(a3) + 4 * abs(a4)
        if may_turn and (a0 - reach < s.lower[k] or a0 + reach > s.upper[k]):
            right = _try_extremes(s, k, right)
    if right > 1.0:
        return right
    node = 3
    while NODES[node] >= right:
        node -= 1
    copy(shifted(s.seen, node * count), s.left, count)
    return _narrow(s, NODES[node], right)


@compiled
def _try_extremes(s: State, k: int, right: float) -> float:
    """A value may go out of bounds and come back between two samples: look where it turns."""
    a0, a1, a2, a3, a4 = quartic(s, k)
    doubt = 0.02 * (abs(a1) + abs(a2) + abs(a3) + abs(a4))
    rising = a1 - 2 * a2 + 3 * a3 - 4 * a4 > 0.0
    for part in range(16):
        low, high = part / 8 - 1, (part + 1) / 8 - 1
        if (a1 + high * (2 * a2 + high * (3 * a3 + high * 4 * a4)) > 0.0) == rising:
            continue
        for _ in range(30):
            u = (low + high) / 2
            if (a1 + u * (2 * a2 + u * (3 * a3 + u * 4 * a4)) > 0.0) == rising:
                low = u
            else:
                high = u
        rising, theta = not rising, (high + 1) / 2
        value = a0 + high * (a1 + high * (a2 + high * (a3 + high * a4)))
        if theta < right and (value - doubt < s.lower[k] or value + doubt > s.upper[k]):
            observe_within(s, theta, s.probe)
            if _any_outside(s, s.probe):
                copy(s.probe, s.right, s.observed_count)
                return theta
    return right


@compiled
def _resolution(s: State) -> float:
    """The fraction of the step within which neither the time nor a fast state moves much."""
    finest = 4e-16 * s.t_new / (s.t_new - s.t)
    for i in range(s.size):
        allowed = 1e-5 * (s.atol + s.rtol * abs(s.x[i]))
        if abs(s.dense[i]) * finest > allowed:
            finest = allowed / abs(s.dense[i])
    return finest


@compiled
def _narrow(s: State, left: float, right: float) -> float:
    """The Illinois method, on whichever watch seems to cross first."""
    count, finest = s.observed_count, _resolution(s)
    left_weight, right_weight, moved, width = 1.0, 1.0, 0, 2.0
    for iteration in range(300):
        least = max(finest, 4e-16 * right)
        if right - left <= least:
            break
        share = 1.0
        for k in range(s.watch_count):
            if is_outside(s, k, s.right[k]):
                bound = s.lower[k] if s.right[k] < s.lower[k] else s.upper[k]
                a, b = left_weight * (s.left[k] - bound), right_weight * (s.right[k] - bound)
                share = min(share, a / (a - b) if 0.0 <= a / (a - b) <= 1.0 else 0.5)
        if iteration % 4 == 3:
            share, width = 0.5 if right - left > width / 2 else share, right - left
        theta = min(max(left + share * (right - left), left + least / 2), right - least / 2)
        observe_within(s, theta, s.probe)
        if _any_outside(s, s.probe):
            copy(s.probe, s.right, count)
            right, right_weight = theta, 1.0
            left_weight, moved = left_weight / 2 if moved > 0 else 1.0, 1
        else:
            copy(s.probe, s.left, count)
            left, left_weight = theta, 1.0
            right_weight, moved = right_weight / 2 if moved < 0 else 1.0, -1
    s.theta_left = left
    # Going on from exactly zero would take a second crossing.
    for k in range(s.switch_count):
        if s.kind[k] == SIGN and s.right[k] == 0.0 and is_outside(s, k, 0.0):
            return move_crossing(s, right, min(right + 2 * max(finest, 4e-16 * right), 1.0))
    return right


@compiled
def move_crossing(s: State, theta: float, later: float) -> float:
    """Take the crossing to be a rounding error later, if it still shows there."""
    observe_within(s, later, s.probe)
    if not _any_outside(s, s.probe):
        return theta
    copy(s.probe, s.right, s.observed_count)
    return later


@compiled
def note_crossings(s: State) -> bool:
    """Set `crossed` from `right`. Returns whether any but a kink has crossed."""
    switched = False
    for k in range(s.watch_count):
        s.crossed[k] = 0
        if is_outside(s, k, s.right[k]):
            s.crossed[k] = -1 if s.right[k] < s.lower[k] else 1
            switched |= k < s.switch_count
    return switched
