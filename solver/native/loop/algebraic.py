"""The kernel that solves an algebraic loop, by Newton's method with damping."""

import math

from holdloop.solver.native.loop.arrays import all_finite, copy, eliminate, fill, length
from holdloop.solver.native.loop.slots import FAULT, NOT_ISOLATED
from holdloop.solver.native.loop.state import ModelFunction
from holdloop.solver.native.translator.language import Floats, at_address

# Where it starts if it fails from its last answer. Each unknown starts a little farther out than
# the one before, since equal values often make the Jacobian singular.
_STARTS = (0.0, 1.0, -1.0, 10.0, -10.0, 0.01, -0.01, 1e3, -1e3)
_STAGGER = 1 / 16
# At a double root each iteration gains one bit, and a float has 53.
_MOST_ITERATIONS = 60
_MOST_HALVINGS = 30
# A step this small, as a part of the unknown, leaves an error of about its square.
_SETTLED = 1e-10
# Residuals that count as rounding, as parts of the solution: where the Jacobian is singular, and
# where no step leads down. In the second case, a solution counts as at least _LEAST_SIZE.
_SINGULAR_MISS, _STALLED_MISS, _LEAST_SIZE = 1e-12, 1e-9, 1e-3
# A root at zero is never settled beside itself, so the last word is this absolute residual.
_ZERO_MISS = 1e-14
# Other solutions are looked for at this part of one's size. They count within this factor of that.
_NEARBY, _AS_FAR = 1e-3, 10.0
# How a search ends: without a solution, or at one where the Jacobian is regular or singular.
_FAILED, _REGULAR, _SINGULAR = 0, 1, 2


def newton(memory: Floats, setting: int, args: Floats, results: Floats) -> None:
    """The settings are those of `model.loops.Loop`."""
    size, given = int(memory[setting]), int(memory[setting + 1])
    function: ModelFunction = at_address(ModelFunction, int(memory[setting + 2]))
    linear, number = memory[setting + 3] != 0.0, memory[setting + 4]
    guesses, point, fault = memory[setting + 5 :], results[size:], memory[FAULT]
    copy(args, point[size:], given)
    for start in range(-1, 0 if linear else len(_STARTS)):
        for i in range(size):
            point[i] = memory[int(guesses[i])] if start < 0 else _STARTS[start] * (1 + i * _STAGGER)
        is_first = length(point, size) == 0.0
        outcome = _search(memory, function, point, size, given, linear)
        copy(point, results, size)
        is_suspect = outcome == _SINGULAR or (outcome == _REGULAR and is_first and not linear)
        has_neighbours = is_suspect and _has_neighbours(memory, function, results, size, given)
        memory[FAULT] = fault  # a failed try on the way is no fault
        if has_neighbours:
            number += NOT_ISOLATED
            break
        if outcome != _FAILED:
            for i in range(size):
                memory[int(guesses[i]) + 1] = results[i]
            return
    fill(results, math.nan, size)
    if fault == 0.0 and not _any_nan(args, given):
        memory[FAULT] = number


def _any_nan(values: Floats, count: int) -> bool:
    found = False
    for i in range(count):
        found |= math.isnan(values[i])
    return found


def _has_neighbours(
    memory: Floats, function: ModelFunction, solution: Floats, size: int, given: int
) -> bool:
    """Whether the solution is one of a whole stretch, as any h above y is for h = max(y, h)."""
    point = solution[size:]
    scale = length(solution, size)
    scale = scale if scale else length(point[size:], given)
    reach = _NEARBY * (scale if scale else 1.0)
    for side in range(-1, 2, 2):
        for i in range(size):
            point[i] = solution[i] + side * reach * (1 + i * _STAGGER)
        if _search(memory, function, point, size, given, False) == _SINGULAR:
            for i in range(size):
                if reach / _AS_FAR < abs(point[i] - solution[i]) < reach * _AS_FAR:
                    return True
    return False


def _search(
    memory: Floats, function: ModelFunction, point: Floats, size: int, given: int, linear: bool
) -> int:
    """Iterate from `point`. The function gives the residual, then its Jacobian."""
    base = point[size + given :]
    step, residual, matrix = base[size:], base[2 * size :], base[3 * size :]
    function(0.0, point, residual, memory)
    for _ in range(_MOST_ITERATIONS):
        miss = length(residual, size)
        copy(residual, step, size)
        is_finite = all_finite(residual, size + size * size)
        if not (is_finite and eliminate(matrix, step, size, 1)):
            is_met = miss <= _SINGULAR_MISS * length(point, size) and not linear
            return _FAILED if not is_met else _SINGULAR if is_finite else _REGULAR
        copy(point, base, size)
        settled = True
        for i in range(size):
            point[i] -= step[i]
            settled &= abs(step[i]) <= _SETTLED * abs(point[i])
        if settled:
            return _REGULAR
        if not _descends(memory, function, point, base, size, miss):
            is_met = linear or miss <= _STALLED_MISS * (_LEAST_SIZE + length(point, size))
            return _REGULAR if is_met else _FAILED
    return _REGULAR if length(residual, size) <= _ZERO_MISS else _FAILED


def _descends(
    memory: Floats, function: ModelFunction, point: Floats, base: Floats, size: int, miss: float
) -> bool:
    """Halve the step from `base` until the residual is below `miss`."""
    step, residual = base[size:], base[2 * size :]
    for _ in range(_MOST_HALVINGS):
        function(0.0, point, residual, memory)
        if length(residual, size) < miss:
            return True
        for i in range(size):
            step[i] /= 2
            point[i] = base[i] - step[i]
    return False
