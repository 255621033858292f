"""Twins of `math.sin`, `max`, `float`, `np.zeros` and the like that accept stand-ins."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from holdloop.solver.tracing.arrays import as_traced, call_function, each, path_of
from holdloop.solver.tracing.scalars import ELEMENTWISE, Scalar, apply, as_real, where


def _lone(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _math_twin(original: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    def twin(*args: Any) -> Any:
        takes_numbers = all(np.size(arg) == 1 for arg in args)
        return traced(*map(_lone, args)) if takes_numbers and path_of(args) else original(*args)

    return twin


def _log(value: Any, base: Any = None) -> Any:
    return apply("log", value) if base is None else apply("log", value) / apply("log", base)


def _extreme_twin(original: Callable[..., Any], op: str) -> Callable[..., Any]:
    def twin(*args: Any, **options: Any) -> Any:
        items = list(args[0] if len(args) == 1 else args)
        if options or not path_of(items) or any(np.size(item) != 1 for item in items):
            return original(items, **options)
        # Python keeps its earlier choice when the next item is NaN.
        pick = functools.partial(each, lambda a, b: where(b != b, a, apply(op, a, b)))
        return functools.reduce(pick, items)

    return twin


class _Conversion(type):
    """Lets the twin of `float` or `int` serve in `isinstance` as well."""

    original: type

    def __instancecheck__(cls, value: object) -> bool:
        is_signal = isinstance(value, Scalar) and not value.truth
        return isinstance(value, cls.original) or (is_signal and cls.original is float)


def _conversion_twin(original: type, traced: Callable[[Any], Any]) -> type:
    def convert(cls: type, *args: Any) -> Any:
        is_signal = len(args) == 1 and path_of(args) and np.size(args[0]) == 1
        return traced(_lone(args[0])) if is_signal else original(*args)

    members = {"__new__": convert, "original": original, "dtype": np.dtype(original)}
    return _Conversion(original.__name__, (), members)


def _array_twin(original: Callable[..., Any]) -> Callable[..., Any]:
    def twin(value: Any, dtype: Any = None, **options: Any) -> Any:
        if not path_of(value):
            return original(value, dtype, **options)
        array = original(value, object, **options)
        if any(isinstance(element, np.ndarray | list) for element in array.flat):
            raise ValueError("setting an array element with a sequence")
        return as_traced(array) if dtype is None else as_traced(array).astype(dtype)

    return twin


def _take_twin(*args: Any, **options: Any) -> Any:
    """NumPy asks only the table, and not the index, whether it wants to handle the call."""
    return call_function(np.take, args, options) if path_of(args) else np.take(*args, **options)


_MATH = {name: ELEMENTWISE[name] for name in ELEMENTWISE.keys() & vars(math).keys()}
_MATH |= {"log": _log}
del _MATH["remainder"]  # not NumPy's function of that name

BUILTINS: dict[str, Any] = {
    "min": _extreme_twin(min, "min"),
    "max": _extreme_twin(max, "max"),
    "float": _conversion_twin(float, as_real),
    "int": _conversion_twin(int, ELEMENTWISE["trunc"]),
}
#: By the id of the function that each replaces.
TWINS: dict[int, Any] = {
    **{id(vars(math)[name]): _math_twin(vars(math)[name], twin) for name, twin in _MATH.items()},
    **{id(make): _array_twin(make) for make in (np.array, np.asarray, np.asanyarray)},
    id(np.take): _take_twin,
    id(np.float64): _conversion_twin(np.float64, as_real),
}
