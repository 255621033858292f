"""When a block's guards fire, and when they are armed again."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from holdloop.solver.compiler.expressions.graph import Node, in_order
from holdloop.solver.compiler.model.equations import Equations, Guard
from holdloop.solver.native.loop.slots import ABOVE_ZERO, FIRED, LANDED, LOWER, MODE, PIN, UPPER


class _Pass(NamedTuple):
    """What one pass of an instant finds for one guard."""

    slot: int
    value: Node
    modes: list[Node]  # that it reads
    fell_at: int | None  # the slot for its value before those changed
    pinned: Node
    acts: Node
    below: Node
    fired: Node


class Guards:
    """With `is_level`, a guard fires for being below zero when its block starts or is enabled.

    `modes` are the states that only resets change. A guard that reads one begins anew with it.
    """

    def __init__(
        self,
        equations: Equations,
        path: str,
        values: Sequence[Node],
        is_level: bool,
        modes: Collection[Node],
    ) -> None:
        self.equations, self.graph, self.layout = equations, equations.graph, equations.layout
        self.path, self.values, self.is_level, self.modes = path, values, is_level, modes

    def fire(self, ready: Node, enabled: Node) -> list[Node]:
        self._enabled = enabled
        self._passes = [self._pass(index, ready) for index in range(len(self.values))]
        fired = [each.fired for each in self._passes]
        self.any_fired = functools.reduce(self.graph.either, fired)
        self.equations.changes.append(self.any_fired)
        return fired

    def arm(self, resets: Mapping[Node, tuple[Node, Node]], restart: Node) -> None:
        """`resets` has each state's values before and after."""
        graph, number, read = self.graph, self.graph.constant, self.layout.read
        select = functools.partial(graph.apply, "select")
        moved = {state: graph.negation(graph.apply("eq", *pair)) for state, pair in resets.items()}
        has_effect = functools.reduce(graph.either, moved.values(), graph.zero)
        for slot, value, modes, fell_at, pinned, acts, below, fired in self._passes:
            is_above = select(acts, graph.negation(below), read(slot + MODE))
            armed = select(restart, number(float(self.is_level)), is_above)
            if self.is_level:
                armed = select(self._enabled, armed, graph.one)
            # A reset that ignores a landing on zero gets its turn when the guard falls on.
            counts = graph.both(fired, graph.either(below, has_effect))
            self.equations.stores |= {
                slot + MODE: armed,
                slot + PIN: select(pinned, read(slot + PIN), number(math.nan)),
                slot + LOWER: select(is_above, number(ABOVE_ZERO), number(-math.inf)),
                slot + UPPER: select(is_above, number(math.inf), graph.zero),
                slot + FIRED: graph.either(counts, read(slot + FIRED)),
            }
            if fell_at is not None:
                begins = functools.reduce(graph.either, (moved[mode] for mode in modes))
                self.equations.stores[fell_at] = select(begins, value, number(math.nan))

    def _pass(self, index: int, ready: Node) -> _Pass:
        graph, layout, value = self.graph, self.layout, self.values[index]
        slot = layout.allocate_watch(f"{self.path}.guard {index}", float(self.is_level))
        self.equations.guards.append(Guard(self.path, slot, value))
        armed, own = layout.read(slot + MODE), graph.apply("same", value)
        pinned = graph.apply("eq", own, layout.read(slot + PIN))
        below = graph.apply("lt", own, graph.zero)
        has_landed = graph.both(
            graph.apply("eq", armed, graph.constant(LANDED)), graph.apply("eq", own, graph.zero)
        )
        modes = [node for node in in_order([value]) if node in self.modes] if self.modes else []
        fell_at = layout.allocate_private([math.nan]).start if modes else None
        if fell_at is not None:
            change = graph.apply("abs", graph.apply("sub", own, layout.read(fell_at)))
            armed = graph.either(graph.apply("lt", graph.zero, change), armed)
        acts = graph.both(ready, graph.negation(pinned))
        has_fallen = graph.either(below, has_landed)
        fired = functools.reduce(graph.both, (acts, armed, has_fallen, self._enabled))
        return _Pass(slot, value, modes, fell_at, pinned, acts, below, fired)
