"""The functions of the C library that machine code calls."""

from __future__ import annotations

import ctypes
import sys

#: Those that a model calls by name.
C_FUNCTIONS = (
    *("sqrt", "cbrt", "exp", "expm1", "log", "log1p", "log2", "log10", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh", "pow", "atan2"),
)
# The loop's one, and those that LLVM calls in place of an instruction or a loop.
_OTHERS = ("nextafter", "fmod", "floor", "rint", "trunc", "fma", "memcpy", "memmove", "memset")


def addresses() -> dict[str, int]:
    """In Python's own C library. LLVM's search might find msvcrt, which is older and lacks C99."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    names = (*C_FUNCTIONS, *_OTHERS)
    return {name: ctypes.cast(library[name], ctypes.c_void_p).value or 0 for name in names}
