"""Making runs independent, though their blocks keep a state in objects of their own."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator

from holdloop.errors import warn
from holdloop.solver.compiler.model.sharing import reach_of
from holdloop.solver.compiler.tracing.surroundings.reach import Variable, undone
from holdloop.solver.running.variants import Variant


class Rewinding:
    """Logs and counters, which the code feeds but never reads, are left to grow."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._has_warned = False

    @contextlib.contextmanager
    def undoing(self, variant: Variant) -> Iterator[None]:
        """Whatever its plain blocks could change is as before, afterwards."""
        plain = variant.setup.model.sharing.plain
        is_changing = any(block.writes for block in plain.values())
        with (
            self._lock if is_changing else contextlib.nullcontext(),
            undone(self._variables(variant)),
        ):
            yield

    def _variables(self, variant: Variant) -> Iterator[Variable]:
        model = variant.setup.model
        for path, block in model.sharing.plain.items():
            tuned = variant.blocks.get(path)
            reach = reach_of(tuned.block, model.templates[path]) if tuned else block.reach
            if reach.iterators and not self._has_warned:
                self._has_warned = True
                warn(
                    f"Each run goes on in the iterator `{reach.iterators[0]}` where the one before "
                    f"left off. Make it in the `workspace` of {model.flat.parts[path].title}."
                )
            yield from reach.memory()
