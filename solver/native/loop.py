"""The loop. It returns whenever Python has something to do, and goes on where it left off."""

from __future__ import annotations

from holdloop.solver.native.instants import take_instant
from holdloop.solver.native.recording import record_point
from holdloop.solver.native.state import FAULT, MOST_ROWS_PER_STEP, PENDING, ROUNDING, State, Status
from holdloop.solver.native.stepping import take_step

_VOTES_TO_CHANGE = 10
# A run that gains less than this part of its length for this much effort would never end.
_LEAST_PROGRESS, _EFFORT = 1e-4, 1e6


def run(s: State) -> int:
    for _ in range(s.budget):
        if (
            (s.log_count + MOST_ROWS_PER_STEP + 2 > s.log_room and not s.on_request)
            or s.event_count + 4 * s.switch_count > s.event_room
            or s.history_count + 2 > s.history_room
        ):
            return Status.NEEDS_ROOM.value
        if s.instant_due and (s.closing or s.t < s.t_end * (1 - ROUNDING)):
            status = take_instant(s)
            if status != Status.GOING:
                return status.value
            s.row_due = 1
            if s.instant_due:
                continue
        if (s.row_due or s.on_request) and not s.instant_due:
            s.memory[FAULT], s.row_due = 0.0, 0
            record_point(s)
            if s.memory[FAULT]:
                return Status.UNDEFINED.value
        if s.memory[PENDING]:
            return Status.ABORTED.value
        if s.t >= s.t_end * (1 - ROUNDING):  # a block may just have stopped the run
            return Status.DONE.value

        if s.votes >= _VOTES_TO_CHANGE + (0 if s.stiff else s.patience):
            if not s.stiff:
                s.explicit_h, s.patience = s.h, 2 * s.patience + _VOTES_TO_CHANGE
            s.stiff, s.votes, s.has_slope = not s.stiff, 0, 0
            s.jacobian_stale, s.previous_h = 1, 0.0
        if s.stiff and not s.stiff_step:
            return Status.NEEDS_STIFF.value
        status = take_step(s)
        if status != Status.GOING:
            return status.value
        if s.effort > _EFFORT:
            if s.t - s.effort_since < _LEAST_PROGRESS * s.t_end:
                return Status.STALLED.value
            s.effort, s.effort_since = 0.0, s.t
    return Status.PAUSED.value
