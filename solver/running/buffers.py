"""The arrays of a run that grow: its record, its events and its delays' history."""

from __future__ import annotations

from typing import Any

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.solver.native.loop.state import EVENTS_PER_SWITCH, LINE_SIZE, ROW_HEAD, SPARE_ROWS
from holdloop.solver.results import limits

# A record up to this size is copied out, so that short stretches can share one buffer.
_MOST_COPIED_BYTES = 2**16
_NUMBERS_IN_A_STRETCH = 2**17
_FIRST_EVENTS_PER_SWITCH, _FIRST_HISTORY_ROWS = 64, 256
_NO_EVENTS = np.zeros((0, 2))


class RecordTooLarge(Exception):
    """The record has reached its limit."""


class Buffers:
    def __init__(self, state: Any) -> None:
        record, past = self._record, self._past = state.record, state.history
        self._switch_count = state.model.switch_count
        self.log = np.zeros((0, record.width))
        self.events = _NO_EVENTS
        self.set_history(np.zeros((1, ROW_HEAD + LINE_SIZE * past.line_count)))
        self.history[0, 1] = 1.0
        self._grow_events()

    def reserve(self, rows: int) -> None:
        """Make room for a record of this many rows in all."""
        record = self._record
        if rows + SPARE_ROWS > record.room:
            if 8 * rows * record.width > limits.MOST_RECORDED_BYTES:
                raise RecordTooLarge
            log = np.empty((rows + 2 * SPARE_ROWS, record.width))
            log[: record.count] = self.log[: record.count]
            self.log, record.rows, record.room = log, log.ctypes.data, len(log)

    def make_room(self, earliest: float, piece_start: Array, piece_end: Array) -> None:
        """`earliest` is the first time that the delays may read. Older history is dropped."""
        record, past = self._record, self._past
        if not record.on_request and record.count + SPARE_ROWS > record.room:
            self.reserve(2 * record.room)
        if record.event_count + EVENTS_PER_SWITCH * self._switch_count > record.event_room:
            self._grow_events()
        if past.count + 2 > past.room:
            rows = self.history[: past.count + 1]
            dropped = max(int(np.searchsorted(rows[:, 0], earliest)) - 2, 0)
            self.set_history(rows[dropped:])
            if dropped:
                past.is_trimmed = True
                piece_start[:] = np.maximum(piece_start - dropped, 0)
                piece_end[piece_end >= 0] -= dropped

    def set_history(self, rows: Array) -> None:
        """The last of the rows is the step under way."""
        past = self._past
        self.history = np.empty(
            (2 * len(rows) + (_FIRST_HISTORY_ROWS if past.line_count else 1), rows.shape[1])
        )
        self.history[: len(rows)] = rows
        past.rows, past.room = self.history.ctypes.data, len(self.history)
        past.count = len(rows) - 1

    def take(self) -> tuple[Array, Array]:
        """The rows and the events so far, which the run then forgets."""
        record = self._record
        rows = self.log[: record.count]
        if rows.nbytes <= _MOST_COPIED_BYTES or 2 * len(rows) < len(self.log):
            rows = rows.copy()
        else:
            self.log, record.room = np.zeros((0, record.width)), 0
        events = self.events[: record.event_count].copy() if record.event_count else _NO_EVENTS
        record.count = record.event_count = 0
        return rows, events

    def is_worth_draining(self) -> bool:
        record = self._record
        numbers: int = record.count * record.width + 8 * record.event_count
        return numbers > _NUMBERS_IN_A_STRETCH

    def drain(self) -> tuple[Array, Array]:
        """Like `take`, but the last two rows stay: the run may yet compare with or amend them."""
        record = self._record
        count = max(record.count - 2, 0)
        rows, events = self.log[:count].copy(), self.events[: record.event_count].copy()
        self.log[: record.count - count] = self.log[count : record.count]
        record.count, record.event_count = record.count - count, 0
        return rows, events

    def _grow_events(self) -> None:
        record = self._record
        self.events = np.concatenate(
            [
                self.events,
                np.empty((len(self.events) + _FIRST_EVENTS_PER_SWITCH * self._switch_count, 2)),
            ]
        )
        record.events, record.event_room = self.events.ctypes.data, len(self.events)
