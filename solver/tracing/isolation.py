"""A private view of a method's surroundings: its globals, its closure and its block.

The method is rebuilt from its own code with these views, so nothing global is ever patched.
Through them it meets the twins of `idioms`, stand-ins for tunable parameters and copies of what it
might change; and they note whatever a trace could not reproduce.
"""

from __future__ import annotations

import builtins
import collections
import copy
import datetime
import functools
import inspect
import random
import sys
import time
from collections.abc import Callable
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.solver.tracing import idioms
from holdloop.solver.tracing.arrays import as_traced, wrapped
from holdloop.solver.tracing.paths import Untraceable
from holdloop.solver.tracing.tuning import RETRACE

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "control", "pandas", "matplotlib"}
_CLOCKS = {
    id(getattr(time, name + unit))
    for name in ("time", "perf_counter", "monotonic", "process_time")
    for unit in ("", "_ns")
}
_CONTAINERS = (list, dict, set, collections.deque, bytearray)
_GENERATORS = ("Generator", "RandomState", random.Random.__name__, random.SystemRandom.__name__)
_NUMPY_FUNCTIONS = (type(np.stack), type(np.zeros), FunctionType)

RANDOM, CLOCK = "draws random numbers of its own", "reads a clock"

#: By the id of the original: the original, its copy, and whether the block itself holds it.
Copies = dict[int, tuple[Any, Any, bool]]


def is_library(module: str | None) -> bool:
    module = module or ""
    return module.partition(".")[0] in _LIBRARIES or module.startswith("holdloop.solver")


class Isolation:
    """The surroundings for one call.

    `attribute(name, value)` may replace what the method reads from `block`. With `tracing` off,
    the call gets the copies alone. With `writable`, new float arrays can take stand-ins.
    """

    def __init__(
        self,
        block: Block,
        attribute: Callable[[str, Any], Any] | None = None,
        *,
        tracing: bool = True,
        writable: bool = False,
        copies: Copies | None = None,
    ) -> None:
        self.block, self.attribute = block, attribute
        self.tracing, self.writable = tracing, writable
        self.copies = {} if copies is None else copies
        self.unrepeatable: str | None = None
        self._effect: str | None = None
        self._functions: dict[FunctionType, FunctionType] = {}
        self._cells: list[tuple[CellType, Any]] = []

    def view(self, value: Any, *, own: bool = False) -> Any:
        """What the method sees in place of a value."""
        if isinstance(value, float | int | str) or value is None:
            return value
        self._note(value)
        if self.tracing and id(value) in idioms.TWINS:
            return self._numpy_twin(idioms.TWINS[id(value)], only_if=value in _MAKERS)
        if isinstance(value, ModuleType):
            return _ModuleView(value, self)
        if isinstance(value, Block):
            return _BlockView(value, self)
        if isinstance(value, MethodType) and isinstance(value.__self__, Block):
            return MethodType(self.view(value.__func__), self.view(value.__self__))
        if isinstance(value, FunctionType) and not is_library(value.__globals__.get("__name__")):
            return self._functions.get(value) or self._rebuilt(value)
        if type(value) is tuple:
            return tuple(self.view(item, own=own) for item in value)
        if isinstance(value, _CONTAINERS) or (type(value) is np.ndarray and value.flags.writeable):
            return self.copies.setdefault(id(value), (value, copy.copy(value), own))[1]
        if isinstance(value, _NUMPY_FUNCTIONS) and self.tracing:
            return self._numpy_twin(value, only_if=str(value.__module__).startswith("numpy"))
        return value

    def changed_block(self) -> bool:
        return any(own and _differs(old, new) for old, new, own in self.copies.values())

    def effect(self) -> str | None:
        """How the call reached outside itself, if it did."""
        changed = (
            any(_differs(old, new) for old, new, _ in self.copies.values())
            or any(cell.cell_contents is not seen for cell, seen in self._cells)
            or any(
                not name.startswith("__")
                for function in self._functions.values()
                for name in function.__globals__
            )
        )
        return self._effect or ("it changes something outside itself" if changed else None)

    def _note(self, value: Any) -> None:
        source = getattr(value, "__self__", value) if callable(value) else value
        if type(source).__name__ in _GENERATORS:
            self.unrepeatable = RANDOM
        elif id(value) in _CLOCKS or value is datetime.datetime:
            self.unrepeatable = CLOCK
        elif value is time.sleep:
            self._effect = "it sleeps"

    def _numpy_twin(self, function: Any, *, only_if: bool) -> Any:
        if not only_if:
            return function

        def twin(*args: Any, **options: Any) -> Any:
            result = wrapped(function(*args, **options))
            is_floats = type(result) is np.ndarray and result.dtype == float
            return as_traced(result) if self.writable and is_floats else result

        return twin

    def _builtins(self) -> dict[str, Any]:
        def reaching_out(name: str) -> Callable[..., Any]:
            def note(*args: Any, **options: Any) -> None:
                self._effect = f"it calls {name}"

            return note

        def importing(*args: Any, **options: Any) -> Any:
            return self.view(__import__(*args, **options))

        quiet = {name: reaching_out(name) for name in ("print", "breakpoint")}
        if not self.tracing:
            return vars(builtins) | quiet
        quiet["open"] = reaching_out("open")
        return vars(builtins) | idioms.BUILTINS | quiet | {"__import__": importing}

    def _rebuilt(self, function: FunctionType) -> FunctionType:
        surroundings = _Globals(function.__globals__, self)
        cells = tuple(CellType() for _ in function.__closure__ or ())
        twin = FunctionType(function.__code__, surroundings, function.__name__, None, cells)
        self._functions[function] = twin  # before its closure, which may hold it
        twin.__defaults__ = self.view(function.__defaults__)
        twin.__kwdefaults__ = function.__kwdefaults__
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            try:
                cell.cell_contents = self.view(original.cell_contents)
            except ValueError:  # a variable that has no value yet
                continue
            self._cells.append((cell, cell.cell_contents))
        return twin


