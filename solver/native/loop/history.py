"""The past of delayed signals: a quartic for each step, and marks where they are not smooth.

A mark is the order of the derivative that jumps. Between two marks lies a piece. A line reads one
piece until its next mark comes out of the delay. That is a breaking point, and an instant; so a
step that ends there sees only the old value.
"""

import math

from holdloop.solver.native.loop.sampling import quartic, samples_at
from holdloop.solver.native.loop.slots import LOWER, ROUNDING, STATE, UPPER
from holdloop.solver.native.loop.state import (
    LINE_SIZE,
    NODES,
    ROW_HEAD,
    History,
    Model,
    State,
    Step,
)
from holdloop.solver.native.translator.language import Floats, at_address

# In a row; and in a line's entry, after the five coefficients.
_START, _LENGTH = 0, 1
_MARK = 5
# A jump in this derivative or a higher one hardly costs a method its order.
_SMOOTH = 4.0
# What took many steps when it happened must not be stepped over when it comes back. But the steps
# around a jump are tiny, and must not hold the run below this part of its length.
_MOST_ROWS_SPANNED, _SHORTEST_LIMIT = 8, 1e-9
# A quartic is continued for at most its own length to either side.
_FARTHEST_U = 3.0
# A row's length is divided by.
_LEAST_LENGTH = 1e-300
# A change across an instant that is rounding, and no jump: as parts of the value and of atol.
_NO_JUMP_OF_VALUE, _NO_JUMP_OF_ATOL = 1e-12, 1e-3


def recall(memory: Floats, setting: int, args: Floats, results: Floats) -> None:
    """The kernel that reads a line: from (time, initial value) to (value, slope)."""
    state: State = at_address(State, int(memory[STATE]))
    history, now, line, time = state.history, state.step.t, int(memory[setting]), args[0]
    index = history.piece_start[line]
    if state.is_at_instant:
        index = _find(history, time + ROUNDING * now, -1, history.count)
    elif index >= 0:
        end = history.piece_end[line]
        index = _find(history, time, index, history.count if end < 0 else end - 1)
        if index == history.count and time > now + ROUNDING * now:
            history.is_overlapped |= not history.is_stepwise[line]
    results[0], results[1] = (args[1], 0.0) if index < 0 else _past(history, index, line, time)


def draft(history: History, step: Step, length: float) -> float:
    """Write the step under way from its samples. Returns how much that changed, in tolerances."""
    change = _change(history, step, length) if history.is_overlapped else 0.0
    _row(history, history.count)[_LENGTH] = max(length, _LEAST_LENGTH)
    for line in range(history.line_count):
        a = _entry(history, history.count, line)
        a[0], a[1], a[2], a[3], a[4] = quartic(step, history.first_input + line)
    return change


def begin_row(history: History, step: Step) -> None:
    """Until the step under way is known, each line is taken to stay where it is."""
    row = _row(history, history.count)
    row[_START], row[_LENGTH] = step.t, 1.0
    for line in range(history.line_count):
        a = _entry(history, history.count, line)
        a[0], a[1], a[2], a[3], a[4] = _input(history, step, line), 0.0, 0.0, 0.0, 0.0


def next_row(history: History, step: Step) -> None:
    history.count += 1
    begin_row(history, step)
    for line in range(history.line_count):
        _entry(history, history.count, line)[_MARK] = _SMOOTH


def longest_step(history: History, step: Step) -> float:
    longest = math.inf
    for line in range(history.line_count):
        if not history.is_stepwise[line]:
            time = step.t - _delay(history, step, line)
            ahead = _find(history, time, 0, history.count) + _MOST_ROWS_SPANNED
            if ahead < history.count:
                longest = min(longest, _row(history, ahead)[_START] - time)
    return max(longest, _SHORTEST_LIMIT * step.t_end)


def mark_instant(
    history: History, model: Model, step: Step, is_first: bool, is_breaking_point: bool
) -> bool:
    """Mark the lines after an instant. Returns whether a jump came straight out again."""
    cause = min(_choose_pieces(history, model, step), _SMOOTH if is_breaking_point else 0.0)
    for line in range(history.line_count):
        a = _entry(history, history.count, line)
        if is_first or _has_jumped(history, step, line, a[0]):
            a[_MARK] = 0.0
        elif not history.is_stepwise[line]:
            a[_MARK] = min(a[_MARK], cause + 1)
        is_open = history.piece_end[line] < 0 and history.piece_start[line] < history.count
        if a[_MARK] < _SMOOTH and is_open:
            history.piece_end[line] = history.count
    begin_row(history, step)
    return _choose_pieces(history, model, step) == 0.0


