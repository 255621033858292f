"""A delay that varies is a wire while it is zero."""

from __future__ import annotations

import math
from collections.abc import Mapping

import networkx as nx

from holdloop.solver.compiler.expressions.graph import Node
from holdloop.solver.compiler.model.calls import PythonCall
from holdloop.solver.compiler.model.equations import Equations, Line


def wires_at_zero_delay(equations: Equations) -> dict[Node, Node]:
    """New definitions for the outputs of such lines. They may close algebraic loops."""
    graph, wires = equations.graph, {}
    definitions = equations.between | equations.at_instant
    for line in equations.lines:
        varies = line.longest.op != "const" or not math.isnan(line.longest.data)
        if varies and not _loops_through_python(line, definitions):
            recalled = equations.between[line.output].args[0]
            is_late = graph.apply("lt", graph.zero, line.time)
            past, _ = graph.call(recalled.data, recalled.args[1:], is_late)
            wires[line.output] = graph.apply("select", is_late, past, line.value)
            definitions[line.output] = wires[line.output]
    return wires


def _loops_through_python(line: Line, definitions: Mapping[Node, Node]) -> bool:
    """A plain method at a hit may have effects, so Newton's method must not call it."""
    reads: nx.DiGraph[Node] = nx.DiGraph([(line.output, line.value)])
    pending = [line.value]
    while pending:
        node = pending.pop()
        for source in (definitions[node],) if node in definitions else node.args:
            pending += [] if source in reads else [source]
            reads.add_edge(node, source)
    calls = (node.data for node in nx.ancestors(reads, line.output))
    return any(isinstance(c, PythonCall) and c.at_instant and c.trace.reason for c in calls)
