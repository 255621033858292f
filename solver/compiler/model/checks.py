"""Where a run is to compare the users' compiled methods with their plain calls."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from holdloop.solver.compiler.expressions.graph import Node, in_order
from holdloop.solver.compiler.expressions.matrices import Product, Solve
from holdloop.solver.compiler.model.layout import Layout
from holdloop.solver.compiler.model.rewriting import Rewriter
from holdloop.solver.compiler.tracing.calling import Source
from holdloop.solver.compiler.tracing.trace import Trace

# The first point on a branch is often at rest, or at the border where both sides agree.
_POINTS_ON_A_BRANCH = 3.0


class Check(NamedTuple):
    """One compiled method of one block."""

    path: str
    trace: Trace
    sources: Mapping[Source, Node]
    at_hits: bool
    when: Node  # set where the method runs
    doubt: Node
    branches: Sequence[Node]
    counts: range = range(0)  # a slot for each branch, with the checks that it still needs

    @property
    def code(self) -> Hashable:
        """Equal for blocks that run the same code, so that one check serves them all."""
        return self.trace.code, self.trace.convention.method, len(self.branches)


@dataclass(frozen=True, eq=False)
class Review:
    """A call of Python. It gets the time, the address of the state, and a flag for each check."""

    checks: Sequence[Check]
    size: int = 0


class Checks:
    """Adds checks to the model's functions, and changes nothing that those compute."""

    def __init__(self, written: Sequence[Check], layout: Layout) -> None:
        self._graph, self._layout = layout.graph, layout
        sizes = {check.code: len(check.branches) for check in written}
        counts = {code: layout.allocate([_POINTS_ON_A_BRANCH] * n) for code, n in sizes.items()}
        self._written = [check._replace(counts=counts[check.code]) for check in written]
        self.at_instant: list[Check] = []

    def for_instant(self, join: Rewriter, roots: Sequence[Node], sampling: Node) -> list[Node]:
        """The calls that a function with these roots is to make last."""
        checks = (
            check if check.at_hits else check._replace(when=self._graph.both(sampling, check.when))
            for check in self._written
        )
        self.at_instant = [_joined(check, join) for check in checks]
        return self._review(self.at_instant, roots)

    def for_record(self, flow: Rewriter, roots: Sequence[Node]) -> list[Node]:
        """A branch of a continuous method makes no instant if it seems to change nothing."""
        checks = [c for c in self._written if not c.at_hits and self._is_conditional(c)]
        if not checks:
            return []
        aside = Rewriter(flow.definitions, flow.build)  # a loop that it meets is never solved
        aside.done = dict(flow.done)
        return self._review([_joined(check, aside) for check in checks], roots)

    def _is_conditional(self, check: Check) -> bool:
        return bool(check.branches) or check.doubt is not self._graph.zero

    def _review(self, checks: Sequence[Check], roots: Sequence[Node]) -> list[Node]:
        graph, checks = self._graph, [*filter(self._is_conditional, checks)]
        computed = set(in_order(roots)) if checks else set()
        due: list[tuple[Check, Node]] = []
        for check in checks:
            pairs = zip(map(self._layout.read, check.counts), check.branches, strict=True)
            flags = [check.doubt, *(graph.both(count, branch) for count, branch in pairs)]
            flags = [flag for flag in flags if _is_harmless(flag, computed)]
            if _is_harmless(check.when, computed):
                due.append((check, graph.apply("gate", check.when, graph.total(flags), graph.zero)))
        if not due:
            return []
        checks, flags = [check for check, _ in due], [flag for _, flag in due]
        point = graph.leaf("time"), graph.leaf("address of x")
        return [graph.apply("call", graph.total(flags), *point, *flags, data=Review(checks))]


def _joined(check: Check, join: Rewriter) -> Check:
    when, doubt, *branches = join([check.when, check.doubt, *check.branches])
    sources = dict(zip(check.sources, join(check.sources.values()), strict=True))
    return check._replace(sources=sources, when=when, doubt=doubt, branches=branches)


def _is_harmless(flag: Node, computed: set[Node]) -> bool:
    """It must not call Python, or solve a loop, where the function itself would not."""
    nodes = in_order([flag], computed)
    if any(node.op == "unknown" or (node.op == "call" and not _is_pure(node)) for node in nodes):
        return False
    computed.update(nodes)
    return True


def _is_pure(call: Node) -> bool:
    return isinstance(call.data, Product | Solve)
