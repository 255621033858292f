"""The errors and warnings that Holdloop raises."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

__all__ = [
    "DesignError",
    "DiagramError",
    "HoldloopError",
    "HoldloopWarning",
    "SimulationError",
    "StopSimulation",
]


class HoldloopError(Exception):
    """The base of every error that Holdloop raises on purpose."""


class DiagramError(HoldloopError):
    """Something is wrong before the run: a parameter, the wiring, an option or a file."""


class DesignError(DiagramError, ValueError):
    """A design, an analysis or a fit cannot be done with what it was given."""


class SimulationError(HoldloopError):
    """A run could not go on.

    `time` is when it stopped, `block` the path of the block at fault if there is one, and
    `result` the `Result` with all that was recorded so far.
    """

    def __init__(
        self, message: str, time: float = 0.0, block: str | None = None, result: Any = None
    ) -> None:
        super().__init__(message)
        self.time = time
        self.block = block
        self.result = result


class StopSimulation(Exception):
    """Raised by a block to end the run, without error, at the present instant."""


class HoldloopWarning(UserWarning):
    """The run goes on, but there is something that its owner should know."""


def warn(message: str) -> None:
    """Issue a warning that points at the caller's own code."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("holdloop.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HoldloopWarning, stacklevel=level)


def sentence(message: object) -> str:
    """With one mark at its end."""
    if str(message).endswith(", ..."):  # a list that is cut short
        return str(message)
    text = str(message).rstrip(". ")
    return text if text.endswith("?") else f"{text}."


def suggest(name: object, known: Iterable[str]) -> str:
    """The sentence that follows "there is no such name": the nearest one, or those there are."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    if not by_folded:
        return "There are none."
    shown = ", ".join(repr(option) for option in list(by_folded.values())[:12])
    return f"Choose from {shown}{', ...' if len(by_folded) > 12 else '.'}"
