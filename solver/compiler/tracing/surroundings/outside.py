"""Values that outlive a call: where they are, and whether they have changed."""

from __future__ import annotations

import collections
import io
import pickle
from collections.abc import Callable, Hashable, Mapping
from types import (
    CellType,
    FunctionType,
    MemberDescriptorType,
)
from typing import Any, NamedTuple

import numpy as np

from holdloop.solver.compiler.tracing.surroundings.libraries import home_of, is_foreign

MISSING: Any = object()
#: As a key: all of a container.
WHOLE: Hashable = object()
CONTAINERS = (list, set, bytearray, collections.deque)
DICTS = (dict, collections.OrderedDict, collections.defaultdict, collections.Counter)


class Place(NamedTuple):
    """An attribute, a global, an item or a whole container."""

    holder: int  # its id
    key: Hashable


def place(holder: Any, key: Hashable = WHOLE) -> Place:
    while isinstance(holder, np.ndarray) and isinstance(holder.base, np.ndarray):
        holder = holder.base
    return Place(id(holder), key)


def overlap(a: Place, b: Place) -> bool:
    return a.holder == b.holder and (a.key is WHOLE or b.key is WHOLE or a.key == b.key)


class Reading(NamedTuple):
    """A value as it was at some time. `look` gives it as it is now."""

    place: Place
    name: str
    look: Callable[[], Any]
    seen: Any

    def has_changed(self) -> bool:
        now = self.look()
        return now is not self.seen and not _same(now, self.seen)


class Contents(tuple[Any, ...]):
    """What a container holds, and for a dict its keys too."""


def contents(container: Any) -> Any:
    if isinstance(container, np.ndarray):
        return Contents(container.flat) if container.dtype == object else container.tobytes()
    return Contents(
        [*container, *container.values()] if isinstance(container, Mapping) else container
    )


def refill(container: Any, held: Any) -> None:
    if isinstance(container, np.ndarray):
        flat = np.fromiter(held, object) if container.dtype == object else None
        container.flat[:] = np.frombuffer(held, container.dtype) if flat is None else flat
        return
    container.clear()
    if isinstance(container, dict):
        for key, value in zip(held, held[len(held) // 2 :], strict=False):
            container[key] = value
    else:
        (container.update if isinstance(container, set) else container.extend)(held)


def _same(a: Any, b: Any) -> bool:
    if type(a) is not type(b):
        return False
    if type(a) is Contents:
        return len(a) == len(b) and all(x is y or _same(x, y) for x, y in zip(a, b, strict=True))
    return isinstance(a, float | int | str | bytes) and a == b


def own_attribute(holder: Any, name: str) -> Any:
    """An attribute of the object itself, and not of its class. No code of the user's runs."""
    slot = class_attribute(type(holder), name)
    if type(slot) is MemberDescriptorType:
        try:
            return slot.__get__(holder)
        except AttributeError:
            return MISSING
    return storage(holder).get(name, MISSING)


def own_names(holder: Any) -> list[str]:
    members = (pair for base in type(holder).__mro__[:-1] for pair in vars(base).items())
    slots = [n for n, member in members if type(member) is MemberDescriptorType and n[:2] != "__"]
    return [*storage(holder), *slots]


def storage(holder: Any) -> dict[str, Any]:
    try:
        return object.__getattribute__(holder, "__dict__")  # type: ignore[no-any-return]
    except AttributeError:
        return {}


def class_attribute(kind: type, name: str) -> Any:
    for base in kind.__mro__:
        if name in base.__dict__:
            return base.__dict__[name]
    return MISSING


def cell_value(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that has no value yet
        return MISSING


def pickled(value: Any) -> bytes | None:
    """The state of an object that we cannot see into, if it will tell."""
    state = io.BytesIO()
    try:
        _StatePickler(state).dump(value)
    except Exception:
        return None
    return state.getvalue()


class _StatePickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """The user's code is known by its identity, as it may have no name to import it by."""
        is_code = isinstance(value, FunctionType | type)
        is_users = is_code and ("<" in value.__qualname__ or not is_foreign(home_of(value)))
        return (int, (id(value),)) if is_users else NotImplemented
