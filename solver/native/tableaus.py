"""The explicit Runge-Kutta methods, as data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from holdloop.blocks.parameters import Array


class Tableau(NamedTuple):
    """The last stage is the slope at the step's end, and so the first of the next step."""

    times: Array
    weights: Array  # a row for each stage; the last gives the new state
    errors: Array  # a row for each estimate of the error; none for a fixed step
    dense: Array  # a row for each of theta, theta**2, theta**3 and theta**4
    order: int


def _tableau(
    order: int,
    rows: Sequence[Sequence[float]],
    embedded: Sequence[Sequence[float]] = (),
    bulge: Sequence[float] | float = 0.0,
) -> Tableau:
    """The dense output is Hermite's cubic, plus theta**2 (1 - theta)**2 times the `bulge`."""
    count = len(rows) + 1
    weights = np.array([[*row, *[0.0] * (count - len(row))] for row in ([], *rows)])
    step, (first, *_, last) = weights[-1], np.eye(count)
    dense = np.array([first, 3 * step - 2 * first - last, first + last - 2 * step, 0 * step])
    dense += np.outer([0, 1, -2, 1], np.broadcast_to(bulge, count))
    if order == 1:
        dense[1:] = 0
    errors = step - np.reshape(embedded, (-1, count))
    return Tableau(weights.sum(axis=1).round(15), weights, errors, dense, order)


TABLEAUS = {
    "euler": _tableau(1, [[1]]),
    "heun": _tableau(2, [[1], [1 / 2, 1 / 2]]),
    "rk4": _tableau(4, [[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]]),
    # Bogacki and Shampine's pair. Their estimate is zero for x' = -x / h, however wrong the step,
    # so there is a second of the same size: an eighth of the way to the midpoint rule.
    "rk23": _tableau(
        3,
        [[1 / 2], [0, 3 / 4], [2 / 9, 1 / 3, 4 / 9]],
        embedded=[[7 / 24, 1 / 4, 1 / 3, 1 / 8], [7 / 36, 5 / 12, 7 / 18, 0]],
    ),
    # Dormand and Prince's pair.
    "rk45": _tableau(
        5,
        [
            [1 / 5],
            [3 / 40, 9 / 40],
            [44 / 45, -56 / 15, 32 / 9],
            [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
            [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
            [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
        ],
        embedded=[[5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40]],
        bulge=[
            -12715105075 / 11282082432,
            0,
            87487479700 / 32700410799,
            -10690763975 / 1880347072,
            701980252875 / 199316789632,
            -1453857185 / 822651844,
            69997945 / 29380423,
        ],
    ),
}
FIXED_STEP = tuple(name for name, tableau in TABLEAUS.items() if not tableau.errors.size)