def _row(history: History, index: int) -> Floats:
    return history.rows[index * (ROW_HEAD + LINE_SIZE * history.line_count) :]


def _entry(history: History, index: int, line: int) -> Floats:
    return _row(history, index)[ROW_HEAD + LINE_SIZE * line :]


def _input(history: History, step: Step, line: int) -> float:
    return step.samples[history.first_input + line]


def _delay(history: History, step: Step, line: int) -> float:
    return step.samples[history.first_input + history.line_count + line]


def _find(history: History, time: float, first: int, last: int) -> int:
    """The last row from `first` to `last` that starts by this time, or else `first`."""
    while first < last:
        middle = (first + last + 1) // 2
        if _row(history, middle)[_START] <= time:
            first = middle
        else:
            last = middle - 1
    return first


def _past(history: History, index: int, line: int, time: float) -> tuple[float, float]:
    """The value and the slope."""
    row, a = _row(history, index), _entry(history, index, line)
    u = min(max(2 * (time - row[_START]) / row[_LENGTH] - 1, -_FARTHEST_U), _FARTHEST_U)
    slope = a[1] + u * (2 * a[2] + u * (3 * a[3] + u * 4 * a[4]))
    return a[0] + u * (a[1] + u * (a[2] + u * (a[3] + u * a[4]))), 2 * slope / row[_LENGTH]


def _change(history: History, step: Step, length: float) -> float:
    change = 0.0
    for line in range(history.line_count):
        k = history.first_input + line
        allowed = step.signal_atol[k] + step.signal_share * abs(samples_at(step, len(NODES) - 1)[k])
        for node in range(1, len(NODES)):
            old, _ = _past(history, history.count, line, step.t + NODES[node] * length)
            new = samples_at(step, node)[k]
            change = max(change, abs(new - old) / (allowed + step.rtol * abs(new)))
    return change


def _has_jumped(history: History, step: Step, line: int, before: float) -> bool:
    value = _input(history, step, line)
    if math.isnan(value) and math.isnan(before):
        return False
    atol = step.signal_atol[history.first_input + line]
    rounding = _NO_JUMP_OF_VALUE * abs(value) + _NO_JUMP_OF_ATOL * atol
    return not abs(value - before) <= (0.0 if history.is_stepwise[line] else rounding)


def _choose_pieces(history: History, model: Model, step: Step) -> float:
    """Move each line to the piece that it now reads. Returns the least mark that was passed."""
    least, history.next_breaking_point = _SMOOTH, math.inf
    for line in range(history.line_count):
        delay = _delay(history, step, line)
        index = _find(history, step.t - delay + ROUNDING * step.t, -1, history.count)
        if index < history.piece_start[line] or 0 <= history.piece_end[line] <= index:
            least = min(least, _move_to_piece(history, line, index))
        start, end = history.piece_start[line], history.piece_end[line]
        ends = _row(history, end)[_START] if end >= 0 else math.inf
        if history.line_watch[line] < 0:
            history.next_breaking_point = min(history.next_breaking_point, ends + delay)
        else:
            slots = model.memory[model.slot[history.line_watch[line]] :]
            slots[LOWER] = _row(history, start)[_START] if start >= 0 else -math.inf
            slots[UPPER] = ends
        if start < 0 and history.is_trimmed:
            history.lost_line = line
    return least


def _move_to_piece(history: History, line: int, index: int) -> float:
    """To the one with this row. Returns the least mark that was passed."""
    start, end, before, least = index, index + 1, history.piece_start[line], _SMOOTH
    while start > 0 and _entry(history, start, line)[_MARK] >= _SMOOTH:
        start -= 1
    while end <= history.count and _entry(history, end, line)[_MARK] >= _SMOOTH:
        end += 1
    for passed in range(min(start, before), max(start, before)):
        least = min(least, _entry(history, passed + 1, line)[_MARK])
    history.piece_start[line] = start
    history.piece_end[line] = end if end <= history.count else -1
    return least
