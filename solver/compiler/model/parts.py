"""What one block adds to the equations of its diagram."""

from __future__ import annotations

import math
from collections.abc import Sequence

from holdloop.diagrams.flatten import Part
from holdloop.errors import DiagramError, sentence
from holdloop.solver.compiler.expressions.graph import AFFINE, Node
from holdloop.solver.compiler.expressions.operations import Table
from holdloop.solver.compiler.model.calls import Recall
from holdloop.solver.compiler.model.equations import Equations, Home, Line
from holdloop.solver.compiler.model.guards import Guards
from holdloop.solver.compiler.model.methods import Method
from holdloop.solver.compiler.tracing.calling import ContractError, Draws, Source
from holdloop.solver.compiler.tracing.paths import Path
from holdloop.solver.compiler.tracing.standins.scalars import Scalar
from holdloop.solver.compiler.tracing.template import breakpoints, initial_output

_MOVING = ("t", "x", "input", "delayed")


def add_part(equations: Equations, part: Part) -> None:
    try:
        _Writer(equations, part).write()
    except ContractError as error:
        raise DiagramError(f"In {part.title}, {sentence(error)}") from error.__cause__


class _Writer:
    def __init__(self, equations: Equations, part: Part) -> None:
        self.equations, self.part, self.path, self.block = equations, part, part.path, part.block
        self.graph, self.layout, self.schedule = (
            equations.graph,
            equations.layout,
            equations.schedule,
        )
        self.template = equations.widths.templates[part.path]
        self.wishes = {w for m in self.template.methods for w in self.template[m].convention.wishes}
        self.sources: dict[Source, Node] = {}
        self.next_breakpoint = self.graph.constant(math.inf)

        graph = self.graph
        self.enabled, self.restart, self.trigger = graph.one, graph.zero, graph.zero
        for control in part.controls:
            flag = equations.control(control)
            if control.kind == "enable":
                self.enabled = graph.both(flag, self.enabled)
            elif control.kind == "reset":
                self.restart = graph.either(flag, self.restart)
            else:
                self.trigger = flag

    def write(self) -> None:
        equations, graph, methods = self.equations, self.graph, self.template.methods
        home = equations.homes[self.path] = self._home()
        self._offer_basics(home)
        self._add_breakpoints()
        self._add_delays(home)
        hit = self._add_hits() if self.template.has_hits else None

        state = self.at_instant = self._restarted(home)
        if hit is not None and "sample" in methods:
            values = self._values("sample", hit)
            self._offer(
                "sampled", self._held("sampled", values, hit) if self.block.mixed else values
            )
        self._add_outputs(home, hit)
        if hit is not None and "update" in methods:
            pairs = zip(self._values("update", hit), state, strict=True)
            state = [graph.apply("gate", hit, new, old) for new, old in pairs]
            equations.changes += [hit] if self.block.mixed else []
        if self.template.size("guard"):
            state = self._after_guards(state)

        if home.continuous:
            rates = self._rates()
            equations.derivatives += [self._select(self.enabled, f, graph.zero) for f in rates]
            equations.jumps += state
        else:
            equations.stores.update(zip(home.state, state, strict=True))
            equations.new_states += state

    def _select(self, condition: Node, yes: Node, no: Node) -> Node:
        return self.graph.apply("select", condition, yes, no)

    def _name(self, what: str) -> str:
        return f"{self.path}.{what}"

    def _offer(self, kind: str, nodes: Sequence[Node], which: int | str = 0) -> None:
        self.sources.update({(kind, which, index): node for index, node in enumerate(nodes)})

    def _values(self, method: str, hit: Node | None = None) -> list[Node]:
        sources = self.sources
        if hit is not None:
            sources = sources | {("x", 0, i): node for i, node in enumerate(self.at_instant)}
            # Nodes of their own, so that a sampled condition never shares a continuous one's mode.
            sources = {
                source: self.graph.apply("same", node) if source[0] in _MOVING else node
                for source, node in sources.items()
            }
        trace = self.template[method]
        return Method(self.equations, self.part, trace, sources, hit, self.next_breakpoint).values(
            self.enabled
        )

    def _home(self) -> Home:
        equations, initial = self.equations, self.template.initial_state.tolist()
        if {"derivative", "diffusion"}.intersection(self.template.methods):
            start = len(equations.initial_state)
            equations.initial_state += initial
            home = Home(True, range(start, start + len(initial)))
        else:
            home = Home(False, self.layout.allocate(initial, self._name("state")))
        if self.restart is not self.graph.zero:
            home.initial = self.layout.allocate(initial)
        if "random" in self.wishes or "diffusion" in self.template.methods:
            (home.key,) = self.layout.allocate([0.0])
        for name, attribute in self.template.tuning.attributes.items():
            home.parameters[name] = self.layout.allocate(attribute.floats)
        return home

    def _offer_basics(self, home: Home) -> None:
        read, leaf = self.layout.read, self.graph.leaf
        self.state = [leaf("state", i, AFFINE) if home.continuous else read(i) for i in home.state]
        self._offer("t", [self.schedule.time])
        self._offer("x", self.state)
        self._offer("first", [self.graph.zero])
        for port, wire in enumerate(self.part.wires.values()):
            self._offer("input", self.equations.wire(wire), port)
        for name, slots in home.parameters.items():
            self._offer("parameter", [read(slot) for slot in slots], name)
        self.key = self.graph.zero if home.key is None else read(home.key)

    def _restarted(self, home: Home) -> list[Node]:
        if not home.initial:
            return self.state
        pairs = zip(home.initial, self.state, strict=True)
        return [self._select(self.restart, self.layout.read(slot), node) for slot, node in pairs]

    def _add_breakpoints(self) -> None:
        equations, graph, schedule = self.equations, self.graph, self.schedule
        times, periodic = breakpoints(self.block)
        counts, upcoming = [], []
        if times:
            counts.append(graph.apply("search", schedule.time, data=Table(times)))
            upcoming.append(graph.apply("lookup", counts[0], data=Table([*times, math.inf])))
            equations.watched.append(counts[0])
        for each in periodic:
            clock = schedule.clock(each.period, each.offset, self.path, samples=False)
            counts.append(count := graph.leaf("count", clock.slot))
            equations.between[count] = clock.passed
            equations.at_instant[count] = graph.apply("add", clock.passed, clock.due)
            upcoming.append(schedule.time_of(clock.ticks, count))
        self._offer("passed", [graph.total(counts)])
        if upcoming and self.template.untraced():
            self.next_breakpoint = schedule.earliest(upcoming)

    def _add_delays(self, home: Home) -> None:
        if not (size := self.template.size("delays")):
            return
        equations, graph, values = self.equations, self.graph, self._values("delays")
        delayed = []
        home.past = self.layout.allocate([math.nan] * size, self._name("past"))
        for index, given in enumerate(map(self.layout.read, home.past)):
            value, time, initial, longest = values[index::size]
            initial = self._select(graph.apply("isnan", given), initial, given)
            if not time.equals(0):
                past = graph.apply("sub", self.schedule.time, time)
                line = Line(
                    self.path, index, value, time, longest, graph.leaf("past", (self.path, index))
                )
                recall = Recall(len(equations.lines))
                equations.between[line.output], _ = graph.call(recall, (past, initial))
                equations.lines.append(line)
                value = line.output
            delayed.append(value)
        self._offer("delayed", delayed)

    def _add_hits(self) -> Node:
        graph, layout, stores = self.graph, self.layout, self.equations.stores
        if self.part.triggered:
            due, count = self.trigger, graph.zero
            if "random" in self.wishes:
                (slot,) = layout.allocate([0.0], self._name("hits"))
                count = layout.read(slot)
                stores[slot] = graph.apply("add", count, due)
        else:
            clock = self.schedule.clock(self.block.sample_time or 0.0, self.block.offset, self.path)
            due, count = clock.due, clock.passed
        hit = graph.both(due, self.enabled)
        self._offer("random", [self.key, count])
        if "first" in self.wishes:
            (slot,) = layout.allocate([1.0], self._name("first"))
            first = graph.either(layout.read(slot), self.restart)
            stores[slot] = self._select(hit, graph.zero, first)
            self._offer("first", [first if self.template.holds_outputs else layout.read(slot)])
        return hit

    def _held(self, what: str, values: Sequence[Node], hit: Node) -> list[Node]:
        slots = self.layout.allocate([0.0] * len(values), self._name(what))
        placeholders = [self.graph.leaf("held", (self.path, slot)) for slot in slots]
        self.equations.hold(placeholders, slots, values, hit)
        return placeholders

    def _add_outputs(self, home: Home, hit: Node | None) -> None:
        equations, template = self.equations, self.template
        values = self._values("output", hit if template.holds_outputs else None)
        signals = [equations.signal(self.path, index) for index in range(len(values))]
        if not (template.holds_outputs or self.part.latched):
            equations.between.update(zip(signals, values, strict=True))
            return
        initial = initial_output(self.block, template).tolist()
        home.shown = self.layout.allocate(initial, self._name("output"))
        if hit is not None:
            equations.hold(signals, home.shown, values, hit)
            return
        was_enabled = equations.just_before(self.enabled)
        for signal, slot, value in zip(signals, home.shown, values, strict=True):
            kept = self._select(was_enabled, equations.just_before(value), self.layout.read(slot))
            equations.between[signal] = self._select(self.enabled, value, self.layout.read(slot))
            equations.at_instant[signal] = self._select(self.enabled, value, kept)
            equations.stores[slot] = kept

    def _after_guards(self, state: list[Node]) -> list[Node]:
        equations, values = self.equations, self._values("guard")
        is_level = self.block.resets_at_start
        reads = [*values, *(node for s, node in self.sources.items() if s[0] == "input")]
        ready = equations.ready(reads if is_level else values)
        guards = Guards(equations, self.path, values, is_level, self._modes())
        self._offer("fired", guards.fire(ready, self.enabled))
        pairs = zip(self._values("reset", guards.any_fired), state, strict=True)
        after = [self.graph.apply("gate", guards.any_fired, new, old) for new, old in pairs]
        guards.arm(dict(zip(self.state, zip(state, after, strict=True), strict=True)), self.restart)
        return after

    def _modes(self) -> set[Node]:
        """The states that never move between instants."""
        if "derivative" not in self.template.methods:
            return set() if "diffusion" in self.template.methods else set(self.state)
        rates = self.template["derivative"].values or ()
        return {state for state, rate in zip(self.state, rates, strict=False) if rate.equals(0)}

    def _rates(self) -> list[Node]:
        if "diffusion" not in self.template.methods:
            return self._values("derivative")
        if self.equations.noiseless:
            self.equations.noise_gains += self._noise_gains(None)
            return self._drift(None)
        # Euler-Maruyama: one rate is held over each noise step, which every solver follows exactly.
        graph, step = self.graph, self.block.noise_step or 0.0
        clock, path = self.schedule.clock(step, 0.0, self.path), Path(graph)
        rates = dict(zip(self.state, self._drift(clock.due), strict=True))
        columns = self._noise_gains(clock.due)
        draws = Draws(Scalar(self.key, path), Scalar(clock.passed, path), "diffusion")
        for column, noise in zip(
            columns, draws.normal(len(columns)) / math.sqrt(step), strict=True
        ):
            for state, gain in column.items():
                rates[state] = graph.apply(
                    "add", rates[state], graph.apply("mul", gain, noise.node)
                )
        return self._held("rate", list(rates.values()), clock.due)

    def _drift(self, hit: Node | None) -> list[Node]:
        if "derivative" in self.template.methods:
            return self._values("derivative", hit)
        return [self.graph.zero] * len(self.state)

    def _noise_gains(self, hit: Node | None) -> list[dict[Node, Node]]:
        """For each white noise, its gains by state."""
        gains, (shape,) = self._values("diffusion", hit), self.template["diffusion"].shapes
        if len(shape) == 1:
            return [{state: gain} for state, gain in zip(self.state, gains, strict=True)]
        columns = (zip(self.state, gains[j :: shape[1]], strict=True) for j in range(shape[1]))
        return [{state: gain for state, gain in pairs if not gain.equals(0)} for pairs in columns]
