"""Matrix routines that a model calls: `kernel(memory, setting, args, results)`.

A kernel's settings start at memory[setting], and its room to work follows its results.
"""

import math

from holdloop.solver.native.loop.arrays import copy, eliminate, fill
from holdloop.solver.native.translator.language import Floats


def multiply(memory: Floats, setting: int, args: Floats, results: Floats) -> None:
    rows, inner, columns = int(memory[setting]), int(memory[setting + 1]), int(memory[setting + 2])
    second = args[rows * inner :]
    for i in range(rows):
        row, target = args[i * inner :], results[i * columns :]
        if columns == 1:
            total = 0.0
            for k in range(inner):
                total += row[k] * second[k]
            target[0] = total
            continue
        fill(target, 0.0, columns)
        for k in range(inner):
            factor, source = row[k], second[k * columns :]
            for j in range(columns):
                target[j] += factor * source[j]


def solve(memory: Floats, setting: int, args: Floats, results: Floats) -> None:
    order, columns = int(memory[setting]), int(memory[setting + 1])
    matrix = results[order * columns :]
    copy(args, matrix, order * order)
    copy(args[order * order :], results, order * columns)
    if not eliminate(matrix, results, order, columns):
        fill(results, math.nan, order * columns)
