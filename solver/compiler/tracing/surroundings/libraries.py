"""What is known of code that is not the user's. Whatever is not listed here is not compiled."""

from __future__ import annotations

import contextlib
import datetime
import decimal
import enum
import fractions
import functools
import importlib.machinery
import inspect
import random
import re
import sys
import sysconfig
import typing
from collections.abc import Iterator
from types import FunctionType, GenericAlias, ModuleType, UnionType
from typing import Any

import numpy as np

RANDOM, CLOCK = "draws random numbers of its own", "reads a clock"

REACHING_BUILTINS = ("print", "open", "input", "breakpoint", "exec", "help", "exit", "quit")

_PACKAGES = {"numpy", "scipy", "control", "pandas", "matplotlib"}
#: These reach a value through its operators alone, so a stand-in is as good to them as a number.
_GENERIC = {
    *("builtins", "abc", "bisect", "collections", "copy", "copyreg", "dataclasses", "functools"),
    *("heapq", "itertools", "numbers", "operator", "types", "typing"),
}
#: These compute, and do nothing else. They are called while tracing, on plain numbers alone.
_COMPUTING = {
    *_GENERIC,
    *("numpy", "scipy", "control", "pandas", "holdloop", "pydantic"),
    *("math", "cmath", "statistics", "random"),
    *(
        "array",
        "configparser",
        "datetime",
        "decimal",
        "enum",
        "fractions",
        "graphlib",
        "json",
        "re",
        "string",
        "struct",
    ),
}
# Those of their functions that do more.
_REACHING_OUT = re.compile(
    r"(save|load(?!s$)|read_|set_?(err|print|buf|option)|to_(?!numpy|list|dict|frame|numeric))\w*"
    r"|\w*plot\w*|dump|read|write|genfromtxt|fromfile|fromregex|tofile|memmap|info|show_config|draw"
    r"|simulate|sweep|Simulator"
)
#: More functions, and methods, whose own code is right on stand-ins.
_FAITHFUL = re.compile(
    r"math\.prod|statistics\.median(_low|_high)?|control\..*\.(dynamics|output)"
    r"|numpy.*\.(poly1d\.__call__|[RC]Class\.__getitem__|row_stack|matrix|asmatrix|bmat)"
    r"|numpy\.polynomial.*\.((poly|cheb|leg|lag|herme?)val(2d|3d)?|__call__)"
    r"|scipy.*\.(block_diag|toeplitz|hankel|circulant|(cumulative_)?trapezoid|simpson|softmax"
    r"|convert_temperature|convolve|square)"
)
_REPORTING = {"io", "logging", "matplotlib", "pdb", "queue", "tqdm", "warnings", "winsound"}
#: A trial call gets nothing of these.
_ACTING = {
    *_REPORTING,
    *("asyncio", "concurrent", "fcntl", "ftplib", "http", "mmap", "multiprocessing", "select"),
    *("shutil", "signal", "smtplib", "socket", "sqlite3", "subprocess", "termios", "thread"),
    *("threading", "tkinter", "urllib", "webbrowser"),
}
_ACTS = re.compile(
    r"(posix|nt|os)\.(open|close|read|write|system|popen|startfile|kill|remove|unlink|rename"
    r"|replace|mkdir|makedirs|rmdir|chdir|putenv)|time\.sleep|sys\.exit|(numpy|scipy).*\.save\w*"
)
_CLOCKS = re.compile(
    r"time\.(time|perf_counter|monotonic|process_time|thread_time)(_ns)?"
    r"|datetime\.(now|utcnow|today)"
)
_CONSTANTS = (
    *(bool, int, float, complex, str, bytes, range, slice, type(None), type(...)),
    *(type(NotImplemented), np.number, np.bool_, np.dtype, np.finfo, np.iinfo, re.Pattern),
    *(fractions.Fraction, decimal.Decimal, datetime.date, datetime.time, datetime.timedelta),
    *(type(sys.float_info), type(sys.version_info), GenericAlias, UnionType, typing.TypeVar),
)
_INSTALLED = (sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))


def package_of(module: str | None) -> str:
    """Without the underscore of a module that is another's part in C."""
    return (module or "").partition(".")[0].removeprefix("_")


def is_ours(module: str | None) -> bool:
    return (module or "").startswith("holdloop.")


@functools.lru_cache(maxsize=1024)
def is_library(module: str | None) -> bool:
    """A user's own control.py or signal.py is not."""
    top = (module or "").partition(".")[0]
    home = sys.modules.get(top)
    if top in _PACKAGES:
        return hasattr(home, "__path__")
    file = getattr(home, "__file__", None)
    return top in sys.stdlib_module_names and (
        file is None or file.startswith((sys.base_prefix, sys.base_exec_prefix))
    )


