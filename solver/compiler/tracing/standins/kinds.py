"""The types that a stand-in stands for: True + True is 2 in Python, but True in NumPy.

No rule of promotion is written here. Python and NumPy are asked, with a sample of each type.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from holdloop.solver.compiler.tracing.paths import Retrace, Untraceable

#: More than one type where it depends on the values, as that of `max(u[0], 0)` does.
Kinds = frozenset[type]

PYTHON_NUMBERS = (bool, int, float, complex)
NUMBERS = (*PYTHON_NUMBERS, np.number, np.bool_)


def _only(kind: type) -> Kinds:
    if not issubclass(kind, NUMBERS):
        raise TypeError(f"expected a number, not {kind.__name__}")
    if not issubclass(kind, np.generic):  # an IntEnum, say, computes as an int does
        kind = next(base for base in PYTHON_NUMBERS if issubclass(kind, base))
    return frozenset({kind})


only: Callable[[type], Kinds] = functools.cache(_only)
REAL, TRUTH, WHOLE = only(np.float64), only(np.bool_), only(np.int64)


@functools.cache
def families(kinds: Kinds) -> str:
    """A letter for each of those present: booleans, integers, floats and complex numbers."""
    found = {np.dtype(kind).kind.replace("u", "i") for kind in kinds}
    return "".join(family for family in "bifc" if family in found)


@functools.cache
def widest(kinds: Kinds) -> type:
    return max(kinds, key=lambda kind: ("bifc".index(families(only(kind))), kind.__name__))


def certain(kinds: Kinds) -> type:
    """The one type, for code that asks which it is."""
    if len(kinds) > 1:
        raise Retrace("extremes")
    return widest(kinds)


@functools.cache
def outcome(function: Callable[..., Any], *operands: Kinds) -> Kinds:
    """The types that a function returns for these. It raises what the function raises for them."""
    found, errors = set[type](), list[TypeError]()
    for kinds in itertools.product(*operands):
        try:
            with np.errstate(all="ignore"):
                found.add(type(function(*(kind(1) for kind in kinds))))
        except TypeError as error:
            errors.append(error)
    if errors:
        raise Retrace("extremes") if found else errors[0]
    return supported(frozenset(found))


@functools.cache
def supported(kinds: Kinds) -> Kinds:
    for dtype in map(np.dtype, kinds):
        if dtype.kind not in "biu" and dtype not in (float, complex):
            raise Untraceable(f"it computes in {dtype}")
    return kinds


def in_array(elements: Iterable[Kinds]) -> Kinds:
    """The types of an array that is made of such numbers."""
    return _in_array(frozenset(elements))


@functools.cache
def _in_array(elements: frozenset[Kinds]) -> Kinds:
    choices = itertools.product(*elements or [REAL])
    return frozenset(np.result_type(*map(np.dtype, kinds)).type for kinds in choices)


@functools.cache
def in_python(kinds: Kinds) -> Kinds:
    """What `item()` makes of them."""
    return frozenset(type(np.asarray(kind(1)).item()) for kind in kinds)
