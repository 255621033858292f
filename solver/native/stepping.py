"""One step: choose its length, try it until it is good, and cut it at the first crossing."""

from __future__ import annotations

import math

from holdloop.solver.native import explicit, history, watching
from holdloop.solver.native.bridge import call_step, compiled, copy, shifted
from holdloop.solver.native.instants import commit_guesses, follow_switches
from holdloop.solver.native.recording import record_step
from holdloop.solver.native.sliding import observe, project
from holdloop.solver.native.state import (
    FAULT,
    LEVEL,
    MODE,
    NEXT,
    PENDING,
    PIECE,
    PIN,
    ROUNDING,
    SIGN,
    State,
    Status,
)

_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.9, 5.0, 0.2
_NO_CROSSING = 2.0
_DECISIVE_VOTES = 1_000_000


@compiled
def _scheduled(s: State) -> float:
    """The next instant that is known beforehand. A hit's time is exact, so it wins a tie."""
    hit = s.memory[NEXT]
    return s.next_mark if s.next_mark < hit * (1 - ROUNDING) else hit


@compiled
def _try(s: State) -> float:
    """The step to `t_new`. If it reads its own delayed past, it is repeated until that settles."""
    for _ in range(15):
        s.memory[FAULT], s.overlapped, error = 0.0, 0, 0.0
        if s.size:
            error = call_step(s.stiff_step, s) if s.stiff else explicit.attempt(s)
        if s.observed_count and error < 1e3:
            watching.sample_step(s, 1.0)
        if s.memory[FAULT] or s.memory[PENDING]:
            s.has_slope = 0
            return math.nan
        if not (s.line_count and error < 1e3):
            return error
        if history.draft(s, s.t_new - s.t) < (0.1 if s.adaptive else 1e-4) or not s.overlapped:
            return error
    return 30.0


@compiled
def _try_thawed(s: State) -> float:
    """Try again with the branches that the values themselves choose.

    This gets past a surface beyond which the kept branch is undefined, as sqrt(x) is.
    """
    for k in range(s.switch_count):
        place = s.slot[k] + MODE
        s.saved_modes[k] = s.memory[place]
        if s.kind[k] <= LEVEL and math.isnan(s.memory[s.slot[k] + PIN]):
            s.memory[place] = math.nan
    error = _try(s)
    for k in range(s.switch_count):
        s.memory[s.slot[k] + MODE] = s.saved_modes[k]
    return error


@compiled
def _factor(s: State, error: float) -> float:
    if error < 1e-4:
        return _MOST_GROWTH
    factor: float = _SAFETY * error ** -(0.25 if s.stiff else s.exponent)
    return min(max(factor, _MOST_SHRINKING), _MOST_GROWTH)


