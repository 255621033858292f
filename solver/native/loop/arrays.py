"""Small routines on arrays."""

import math

from holdloop.solver.native.translator.language import Floats

#: With fewer items, vector instructions cost more than they save.
FEW = 8


def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


def fill(target: Floats, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


def all_finite(values: Floats, count: int) -> bool:
    if count < FEW:
        total = 0.0
        for i in range(count):
            total += values[i] - values[i]
        return total == 0.0
    holds = True
    for i in range(count):
        holds &= math.isfinite(values[i])
    return holds


def length(values: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += values[i] * values[i]
    return math.sqrt(total)


def eliminate(a: Floats, b: Floats, order: int, columns: int) -> bool:
    """Turn b into the x of a x = b, spoiling a. False if a is singular."""
    for k in range(order):
        pivot = k
        for i in range(k + 1, order):
            if abs(a[i * order + k]) > abs(a[pivot * order + k]):
                pivot = i
        if not abs(a[pivot * order + k]) > 0.0:
            return False
        _swap(a[k * order :], a[pivot * order :], order)
        _swap(b[k * columns :], b[pivot * columns :], columns)
        for i in range(k + 1, order):
            factor = a[i * order + k] / a[k * order + k]
            if factor != 0.0:
                for j in range(k + 1, order):
                    a[i * order + j] -= factor * a[k * order + j]
                for j in range(columns):
                    b[i * columns + j] -= factor * b[k * columns + j]
    _substitute_back(a, b, order, columns)
    return True


def _swap(a: Floats, b: Floats, count: int) -> None:
    for i in range(count):
        a[i], b[i] = b[i], a[i]


def _substitute_back(a: Floats, b: Floats, order: int, columns: int) -> None:
    for k in range(order - 1, -1, -1):
        for j in range(columns):
            total = b[k * columns + j]
            for i in range(k + 1, order):
                total -= a[k * order + i] * b[i * columns + j]
            b[k * columns + j] = total / a[k * order + k]
