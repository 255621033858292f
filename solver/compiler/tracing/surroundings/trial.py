"""Calling a method with made-up numbers, on a copy of all that it can reach."""

from __future__ import annotations

import ctypes
import functools
import math
import os
import pathlib
import sys
from types import FunctionType
from typing import Any, Self

import numpy as np

from holdloop.blocks.block import Block
from holdloop.solver.compiler.tracing.surroundings import libraries
from holdloop.solver.compiler.tracing.surroundings.isolation import Isolation
from holdloop.solver.compiler.tracing.surroundings.outside import pickled, place

# A method that waits for an answer from a device would never return.
_MOST_USES = 10_000
_EXPORTS = ("to_csv", "to_excel", "to_parquet", "to_hdf", "to_pickle", "to_sql")
_C_FUNCTION = ctypes.CFUNCTYPE(None).__mro__[1]


class Unknown(float):
    """Stands for what cannot be copied, such as a device, and for all that comes from it."""

    def __new__(cls, trial: Trial) -> Self:
        unknown = super().__new__(cls, math.nan)
        vars(unknown)["_trial"] = trial
        return unknown

    def _used(self, *args: Any, **options: Any) -> Self:
        self._trial.unknowns += 1
        if self._trial.unknowns > _MOST_USES:
            raise TimeoutError("it waits for something outside itself")
        return self

    def _combined(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __bool__(self) -> bool:
        """False, as what `print` returns is; but in the end true, for code that waits on it."""
        return bool(self._used()._trial.unknowns > _MOST_USES // 10)

    def __int__(self) -> int:
        return 0

    def __exit__(self, *_: object) -> None:
        return None

    __call__ = __getitem__ = __setitem__ = __next__ = __enter__ = __neg__ = _used
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = _combined
    __iter__ = None


def is_unknown(value: Any) -> bool:
    return (
        any(map(is_unknown, value)) if isinstance(value, list | tuple) else type(value) is Unknown
    )


class _QuietPath(type(pathlib.Path())):  # type: ignore[misc]
    def open(self, mode: str = "r", *args: Any, **options: Any) -> Any:
        return _quiet_open(str(self), mode, *args, **options)

    def _nothing(self, *args: Any, **options: Any) -> None:
        return None

    touch = mkdir = unlink = rmdir = rename = replace = _nothing


def _quiet_open(file: Any, mode: str = "r", *args: Any, **options: Any) -> Any:
    """Reading is harmless. What is written goes nowhere."""
    target = file if {*mode} <= {*"rbt"} else os.devnull
    return open(target, mode.replace("x", "w"), *args, **options)  # noqa: PTH123


class Trial(Isolation):
    """With `any_time`, the method is one that a solver calls at trial points in any case.

    It then gets the real one of what cannot be copied.
    """

    def __init__(self, block: Block, *, any_time: bool) -> None:
        self.any_time = any_time
        self.unknowns = 0  # how often it has used one
        self.draws = False  # from a global generator
        super().__init__(block)

    def builtins(self) -> dict[str, Any]:
        quiet = dict.fromkeys(("print", "input", "breakpoint"), Unknown(self))
        return super().builtins() | quiet | {"open": _quiet_open}

    def enters(self, function: FunctionType) -> bool:
        home = libraries.home_of(function)
        is_method = "." in function.__qualname__  # of a block, which may call the user's code
        if libraries.is_ours(home):
            return is_method and not home.startswith("holdloop.solver")
        return not libraries.is_foreign(home)

    def of_library(self, value: Any, name: str | None) -> Any:
        if value is print or value is open:
            return self._builtins[value.__name__]
        if isinstance(value, pathlib.Path) or value is pathlib.Path:
            return _QuietPath if value is pathlib.Path else _QuietPath(value)
        home = libraries.home_of(value)
        if libraries.only_reports(home) if self.any_time else libraries.acts(value):
            return Unknown(self)
        if isinstance(value, _C_FUNCTION) and not self.any_time:  # it may keep a state in C
            return Unknown(self)
        if isinstance(value, type) and hasattr(value, "to_csv"):
            return type(value.__name__, (value,), dict.fromkeys(_EXPORTS, Unknown(self)))
        if value is getattr(sys.modules.get("numpy.random"), "seed", self):
            return Unknown(self)
        if isinstance(value, type) or libraries.is_routine(value):
            self.draws |= libraries.unrepeatable(value, has_arguments=True) == libraries.RANDOM
            return value
        if libraries.is_ours(type(value).__module__):
            return getattr(value, "_for_trial", lambda: value)()
        try:
            twin = self.deep_copy(value, name)
        except Exception:
            return value if self.any_time else Unknown(self)
        if hasattr(type(twin), "to_csv"):
            twin = self.view(type(twin))(twin)
        self.watch_copy(place(value), name, functools.partial(pickled, twin))
        return twin
