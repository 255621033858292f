"""What happens at an instant: hits, resets, and the choice of modes for the time after it."""

from __future__ import annotations

import math

from holdloop.solver.native.bridge import all_finite, call, compiled
from holdloop.solver.native.history import mark_instant
from holdloop.solver.native.recording import record_event
from holdloop.solver.native.sliding import evaluate, observe, swap_mode
from holdloop.solver.native.state import (
    CHANGED,
    FAULT,
    FIRED,
    GUARD,
    LEVEL,
    LOWER,
    MODE,
    NONFINITE,
    PENDING,
    PIN,
    SAMPLING,
    SIGN,
    UPPER,
    State,
    Status,
)
from holdloop.solver.native.watching import margin, set_bounds

_MOST_PASSES = 1000
# This many crossings in a row, each after a move too small to matter, are chatter.
_MOST_REPEATS = 8


@compiled
def take_instant(s: State) -> Status:
    s.at_instant, s.has_slope, s.previous_h, s.culprit = 1, 0, 0.0, -1
    s.memory[FAULT] = 0.0
    for review in range(2 * s.switch_count + 3):
        status = _passes(s, s.resets != 0 and review == 0)
        if status != Status.GOING:
            return status
        _drop_moved(s)
        if s.observed_count:
            observe(s, s.t, s.x, s.seen)
        if review > 2 * s.switch_count + 1 or not (_release_slider(s) or _catch_slider(s)):
            break
    for k in range(s.switch_count):
        if not _account_for(s, k):
            s.culprit = k
            return Status.ZENO
    s.instant_due = s.line_count and mark_instant(s)
    s.at_instant = 0
    s.instants += 1
    set_bounds(s)
    commit_guesses(s)
    if s.memory[PENDING] or s.memory[FAULT]:
        return Status.ABORTED if s.memory[PENDING] else Status.UNDEFINED
    return Status.GOING if s.culprit < 0 else Status.HISTORY_LOST


@compiled
def commit_guesses(s: State) -> None:
    for j in range(s.guess_count):
        s.memory[s.guesses[j]] = s.memory[s.guesses[j] + 1]


@compiled
def _passes(s: State, resets_first: bool) -> Status:
    """Apply resets until there are no more, then take the hits and what follows from them."""
    memory = s.memory
    memory[SAMPLING] = not resets_first
    for _ in range(_MOST_PASSES):
        memory[FAULT] = 0.0
        call(s.instant, s.t, s.x, s.x_new, memory)
        if memory[PENDING]:
            return Status.ABORTED
        if s.resets:
            for i in range(s.size):
                s.x[i] = s.x_new[i]
        if memory[NONFINITE] != 0.0 or (s.resets and not all_finite(s.x, s.size)):
            return Status.UNDEFINED
        if memory[SAMPLING] and memory[FAULT]:
            return Status.UNDEFINED
        if not memory[CHANGED]:
            if memory[SAMPLING]:
                return Status.GOING
            memory[SAMPLING] = 1.0
    for k in range(s.switch_count):
        if s.kind[k] == GUARD and memory[s.slot[k] + FIRED]:
            s.culprit = k
    return Status.ZENO


@compiled
def _is_sliding(s: State, k: int) -> bool:
    found = False
    for j in range(s.slider_count):
        found |= s.sliders[j] == k
    return found


@compiled
def _stop_sliding(s: State, j: int) -> None:
    s.slider_count -= 1
    s.sliders[j] = s.sliders[s.slider_count]


@compiled
def _drop_moved(s: State) -> None:
    """A switch whose value has jumped has lost its pin, and with it what the loop chose for it."""
    for k in range(s.switch_count):
        if math.isnan(s.memory[s.slot[k] + PIN]) and s.repeats[k] < _MOST_REPEATS:
            s.slack[k] = 0.0
    for j in range(s.slider_count - 1, -1, -1):
        if math.isnan(s.memory[s.slot[s.sliders[j]] + PIN]):
            _stop_sliding(s, j)


@compiled
def _release_slider(s: State) -> bool:
    """Let go of a slider that one of its modes no longer pushes back."""
    for j in range(s.slider_count):
        k = s.sliders[j]
        if not 0.0 <= s.seen[k] <= 1.0 or s.crossed[k]:
            if s.seen[k] > 0.5:
                swap_mode(s, k)
            s.slack[k] = abs(s.memory[s.slot[k] + PIN] - s.surface[k]) + 0.01 * s.atol
            _stop_sliding(s, j)
            s.crossed[k] = 0
            record_event(s, k)
            return True
    return False


@compiled
def _rate_in(s: State, k: int, mode: float) -> float:
    place = s.slot[k] + MODE
    kept, s.memory[place] = s.memory[place], mode
    evaluate(s, s.rates, 0, s.watch_count, s.t, s.x, s.probe)
    s.memory[place] = kept
    return s.probe[k]


