"""Twins of `math.sin`, `max`, `float`, `np.array` and the like that accept stand-ins."""

from __future__ import annotations

import cmath
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from holdloop.solver.compiler.tracing.paths import Untraceable
from holdloop.solver.compiler.tracing.standins import recipes
from holdloop.solver.compiler.tracing.standins.algebra import joined
from holdloop.solver.compiler.tracing.standins.arithmetic import cast, extreme, operate, settled
from holdloop.solver.compiler.tracing.standins.arrays import (
    TracedArray,
    as_traced,
    each,
    kinds_in,
    objects,
    path_of,
)
from holdloop.solver.compiler.tracing.standins.kinds import REAL, certain, families, in_array, only
from holdloop.solver.compiler.tracing.standins.scalars import Scalar, kinds_of

# These raise for no float.
_TOTAL = {"atan", "atan2", "asinh", "tanh", "erf", "erfc", "cbrt", "fabs", "hypot", "copysign"}
_TOTAL |= {"isnan", "isinf", "isfinite", "degrees", "radians", "floor", "ceil", "trunc"}


def _lone(value: Any) -> Any:
    """A signal of width 1 serves as a number."""
    if not (isinstance(value, np.ndarray) and value.size == 1):
        return value
    if value.ndim and (path := path_of(value)):
        path.converts = True
    return value.flat[0]


def _numbers(args: Any) -> list[Any]:
    numbers = [_lone(arg) for arg in args]
    for number in numbers:
        kinds_of(number)  # which refuses anything else
    return numbers


def _fallible(result: Any) -> Any:
    if type(result) is Scalar:
        result.path.may_fail((ValueError, OverflowError), result.node)
    return result


def _math(name: str, *args: Any) -> Any:
    numbers = _numbers(args)
    if not path_of(numbers):
        return getattr(math, name)(*numbers)
    if name == "log" and len(numbers) == 2:
        return _math("log", numbers[0]) / _math("log", numbers[1])
    if name == "hypot" and len(numbers) != 2:
        return functools.reduce(functools.partial(_math, name), numbers, 0.0)
    result = operate(name, _OF_SAMPLES.get(name) or getattr(math, name), *numbers)
    return result if name in _TOTAL else _fallible(result)


# A sample of any type is 1, which is outside the domain of this one.
_OF_SAMPLES = {"atanh": math.tanh}


def _cmath(name: str, z: Any) -> Any:
    (z,) = _numbers([z])
    z = cast(None, z, only(complex))
    result = operate(name, getattr(cmath, name), z)
    return result if name in _TOTAL else _fallible(result)


def _isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    a, b = (cast(None, number, REAL) for number in _numbers((a, b)))
    near = np.abs(a - b) <= np.maximum(rel_tol * np.maximum(np.abs(a), np.abs(b)), abs_tol)
    both_infinite = np.isinf(a) & np.isinf(b) & np.isnan(a - b)
    return settled(cast(None, np.where(np.isinf(a) | np.isinf(b), both_infinite, near), only(bool)))


def _phase(z: Any) -> Any:
    (z,) = _numbers([z])
    return _math("atan2", z.imag, z.real)


def _complex(real: Any, imag: Any = None) -> Any:
    if imag is not None and "c" in families(kinds_of(real) | kinds_of(imag)):
        raise Untraceable("it gives `complex` two complex numbers")
    return cast(None, real if imag is None else joined(real, imag), only(complex))


def _extreme_twin(original: Callable[..., Any], op: str) -> Callable[..., Any]:
    def twin(*args: Any, **options: Any) -> Any:
        items = list(args[0] if len(args) == 1 else args)
        path = path_of(items)
        are_numbers = path and all(type(item) not in (list, tuple) for item in items)
        if options or not are_numbers or any(np.size(item) != 1 for item in items):
            return original(items, **options)
        if path and "extremes" in path.modes:
            return original(items)

        def pick(a: Any, b: Any) -> Any:
            return extreme(op, a, b) if path_of((a, b)) else original(a, b)

        chosen = functools.reduce(functools.partial(each, pick), items)
        return as_traced(chosen) if isinstance(chosen, np.ndarray) else chosen

    return twin


class _Conversion(type):
    """The twin of a type of number. It serves in `match`, and as a dtype, too."""

    original: type

    def __instancecheck__(cls, value: Any) -> bool:
        return is_instance(value, cls.original)

    def __getattr__(cls, name: str) -> Any:
        return getattr(cls.original, name)


def is_instance(value: Any, kind: Any) -> bool:
    if type(value) is not Scalar:
        return isinstance(value, kind)
    answers = {issubclass(own, kind) for own in value.kinds}
    return answers.pop() if len(answers) == 1 else issubclass(certain(value.kinds), kind)