_MAKERS = (np.array, np.asarray, np.asanyarray)


def _differs(old: Any, new: Any) -> bool:
    if isinstance(old, np.ndarray):
        return bool(old.tobytes() != new.tobytes())
    if isinstance(old, dict):
        old, new = [*old, *old.values()], [*new, *new.values()]
    if isinstance(old, set | bytearray):
        return bool(old != new)
    return len(old) != len(new) or any(a is not b for a, b in zip(old, new, strict=True))


class _Globals(dict[str, Any]):
    """Stays empty but for what the function assigns, so that every look-up comes here."""

    def __init__(self, real: dict[str, Any], isolation: Isolation) -> None:
        super().__init__(__name__=real.get("__name__"), __builtins__=isolation._builtins())
        self["__package__"] = real.get("__package__")
        self._real, self._isolation = real, isolation

    def __missing__(self, name: str) -> Any:
        return self._isolation.view(self._real[name])


class _ModuleView:
    def __init__(self, module: ModuleType, isolation: Isolation) -> None:
        vars(self).update(_module=module, _isolation=isolation)

    def __getattr__(self, name: str) -> Any:
        return self._isolation.view(getattr(self._module, name))

    def __setattr__(self, name: str, value: Any) -> None:
        self._isolation._effect = "it changes something outside itself"


class _BlockView:
    def __init__(self, block: Block, isolation: Isolation) -> None:
        vars(self).update(_viewed=block, _isolation=isolation)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:  # for super() and isinstance
        return type(self._viewed)

    def __getattr__(self, name: str) -> Any:
        block, isolation = self._viewed, self._isolation
        member = inspect.getattr_static(type(block), name, None)
        if isinstance(member, property):
            return isolation.view(member.fget)(self)
        if isinstance(member, FunctionType) and name in vars(Block):
            return getattr(block, name)
        value = getattr(block, name)
        is_data = name in vars(block) or isinstance(member, functools.cached_property)
        if is_data and block is isolation.block and isolation.attribute:
            value = isolation.attribute(name, value)
        if value is RETRACE:
            if not isinstance(member, functools.cached_property):
                raise Untraceable(f"it derives {name!r} outside a property")
            return isolation.view(member.func)(self)
        return isolation.view(value, own=True)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._viewed, name, value)  # which refuses
