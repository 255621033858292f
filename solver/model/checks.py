"""Where a run is to compare the users' compiled methods with their plain calls."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from holdloop.solver.expressions.graph import Node, in_order
from holdloop.solver.model.layout import Layout
from holdloop.solver.model.rewriting import Rewriter
from holdloop.solver.tracing.calling import Source
from holdloop.solver.tracing.trace import Trace


class Check(NamedTuple):
    """One compiled method of one block."""

    path: str
    trace: Trace
    sources: Mapping[Source, Node]
    at_hits: bool
    when: Node  # set at an instant that runs it
    doubt: Node
    branches: Sequence[Node]
    untried: range = range(0)  # a slot for each branch, which is set until a run has checked it

    @property
    def code(self) -> Hashable:
        """Equal for blocks that run the same code, so that one check serves them all."""
        return self.trace.code, self.trace.convention.method, len(self.branches)


@dataclass(frozen=True)
class Review:
    """A call of Python, with a flag for each of the checks that may be due at an instant."""

    checks: tuple[int, ...]
    size: int = 0


class Checks:
    """Joins the checks to the function of an instant, and changes nothing that it computes."""

    def __init__(
        self, written: Sequence[Check], layout: Layout, join: Rewriter, roots: Sequence[Node]
    ) -> None:
        self.all: list[Check] = []
        graph, due = layout.graph, dict[int, Node]()
        slots: dict[Hashable, range] = {}
        is_watched = any(check.branches or check.doubt is not graph.zero for check in written)
        self._harmless = set(in_order(roots)) if is_watched else set()
        for number, check in enumerate(written):
            if check.code not in slots:
                slots[check.code] = layout.allocate([1.0] * len(check.branches))
            when, doubt, *branches = join([check.when, check.doubt, *check.branches])
            sources = dict(zip(check.sources, join(check.sources.values()), strict=True))
            untried = slots[check.code]
            self.all.append(
                Check(
                    check.path, check.trace, sources, check.at_hits, when, doubt, branches, untried
                )
            )
            pairs = zip(branches, map(layout.read, untried), strict=True)
            flags = [doubt, *(graph.both(slot, branch) for branch, slot in pairs)]
            usable = [flag for flag in flags if flag is not graph.zero and self._is_harmless(flag)]
            if usable and self._is_harmless(when):
                due[number] = graph.apply("gate", when, graph.total(usable), graph.zero)
        any_due = functools.reduce(functools.partial(graph.apply, "add"), due.values(), graph.zero)
        review = Review(tuple(due))
        self.effects = [graph.apply("call", any_due, *due.values(), data=review)] if due else []

    def _is_harmless(self, flag: Node) -> bool:
        """It must not call Python or solve a loop where the instant itself would not."""
        nodes = in_order([flag], self._harmless)
        if any(node.op in ("call", "unknown") for node in nodes):
            return False
        self._harmless.update(nodes)
        return True
