"""Opening and closing what a block keeps for the length of one run."""

from __future__ import annotations

import contextlib
import inspect
from typing import Any

from holdloop.blocks.block import Block


def opened(block: Block, wanted: bool = True) -> contextlib.AbstractContextManager[Any]:
    """The block's workspace: what `workspace()` returns, or what it yields until the run ends."""
    make = getattr(block, "workspace", None)
    if make is None or not wanted:
        return contextlib.nullcontext()
    if inspect.isgeneratorfunction(make):
        return contextlib.contextmanager(make)()
    return contextlib.nullcontext(make())
