"""The entry points of the loop. Each is compiled when first needed, and kept on disk."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from holdloop.solver.native import cache, jit

#: The module and the function of each.
ENTRIES = {
    "loop": ("run", "run"),
    "stiff": ("radau", "attempt"),
    "multiply": ("kernels", "multiply"),
    "solve": ("kernels", "solve"),
    "newton": ("algebraic", "newton"),
    "recall": ("history", "recall"),
}

_lock = threading.Lock()
_loaded: dict[str, tuple[jit.Loaded, int]] = {}


def address(name: str) -> int:
    with _lock:
        if name not in _loaded:
            code = cache.cached(name, digest() + jit.identity(), lambda: _compile(name))
            loaded = jit.Loaded(code)
            _loaded[name] = loaded, loaded.address(symbol(name))
    return _loaded[name][1]


def loop() -> Callable[[int], int]:
    """Runs the `State` at an address, without the GIL, and returns a `Status`."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(address("loop"))


def symbol(name: str) -> str:
    return "_".join(["hl", *ENTRIES[name]])


def c_source() -> str:
    """All of them, as one file of C99."""
    from holdloop.solver.native.translator.reading import read_program
    from holdloop.solver.native.translator.to_c import to_c

    return to_c(read_program(*map(_source, ENTRIES)))


@functools.cache
def digest() -> str:
    """Of the loop and its translator."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()


def _source(name: str) -> Any:
    module, function = ENTRIES[name]
    return getattr(import_module(f"{__package__}.loop.{module}"), function)


def _compile(name: str) -> bytes:
    from holdloop.solver.native.translator.reading import read_program
    from holdloop.solver.native.translator.to_llvm import to_llvm

    if name == "loop" and sys.stderr is not None and sys.stderr.isatty():
        print("Holdloop is compiling its solver, once.", file=sys.stderr, flush=True)
    return jit.object_code(to_llvm(read_program(_source(name))))
