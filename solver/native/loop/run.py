"""The loop. It returns whenever Python has something to do, and goes on where it left off."""

from holdloop.solver.native.loop.control import has_stalled
from holdloop.solver.native.loop.instants import take_instant
from holdloop.solver.native.loop.recording import record_point
from holdloop.solver.native.loop.rounding import give_up_scale
from holdloop.solver.native.loop.slots import FAULT, PENDING, ROUNDING
from holdloop.solver.native.loop.state import EVENTS_PER_SWITCH, SPARE_ROWS, State, Status, Step
from holdloop.solver.native.loop.stepping import take_step
from holdloop.solver.native.loop.stiffness import choose_method


def run(state: State) -> Status:
    for _ in range(state.budget):
        status = _turn(state)
        if status != Status.GOING:
            return status
    return Status.PAUSED


def _turn(state: State) -> Status:
    """The instant that is due, if any, and then a step."""
    model, step = state.model, state.step
    if _needs_room(state):
        return Status.NEEDS_ROOM
    if state.is_instant_due and (state.is_closing or not _is_at_end(step)):
        status = take_instant(state)
        if status != Status.GOING:
            return status
        state.is_row_due = True
        if state.is_instant_due:
            return Status.GOING
    if (state.is_row_due or state.record.on_request) and not state.is_instant_due:
        model.memory[FAULT], state.is_row_due = 0.0, False
        record_point(state.record, model, step)
        if model.memory[FAULT]:
            return Status.UNDEFINED
    if model.memory[PENDING]:
        return Status.ABORTED
    if _is_at_end(step):  # a block may just have stopped the run
        return Status.DONE

    choose_method(state.stiffness, state.control, step, state.radau)
    if step.is_stiff and not state.attempt_stiff:
        return Status.NEEDS_STIFF
    status = take_step(state)
    if status == Status.GOING and has_stalled(state.control, step):
        if not give_up_scale(step):
            return Status.STALLED
        state.control.work = 0.0
    return status


def _is_at_end(step: Step) -> bool:
    return step.t >= step.t_end * (1 - ROUNDING)


def _needs_room(state: State) -> bool:
    record = state.record
    return (
        (record.count + SPARE_ROWS > record.room and not record.on_request)
        or record.event_count + EVENTS_PER_SWITCH * state.model.switch_count > record.event_room
        or state.history.count + 2 > state.history.room  # this step's row, and the next one's
    )
