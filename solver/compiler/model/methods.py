"""One method of one block, as nodes of the diagram's graph: traced, or a call of Python."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence

from holdloop.diagrams.flatten import Part
from holdloop.solver.compiler.expressions.graph import Node, in_order
from holdloop.solver.compiler.model.calls import PythonCall
from holdloop.solver.compiler.model.checks import Check
from holdloop.solver.compiler.model.equations import Equations
from holdloop.solver.compiler.model.switches import DISCONTINUOUS
from holdloop.solver.compiler.tracing.calling import Source
from holdloop.solver.compiler.tracing.trace import Trace

# The methods whose results a signal can depend on within an instant.
_UPSTREAM = ("delays", "sample", "output")


class Method:
    """`hit` says when a discrete method runs; a continuous one has None."""

    def __init__(
        self,
        equations: Equations,
        part: Part,
        trace: Trace,
        sources: Mapping[Source, Node],
        hit: Node | None,
        next_breakpoint: Node,
    ) -> None:
        self.equations, self.graph, self.part, self.trace = equations, equations.graph, part, trace
        self.sources, self.hit, self.next_breakpoint = sources, hit, next_breakpoint
        self.name = trace.convention.method

    def values(self, enabled: Node) -> list[Node]:
        if self.trace.values is None:
            return self._untraced()
        equations, graph = self.equations, self.graph
        template = equations.widths.templates[self.part.path]
        *values, raises = self._placed(
            [*self.trace.values, self.trace.raises or template.graph.zero]
        )
        if self.trace.code and not equations.plain_python:
            equations.checks.append(self._check(enabled, template.graph.zero))
        if self.hit is None:
            for condition in self._conditions([*values, raises]):
                equations.owners[condition].append(self.part.path)
        if raises is not graph.zero:
            when = self.hit or graph.both(equations.schedule.sampling, enabled)
            kernel = PythonCall(self.part.path, self.trace, at_instant=True, must_raise=True)
            equations.effects.append(self._call(kernel, graph.both(when, raises), self._arguments))
            equations.watched += [raises] if self.hit is None else []
            if self.hit is None and any(node.op == "isnan" for node in in_order([raises])):
                # No event is located where a value turns NaN, so each row is looked at.
                equations.loggers.append(
                    self._call(kernel, graph.both(enabled, raises), self._arguments)
                )
        return self._beside_python(values, raises) if equations.plain_python else values

    def _check(self, enabled: Node, never: Node) -> Check:
        trace, own = self.trace, {*self.trace.convention.sources}
        doubt, *branches = self._placed([trace.doubt or never, *trace.branches])
        sources = {s: node for s, node in self.sources.items() if s in own or s[0] == "parameter"}
        at_hits = self.hit is not None
        return Check(self.part.path, trace, sources, at_hits, self.hit or enabled, doubt, branches)

    def _placed(self, roots: Sequence[Node]) -> list[Node]:
        """Nodes of the trace, in the diagram's graph."""
        leaves = [node for node in in_order(roots) if node.op == "source"]
        return self.graph.substitute(roots, {node: self.sources[node.data] for node in leaves})

    @functools.cached_property
    def _arguments(self) -> list[Node]:
        return [self.sources[source] for source in self.trace.convention.sources]

    def _conditions(self, roots: Sequence[Node]) -> list[Node]:
        return [node for node in in_order(roots, set(self._arguments)) if node.op in DISCONTINUOUS]

    def _call(self, kernel: PythonCall, when: Node, arguments: Sequence[Node]) -> Node:
        return self.graph.apply("call", when, *arguments, self.next_breakpoint, data=kernel)

    def _untraced(self) -> list[Node]:
        graph, arguments, reads = self.graph, self._arguments, self.part.block.feedthrough
        if self.name == "output" and reads is not True:
            unread = {n for n, port in enumerate(self.part.wires) if port not in (reads or ())}
            arguments = [
                graph.constant(math.nan) if kind == "input" and port in unread else argument
                for (kind, port, _), argument in zip(
                    self.trace.convention.sources, arguments, strict=True
                )
            ]
        kernel = PythonCall(self.part.path, self.trace, at_instant=self.hit is not None)
        call = self._call(kernel, self.hit or graph.one, arguments)
        if self.hit is not None:  # even if nothing reads it: it may drive a device
            self.equations.effects.append(call)
        elif self.name == "output" and not kernel.size:
            self.equations.loggers.append(call)
        return [graph.apply("result", call, data=index) for index in range(kernel.size)]

    def _beside_python(self, values: list[Node], raises: Node) -> list[Node]:
        """Each value from plain Python, wherever that takes the branches that the step keeps."""
        graph, kernel = self.graph, PythonCall(self.part.path, self.trace, self.hit is not None)
        ends = list(itertools.accumulate(map(math.prod, self.trace.shapes), initial=0))
        twins = []
        for start, end in itertools.pairwise(ends):
            roots = [*values[start:end], raises]
            applies = graph.negation(raises)
            for condition in self._conditions(roots) if self.hit is None else ():
                applies = graph.both(graph.apply("agrees", condition), applies)
            when = graph.both(self.hit or graph.one, applies)
            call = self._call(kernel, when, self._known_arguments(roots))
            for index, value in enumerate(values[start:end], start):
                plain = graph.apply("result", call, data=index)
                is_structure = self.name == "delays" and value.op == "const"
                twins.append(value if is_structure else graph.apply("twin", applies, plain, value))
        return twins

    def _known_arguments(self, roots: Sequence[Node]) -> list[Node]:
        """In a feedback loop, an input that the roots do not use may be unknown yet: it is 1."""
        if self.name not in _UPSTREAM or self.part.path not in self.equations.widths.in_feedback:
            return self._arguments
        used = {*roots, *(arg for n in in_order(roots, set(self._arguments)) for arg in n.args)}
        pairs = zip(self.trace.convention.sources, self._arguments, strict=True)
        return [
            self.graph.one if kind in ("input", "delayed", "sampled") and node not in used else node
            for (kind, _, _), node in pairs
        ]
