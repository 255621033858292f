"""The past of delayed signals: a quartic for each step, and marks where they are not smooth.

Between two marks lies a piece. A line reads one piece until its next mark comes out of the delay,
which is an instant; so a step that ends there sees only the old value.
"""

from __future__ import annotations

import math

from holdloop.solver.native.bridge import compiled, shifted, state_at
from holdloop.solver.native.state import (
    LINE_SIZE,
    LOWER,
    MARK,
    NODES,
    ROUNDING,
    SMOOTH,
    STATE,
    UPPER,
    Floats,
    State,
)
from holdloop.solver.native.watching import quartic

_MOST_ROWS_SPANNED = 8


@compiled
def _row(s: State, index: int) -> Floats:
    return shifted(s.history, index * (2 + LINE_SIZE * s.line_count))


@compiled
def _entry(s: State, index: int, line: int) -> Floats:
    return shifted(_row(s, index), 2 + LINE_SIZE * line)


@compiled
def _delay(s: State, line: int) -> float:
    return s.seen[s.watch_count + s.line_count + line]


@compiled
def _find(s: State, time: float, first: int, last: int) -> int:
    """The last row from `first` to `last` that starts by this time, or else `first`."""
    while first < last:
        middle = (first + last + 1) // 2
        if _row(s, middle)[0] <= time:
            first = middle
        else:
            last = middle - 1
    return first


@compiled
def _past(s: State, index: int, line: int, time: float) -> tuple[float, float]:
    """The value and the slope."""
    row, a = _row(s, index), _entry(s, index, line)
    u = min(max(2 * (time - row[0]) / row[1] - 1, -3.0), 3.0)
    slope = a[1] + u * (2 * a[2] + u * (3 * a[3] + u * 4 * a[4]))
    return a[0] + u * (a[1] + u * (a[2] + u * (a[3] + u * a[4]))), 2 * slope / row[1]


def recall(memory: Floats, setting: int, args: Floats, results: Floats) -> None:
    """The kernel that reads a line: from (time, initial value) to (value, slope)."""
    s, line, time = state_at(int(memory[STATE])), int(memory[setting]), args[0]
    index = s.piece_start[line]
    if s.at_instant:
        index = _find(s, time + ROUNDING * s.t, -1, s.history_count)
    elif index >= 0:
        end = s.piece_end[line]
        index = _find(s, time, index, s.history_count if end < 0 else end - 1)
        if index == s.history_count and time > s.t + ROUNDING * s.t:
            s.overlapped |= not s.stepwise[line]
    results[0], results[1] = (args[1], 0.0) if index < 0 else _past(s, index, line, time)


@compiled
def draft(s: State, length: float) -> float:
    """Write the step under way from its samples. Returns how much that changed, in tolerances."""
    index, change = s.history_count, 0.0
    for line in range(s.line_count):
        k = s.watch_count + line
        for node in range(1, 5 if s.overlapped else 0):
            old, _ = _past(s, index, line, s.t + NODES[node] * length)
            new = s.seen[node * s.observed_count + k]
            change = max(change, abs(new - old) / (s.atol + s.rtol * abs(new)))
    _row(s, index)[1] = max(length, 1e-300)
    for line in range(s.line_count):
        a = _entry(s, index, line)
        a[0], a[1], a[2], a[3], a[4] = quartic(s, s.watch_count + line)
    return change


@compiled
def begin_row(s: State) -> None:
    """Until the step under way is known, each line is taken to stay where it is."""
    row = _row(s, s.history_count)
    row[0], row[1] = s.t, 1.0
    for line in range(s.line_count):
        a = _entry(s, s.history_count, line)
        a[0], a[1], a[2], a[3], a[4] = s.seen[s.watch_count + line], 0.0, 0.0, 0.0, 0.0


@compiled
def next_row(s: State) -> None:
    s.history_count += 1
    begin_row(s)
    for line in range(s.line_count):
        _entry(s, s.history_count, line)[MARK] = SMOOTH


@compiled
def longest_step(s: State) -> float:
    """What took many steps when it happened must not be stepped over when it comes back."""
    longest = math.inf
    for line in range(s.line_count):
        if not s.stepwise[line]:
            time = s.t - _delay(s, line)
            ahead = _find(s, time, 0, s.history_count) + _MOST_ROWS_SPANNED
            if ahead < s.history_count:
                longest = min(longest, _row(s, ahead)[0] - time)
    return max(longest, 1e-9 * s.t_end)


@compiled
def mark_instant(s: State) -> bool:
    """Mark the lines after an instant. Returns whether a jump came straight out again."""
    cause = min(_choose_pieces(s), SMOOTH if s.foreseen else 0.0)
    for line in range(s.line_count):
        a, value = _entry(s, s.history_count, line), s.seen[s.watch_count + line]
        if s.instants == 0:
            a[0], a[MARK] = math.nan, 0.0
        rounding = 0.0 if s.stepwise[line] else 1e-12 * abs(value) + 1e-3 * s.atol
        if not abs(value - a[0]) <= rounding and (value == value or a[0] == a[0]):
            a[MARK] = 0.0
        elif not s.stepwise[line]:
            a[MARK] = min(a[MARK], cause + 1)
        if a[MARK] < SMOOTH and s.piece_end[line] < 0 and s.piece_start[line] < s.history_count:
            s.piece_end[line] = s.history_count
    begin_row(s)
    return _choose_pieces(s) == 0.0


@compiled
def _choose_pieces(s: State) -> float:
    """Move each line to the piece that it now reads. Returns the least mark that was passed."""
    least, s.next_mark = SMOOTH, math.inf
    for line in range(s.line_count):
        index = _find(s, s.t - _delay(s, line) + ROUNDING * s.t, -1, s.history_count)
        start, end = s.piece_start[line], s.piece_end[line]
        if index < start or 0 <= end <= index:
            start, end = index, index + 1
            while start > 0 and _entry(s, start, line)[MARK] >= SMOOTH:
                start -= 1
            while end <= s.history_count and _entry(s, end, line)[MARK] >= SMOOTH:
                end += 1
            end = end if end <= s.history_count else -1
            for passed in range(min(start, s.piece_start[line]), max(start, s.piece_start[line])):
                least = min(least, _entry(s, passed + 1, line)[MARK])
            s.piece_start[line], s.piece_end[line] = start, end
        ends = _row(s, end)[0] if end >= 0 else math.inf
        if s.line_watch[line] < 0:
            s.next_mark = min(s.next_mark, ends + _delay(s, line))
        else:
            slot = s.slot[s.line_watch[line]]
            s.memory[slot + LOWER] = _row(s, start)[0] if start >= 0 else -math.inf
            s.memory[slot + UPPER] = ends
        if start < 0 and s.history_trimmed:
            s.culprit = line
    return least