@functools.lru_cache(maxsize=1024)
def is_foreign(module: str | None) -> bool:
    """A library, or an installed package with machine code: we cannot see into its objects."""
    top = (module or "").partition(".")[0]
    if is_library(module) or is_ours(module):
        return True
    if not (getattr(sys.modules.get(top), "__file__", None) or "").startswith(_INSTALLED):
        return False
    files = [
        getattr(each, "__file__", None) or ""
        for name, each in [*sys.modules.items()]
        if name.startswith(top)
    ]
    return any(file.endswith(tuple(importlib.machinery.EXTENSION_SUFFIXES)) for file in files)


def home_of(thing: Any) -> str:
    """The module that a function or a class, or else an object's class, comes from."""
    if isinstance(thing, FunctionType):
        return str(thing.__globals__.get("__name__"))
    if isinstance(thing, np.ufunc):
        homes = (name for name in ("numpy", "scipy.special") if name in sys.modules)
        is_in = (h for h in homes if vars(sys.modules[h]).get(thing.__name__) is thing)
        return next(is_in, "")
    owner = getattr(thing, "__self__", None) if is_routine(thing) else None
    if isinstance(owner, ModuleType):
        return owner.__name__
    if owner is not None:
        return home_of(owner)
    owner = getattr(thing, "__objclass__", thing) if is_routine(thing) else thing
    named = owner if isinstance(owner, type) or is_routine(owner) else type(owner)
    return str(getattr(named, "__module__", None))


def is_routine(thing: Any) -> bool:
    """A function or a method, in Python or in C."""
    name = type(thing).__name__
    return callable(thing) and not isinstance(thing, type) and bool(_ROUTINES.search(name))


_ROUTINES = re.compile(r"function|^method|^wrapper_descriptor$|^ufunc$|^_ArrayFunctionDispatcher$")


def name_of(thing: Any) -> str:
    named = thing if isinstance(thing, type) or is_routine(thing) else type(thing)
    return str(getattr(named, "__name__", type(thing).__name__))


def full_name(thing: Any) -> str:
    return f"{home_of(thing).removeprefix('_')}.{name_of(thing)}"


def is_constant(value: Any) -> bool:
    """It never changes, and has no code of the user's."""
    kind = type(value)
    if kind in (tuple, frozenset):
        return all(map(is_constant, value))
    if isinstance(value, type):
        is_plain = issubclass(value, BaseException | enum.Enum) and not _has_methods(value)
        members = value if issubclass(value, enum.Enum) else ()
        return is_plain and all(is_constant(member.value) for member in members)
    if issubclass(kind, enum.Enum):
        return is_constant(kind)
    return kind is object or issubclass(kind, _CONSTANTS) or kind.__module__ == "typing"


def _has_methods(kind: type) -> bool:
    own = (base for base in kind.__mro__ if not is_library(base.__module__))
    members = (member for base in own for member in vars(base).values())
    return any(
        isinstance(each, property) or (type(each) is FunctionType and not is_library(home_of(each)))
        for each in members
    )


def wraps_users_code(thing: Any) -> bool:
    return (
        type(thing) is FunctionType
        and "__wrapped__" in vars(thing)
        and not is_foreign(home_of(inspect.unwrap(thing)))
    )


def is_generic(thing: Any) -> bool:
    home = home_of(thing)
    if wraps_users_code(thing):
        return False
    if thing in (contextlib.suppress, contextlib.nullcontext):
        return True
    return package_of(home) in _GENERIC and is_library(home)


def computes(home: str, name: str) -> bool:
    """Whether a call with plain numbers has no effect, except on the object that it is made on."""
    is_listed = package_of(home) in _COMPUTING and is_foreign(home)
    return is_listed and not home.startswith("scipy.io") and not _REACHING_OUT.fullmatch(name)


def is_faithful(thing: Any, method: str = "") -> bool:
    return bool(_FAITHFUL.fullmatch(full_name(thing) + (method and f".{method}")))


def only_reports(home: str) -> bool:
    """Whether a module takes messages, data or pictures, and has no answer to give."""
    return package_of(home) in _REPORTING


def acts(thing: Any) -> bool:
    """Whether it is known to touch the world: a file, a device, a window, a log."""
    home = home_of(thing)
    return package_of(home) in _ACTING or bool(_ACTS.fullmatch(full_name(thing)))


def unrepeatable(function: Any, *, has_arguments: bool) -> str | None:
    """Why no two runs would get the same from this call."""
    home = home_of(function)
    if package_of(home) == "random" or home.startswith("numpy.random"):
        is_maker = isinstance(function, type) or name_of(function) == "default_rng"
        return None if is_maker and has_arguments else RANDOM
    return CLOCK if _CLOCKS.fullmatch(full_name(function)) else None


@contextlib.contextmanager
def random_state_kept() -> Iterator[None]:
    """What a library draws from the global generators meanwhile is put back."""
    numpy = sys.modules.get("numpy.random")
    states = random.getstate(), numpy and numpy.get_state(legacy=False)
    try:
        yield
    finally:
        random.setstate(states[0])
        if numpy:
            numpy.set_state(states[1])
