"""What each operation of a graph computes, on Python floats.

This is the reference for the machine code, and follows NumPy: NaN spreads, and nothing raises.
"""

from __future__ import annotations

import bisect
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from holdloop.solver.native.c_library import C_FUNCTIONS

#: Functions that the C library has under the same name.
COMPARISONS = ("lt", "le", "eq")

GOLDEN = 0x9E3779B97F4A7C15
MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
_WORD = 2**64 - 1


class Table:
    """A constant array that "search" and "lookup" refer to."""

    def __init__(self, values: Sequence[float] | np.ndarray) -> None:
        self.array = np.array(values, dtype=float)
        self.values: list[float] = self.array.tolist()
        self._bytes = self.array.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)


def uniform(key: float, sample: float, draw: float) -> float:
    """A number in (0, 1) from three whole numbers, by rounds of the SplitMix64 mixer."""
    word = 0
    for part in (key, sample, draw):
        word = (word + (int(part) + 1) * GOLDEN) & _WORD
        for shift, factor in MIXERS:
            word = ((word ^ (word >> shift)) * factor) & _WORD
    return ((word >> 12) + 0.5) / 2**52


def _never_raising(exact: Callable[..., float], fallback: Any) -> Callable[..., float]:
    def compute(*values: float) -> float:
        try:
            return exact(*values)
        except (ArithmeticError, ValueError):
            with np.errstate(all="ignore"):
                return float(fallback(*values))

    return compute


def _extreme(choose: Callable[[float, float], float]) -> Callable[[float, float], float]:
    return lambda a, b: math.nan if a != a or b != b else choose(a, b)


def search(table: Table, value: float) -> float:
    """How many entries are at or below the value."""
    return value if value != value else float(bisect.bisect_right(table.values, value))


def lookup(table: Table, index: float) -> float:
    """The entry at an index, which is kept within the table."""
    if index != index:
        return index
    return table.values[int(min(max(index, 0), len(table.values) - 1))]


EVALUATE: dict[str, Callable[..., float]] = {
    **{name: _never_raising(getattr(math, name), getattr(np, name, None)) for name in C_FUNCTIONS},
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": _never_raising(operator.truediv, np.divide),
    "mod": _never_raising(operator.mod, np.mod),
    "floordiv": _never_raising(operator.floordiv, np.floor_divide),
    "neg": operator.neg,
    "abs": abs,
    "min": _extreme(min),
    "max": _extreme(max),
    "floor": lambda a: float(np.floor(a)),
    "rint": lambda a: float(np.rint(a)),
    "sign": lambda a: float(np.sign(a)),
    "isnan": lambda a: float(a != a),
    "lt": lambda a, b: float(a < b),
    "le": lambda a, b: float(a <= b),
    "eq": lambda a, b: float(a == b),
    "select": lambda condition, a, b: a if condition else b,
    # A select whose first choice is only worked out when the flag is set.
    "gate": lambda flag, a, b: a if flag else b,
    # The side of a switch: the kept one, or the present one if none is kept.
    "mode": lambda kept, present: present if kept != kept else kept,
    # A value from plain Python where that applies, beside its traced twin, which has derivatives.
    "twin": lambda applies, plain, traced: plain if applies else traced,
    # A product in the chain rule: a zero tangent stays zero beside an infinite slope.
    "chain": lambda slope, tangent: slope * tangent if tangent else 0.0,
    "uniform": uniform,
    "same": lambda a: a,
}
WITH_TABLE: dict[str, Callable[[Table, float], float]] = {"search": search, "lookup": lookup}
