"""All that code in plain Python can get at, and so may change."""

from __future__ import annotations

import contextlib
import functools
import gc
import pickle
import random
import sys
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from types import FunctionType, MappingProxyType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from holdloop.blocks.block import Block
from holdloop.solver.compiler.tracing.surroundings import bytecode, libraries
from holdloop.solver.compiler.tracing.surroundings.outside import (
    CONTAINERS,
    MISSING,
    Place,
    Reading,
    cell_value,
    contents,
    own_attribute,
    own_names,
    pickled,
    place,
    refill,
)


class Variable(NamedTuple):
    """A place that plain Python could change."""

    place: Place
    name: str  # the last one on the way to it
    look: Callable[[], Any]
    put: Callable[[Any], None]

    def reading(self) -> Reading:
        return Reading(self.place, self.name, self.look, self.look())


@dataclass
class _Refill:
    container: Any

    def __call__(self, held: Any) -> None:
        refill(self.container, held)


@contextlib.contextmanager
def undone(
    variables: Iterable[Variable], only_if: Callable[[], object] = lambda: True
) -> Iterator[dict[Place, str]]:
    """Puts back whatever changes meanwhile, and then lists that in the dict that it gave."""
    before, changed = [(each.put, each.reading()) for each in variables], dict[Place, str]()
    try:
        yield changed
    finally:
        for put, reading in before if only_if() else ():
            if reading.has_changed():
                put(reading.seen)
                changed[reading.place] = reading.name


