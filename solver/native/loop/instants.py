"""What happens at an instant: resets, hits, and the choice of modes for the time after it."""

from holdloop.solver.native.loop import bounces, chatter, cusps, history, sliding
from holdloop.solver.native.loop.arrays import all_finite, copy
from holdloop.solver.native.loop.bounds import UNSEEN, set_bounds
from holdloop.solver.native.loop.filippov import observe
from holdloop.solver.native.loop.slots import (
    CHANGED,
    FAULT,
    FIRED,
    GUARD,
    LANDED,
    MODE,
    NONFINITE,
    PENDING,
    SAMPLING,
)
from holdloop.solver.native.loop.state import Events, Model, Record, State, Status, Step

# A chain of resets has a link for each block at most. One this long is taken to be a cycle.
_MOST_PASSES = 1000


def take_instant(state: State) -> Status:
    model, step, events = state.model, state.step, state.events
    state.is_at_instant, step.has_slope, state.radau.previous_h = True, False, 0.0
    state.control.last_h = 0.0
    events.zeno_watch = state.history.lost_line = -1
    if events.has_switched:
        chatter.measure_blur(events, model, step)
    if events.has_switched and model.has_resets:
        bounces.measure_speeds(events, model, step)
    if model.has_resets:
        _mark_landings(events, model, step)
    was_sliding = model.sliding.count
    status = _settle(events, model, step, state.record)
    if model.sliding.count != was_sliding:
        state.radau.is_stale, state.radau.jacobian_t = True, -1.0
    if status != Status.GOING:
        return status
    state.is_instant_due = state.history.line_count > 0 and history.mark_instant(
        state.history, model, step, events.instants == 0, state.is_breaking_point
    )
    state.is_at_instant = False
    events.instants, events.has_switched = events.instants + 1, False
    cusps.keep_loose(events, model, step)
    set_bounds(events, model, step)
    commit_guesses(model)
    if model.memory[PENDING] or model.memory[FAULT]:
        return Status.ABORTED if model.memory[PENDING] else Status.UNDEFINED
    return Status.GOING if state.history.lost_line < 0 else Status.HISTORY_LOST


def commit_guesses(model: Model) -> None:
    """Algebraic loops start their next search from their latest answers."""
    for j in range(model.guess_count):
        model.memory[model.guesses[j]] = model.memory[model.guesses[j] + 1]


def _settle(events: Events, model: Model, step: Step, record: Record) -> Status:
    """A switch that begins or ends a slide changes the signals, so the instant is repeated."""
    most_changes = 2 * (model.switch_count + 1)
    for changes in range(most_changes + 1):
        status = _iterate(events, model, step, model.has_resets and changes == 0)
        if status != Status.GOING:
            return status
        commit_guesses(model)  # with its modes locked, a loop may have false solutions too
        chatter.drop_hysteresis(events, model)
        sliding.drop_jumped(model)
        if model.observed_count:
            observe(model, step.t, step.x, step.samples)
        if changes == most_changes or not (
            sliding.catch(events, model, step, record)
            or sliding.release_one(events, model, step, record)
        ):
            break
    return _account(events, model, step, record)


def _mark_landings(events: Events, model: Model, step: Step) -> None:
    """Such a guard fires if it is exactly zero, which a breakpoint may only now make it."""
    for k in range(model.switch_count):
        value = step.samples[k]
        is_there = abs(value) <= UNSEEN * UNSEEN * step.rtol * events.magnitude[k]
        has_come_down = events.crossed[k] < 0 or value > 0.0
        if model.kind[k] == GUARD and is_there and has_come_down and events.lower[k] > 0.0:
            model.memory[model.slot[k] + MODE] = LANDED


def _account(events: Events, model: Model, step: Step, record: Record) -> Status:
    events.fired_guard = _fired_guard(model)
    for k in range(model.switch_count):
        if model.kind[k] == GUARD:
            if not chatter.account_for_guard(events, model, step, record, k):
                events.zeno_watch = k
        elif not chatter.account_for_switch(events, model, step, record, k):
            events.zeno_watch = events.bounce_guard
    return Status.GOING if events.zeno_watch < 0 else Status.ZENO


def _fired_guard(model: Model) -> int:
    found = -1
    for k in range(model.switch_count):
        if model.kind[k] == GUARD and model.memory[model.slot[k] + FIRED]:
            found = k
    return found


def _iterate(events: Events, model: Model, step: Step, resets_first: bool) -> Status:
    """The event iteration: resets until there are no more, then the hits and what they cause."""
    memory = model.memory
    memory[SAMPLING] = not resets_first
    for _ in range(_MOST_PASSES):
        status = _one_pass(model, step)
        if status != Status.GOING or (memory[SAMPLING] and not memory[CHANGED]):
            return status
        if not memory[CHANGED]:
            memory[SAMPLING] = 1.0
    events.zeno_watch = _fired_guard(model)
    return Status.ZENO


def _one_pass(model: Model, step: Step) -> Status:
    memory = model.memory
    memory[FAULT] = 0.0
    model.instant(step.t, step.x, step.x_new, memory)
    if memory[PENDING]:
        return Status.ABORTED
    if model.has_resets:
        copy(step.x_new, step.x, step.size)
    is_spoilt = memory[NONFINITE] != 0.0 or (model.has_resets and not all_finite(step.x, step.size))
    return Status.UNDEFINED if is_spoilt or (memory[SAMPLING] and memory[FAULT]) else Status.GOING
