"""The equations of a whole diagram, with placeholders for the signals that join its blocks."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from holdloop.diagrams.flatten import Control, Wire
from holdloop.solver.compiler.expressions.graph import Graph, Node
from holdloop.solver.compiler.model.checks import Check
from holdloop.solver.compiler.model.layout import Layout
from holdloop.solver.compiler.model.schedule import Schedule
from holdloop.solver.compiler.model.sharing import Sharing
from holdloop.solver.compiler.model.widths import Widths


class Line(NamedTuple):
    """One delayed element."""

    path: str
    element: int
    value: Node
    time: Node
    longest: Node
    output: Node  # a placeholder


class Guard(NamedTuple):
    path: str
    slot: int
    value: Node


@dataclass
class Home:
    """Where a block's numbers are kept during a run."""

    continuous: bool
    state: range  # of x if it is continuous, else of memory
    initial: range = range(0)  # what a subsystem's reset brings the state back to
    shown: range = range(0)  # its held outputs
    past: range = range(0)  # of its delays, before t = 0; NaN leaves it to the block
    key: int | None = None  # of its random numbers
    parameters: dict[str, range] = field(default_factory=dict)

    def state_names(self, declared: Sequence[str]) -> list[str]:
        """The block's own, if it has one for each."""
        if len(declared) == len(self.state):
            return list(declared)
        return [f"x[{i}]" for i in range(len(self.state))]


class Equations:
    """A placeholder means `between[it]`, or `at_instant[it]` at an instant if there is one."""

    def __init__(
        self,
        widths: Widths,
        sharing: Sharing,
        *,
        plain_python: bool = False,
        noiseless: bool = False,
    ) -> None:
        self.widths, self.plain_python, self.noiseless = widths, plain_python, noiseless
        self.sharing = sharing
        self.graph = Graph()
        self.layout = Layout(self.graph)
        self.schedule = Schedule(self.layout)
        self.between: dict[Node, Node] = {}
        self.at_instant: dict[Node, Node] = {}
        self.homes: dict[str, Home] = {}
        self.held: dict[Node, None] = {}  # the placeholders that change at hits
        self.noise_gains: list[dict[Node, Node]] = []  # if `noiseless`: for each noise, by state

        # Between instants
        self.initial_state: list[float] = []
        self.derivatives: list[Node] = []
        self.watched: list[Node] = []  # values whose switches matter, though no signal shows them
        self.loggers: list[Node] = []  # calls to make for each row of the record
        self.guards: list[Guard] = []
        self.lines: list[Line] = []
        self.owners: dict[Node, list[str]] = collections.defaultdict(list)  # of conditions

        # At an instant
        self.jumps: list[Node] = []  # the continuous state after it
        self.stores: dict[int, Node] = {}
        self.effects: list[Node] = []
        self.checks: list[Check] = []
        self.changes: list[Node] = []  # flags that call for another pass
        self.new_states: list[Node] = []  # discrete ones, which must be finite
        self.before: dict[Node, Node] = {}  # leaves for values just before it
        self.readiness: dict[Node, Sequence[Node]] = {}

        self._unsampled: set[Node] = set()
        self._controls: dict[Control, Node] = {}

    def signal(self, path: str, index: int) -> Node:
        """One element among all the outputs of a block."""
        return self.graph.leaf("signal", (path, index))

    def wire(self, wire: Wire) -> list[Node]:
        return [self.signal(wire.path, index) for index in self.widths.elements(wire)]

    def hold(
        self, placeholders: Iterable[Node], slots: range, values: Sequence[Node], hit: Node
    ) -> None:
        """Make placeholders take their values at each hit, and keep them in between."""
        for placeholder, slot, value in zip(placeholders, slots, values, strict=True):
            self.between[placeholder] = self.layout.read(slot)
            self.at_instant[placeholder] = self.graph.apply(
                "gate", hit, value, self.layout.read(slot)
            )
            self.stores[slot] = placeholder
            self.held[placeholder] = None

    def just_before(self, value: Node) -> Node:
        leaf = self.graph.leaf("before", value)
        self.before[leaf] = value
        self.watched.append(value)
        return leaf

    def ready(self, values: Sequence[Node]) -> Node:
        """A flag for when a reset that reads these values may act.

        That is before the hits, so that they sample the new state; but if it reads a held signal,
        then with them, so that it never sees half of an instant's jumps.
        """
        leaf = self.graph.leaf("ready", tuple(values))
        self.readiness[leaf] = values
        return leaf

    def reads_held(self, values: Sequence[Node]) -> bool:
        seen, pending = set(values), list(values)
        while pending:
            node = pending.pop()
            if node in self.held:
                return True
            sources = {self.between[node]} if node in self.between else set(node.args)
            pending += sources - seen - self._unsampled
            seen |= sources
        self._unsampled |= seen
        return False

    def control(self, control: Control) -> Node:
        """Whether a subsystem is enabled; or is triggered or reset in this pass."""
        if control not in self._controls:
            graph, on = self.graph, self.graph.zero
            for index in range(self.widths.templates[control.path].output_starts[-1]):
                above = graph.apply("lt", graph.zero, self.signal(control.path, index))
                self.owners[above].append(control.path.rpartition(".")[0])
                on = graph.either(above, on)
            self.watched.append(on)
            self._controls[control] = on if control.kind == "enable" else self._edge(control, on)
        return self._controls[control]

    def _edge(self, control: Control, on: Node) -> Node:
        graph = self.graph
        (slot,) = self.layout.allocate([math.nan], control.path)  # the start is no edge
        was = self.layout.read(slot)
        now = self.schedule.sampling if control.kind == "trigger" else self.ready([on])
        self.stores[slot] = graph.apply("select", now, on, was)
        rising, falling = graph.apply("lt", was, on), graph.apply("lt", on, was)
        edges = {"rising": rising, "falling": falling, "either": graph.either(rising, falling)}
        edge = graph.both(now, edges[control.edge])
        if control.kind == "reset":
            self.changes.append(edge)
        return edge