@functools.cache
def conversion(original: type) -> type:
    def convert(cls: type, *args: Any, **options: Any) -> Any:
        if not path_of([*args, *options.values()]):
            return original(*args, **options)
        if issubclass(original, np.generic):
            return as_traced(*args).astype(original)[()] if np.ndim(*args) else _cast(args[0])
        if original is complex:
            return _complex(*_numbers(args), **options)
        return bool(*args) if original is bool else _cast(*_numbers(args))

    def _cast(number: Any) -> Any:
        return cast(None, _lone(number), only(original))

    members = {"__new__": convert, "original": original, "dtype": np.dtype(original)}
    # As a subclass, the twin of `float` matches `case float(value)` as the original does.
    bases = (original,) if original in (int, float) else ()
    return _Conversion(original.__name__, bases, members)


def _array(original: Callable[..., Any], value: Any, dtype: Any = None, **options: Any) -> Any:
    if isinstance(value, TracedArray) and original is not np.array and not options:
        return value if dtype is None else value.astype(dtype, copy=False)
    array = original(value, dtype=object, **options)
    if any(isinstance(element, np.ndarray | list | tuple) for element in array.flat):
        raise ValueError("setting an array element with a sequence")
    if dtype is not None and np.dtype(dtype) != object:
        return np.asarray(array).view(TracedArray).astype(dtype)
    array, kinds = as_traced(array), in_array([kinds_in(value)])
    return array if array.kinds == kinds or len(kinds) > 1 else array.astype(certain(kinds))


def _dtype(value: Any) -> Any:
    return certain(kinds_in(value)) if isinstance(value, Scalar | TracedArray) else value


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return np.broadcast_to(_array(np.array, fill_value, dtype), shape).copy()


def vectorized(function: Callable[..., Any], otypes: Any, *args: Any) -> Any:
    """As np.vectorize does, it takes the type of all results from the first."""
    arrays = [as_traced(arg) for arg in args]
    first = function(*(array.flat[0] for array in arrays))
    results = objects(each(function, *(objects(array.tolist()) for array in arrays)))
    kinds = only(np.dtype(otypes[0]).type) if otypes else in_array([kinds_of(first)])
    return results.view(TracedArray).astype(float if families(kinds) == "f" else certain(kinds))


def has_attribute(value: Any, name: str) -> bool:
    if type(value) is not Scalar:
        return hasattr(value, name)
    answers = {hasattr(kind(1), name) for kind in value.kinds}
    return answers.pop() if len(answers) == 1 else hasattr(certain(value.kinds)(1), name)


def _get_attribute(value: Any, name: str, *default: Any) -> Any:
    if default and type(value) is Scalar:
        return getattr(value, name) if has_attribute(value, name) else default[0]
    return getattr(value, name, *default)


def _quiet_errstate(**settings: Any) -> Any:
    if {*settings.values()} - {"ignore", "warn"}:
        raise Untraceable("it asks NumPy to act on floating-point errors")
    return np.errstate(all="ignore")


BUILTINS: dict[str, Any] = {
    "min": _extreme_twin(min, "min"),
    "max": _extreme_twin(max, "max"),
    "hasattr": has_attribute,
    "getattr": _get_attribute,
    **{kind.__name__: conversion(kind) for kind in (bool, int, float, complex)},
}
_MATH = (recipes.NAMES - {"remainder"}) & vars(math).keys()  # not NumPy's function of that name
_CMATH = {*recipes.COMPLEX, *recipes.COMPLEX_IF_FINITE} & vars(cmath).keys()
_MAKERS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray)

#: For calls with a stand-in among their arguments, by the id of the function that each replaces.
TWINS: dict[int, Any] = {
    id(function): twin
    for function, twin in {
        **{vars(math)[name]: functools.partial(_math, name) for name in _MATH},
        **{vars(cmath)[name]: functools.partial(_cmath, name) for name in _CMATH},
        **{make: functools.partial(_array, make) for make in _MAKERS},
        math.isclose: _isclose,
        math.dist: lambda p, q: _math("hypot", *map(operator.sub, p, q)),
        cmath.phase: _phase,
        cmath.polar: lambda z: (abs(cast(None, _lone(z), only(complex))), _phase(z)),
        cmath.rect: lambda r, phi: _complex(r * _math("cos", phi), r * _math("sin", phi)),
        np.full: _full,
        np.result_type: lambda *each: np.result_type(*map(_dtype, each)),
        np.isscalar: lambda element: type(element) is Scalar,
        np.iterable: lambda y: np.ndim(y) > 0,
    }.items()
}
#: For all calls.
REPLACED: dict[int, Callable[..., Any]] = {id(np.errstate): _quiet_errstate}


def is_conversion(value: Any) -> bool:
    return type(value) is _Conversion