class Reach:
    """All that some functions can get at through their globals, closures and objects."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self.variables: list[Variable] = []
        self.acts = False  # it may touch the world, through a library that does more than compute
        self.reports = False  # it may print or log
        self._assigned: set[str] = set()
        self._filled: set[tuple[str, str | None]] = set()
        self._consumed: set[str] = set()
        self.iterators: list[str] = []  # which cannot be put back
        self._names: set[str] = set()
        self._modules: list[ModuleType] = []
        self._objects: list[Any] = []
        self._seen: dict[Hashable, Any] = {}
        self._pending = [(root, "") for root in roots]
        while self._pending:
            while self._pending:
                self._visit(*self._pending.pop())
            for module in self._modules:
                self._add_entries(vars(module), self._names & vars(module).keys())
            for holder in self._objects:  # with the attributes that it may yet be given
                for name in (*own_names(holder), *self._assigned):
                    look = functools.partial(own_attribute, holder, name)
                    self._add(
                        place(holder, name), name, look, functools.partial(_set, holder, name)
                    )

    @functools.cached_property
    def holders(self) -> set[int]:
        return {variable.place.holder for variable in self.variables}

    def likely_writes(self) -> set[Place]:
        """The places that the code stores into by name. One behind a local variable is missed."""
        found = set()
        for where, name, _, put in self.variables:
            if not isinstance(put, _Refill):
                found |= {where} if name in self._assigned else set()
                continue
            keys = {key for filled, key in self._filled if filled == name}
            is_keyed = None not in keys and isinstance(put.container, dict)
            found |= {where._replace(key=key) if is_keyed else where for key in keys}
        return found

    def memory(self) -> Iterator[Variable]:
        """Without the logs and counters, which the code feeds but never reads."""
        logs = (self._assigned | {name for name, _ in self._filled}) - self._consumed
        return (variable for variable in self.variables if variable.name not in logs)

    def _visit(self, value: Any, name: str) -> None:
        # A container counts under each of its names, as one may feed it and another read it.
        key = (id(value), name) if isinstance(value, _CONTAINERS) else id(value)
        if key in self._seen or libraries.is_constant(value):
            return
        self._seen[key] = value
        inside: Iterable[Any] = ()
        home = value.__name__ if isinstance(value, ModuleType) else libraries.home_of(value)
        self.acts |= libraries.is_foreign(home) and not libraries.computes(home, "")
        self.reports |= libraries.only_reports(home)
        if isinstance(value, ModuleType):
            self._modules += [] if libraries.is_foreign(value.__name__) else [value]
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, _CONTAINERS):
            inside = self._add_container(value, name)
            self._objects += [] if libraries.is_foreign(home) else [value]
        elif isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            self._add_generator(value, name)
        elif isinstance(value, tuple | frozenset):
            inside = (*value, type(value))
        elif libraries.is_routine(value) or isinstance(value, _WRAPPERS):
            inside = [getattr(value, part, None) for part in _WRAPPED]
            inside += [] if libraries.is_routine(value) else gc.get_referents(value)
        elif isinstance(value, weakref.ref):
            inside = [value()]
        elif not libraries.acts(value):
            self._add_object(value, name)
        self._pending += [(item, name) for item in inside]

    def _add(self, where: Place, name: str, look: Any, put: Any) -> None:
        if where not in self._seen:
            self._seen[where] = True
            self.variables.append(Variable(where, name, look, put))
            self._pending.append((look(), name))

    def _add_entries(self, entries: dict[str, Any], names: Iterable[str]) -> None:
        for name in names:
            look = functools.partial(entries.get, name, MISSING)
            self._add(place(entries, name), name, look, functools.partial(_put, entries, name))

    def _add_function(self, function: FunctionType) -> None:
        code, cells = function.__code__, function.__closure__ or ()
        if libraries.is_foreign(libraries.home_of(function)):  # it may wrap one of the user's
            self._pending += [
                (vars(function).get(part), "") for part in ("__wrapped__", "registry")
            ]
            return
        used = bytecode.uses(code)
        self._assigned |= used.assigned
        self._filled |= used.filled
        self._consumed |= used.consumed
        names = used.assigned | used.consumed | {name for name, _ in used.filled}
        self.acts |= not names.isdisjoint(libraries.REACHING_BUILTINS)
        self.reports |= "print" in names
        self._pending += [(sys.modules.get(module), "") for module in used.imported]
        self._names |= names
        self._add_entries(function.__globals__, names)
        for name, cell in zip(code.co_freevars, cells, strict=True):
            put = functools.partial(setattr, cell, "cell_contents")
            self._add(place(cell), name, functools.partial(cell_value, cell), put)
        self._objects += [function]
        self._pending += [(function.__defaults__, ""), (function.__kwdefaults__, "")]

    def _add_class(self, kind: type) -> None:
        self._pending.append((type(kind), ""))
        for base in kind.__mro__:
            for name in () if libraries.is_foreign(base.__module__) else vars(base):
                if not name.startswith("__") or callable(vars(base)[name]):
                    look = functools.partial(vars(base).get, name, MISSING)
                    self._add(place(base, name), name, look, functools.partial(setattr, base, name))

    def _add_container(self, container: Any, name: str) -> Iterable[Any]:
        is_array = isinstance(container, np.ndarray)
        if container.flags.writeable if is_array else type(container) is not MappingProxyType:
            look = functools.partial(contents, container)
            self.variables.append(Variable(place(container), name, look, _Refill(container)))
        is_numbers = is_array and container.dtype != object
        return () if is_numbers else (*contents(container), type(container))

    def _add_generator(self, generator: Any, name: str) -> None:
        if isinstance(generator, random.SystemRandom):
            return
        source = getattr(generator, "bit_generator", generator)

        def put(state: bytes) -> None:
            source.__setstate__(pickle.loads(state).__getstate__())

        self.variables.append(Variable(place(generator), name, lambda: pickled(source), put))

    def _add_object(self, value: Any, name: str) -> None:
        home = type(value).__module__
        if isinstance(value, Iterator) and libraries.is_foreign(home):
            self.iterators.append(name)
        if isinstance(value, Block):
            self._pending += [
                (item, key) for key, item in vars(value).items() if key != "_identity"
            ]
        elif not libraries.is_foreign(home) or type(value) is SimpleNamespace:
            self._objects.append(value)
        self._pending.append((type(value), name))


def has_effects(function: Any) -> bool:
    """Whether it may print or log, or itself stores into something outside."""
    reach, code = Reach([function]), getattr(function, "__code__", None)
    used = code and bytecode.uses(code)
    names = {*used.assigned, *(name for name, _ in used.filled)} if used else set()
    own = {each.place.holder for each in reach.variables if each.name in names}
    return reach.reports or any(where.holder in own for where in reach.likely_writes())


_WRAPPERS = (
    *(MethodType, functools.partial, functools.cached_property, property, staticmethod),
    *(functools.partialmethod, classmethod, np.vectorize, type(functools.cache(len))),
)
_WRAPPED = ("__self__", "__func__", "func", "args", "keywords", "pyfunc")
_CONTAINERS = (*CONTAINERS, dict, MappingProxyType, np.ndarray)


def _put(entries: dict[str, Any], name: str, value: Any) -> None:
    if value is MISSING:
        entries.pop(name, None)
    else:
        entries[name] = value


def _set(holder: Any, name: str, value: Any) -> None:
    if value is MISSING:
        object.__delattr__(holder, name)
    else:
        object.__setattr__(holder, name, value)
