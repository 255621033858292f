"""What a model calls rather than writes out, and where each call keeps its arguments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from holdloop.solver.compiler.expressions.graph import Graph, Node
from holdloop.solver.compiler.expressions.lowering import CallSite
from holdloop.solver.compiler.model.checks import Review
from holdloop.solver.compiler.model.layout import Layout
from holdloop.solver.compiler.tracing.trace import Trace
from holdloop.solver.native import entries
from holdloop.solver.native.loop.slots import CALLBACK, PENDING


@dataclass(frozen=True, eq=False)
class PythonCall:
    """A block's method, run as plain Python. A last argument gives the block's next breakpoint."""

    path: str
    trace: Trace
    at_instant: bool  # so no trial of the solver's, and what it raises is final
    must_raise: bool = False  # it is called for the exception that its trace foresees

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.trace.shapes))

    def partials(self, graph: Graph, call: Node, wanted: Sequence[int]) -> list[dict[int, Node]]:
        wanted = [position for position in wanted if position < len(call.args) - 2]
        slopes = iter(graph.call(Differences(self, tuple(wanted)), call.args[1:], call.args[0]))
        return [{position: next(slopes) for position in wanted} for _ in range(self.size)]


@dataclass(frozen=True)
class Differences:
    """The slopes of a Python call's results by some of its arguments, result after result."""

    call: PythonCall
    wanted: tuple[int, ...]

    @property
    def size(self) -> int:
        return self.call.size * len(self.wanted)

    def partials(self, graph: Graph, call: Node, wanted: Sequence[int]) -> list[dict[int, Node]]:
        return [{} for _ in range(self.size)]


@dataclass(frozen=True)
class Recall:
    """A delay line's value and slope, from a past time and the value before the start."""

    line: int
    size: ClassVar[int] = 2
    routine: ClassVar[str] = "recall"
    work: ClassVar[int] = 0

    @property
    def settings(self) -> tuple[int, ...]:
        return (self.line,)

    def partials(self, graph: Graph, call: Node, wanted: Sequence[int]) -> list[dict[int, Node]]:
        return [{0: graph.apply("result", call, data=1)} if 0 in wanted else {}, {}]


class PythonSite(NamedTuple):
    kernel: PythonCall | Differences | Review
    args: slice
    results: slice


class Sites:
    """Gives each call its slots, when the code for it is written."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.known: dict[Node, CallSite] = {}
        self.python: list[PythonSite] = []

    @property
    def call_blocks(self) -> bool:
        return any(not isinstance(site.kernel, Review) for site in self.python)

    def __call__(self, call: Node) -> CallSite:
        if call not in self.known:
            self.known[call] = self._new(call.data, call.args[1:])
        return self.known[call]

    def _new(self, kernel: Any, values: Sequence[Node]) -> CallSite:
        allocate = self.layout.allocate
        args = allocate(value.data if value.op == "const" else 0.0 for value in values)
        results = allocate([0.0] * kernel.size)
        if isinstance(kernel, PythonCall | Differences | Review):
            spans = (slice(slots.start, slots.stop) for slots in (args, results))
            self.python.append(PythonSite(kernel, *spans))
            return CallSite(CALLBACK, len(self.python) - 1, args.start, results.start, PENDING)
        allocate([0.0] * kernel.work)
        target = f"inttoptr (i64 {entries.address(kernel.routine)} to ptr)"
        return CallSite(target, allocate(kernel.settings).start, args.start, results.start)
