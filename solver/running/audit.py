"""Holding compiled methods to their plain calls, at points that a run really passes."""

from __future__ import annotations

import collections
import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

from holdloop.blocks.parameters import Array
from holdloop.solver.model.checks import Check, Review
from holdloop.solver.model.compiled import Model
from holdloop.solver.model.sharing import reason_to_veto
from holdloop.solver.running import diagnosis
from holdloop.solver.running.callbacks import Failure, Mistraced
from holdloop.solver.tracing.agreement import Comparison
from holdloop.solver.tracing.calling import bound_method

if TYPE_CHECKING:
    from holdloop.solver.running.run import Run

# The first run to get so far is looked at after 1, 32, 1024, ... steps.
_SPACING = 32
# An array larger than this is compared after each stretch, and not after each call.
_MOST_BYTES_EACH_CALL = 4096


def _mistraced(run: Run, paths: Iterable[str], method: str, reason: str) -> Mistraced:
    paths, t = list(paths), run.state.t
    finding = (
        f"`{method}` of {run.model.flat.parts[paths[0]].title} cannot stay compiled: {reason}."
    )
    error = Mistraced(
        f"At t = {t:.9g}, {finding} The run cannot be taken back. This Simulator calls that method "
        "as plain Python from its next run or `reset` on; `compile=False` does so from the start.",
        t,
        paths[0],
    )
    error.vetoes, error.finding = {path: {method: reason} for path in paths}, finding
    return error


class Audit:
    """What the runs of one model have checked so far. Once that is done, a run pays nothing."""

    def __init__(self, model: Model, memory: Array) -> None:
        self.checks, self._memory = model.assembly.checks.all, memory
        self._alike: dict[Hashable, list[Check]] = collections.defaultdict(list)
        for check in self.checks:
            self._alike[check.code].append(check)
        self.next_look: float = 1 if self.checks else math.inf  # in steps
        self.has_seen_an_end = not self.checks
        self._looks = 0
        self.shared = {path: [*model.sharing.within_reach(path)] for path in model.sharing.plain}
        if model.equations.plain_python:
            self.shared = {}

    def look(self, run: Run, *, at_end: bool = False) -> None:
        """Compare one block of each kind, where the run now stands."""
        self._looks += 1
        for alike in self._alike.values():
            check = alike[self._looks % len(alike)]
            comparison = self._comparison(run, check)
            # Between its hits, a method may well have inputs that it could not take.
            if not (comparison.in_doubt and (check.at_hits or not at_end)):
                self._compare(run, check, comparison, errors_count=False)
        self.next_look = max(self.next_look, _SPACING * run.state.steps)

    def review(self, run: Run, kernel: Review, flags: Array) -> Failure | None:
        """At an instant that takes a branch for the first time, or has a doubt."""
        for number in flags.nonzero()[0]:
            check = self.checks[kernel.checks[number]]
            doubt, *taken = diagnosis.values_of(
                run, [check.doubt, *check.branches], run.state.t, run.x
            )
            new = [
                slot
                for slot, flag in zip(check.untried, taken, strict=True)
                if flag and run.memory[slot]
            ]
            if doubt or new:
                comparison = self._comparison(run, check)
                try:
                    self._compare(run, check, comparison, errors_count=comparison.in_doubt)
                except Exception as error:
                    return Failure(check.path, check.trace.convention.method, error)
                run.memory[new] = self._memory[new] = 0.0
        return None

    def guard_shared(self, run: Run, writer: str, *, thoroughly: bool = False) -> None:
        """After a call of plain Python: has it changed a value that is compiled in elsewhere?"""
        for reading, path, method in self.shared.get(writer, ()):
            is_large = type(reading.seen) is bytes and len(reading.seen) > _MOST_BYTES_EACH_CALL
            if (thoroughly or not is_large) and reading.has_changed():
                raise _mistraced(run, [path], method, reason_to_veto(reading, writer))

    def _comparison(self, run: Run, check: Check) -> Comparison:
        values = diagnosis.values_of(run, [*check.sources.values()], run.state.t, run.x)
        return Comparison(check.trace, dict(zip(check.sources, values, strict=True)))

    def _compare(self, run: Run, check: Check, comparison: Comparison, errors_count: bool) -> None:
        method, where = check.trace.convention.method, f"at t = {run.state.t:.9g}"
        try:
            if comparison.raises or comparison.agrees(bound_method(run.blocks[check.path], method)):
                return
            reason = f"its trace gave other numbers than its plain call {where}"
        except Exception as error:
            if errors_count:
                raise
            reason = f"its plain call raised {type(error).__name__} {where}, but its trace did not"
        alike = (other.path for other in self._alike[check.code])
        raise _mistraced(run, [check.path, *alike], method, reason)
