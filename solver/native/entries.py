"""The entry points of the compiled code. Each is compiled when first needed, and kept on disk."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any

#: The module and the function of each entry point.
_ENTRIES = {
    "loop": ("loop", "run"),
    "stiff": ("radau", "attempt"),
    "multiply": ("kernels", "multiply"),
    "solve": ("kernels", "solve"),
    "newton": ("kernels", "newton"),
    "recall": ("history", "recall"),
}
_SLOW = {"loop": "its solver", "stiff": "its stiff solver"}

_lock = threading.Lock()
_compiled: dict[str, Any] = {}


def address(name: str) -> int:
    with _lock:
        if name not in _compiled:
            _compiled[name] = _compile(name)
    return int(_compiled[name].address)


@functools.cache
def loop() -> Callable[[int], int]:
    """Runs the `State` at an address, without the GIL, and returns a `Status`."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(address("loop"))


@functools.cache
def digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:12]


def _compile(name: str) -> Any:
    import numba
    from numba import types
    from numba.core import event

    from holdloop.solver.native.bridge import FLOATS, OPTIONS, STATE_TYPE

    module, function = _ENTRIES[name]
    original = getattr(import_module(f"{__package__}.{module}"), function)
    # Numba's cache looks at this one file alone, so the name has to stand for all the others.
    entry = FunctionType(original.__code__, original.__globals__)
    entry.__qualname__ = f"{function}_{digest()}"
    signature = {"loop": types.int64(STATE_TYPE), "stiff": types.float64(STATE_TYPE)}.get(
        name, types.void(FLOATS, types.int64, FLOATS, FLOATS)
    )

    class Notice(event.Listener):  # type: ignore[misc]
        due = name in _SLOW

        def on_start(self, _: object) -> None:
            if self.due:
                self.due = False
                print(
                    f"Holdloop is compiling {_SLOW[name]}, once. This takes some seconds.",
                    file=sys.stderr,
                    flush=True,
                )

        def on_end(self, _: object) -> None:
            return

    with event.install_listener("numba:run_pass", Notice()):
        try:
            return numba.cfunc(signature, cache=True, **OPTIONS)(entry)
        except (RuntimeError, OSError):  # nowhere to keep it
            return numba.cfunc(signature, **OPTIONS)(entry)
