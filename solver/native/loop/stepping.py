"""One step: choose its length, try it until it is good, and cut it at the first crossing."""

import math

from holdloop.solver.native.loop import control, crossings, history, recording, sampling
from holdloop.solver.native.loop.arrays import copy
from holdloop.solver.native.loop.attempts import attempt
from holdloop.solver.native.loop.bounds import ignore_kinks, set_bounds
from holdloop.solver.native.loop.chatter import follow_switches
from holdloop.solver.native.loop.explicit import last_stage, state_within, time_at
from holdloop.solver.native.loop.instants import commit_guesses
from holdloop.solver.native.loop.roots import MOST_FAILURES
from holdloop.solver.native.loop.rounding import (
    allow_for_onset,
    allow_for_rounding,
    is_held_by_tiny_state,
)
from holdloop.solver.native.loop.sliding import stay_on_surfaces
from holdloop.solver.native.loop.slots import FAULT, NEXT, PENDING, PIECE, ROUNDING
from holdloop.solver.native.loop.state import (
    NODES,
    Control,
    Events,
    History,
    Model,
    Radau,
    State,
    Status,
    Step,
)
from holdloop.solver.native.loop.stiffness import gather_evidence
from holdloop.solver.native.loop.tolerances import is_stirred, learn_sizes

# A look for rounding noise costs about a step. Both are odd, so that its sides take turns.
_STEPS_TO_A_LOOK, _REJECTIONS_TO_A_LOOK = 51, 5


def take_step(state: State) -> Status:
    model, step, events = state.model, state.step, state.events
    scheduled = _next_scheduled(model, state.history)
    state.control.stop = scheduled if scheduled <= step.t_end * (1 + ROUNDING) else step.t_end
    control.aim(state.control, step, _longest_step(state))
    if state.control.steps % _STEPS_TO_A_LOOK == 0 and is_held_by_tiny_state(step):
        allow_for_rounding(model, step, state.radau, state.control.steps)
    status = _attempt_until_good(state)
    if status != Status.GOING:
        return status
    if state.control.is_adaptive:
        _adapt(state)
    _choose_end(events, model, step, state.control.stop)
    is_defined = _record(state)
    _accept(state)
    state.is_instant_due = events.has_switched or step.t == scheduled
    state.is_breaking_point = step.t != model.memory[NEXT] and _only_pieces_end(events, model)
    control.count_work(state.control, step, events.has_switched)
    return Status.GOING if is_defined else Status.UNDEFINED


def _next_scheduled(model: Model, past: History) -> float:
    """The next instant that is known beforehand. A hit's time is exact, so it wins a tie."""
    hit = model.memory[NEXT]
    return past.next_breaking_point if past.next_breaking_point < hit * (1 - ROUNDING) else hit


def _longest_step(state: State) -> float:
    moves = state.step.size > 0 or state.step.observed_count > 0
    h = min(state.control.h if moves else math.inf, state.control.max_step)
    if state.control.is_adaptive and state.history.line_count:
        return min(h, history.longest_step(state.history, state.step))
    return h


def _attempt_until_good(state: State) -> Status:
    """Good is within the tolerance, and with no kink before its end or its first switch."""
    model, step, events = state.model, state.step, state.events
    while True:
        state.control.error = attempt(state)
        if model.memory[PENDING]:
            return Status.ABORTED
        if state.control.error <= 1.0:
            if not _must_end_sooner(state.control, events, model, step):
                return Status.GOING
        else:
            status = _reject(state)
            if status != Status.GOING:
                return status


def _must_end_sooner(steps: Control, events: Events, model: Model, step: Step) -> bool:
    """If so, the step is aimed anew."""
    if model.watch_count:
        crossings.locate(events, model, step)
        theta = 1.0 if events.has_switched else events.theta_right  # of a kink
        if crossings.is_doubtful(events, model, step) and not control.is_nearly_shortest(step):
            theta = events.theta_seen
            crossings.forget(events, model)
        if theta < 1.0:
            control.aim_at_kink(steps, step, theta)
            ignore_kinks(events, model)
            return True
    if steps.is_adaptive and is_stirred(step) and control.start_gently(steps, step):
        crossings.forget(events, model)
        return True
    return False


def _reject(state: State) -> Status:
    step = state.step
    if control.is_nearly_shortest(step):
        state.radau.roots.failures = max(state.radau.roots.failures, MOST_FAILURES)
    if step.scales.has_automatic and state.control.error > 1.0:
        if control.is_nearly_shortest(step) and allow_for_onset(step):
            state.radau.is_stale, state.radau.jacobian_t = True, -1.0
            return Status.GOING
        if state.control.rejected_steps % _REJECTIONS_TO_A_LOOK == 0:
            allow_for_rounding(state.model, step, state.radau, state.control.rejected_steps)
    status = control.reject(state.control, step)
    if state.history.line_count:
        history.begin_row(state.history, step)
    return status


def _adapt(state: State) -> None:
    control.propose_next(state.control, state.step)
    sampling.learn_scales(state.resolution, state.step)
    if state.stiffness.is_automatic and state.step.size:
        gather_evidence(state.stiffness, state.control, state.step, state.radau)


def _choose_end(events: Events, model: Model, step: Step, stop: float) -> None:
    """The step ends at `theta_right`. A crossing within rounding of the stop is taken there."""
    if not events.has_switched:
        events.theta_left = events.theta_right = 1.0
    elif step.t_new == stop and (1.0 - events.theta_right) * (stop - step.t) < ROUNDING * stop:
        crossings.try_right_end(events, model, step, 1.0)
        crossings.note_crossings(events, model)


def _record(state: State) -> bool:
    """False if a recorded value is undefined."""
    record, model, step, end = state.record, state.model, state.step, state.events.theta_right
    model.memory[FAULT] = 0.0
    if record.on_request:
        recording.record_requested(record, model, step, end)
    else:
        if state.control.is_adaptive:
            recording.record_within(record, state.resolution, model, step, end)
        recording.record_end(record, model, step, state.events.theta_left, end)
    return model.memory[FAULT] == 0.0


def _accept(state: State) -> None:
    model, step, events, past = state.model, state.step, state.events, state.history
    commit_guesses(model)
    if events.has_switched:  # the samples must end where the step does
        sampling.sample_step(model, step, events.theta_left)
        if past.line_count:
            history.draft(past, step, time_at(step, events.theta_right) - step.t)
    state.control.steps += 1
    state.stiffness.stiff_steps += step.is_stiff
    sampling.learn_magnitudes(model, step)
    _move_on(step, state.radau, events.theta_right)
    if events.has_switched:
        copy(events.right, step.samples, model.watch_count)
    if past.line_count:
        history.next_row(past, step)
    follow_switches(events, model, step)
    if model.sliding.count:
        stay_on_surfaces(events, model, step)
    if not events.has_switched:
        set_bounds(events, model, step)


def _move_on(step: Step, radau: Radau, theta: float) -> None:
    """This fraction of the step becomes the start of the next."""
    if step.is_stiff:
        radau.previous_h = step.t_new - step.t
        copy(step.dense, radau.previous, 3 * step.size)
    else:
        copy(last_stage(step), step.stages, step.size)
    end = state_within(step, theta)
    learn_sizes(step, end, theta == 1.0)
    copy(end, step.x, step.size)
    step.t = time_at(step, theta)
    copy(sampling.samples_at(step, len(NODES) - 1), step.samples, step.observed_count)


def _only_pieces_end(events: Events, model: Model) -> bool:
    holds = True
    for k in range(model.switch_count if events.has_switched else 0):
        holds &= not events.crossed[k] or model.kind[k] == PIECE
    return holds
