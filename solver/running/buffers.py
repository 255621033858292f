"""The arrays of a run that grow: its record, its events and its delays' history."""

from __future__ import annotations

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.solver.native.state import LINE_SIZE, MOST_ROWS_PER_STEP, Structure
from holdloop.solver.results import limits

_SPARE_ROWS = MOST_ROWS_PER_STEP + 2
# A record up to this size is copied out, so that short stretches can share one buffer.
_MOST_COPIED_BYTES = 2**16
_NUMBERS_IN_A_STRETCH = 2**17
_NO_EVENTS = np.zeros((0, 2))


class RecordTooLarge(Exception):
    """The record has reached its limit."""


class Buffers:
    def __init__(self, state: Structure) -> None:
        self.state = state
        self.log = np.zeros((0, state.log_width))
        self.events = _NO_EVENTS
        self.set_history(np.zeros((1, 2 + LINE_SIZE * state.line_count)))
        self.history[0, 1] = 1.0
        self._grow_events()

    def reserve(self, rows: int) -> None:
        """Make room for a record of this many rows in all."""
        state = self.state
        if rows + _SPARE_ROWS > state.log_room:
            if 8 * rows * state.log_width > limits.MOST_RECORDED_BYTES:
                raise RecordTooLarge
            log = np.empty((rows + 2 * _SPARE_ROWS, state.log_width))
            log[: state.log_count] = self.log[: state.log_count]
            self.log, state.log, state.log_room = log, log.ctypes.data, len(log)

    def make_room(self, horizon: float, piece_start: Array, piece_end: Array) -> None:
        """`horizon` is how far back the delays may read. Older history is dropped."""
        state = self.state
        if not state.on_request and state.log_count + _SPARE_ROWS > state.log_room:
            self.reserve(2 * state.log_room)
        if state.event_count + 4 * state.switch_count > state.event_room:
            self._grow_events()
        if state.history_count + 2 > state.history_room:
            rows = self.history[: state.history_count + 1]
            dropped = max(int(np.searchsorted(rows[:, 0], state.t - horizon)) - 2, 0)
            self.set_history(rows[dropped:])
            if dropped:
                state.history_trimmed = True
                piece_start[:] = np.maximum(piece_start - dropped, 0)
                piece_end[piece_end >= 0] -= dropped

    def set_history(self, rows: Array) -> None:
        """The last of the rows is the step under way."""
        state = self.state
        self.history = np.empty((2 * len(rows) + (256 if state.line_count else 1), rows.shape[1]))
        self.history[: len(rows)] = rows
        state.history, state.history_room = self.history.ctypes.data, len(self.history)
        state.history_count = len(rows) - 1

    def take(self) -> tuple[Array, Array]:
        """The rows and the events so far, which the run then forgets."""
        state = self.state
        rows = self.log[: state.log_count]
        if rows.nbytes <= _MOST_COPIED_BYTES or 2 * len(rows) < len(self.log):
            rows = rows.copy()
        else:
            self.log, state.log_room = np.zeros((0, state.log_width)), 0
        events = self.events[: state.event_count].copy() if state.event_count else _NO_EVENTS
        state.log_count = state.event_count = 0
        return rows, events

    def is_worth_draining(self) -> bool:
        state = self.state
        numbers: int = state.log_count * state.log_width + 8 * state.event_count
        return numbers > _NUMBERS_IN_A_STRETCH

    def drain(self) -> tuple[Array, Array]:
        """Like `take`, but the last two rows stay: the run may yet compare with or amend them."""
        state = self.state
        count = max(state.log_count - 2, 0)
        rows, events = self.log[:count].copy(), self.events[: state.event_count].copy()
        self.log[: state.log_count - count] = self.log[count : state.log_count]
        state.log_count, state.event_count = state.log_count - count, 0
        return rows, events

    def _grow_events(self) -> None:
        state = self.state
        self.events = np.concatenate(
            [self.events, np.empty((len(self.events) + 64 * state.switch_count, 2))]
        )
        state.events, state.event_room = self.events.ctypes.data, len(self.events)
