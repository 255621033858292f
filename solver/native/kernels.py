"""Routines that a model calls: `kernel(memory, setting, args, results)`.

A kernel's settings start at memory[setting], and its room to work follows its results.
"""

from __future__ import annotations

import math

from holdloop.solver.native.bridge import all_finite, call, compiled, copy, shifted
from holdloop.solver.native.state import FAULT, Floats

# Where Newton's method starts if it fails from its last answer.
_STARTS = (0.0, 1.0, -1.0, 10.0, -10.0, 0.01, -0.01, 1e3, -1e3)


def multiply(memory: Floats, setting: int, args: Floats, results: Floats) -> None:
    rows, inner, columns = int(memory[setting]), int(memory[setting + 1]), int(memory[setting + 2])
    second = shifted(args, rows * inner)
    for i in range(rows):
        row, target = shifted(args, i * inner), shifted(results, i * columns)
        if columns == 1:
            total = 0.0
            for k in range(inner):
                total += row[k] * second[k]
            target[0] = total
            continue
        for j in range(columns):
            target[j] = 0.0
        for k in range(inner):
            factor, source = row[k], shifted(second, k * columns)
            for j in range(columns):
                target[j] += factor * source[j]


def solve(memory: Floats, setting: int, args: Floats, results: Floats) -> None:
    order, columns = int(memory[setting]), int(memory[setting + 1])
    matrix = shifted(results, order * columns)
    copy(args, matrix, order * order)
    copy(shifted(args, order * order), results, order * columns)
    if not eliminate(matrix, results, order, columns):
        for i in range(order * columns):
            results[i] = math.nan


@compiled
def eliminate(a: Floats, b: Floats, order: int, columns: int) -> bool:
    """Turn b into the x of a x = b, spoiling a. False if a is singular."""
    for k in range(order):
        pivot = k
        for i in range(k + 1, order):
            if abs(a[i * order + k]) > abs(a[pivot * order + k]):
                pivot = i
        if not abs(a[pivot * order + k]) > 0.0:
            return False
        for j in range(order):
            a[k * order + j], a[pivot * order + j] = a[pivot * order + j], a[k * order + j]
        for j in range(columns):
            b[k * columns + j], b[pivot * columns + j] = b[pivot * columns + j], b[k * columns + j]
        for i in range(k + 1, order):
            factor = a[i * order + k] / a[k * order + k]
            if factor != 0.0:
                for j in range(k + 1, order):
                    a[i * order + j] -= factor * a[k * order + j]
                for j in range(columns):
                    b[i * columns + j] -= factor * b[k * columns + j]
    for k in range(order - 1, -1, -1):
        for j in range(columns):
            total = b[k * columns + j]
            for i in range(k + 1, order):
                total -= a[k * order + i] * b[i * columns + j]
            b[k * columns + j] = total / a[k * order + k]
    return True


def newton(memory: Floats, setting: int, args: Floats, results: Floats) -> None:
    """Solves an algebraic loop. The settings are those of `model.loops.Loop`."""
    size, given = int(memory[setting]), int(memory[setting + 1])
    function, linear = int(memory[setting + 2]), memory[setting + 3] != 0.0
    guesses, point = shifted(memory, setting + 5), shifted(results, size)
    copy(args, shifted(point, size), given)
    fault = memory[FAULT]
    for start in range(-1, 0 if linear else len(_STARTS)):
        for i in range(size):
            point[i] = memory[int(guesses[i])] if start < 0 else _STARTS[start] * (1 + i / 16)
        solved = _converges(memory, function, point, size, given, linear)
        memory[FAULT] = fault  # a failed try on the way is no fault
        if solved:
            for i in range(size):
                results[i] = memory[int(guesses[i]) + 1] = point[i]
            return
    for i in range(size):
        results[i] = math.nan
    undefined_before = False
    for i in range(given):
        undefined_before |= args[i] != args[i]
    if fault == 0.0 and not undefined_before:
        memory[FAULT] = memory[setting + 4]


@compiled
def _length(values: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += values[i] * values[i]
    return math.sqrt(total)


@compiled
def _converges(
    memory: Floats, function: int, point: Floats, size: int, given: int, linear: bool
) -> bool:
    """Damped Newton steps from `point`. The function gives the residual, then its Jacobian."""
    base = shifted(point, size + given)
    step = shifted(base, size)
    residual = shifted(step, size)
    matrix = shifted(residual, size)
    call(function, 0.0, point, residual, memory)
    for _ in range(60):
        miss = _length(residual, size)
        if miss == 0.0 and not linear:
            return True
        close = miss <= 1e-12 * _length(point, size) and not linear
        copy(residual, step, size)
        if not (all_finite(residual, size + size * size) and eliminate(matrix, step, size, 1)):
            return close
        copy(point, base, size)
        settled = True
        for i in range(size):
            point[i] -= step[i]
            settled &= abs(step[i]) <= 1e-10 * abs(point[i])
        if settled:
            return True
        for _halving in range(30):
            call(function, 0.0, point, residual, memory)
            if _length(residual, size) < miss:
                break
            for i in range(size):
                step[i] /= 2
                point[i] = base[i] - step[i]
        else:  # no way down: either this is rounding, or there is no solution near
            return linear or miss <= 1e-9 * (1e-3 + _length(point, size))
    return _length(residual, size) <= 1e-14
