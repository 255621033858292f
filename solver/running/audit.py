"""Holding compiled methods to their plain calls, at points that a run really passes."""

from __future__ import annotations

import collections
import ctypes
import itertools
import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.solver.compiler.model.checks import Check, Review
from holdloop.solver.compiler.model.compiled import Model
from holdloop.solver.compiler.model.sharing import reason_to_veto
from holdloop.solver.compiler.tracing.agreement import Comparison
from holdloop.solver.compiler.tracing.calling import bound_method
from holdloop.solver.running import diagnosis
from holdloop.solver.running.callbacks import Failure, Mistraced

if TYPE_CHECKING:
    from holdloop.solver.running.run import Run

# The first run to get so far is looked at after 1, 100, 10,000, ... steps.
_SPACING = 100
# An array larger than this is compared after each stretch, and not after each call.
_MOST_BYTES_EACH_CALL = 4096


def _mistraced(run: Run, paths: Iterable[str], method: str, reason: str) -> Mistraced:
    paths, t = list(paths), run.step.t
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
        self._memory = memory  # that each run starts from
        self._alike: dict[Hashable, list[Check]] = collections.defaultdict(list)
        for check in model.assembly.checks.at_instant:
            self._alike[check.code].append(check)
        self.next_look: float = 1 if self._alike else math.inf  # in steps
        self.has_seen_an_end = not self._alike
        self._looks = 0
        writers = () if model.equations.plain_python else model.sharing.plain
        self._shared = {path: [*model.sharing.within_reach(path)] for path in writers}

    def look(self, run: Run) -> None:
        """Compare one block of each kind, where the run now stands."""
        self._looks += 1
        for alike in self._alike.values():
            check = alike[self._looks % len(alike)]
            comparison = _comparison(run, check, run.step.t, run.x)
            if not comparison.in_doubt:  # off its hits, it may have inputs that it could not take
                self._compare(run, check, comparison)
        self.next_look = max(self.next_look, _SPACING * run.state.control.steps)

    def review(self, run: Run, kernel: Review, args: Array) -> Failure | None:
        """Where a method is in doubt, or on a branch that is still to be checked."""
        t, address = args[:2].tolist()
        x = np.ctypeslib.as_array((ctypes.c_double * run.x.size).from_address(int(address)))
        for number in args[2:].nonzero()[0].tolist():
            check = kernel.checks[number]
            doubt, *taken = diagnosis.values_of(run, [check.doubt, *check.branches], t, x)
            due = [slot for slot in itertools.compress(check.counts, taken) if run.memory[slot]]
            if doubt or due:
                try:
                    self._compare(run, check, _comparison(run, check, t, x))
                except Exception as error:
                    return Failure(check.path, check.trace.convention.method, error)
                self._memory[due] = run.memory[due] = run.memory[due] - 1
        return None

    def guard_shared(self, run: Run, writer: str, *, thoroughly: bool = False) -> None:
        """After a call of plain Python: has it changed a value that is compiled in elsewhere?"""
        for reading, path, method in self._shared.get(writer, ()):
            is_large = type(reading.seen) is bytes and len(reading.seen) > _MOST_BYTES_EACH_CALL
            if (thoroughly or not is_large) and reading.has_changed():
                raise _mistraced(run, [path], method, reason_to_veto(reading, writer))

    def _compare(self, run: Run, check: Check, comparison: Comparison) -> None:
        method, where = check.trace.convention.method, f"at t = {comparison.point['t', 0, 0]:.9g}"
        try:
            if comparison.raises or comparison.agrees(bound_method(run.blocks[check.path], method)):
                return
            reason = f"its trace gave other numbers than its plain call {where}"
        except Exception as error:
            if comparison.in_doubt:  # the trace foresaw it, so it is the block's own
                raise
            reason = f"its plain call raised {type(error).__name__} {where}, but its trace did not"
        alike = (other.path for other in self._alike[check.code])
        raise _mistraced(run, [check.path, *alike], method, reason)


def _comparison(run: Run, check: Check, t: float, x: Array) -> Comparison:
    values = diagnosis.values_of(run, [*check.sources.values()], t, x)
    return Comparison(check.trace, dict(zip(check.sources, values, strict=True)))
