"""A diagram's equations, joined into the functions that the loop calls."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from holdloop.diagrams.flatten import Flat
from holdloop.errors import DiagramError, warn
from holdloop.solver.compiler.expressions.calculus import differentiate
from holdloop.solver.compiler.expressions.graph import AFFINE, CURVED, STEADY, Node, in_order
from holdloop.solver.compiler.expressions.lowering import Function
from holdloop.solver.compiler.model.calls import PythonCall, Recall, Sites
from holdloop.solver.compiler.model.checks import Checks
from holdloop.solver.compiler.model.equations import Equations, Line
from holdloop.solver.compiler.model.loops import Loop, Loops
from holdloop.solver.compiler.model.rewriting import Rewriter
from holdloop.solver.compiler.model.switches import Switches
from holdloop.solver.compiler.model.zero_delays import wires_at_zero_delay
from holdloop.solver.native.loop.slots import (
    CHANGED,
    GUARD,
    KINK,
    LEVEL,
    NEXT,
    NONFINITE,
    PIECE,
    SIGN,
)


class Watch(NamedTuple):
    kind: int
    slot: int
    value: Node
    owners: tuple[str, ...] = ()  # the blocks whose event it is


class Assembly:
    """`recorded` are placeholders. With an `adaptive` step, more is observed, for its control."""

    def __init__(
        self, flat: Flat, equations: Equations, recorded: Sequence[Node], *, adaptive: bool
    ) -> None:
        self.flat, self.equations, self.graph = flat, equations, equations.graph
        self.sites = Sites(equations.layout)
        self.loops = Loops(self.sites)
        self.switches = Switches(equations.schedule)
        self.definitions = equations.between | wires_at_zero_delay(equations)
        self.flow = flow = Rewriter(self.definitions, self.switches.between)

        self.derivatives = flow(equations.derivatives)
        flow(self._torn_signals())
        self.recorded = flow(recorded)
        self.columns = list(dict.fromkeys(self.recorded))
        loggers = flow(equations.loggers)
        flow([*equations.watched, *(guard.value for guard in equations.guards)])
        self.lines = [self._joined(line) for line in equations.lines]
        self.switches.complete = True
        self.loops.close(flow.tears)

        self.line_watches = [-1] * len(self.lines)
        self.watches = self._watches(adaptive)
        self.observed = [watch.value for watch in self.watches]
        self.observed += [line.value for line in self.lines] + [line.time for line in self.lines]
        self.observed += [node for node in self.columns if adaptive and node.motion == CURVED]
        # Each step follows a loop's solution, and must end where that does.
        self.observed += [node for loop in self.loops.found for node in loop.solution]
        self.checks = Checks(equations.checks, equations.layout)
        loggers += self.checks.for_record(flow, [*self.columns, *loggers])
        self.functions = {
            "derivative": Function(dict(enumerate(self.derivatives))),
            "observe": Function(dict(enumerate(self.observed))),
            "rates": self._rates(),
            "record": Function(dict(enumerate(self.columns)), effects=loggers),
            "instant": self._instant(),
        }

    @property
    def follows_time(self) -> bool:
        """Whether something depends on the time itself, where a long step could miss a feature."""
        curved = [node for node in self.observed if node.motion == CURVED]
        return self.equations.schedule.time in smooth_sources([*self.derivatives, *curved])

    def cycle_of(self, loop: Loop) -> str:
        paths = [node.data[0] for node in reversed(loop.cycle) if node.op != "count"]
        shown = [path for path in dict.fromkeys(paths) if not self.flat.parts[path].hidden]
        return " -> ".join(repr(path) for path in (*shown, *shown[:1]))

    def _torn_signals(self) -> list[Node]:
        """One in each further algebraic loop, so that `record` has no say in its solution."""
        walk = Rewriter(self.definitions, lambda node, _: node)
        walk.done |= self.flow.done
        in_feedback = self.equations.widths.in_feedback
        signals = (node for node in self.definitions if node.op == "signal")
        walk(signal for signal in signals if signal.data[0] in in_feedback)
        return [tear.cycle[0] for tear in walk.tears.values()]

    def _joined(self, line: Line) -> Line:
        value, time, longest = self.flow([line.value, line.time, line.longest])
        home = self.equations.homes[line.path]
        fixed = {self.equations.layout.read(s) for slots in home.parameters.values() for s in slots}
        leaves = {node for node in smooth_sources([time]) if not node.args or node.op == "mode"}
        varies = any(leaf.op != "const" for leaf in leaves - fixed)
        if varies and longest.op == "const" and math.isnan(longest.data):
            raise DiagramError(
                f"In {self.flat.parts[line.path].title}, the delay varies, so `Delayed` needs "
                "`longest`: the most that it can be."
            )
        return line._replace(value=value, time=time, longest=longest)

    def _watches(self, adaptive: bool) -> list[Watch]:
        equations, watches = self.equations, []
        for switch in self.switches.found.values():
            if not switch.is_alarm:
                kind = SIGN if switch.is_sign else LEVEL
                uses = [use for use in switch.uses if use.op != "search"]  # a knot is no event
                owners = sorted({owner for use in uses for owner in equations.owners[use]})
                watches.append(Watch(kind, switch.slot, switch.value, tuple(owners)))
        for guard in equations.guards:
            watches.append(Watch(GUARD, guard.slot, self.flow.done[guard.value], (guard.path,)))
        for number, line in enumerate(self.lines):
            if line.time.motion != STEADY:
                self.line_watches[number] = len(watches)
                past = self.graph.apply("sub", equations.schedule.time, line.time)
                watches.append(Watch(PIECE, equations.layout.allocate_watch(), past))
        kinks = self.switches.kinks.values() if adaptive else ()
        return watches + [Watch(KINK, 0, value) for value in kinks]

    def _rates(self) -> Function:
        graph = self.graph
        values = [watch.value for watch in self.watches if watch.kind <= GUARD]
        seeds = {graph.leaf("state", i, AFFINE): {0: f} for i, f in enumerate(self.derivatives)}
        rates = differentiate(graph, values, seeds | {self.equations.schedule.time: {0: graph.one}})
        return Function({k: rate.get(0, graph.zero) for k, rate in enumerate(rates)})

    def _instant(self) -> Function:
        equations, graph, switches = self.equations, self.graph, self.switches
        join = Rewriter(self.definitions | equations.at_instant, switches.at_instant)
        join.done |= {leaf: self.flow.done[value] for leaf, value in equations.before.items()}
        for leaf, values in equations.readiness.items():
            late = equations.reads_held(values)
            join.done[leaf] = equations.schedule.sampling if late else graph.one

        join(tear.cycle[0] for tear in self.flow.tears.values())  # so that they share their guesses
        spoilt = graph.total(graph.apply("sub", node, node) for node in equations.new_states)
        changed = functools.reduce(graph.either, equations.changes, graph.zero)
        wanted = equations.stores | {CHANGED: changed, NONFINITE: spoilt}
        stores = dict(zip(wanted, join(wanted.values()), strict=True))
        jumps = join(equations.jumps) if equations.changes else []
        effects = join(equations.effects)
        join(switch.uses[0] for switch in switches.found.values())
        for loop in self.loops.close(join.tears):
            self._check_called_once(loop)
        stores |= switches.stores | equations.schedule.counts_after()
        stores[NEXT] = equations.schedule.next_instant(switches.alarms)
        roots = [*jumps, *stores.values(), *effects]
        review = self.checks.for_instant(join, roots, equations.schedule.sampling)
        return Function(dict(enumerate(jumps)), stores, review, first=effects)

    def _check_called_once(self, loop: Loop) -> None:
        for node in in_order(loop.residuals):
            call = node.data
            if isinstance(call, PythonCall) and call.at_instant and call.trace.reason:
                method = call.trace.convention.method
                message = (
                    f"The algebraic loop {self.cycle_of(loop)} calls `{method}` "
                    f"of {self.flat.parts[call.path].title} many times a hit. If it does not read "
                    "its inputs, set `feedthrough = False`; or break the loop with a UnitDelay."
                )
                if "workspace" in call.trace.convention.wishes or call.trace.drifts:
                    raise DiagramError(message)
                warn(message)


def smooth_sources(roots: Sequence[Node]) -> Iterator[Node]:
    """The nodes that the roots follow within a step: not what chose a mode, nor a delay's past."""
    seen, pending = set(roots), list(roots)
    while pending:
        node = pending.pop()
        yield node
        if node.op != "mode" and not isinstance(node.data, Recall):
            sources = set(node.args[2:] if node.op == "twin" else node.args) - seen
            seen |= sources
            pending += sources
