"""Finding out whether an `except` takes part in what a method does."""

from __future__ import annotations

import dis
import sys
from types import CodeType, FrameType, TracebackType
from typing import Any

#: A name among the globals of all code that runs in isolation. It is true for a user's.
ISOLATED = "__holdloop_isolated__"

# No stand-in causes these, so the plain call meets them too.
_GENUINE = (KeyError, NameError, ImportError, StopIteration, GeneratorExit, ArithmeticError)


class Handlers:
    """Watches the functions that have a handler, for the length of one call."""

    def __init__(self) -> None:
        self.probed: BaseException | None = None
        self._codes: set[CodeType] = set()
        self._passed: list[BaseException] = []
        self._debugger: Any = None

    def watch(self, codes: frozenset[CodeType]) -> None:
        if codes and not self._codes:
            self._debugger = sys.gettrace()
            sys.settrace(self._entered)
        self._codes |= codes

    def close(self) -> None:
        if self._codes:
            sys.settrace(self._debugger)
        self._codes = set()

    def around(self) -> tuple[Any, ...]:
        """Where each of them stands that is now under way."""
        frame: FrameType | None = sys._getframe() if self._codes else None
        places = []
        while frame:
            places += [(frame.f_code, frame.f_lasti)] if frame.f_code in self._codes else []
            frame = frame.f_back
        return tuple(places)

    def probe(self, errors: tuple[type[Exception], ...]) -> BaseException:
        """An exception that any handler for one of these would catch."""
        error: BaseException = type(errors[0].__name__, errors, {})()
        self.probed = error
        return error

    def caught(self, escaped: BaseException | None) -> BaseException | None:
        """An exception that the code caught, and that a plain call may meet or not."""
        doubtful = [self.probed] if self.probed else []
        doubtful += [error for error in self._passed if not _is_genuine(error)]
        return next((error for error in doubtful if error is not escaped), None)

    def _entered(self, frame: FrameType, event: str, argument: Any) -> Any:
        if frame.f_code not in self._codes:
            return None
        frame.f_trace_lines = False
        if event == "exception":
            self._passed.append(argument[1].with_traceback(argument[2]))
        return self._entered


def _is_genuine(error: BaseException) -> bool:
    if isinstance(error, AttributeError):
        return not hasattr(type(error.obj), "__array_ufunc__")
    if isinstance(error, TypeError):  # asking whether a value is a number or a vector
        return str(error).endswith(("has no len()", "is not iterable")) or is_deliberate(error)
    is_past_the_end = isinstance(error, IndexError) and "out of" in str(error)
    return is_past_the_end or isinstance(error, _GENUINE) or is_deliberate(error)


def is_deliberate(error: BaseException) -> bool:
    """Whether a `raise` or an `assert` in the block's own code is behind it."""
    step: TracebackType | None = error.__traceback__
    while step and step.tb_next:
        step = step.tb_next
    if step is None or module_of(step.tb_frame).startswith("holdloop.solver"):
        return False
    is_own = ISOLATED in step.tb_frame.f_globals or module_of(step.tb_frame).startswith("holdloop.")
    return is_own and dis.opname[step.tb_frame.f_code.co_code[step.tb_lasti]] == "RAISE_VARARGS"


def module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))
