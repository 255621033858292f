"""The slots of a model's memory: all that it keeps, beside its continuous state."""

from __future__ import annotations

import math
from collections.abc import Iterable

from holdloop.solver.compiler.expressions.graph import Graph, Node
from holdloop.solver.native.loop.slots import HEADER


class Layout:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.initial: list[float] = [0.0] * HEADER
        #: What a run carries along, by a name that holds for any compilation of the diagram.
        self.named: dict[str, range] = {}
        #: What it carries along, but could work out again.
        self.private: list[int] = []

    def allocate(self, values: Iterable[float], name: str | None = None) -> range:
        start = len(self.initial)
        self.initial += values
        slots = range(start, len(self.initial))
        if name is not None and slots:
            self.named[name] = slots
        return slots

    def allocate_private(self, values: Iterable[float]) -> range:
        slots = self.allocate(values)
        self.private += slots
        return slots

    def allocate_watch(self, name: str | None = None, mode: float = math.nan) -> int:
        values = (mode, math.nan, -math.inf, math.inf, 0.0)
        return (self.allocate(values, name) if name else self.allocate_private(values)).start

    def read(self, slot: int) -> Node:
        return self.graph.leaf("slot", slot)
