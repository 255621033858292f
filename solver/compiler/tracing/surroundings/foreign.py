"""What a trace gets in place of a library's object, such as a table, a spline or a log."""

from __future__ import annotations

import functools
import logging
import operator
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import TYPE_CHECKING, Any

from holdloop.solver.compiler.tracing.standins.arrays import (
    path_of,
    wrapped,
)
from holdloop.solver.compiler.tracing.surroundings import libraries, views
from holdloop.solver.compiler.tracing.surroundings.outside import (
    MISSING,
    WHOLE,
    class_attribute,
    own_attribute,
    pickled,
    place,
    storage,
)

if TYPE_CHECKING:
    from holdloop.solver.compiler.tracing.surroundings.gates import Tracing

_LEVELS = {"debug": logging.DEBUG, "info": logging.INFO}


def has_stand_ins(values: Any) -> bool:
    inner = (item for value in values if type(value) is dict for item in value.values())
    return bool(path_of(values) or path_of([*inner]))


def _forwarded(name: str, *, bare: bool = False) -> Callable[..., Any]:
    def method(self: Foreign, *args: Any, **options: Any) -> Any:
        if not hasattr(type(self._real), name):
            if name in _BINARY:
                return NotImplemented
            raise TypeError(f"{type(self._real).__name__!r} object has no {name}")
        if name in _BINARY and isinstance(self._real, int | float):  # a member of an IntEnum
            return _on_number(name, self._real, self._tracing.real(*args))
        if class_attribute(type(self._real), name) in (object.__eq__, object.__ne__):
            return NotImplemented
        result = self.__getattr__(name)(*args, **options)
        return self._tracing.unwrapped(result) if bare else result

    return method


def _on_number(name: str, number: Any, other: Any) -> Any:
    if hasattr(operator, name):
        return getattr(operator, name)(number, other)
    return getattr(operator, name.replace("__r", "__"))(other, number)


_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or")
_BINARY = {f"__{side}{name}__" for name in _ARITHMETIC for side in ("", "r")}
_BINARY |= {"__eq__", "__ne__", "__lt__", "__le__", "__gt__", "__ge__"}
_OTHERS = ("call", "getitem", "setitem", "iter", "next", "neg", "abs", "invert", "enter", "exit")
_BARE_RESULTS = ("len", "contains", "float", "int", "index", "str", "format")
_Operators = type(
    "_Operators",
    (views.Proxy,),
    {name: _forwarded(name) for name in (*_BINARY, *(f"__{name}__" for name in _OTHERS))}
    | {f"__{name}__": _forwarded(f"__{name}__", bare=True) for name in _BARE_RESULTS},
)


class Foreign(_Operators):  # type: ignore[valid-type,misc]
    """An object that we cannot see into. Its data is read as it is, and its code runs on a copy."""

    def __init__(self, tracing: Tracing, real: Any, name: str | None, fresh: bool) -> None:
        storage(self).update(
            _tracing=tracing, _real=real, _name=name, _copy=real if fresh else None
        )

    def __getattr__(self, name: str) -> Any:
        tracing, real = self._tracing, self._real
        member = class_attribute(type(real), name)
        function = member.fget if isinstance(member, property) else member
        if type(function) is FunctionType and not libraries.is_foreign(libraries.home_of(function)):
            return views.member_of(tracing, type(real), name, self)
        if name.startswith("__array"):  # NumPy asks for these, to make an array of it
            return getattr(private_copy(self), name)
        if self._copy is None and own_attribute(real, name) is not MISSING:
            look = functools.partial(own_attribute, real, name)
            return tracing.view(tracing.read(real, name, self._name and name, look), self._name)
        if callable(member) and not isinstance(member, type):
            return functools.partial(self._call, name)
        found = getattr(private_copy(self), name)
        is_its_own_copy = self._copy is real and self._name  # as a member of an Enum is
        return tracing.view(found, self._name) if is_its_own_copy else tracing.fresh(found)

    def __setattr__(self, name: str, value: Any) -> None:
        self._tracing.path.refuse(f"it sets `{name}` of {self._title}")

    def __hash__(self) -> int:
        return hash(self._real)

    def __bool__(self) -> bool:
        kind = type(self._real)
        has_truth = hasattr(kind, "__bool__") or hasattr(kind, "__len__")
        return not has_truth or bool(private_copy(self))

    @property
    def _title(self) -> str:
        return f"`{self._name}`" if self._name else f"a {type(self._real).__name__}"

    def _call(self, method: str, /, *args: Any, **options: Any) -> Any:
        tracing, real = self._tracing, self._real
        if isinstance(real, logging.Logger) and method in _LEVELS:
            look = functools.partial(real.isEnabledFor, _LEVELS[method])
            if not tracing.read(real, method, self._name, look):
                return None
        base = next(each for each in type(real).__mro__ if libraries.is_foreign(each.__module__))
        called = f"{type(real).__name__}.{method}"
        if base is object or not libraries.computes(base.__module__, method):
            return tracing.skip(called)
        if not has_stand_ins([*args, *options.values()]):
            return tracing.on_numbers(getattr(private_copy(self), method), args, options)
        if libraries.is_faithful(real, method):
            return wrapped(getattr(_copy_of(self), method)(*args, **options))
        return tracing.path.refuse(f"it calls {called}, which cannot be traced")


def private_copy(foreign: Foreign) -> Any:
    """The one that this call works on, and that shows whether the call changes the object."""
    if foreign._copy is None:
        storage(foreign)["_copy"] = twin = _copy_of(foreign)
        look = functools.partial(pickled, twin)
        foreign._tracing.watch_copy(place(foreign._real), foreign._name, look)
    return foreign._copy


def _copy_of(foreign: Foreign) -> Any:
    tracing, real = foreign._tracing, foreign._real
    state = tracing.read(real, WHOLE, foreign._name, functools.partial(pickled, real))
    if isinstance(real, Iterator) or (state is None and foreign._name):
        tracing.path.refuse(f"it uses {foreign._title}, whose state cannot be followed")
    return tracing.deep_copy(real, foreign._name)
