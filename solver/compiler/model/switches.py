"""Discontinuous operations on moving values.

Between instants each reads a mode that is kept in memory, so that a step sees one smooth branch.
At an instant the mode is chosen anew. One that compares the time itself is an alarm: it needs no
watching, since its instant is known.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from holdloop.solver.compiler.expressions.graph import STEADY, Node
from holdloop.solver.compiler.expressions.operations import COMPARISONS, Table
from holdloop.solver.compiler.model.schedule import Schedule
from holdloop.solver.native.loop.slots import ABOVE_ZERO, LOWER, MODE, PIN, SLACK, UPPER

_SIGNS = (*COMPARISONS, "sign")
DISCONTINUOUS = {*_SIGNS, "floor", "rint", "mod", "floordiv", "search"}


@dataclass
class Switch:
    slot: int
    value: Node  # that is watched, between instants
    is_sign: bool
    is_alarm: bool
    uses: list[Node] = field(default_factory=list)  # the blocks' nodes that read its mode


def _traced(node: Node) -> Node:
    while node.op == "twin":
        node = node.args[2]
    return node


class Switches:
    """Builds the nodes of the joined expressions: `between` instants first, then `at_instant`."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.layout, self.graph = schedule, schedule.layout, schedule.graph
        self.found: dict[Hashable, Switch] = {}
        self.kinks: dict[Hashable, Node] = {}
        self.stores: dict[int, Node] = {}
        self.alarms: list[Node] = []
        self.complete = False  # no more can be added once the model is compiled
        self._uses: dict[Node, tuple[Switch, bool]] = {}
        self._agreement: dict[Node, Node] = {}

    def between(self, original: Node, args: list[Node]) -> Node:
        graph, op = self.graph, original.op
        moving = not self.complete and any(arg.motion != STEADY for arg in args)
        finite = all(arg.op != "const" or math.isfinite(arg.data) for arg in args)
        if moving and finite and op in DISCONTINUOUS:
            switch, flipped = self._uses[original] = self._switch(original, args)
            _, live = self._live(original, args, flipped)
            mode = graph.apply("mode", self.layout.read(switch.slot + MODE), live)
            return self._in_mode(original, args, mode, live)
        if moving and finite and op in ("min", "max", "abs"):
            a, b = self._sides(args)
            self.kinks.setdefault(frozenset((a, b)), graph.apply("sub", a, b))
        return self._plain(original, args)

    def at_instant(self, original: Node, args: list[Node]) -> Node:
        if original not in self._uses:
            return self._plain(original, args)
        graph, (switch, flipped) = self.graph, self._uses[original]
        value, live = self._live(original, args, flipped)
        if switch.is_alarm:
            mode, time = self._alarm(original, args, flipped)
            stores = {MODE: mode}
            self.alarms.append(time)
        else:
            pin, slack = (self.layout.read(switch.slot + at) for at in (PIN, SLACK))
            pinned = graph.apply("le", graph.apply("abs", graph.apply("sub", value, pin)), slack)
            mode = graph.apply("select", pinned, self.layout.read(switch.slot + MODE), live)
            stores = dict(zip((LOWER, UPPER), self._bounds(original, mode), strict=True))
            stores |= {
                MODE: mode,
                PIN: graph.apply("select", pinned, value, self._number(math.nan)),
            }
        for offset, node in stores.items():
            self.stores.setdefault(switch.slot + offset, node)
        return self._in_mode(original, args, mode, live)

    def _plain(self, original: Node, args: list[Node]) -> Node:
        if original.op == "agrees":  # whether plain Python would take the kept branch
            return self._agreement.get(original.args[0], self.graph.one)
        if original.op == "same":
            return args[0]
        return self.graph.apply(original.op, *args, data=original.data)

    def _number(self, value: float) -> Node:
        return self.graph.constant(value)

    def _sides(self, args: list[Node]) -> tuple[Node, Node]:
        return _traced(args[0]), _traced(args[1]) if len(args) > 1 else self.graph.zero

    def _switch(self, original: Node, args: list[Node]) -> tuple[Switch, bool]:
        """The switch, which a < b, b < a and sign(a - b) share, and whether it is b - a."""
        time, (a, b), flipped = self.schedule.time, self._sides(args), False
        if original.op in _SIGNS:
            is_alarm = time in (a, b) and STEADY in (a.motion, b.motion)
            while not is_alarm and self.graph.zero in (a, b):
                inner = b if a.equals(0) else a
                if inner.op not in ("sub", "neg"):
                    break
                pair = self._sides([self.graph.zero, *inner.args][-2:])
                a, b = pair if inner is a else pair[::-1]
            flipped = b is time if is_alarm else (is_alarm, b, a) in self.found
            key: Hashable = (is_alarm, b, a) if flipped else (is_alarm, a, b)
        else:
            is_alarm = original.op == "search" and a is time
            key = ("floordiv" if original.op == "mod" else original.op, a, b, original.data)
        if key not in self.found:
            value, _ = self._live(original, args, flipped)
            slot = self.layout.allocate_watch()
            self.found[key] = Switch(slot, value, original.op in _SIGNS, is_alarm)
        self.found[key].uses.append(original)
        return self.found[key], flipped

    def _live(self, original: Node, args: list[Node], flipped: bool) -> tuple[Node, Node]:
        """The value that is watched, and the mode that it calls for."""
        apply, (a, b) = self.graph.apply, self._sides(args)
        if original.op in _SIGNS:
            value = apply("sub", b, a) if flipped else apply("sub", a, b)
            return value, apply("sign", value)
        if original.op in ("mod", "floordiv"):
            return apply("div", a, b), apply("floordiv", a, b)
        return a, apply(original.op, a, data=original.data)

    def _in_mode(self, original: Node, args: list[Node], mode: Node, live: Node) -> Node:
        graph, op = self.graph, original.op
        self._agreement[original] = graph.apply("eq", mode, live)
        if op in _SIGNS:
            sign = graph.apply("sub", graph.zero, mode) if self._uses[original][1] else mode
            return sign if op == "sign" else graph.apply(op, sign, graph.zero)
        return (
            graph.apply("sub", args[0], graph.apply("mul", mode, args[1])) if op == "mod" else mode
        )

    def _alarm(self, original: Node, args: list[Node], flipped: bool) -> tuple[Node, Node]:
        """Its mode from this instant on, and when that next changes."""
        apply, horizon = self.graph.apply, self.schedule.horizon
        if original.op == "search":
            mode = apply("search", horizon, data=original.data)
            return mode, apply("lookup", mode, data=Table([*original.data.values, math.inf]))
        time = self._sides(args)[0 if flipped else 1]
        ahead = apply("lt", horizon, time)
        passed = apply("select", apply("isnan", time), time, self.graph.one)
        mode = apply("select", ahead, self._number(-1.0), passed)
        return mode, apply("select", ahead, time, self._number(math.inf))

    def _bounds(self, original: Node, mode: Node) -> tuple[Node, Node]:
        apply, number = self.graph.apply, self._number
        following = apply("add", mode, self.graph.one)
        if original.op in _SIGNS or original.op == "search":
            edges = [0.0, ABOVE_ZERO] if original.op in _SIGNS else original.data.values
            index = following if original.op in _SIGNS else mode
            below, above = Table([-math.inf, *edges]), Table([*edges, math.inf])
            return apply("lookup", index, data=below), apply("lookup", index, data=above)
        if original.op != "rint":
            return mode, following

        def lowest(whole: Node) -> Node:  # a half goes to the even neighbour
            half = apply("sub", whole, number(0.5))
            nudge = apply("mul", apply("abs", half), number(2.0**-52))
            return apply("add", half, apply("mul", apply("mod", whole, number(2.0)), nudge))

        return lowest(mode), lowest(following)