@compiled
def _catch_slider(s: State) -> bool:
    """Keep a switch that has just crossed on its surface, if that is where the model holds it."""
    for k in range(s.switch_count):
        slot, way, value = s.slot[k], s.crossed[k], s.seen[k]
        mode, caught = s.memory[slot + MODE], s.memory[slot + PIN] == s.memory[slot + PIN]
        if not way or s.kind[k] > LEVEL or caught or value != s.right[k]:
            continue
        if s.kind[k] == SIGN:
            mode = float(way)  # also if it has stopped at exactly zero
        before = -mode if s.kind[k] == SIGN else mode - way
        onward, inward = way * _rate_in(s, k, mode), way * _rate_in(s, k, before)
        if not (onward < 0.0 < inward or (s.kind[k] == SIGN and onward > 0.0 < inward)):
            continue
        if s.kind[k] == SIGN and _rate_in(s, k, 0.0) == 0.0:  # the model says what happens there
            s.memory[slot + MODE], s.slack[k] = 0.0, 2 * abs(value)
        elif onward < 0.0:
            bound = s.memory[slot + (LOWER if way > 0 else UPPER)]
            s.surface[k] = 0.0 if s.kind[k] == SIGN else bound
            s.memory[slot + MODE], s.other_mode[k] = mode, before
            if inward < -onward:  # blending from the gentler mode loses the fewest digits
                swap_mode(s, k)
            s.sliders[s.slider_count] = k
            s.slider_count += 1
        else:
            continue
        if onward < 0.0:
            _report_chatter(s, k)
        s.memory[slot + PIN] = value
        _account_for(s, k)
        return True
    return False


@compiled
def _report_chatter(s: State, k: int) -> None:
    if not s.chattered[k]:
        s.chattered[k] = s.news = 1


@compiled
def _account_for(s: State, k: int) -> bool:
    """Record a watch's event, and see whether it keeps coming back. False if a guard does."""
    slot, way, guard = s.slot[k], s.crossed[k], s.kind[k] == GUARD
    fired = guard and s.memory[slot + FIRED] != 0.0
    s.crossed[k], s.memory[slot + FIRED] = 0, 0.0
    if (fired and s.instants > 0) or (
        way and s.kind[k] <= LEVEL and s.t - s.changed_at[k] > 1e-12 * s.t_end
    ):
        record_event(s, k)
    if not way and s.instants and (guard or s.seen[k] == 0.0):
        s.changed_at[k] = s.t  # leaving the zero that it has jumped to is no event
    if not way or (guard and not fired):
        return True
    small = s.excursion[k] < margin(s, k) * (1e-4 if guard else 1.0)
    sticky = s.repeats[k] >= _MOST_REPEATS and s.excursion[k] < 100 * margin(s, k)
    s.repeats[k] = s.repeats[k] + 1 if small or (sticky and not guard) else 0
    s.changed_at[k], s.excursion[k] = s.t, 0.0
    if guard:
        # Left a rounding error below zero and not falling, as a ball after its bounce, it must
        # not get away if it turns back before it is above.
        if s.right[k] <= s.seen[k] < 0.0 and _rate_in(s, k, 0.0) >= 0.0:
            s.memory[slot + MODE], s.memory[slot + PIN], s.slack[k] = 1.0, s.seen[k], -s.seen[k]
            s.memory[slot + LOWER], s.memory[slot + UPPER] = 0.0, math.inf
        return s.repeats[k] < _MOST_REPEATS
    if s.repeats[k] >= _MOST_REPEATS and s.kind[k] <= LEVEL and math.isnan(s.memory[slot + PIN]):
        s.slack[k] = margin(s, k)  # it will not slide, so it gets a little hysteresis
        _report_chatter(s, k)
    return True


@compiled
def follow_switches(s: State) -> None:
    """After a step: note how far each has been from its bounds, and pin those that need it."""
    for k in range(s.switch_count):
        slot = s.slot[k]
        lower, upper = s.memory[slot + LOWER], s.memory[slot + UPPER]
        for node in range(5):
            value = s.seen[node * s.observed_count + k]
            distance = min(value - lower, upper - value)
            if s.excursion[k] < distance < math.inf:
                s.excursion[k] = distance
                if not _is_sliding(s, k):  # its share says nothing of the size of its value
                    s.highest[s.size + k] = max(s.highest[s.size + k], distance)
        chattering = s.repeats[k] >= _MOST_REPEATS and s.excursion[k] < 100 * margin(s, k)
        if lower <= s.seen[k] < upper and not chattering:
            s.slack[k] = 0.0
        s.memory[slot + PIN] = s.seen[k] if s.slack[k] and not s.crossed[k] else math.nan
