"""Private copies of a user's classes, and of their instances."""

from __future__ import annotations

import abc
import functools
import typing
from collections import deque
from collections.abc import Iterator
from types import (
    BuiltinFunctionType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodDescriptorType,
    SimpleNamespace,
    WrapperDescriptorType,
)
from typing import TYPE_CHECKING, Any

from holdloop.solver.compiler.tracing.surroundings import libraries
from holdloop.solver.compiler.tracing.surroundings.outside import (
    MISSING,
    Place,
    class_attribute,
    own_attribute,
    own_names,
    storage,
)
from holdloop.solver.compiler.tracing.surroundings.views import differing

if TYPE_CHECKING:
    from holdloop.solver.compiler.tracing.surroundings.isolation import Isolation

_HINTS: tuple[Any, ...] = (abc.ABC, typing.Generic, typing.Protocol)
_CONTAINERS = (dict, list, deque)
_KEPT_BASES = (object, tuple, SimpleNamespace, *_CONTAINERS)
_METACLASSES = (type, abc.ABCMeta, type(typing.Protocol))
# These would act on the real world, or describe the real class's layout.
_LEFT_OUT = {"__del__", "__init_subclass__", "__slots__", "__abstractmethods__", "_abc_impl"}
# Python goes past an object's attributes to all that it has after asking for one of these.
_WHOLESALE = ("__dict__", "__reduce_ex__", "__reduce__", "__getstate__", "__repr__", "__eq__")
_METHODS_IN_C = (BuiltinFunctionType, MethodDescriptorType, WrapperDescriptorType)
_LOADER = "__holdloop_load__"


def can_rebuild(kind: type) -> bool:
    """Whether it is Python through and through."""
    if type(kind) not in _METACLASSES or kind in (object, tuple, *_CONTAINERS):
        return False
    if libraries.is_constant(kind):
        return False
    if kind is not SimpleNamespace and libraries.is_foreign(kind.__module__):
        return False
    return all(
        base in (*_KEPT_BASES, *_HINTS)
        or base.__module__ == "collections.abc"
        or (issubclass(base, BaseException) and libraries.is_constant(base))
        or (_is_python(base) and not libraries.is_foreign(base.__module__))
        for base in kind.__mro__
    )


def _is_python(kind: type) -> bool:
    in_c = (each for each in vars(kind).values() if isinstance(each, _METHODS_IN_C))
    is_own = (
        getattr(each, "__objclass__", getattr(each, "__self__", None)) is kind for each in in_c
    )
    return not any(is_own) and "__getattribute__" not in vars(kind)


def rebuilt_class(isolation: Isolation, kind: type) -> type:
    bases = [
        isolation.view(base) if can_rebuild(base) else base
        for base in kind.__bases__
        if base not in (*_HINTS, object)
    ]
    head = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
    twin = type(kind.__name__, (kind,) if kind is SimpleNamespace else tuple(bases), head)
    isolation.remember(kind, twin)  # before its methods, which may name it
    for name, member in [] if kind is SimpleNamespace else [*vars(kind).items()]:
        is_layout = isinstance(member, MemberDescriptorType | GetSetDescriptorType)
        if not (is_layout or name in _LEFT_OUT or name in head):
            setattr(twin, name, _member(isolation, kind, name))
    twin.__getattribute__ = _attribute  # type: ignore[method-assign,assignment]
    setattr(twin, _LOADER, {})
    loaded = dict(vars(twin))
    isolation.copies.append(lambda: _changes(kind, kind.__name__, dict(vars(twin)), loaded))
    return twin


def _changes(
    holder: Any, name: str | None, now: dict[str, Any], loaded: dict[str, Any]
) -> Iterator[tuple[Place, str]]:
    for where in differing(holder, now, loaded):
        if where.key != "__slotnames__":  # which `copy` leaves on a class
            yield where, f"{name}.{where.key}" if name else str(where.key)


def _member(isolation: Isolation, kind: type, name: str) -> Any:
    member, view = vars(kind)[name], isolation.view
    if name.startswith("__") and not hasattr(member, "__get__"):
        return member
    isolation.read(kind, name, name, functools.partial(vars(kind).get, name, MISSING))
    if isinstance(member, property):
        return property(view(member.fget), view(member.fset), view(member.fdel))
    if isinstance(member, staticmethod | classmethod):
        return type(member)(view(member.__func__))
    if isinstance(member, functools.partialmethod):
        return functools.partialmethod(view(member.func), *view(member.args), **member.keywords)
    if isinstance(member, functools.cached_property):
        twin = functools.cached_property(view(member.func))
        twin.attrname = name
        return twin
    is_descriptor = hasattr(type(member), "__get__") and not callable(member)
    return member if is_descriptor and not can_rebuild(type(member)) else view(member, name)


def _attribute(twin: Any, name: str) -> Any:
    load = type(twin).__dict__.get(_LOADER, {}).get(id(twin))
    if load:
        load(name)
    return object.__getattribute__(twin, name)


def copied(isolation: Isolation, real: Any, label: str | None) -> Any:
    """An instance of the rebuilt class, which takes each attribute when that is first asked for."""
    kind = isolation.view(type(real))
    if isinstance(real, tuple):
        items = [isolation.view(item, label) for item in tuple.__iter__(real)]
        twin: Any = tuple.__new__(kind, items)
    else:
        base = next(base for base in type(real).__mro__ if base in _KEPT_BASES)
        twin = base.__new__(kind)
    if isinstance(real, _CONTAINERS):
        _fill(isolation, isolation.remember(real, twin), real, label)
    if storage(real) is real:  # a dict whose keys are its attributes
        object.__setattr__(twin, "__dict__", twin)
        return twin
    own, loaded = storage(twin), dict[str, Any]()

    def load(name: str) -> None:
        for each in own_names(real) if name in _WHOLESALE else [name]:
            if each in loaded or each.startswith("__"):
                continue
            inherited = functools.partial(class_attribute, type(real), each)
            member = isolation.read(type(real), each, each, inherited)
            if isinstance(member, functools.cached_property):
                isolation.fill_cache(real, member)
            value = isolation.read(real, each, each, functools.partial(own_attribute, real, each))
            loaded[each] = value = isolation.view(value, each)
            if value is not MISSING:
                own.setdefault(each, value)

    getattr(kind, _LOADER)[id(twin)] = load
    isolation.copies.append(lambda: _changes(real, label, own, loaded))
    return twin


def _fill(isolation: Isolation, twin: Any, real: Any, label: str | None) -> None:
    """Past any methods of the user's."""
    if isinstance(real, dict):
        dict.update(twin, {key: isolation.view(item, label) for key, item in dict.items(real)})
    elif isinstance(real, deque):
        deque.__init__(twin, [isolation.view(item, label) for item in real], real.maxlen)
    else:
        list.extend(twin, [isolation.view(item, label) for item in real])
    isolation.watched(real, twin, label)


def copy_attributes(isolation: Isolation, function: FunctionType, twin: FunctionType) -> None:
    """Some code keeps its memory as attributes of a function."""
    for name in [name for name in vars(function) if not name.startswith("__")]:
        look = functools.partial(own_attribute, function, name)
        vars(twin)[name] = isolation.view(isolation.read(function, name, name, look), name)
    loaded = dict(vars(twin))
    isolation.copies.append(lambda: _changes(function, function.__name__, vars(twin), loaded))