@compiled
def take_step(s: State) -> Status:
    scheduled = _scheduled(s)
    stop = scheduled if scheduled <= s.t_end * (1 + ROUNDING) else s.t_end
    if s.adaptive:
        h = min(s.h if s.size or s.observed_count else math.inf, s.max_step)
        h = min(h, history.longest_step(s)) if s.line_count else h
        s.t_new = stop if s.t + 1.01 * h >= stop else s.t + h
    else:
        while s.grid_index * s.grid_ticks / s.grid_scale <= s.t * (1 + ROUNDING):
            s.grid_index += 1
        grid = s.grid_index * s.grid_ticks / s.grid_scale
        s.t_new = stop if grid >= stop * (1 - ROUNDING) else grid

    shortest = 1e-15 * max(s.t, 1e-15 * s.t_end)
    s.t_new = max(s.t_new, min(s.t + 2 * shortest, stop))
    growth, aimed_at_kink, rough = _MOST_GROWTH, False, 0.0
    while True:
        h = s.t_new - s.t
        error = _try(s)
        thaw = s.adaptive or h < 1e-6 * s.grid_ticks / s.grid_scale
        if error != error and s.switch_count and thaw and not s.memory[PENDING]:
            error = _try_thawed(s)
        s.undefined = error != error
        if s.memory[PENDING]:
            return Status.ABORTED
        if error <= 1.0 and s.curved_count:
            rough = watching.roughness(s)
            # A value that jumps or is noisy cannot be resolved, and must not stop the run.
            error = max(error, rough if h > 1e-10 * s.t_end else min(rough, 0.5))
        if not error <= 1.0:
            s.rejected_steps += 1
            if h <= 2 * shortest or (s.undefined and not s.adaptive and _overflowing(s)):
                return Status.UNDEFINED if s.undefined else Status.COLLAPSED
            s.h = h * (0.5 if s.undefined else _factor(s, error))
            s.t_new, growth, aimed_at_kink = s.t + max(s.h, shortest), 1.0, False
            if s.line_count:
                history.begin_row(s)
            continue
        right = watching.first_crossing(s) if s.watch_count else _NO_CROSSING
        switched = right <= 1.0 and watching.note_crossings(s)
        if switched or right >= 1.0 or aimed_at_kink:
            break
        # The error estimate is blind to a kink inside the step, so the step is made to end there.
        s.t_new, aimed_at_kink = s.t + max(right * h, shortest), True

    if s.adaptive:
        cut_short = s.t_new == stop or aimed_at_kink
        if not (cut_short and error < 0.5 and s.h >= _MOST_GROWTH * h):
            proposal = h * min(_factor(s, error), growth)
            s.h = max(s.h, proposal) if cut_short and error < 0.5 else proposal
        _note_roughness(s, rough, h)
        if s.automatic and s.size and (s.stiff or not cut_short):
            _vote(s, h)
        if s.automatic and s.t_new != stop and _is_time_for_a_trial(s, h):
            s.votes += _DECISIVE_VOTES
    if not switched:
        right = s.theta_left = 1.0
    elif s.t_new == stop and (1.0 - right) * h < ROUNDING * stop:
        right = watching.move_crossing(s, right, 1.0)
        watching.note_crossings(s)
    s.memory[FAULT] = 0.0
    record_step(s, s.theta_left, right)
    undefined = s.memory[FAULT] != 0.0
    _accept(s, right, switched)
    s.foreseen = s.t != s.memory[NEXT]
    for k in range(s.switch_count if switched else 0):
        s.foreseen &= not s.crossed[k] or s.kind[k] == PIECE
    s.instant_due = switched or s.t == scheduled
    if s.t != stop and (s.adaptive or switched):
        s.effort += 10.0 if switched else s.effort_per_step
    return Status.UNDEFINED if undefined else Status.GOING


@compiled
def _overflowing(s: State) -> bool:
    """Shorter steps would let an unstable fixed step go on, at the edge of overflow."""
    found = False
    for i in range(s.size):
        found |= abs(s.x[i]) > 1e30
    return found


@compiled
def _note_roughness(s: State, rough: float, h: float) -> None:
    if rough > 1.0:
        s.forced += 1
        if s.forced > 8:
            watching.accept_as_noise(s)
    elif h > 1e-7 * s.t_end:
        s.forced = 0
    watching.remember_scales(s)


@compiled
def _vote(s: State, h: float) -> None:
    """Change the method once enough steps have spoken for it."""
    held_back = not s.stiff and h < s.t_end / 500 and explicit.stiffness(s) > 2.0
    speaks = (h * s.radius < 0.5 or s.h < 3 * s.explicit_h) if s.stiff else held_back
    if s.stiff and h > 30 * s.explicit_h:
        s.patience = 0
    s.votes = s.votes + 1 if speaks else max(s.votes - 1, 0)


@compiled
def _is_time_for_a_trial(s: State, h: float) -> bool:
    """Stiffness that lies below the tolerance, as in a nearly empty tank, escapes the estimate."""
    crawling = s.size > 0 and not s.stiff and h < s.t_end / 1e5
    return crawling and (s.steps + 1) % (500 * (10 + s.patience)) == 0


@compiled
def _accept(s: State, right: float, switched: bool) -> None:
    size, count, left = s.size, s.observed_count, s.theta_left
    end = explicit.time_at(s, right)
    commit_guesses(s)
    if switched:
        watching.sample_step(s, left)
        if s.line_count:
            history.draft(s, end - s.t)
    s.steps += 1
    if s.stiff:
        s.stiff_steps += 1
        s.previous_h = s.t_new - s.t
        copy(s.dense, s.previous, 3 * size)
    else:
        copy(shifted(s.stages, (s.stage_count - 1) * size), s.stages, size)
    copy(explicit.state_within(s, right), s.x, size)
    s.t = end
    copy(shifted(s.seen, 4 * count), s.seen, count)
    if switched:
        copy(s.right, s.seen, s.watch_count)
    if s.line_count:
        history.next_row(s)
    follow_switches(s)
    if s.slider_count:
        project(s)
        s.has_slope = 0
        if not switched:
            observe(s, s.t, s.x, s.seen)
        # A value that the projection has moved must not be taken for one that jumps.
        for k in range(s.switch_count if switched else 0):
            if s.kind[k] == SIGN or watching.is_outside(s, k, s.probe[k]):
                s.right[k] = s.probe[k]
    if not switched:
        watching.set_bounds(s)
