"""Roots that the stiff method can straighten near zero, where their slope is infinite."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from holdloop.solver.compiler.expressions.graph import STEADY, Node, in_order
from holdloop.solver.compiler.model.layout import Layout


class Straightened(NamedTuple):
    """Each root is a straight line through zero while its argument is within its width."""

    values: list[Node]
    arguments: list[Node]
    widths: range  # their slots. At 0, a root is as it was


def straightened(layout: Layout, values: Sequence[Node]) -> Straightened:
    graph, nodes = layout.graph, in_order(values)
    apply, roots = graph.apply, [node for node in nodes if _is_root(node)]
    widths = layout.allocate([0.0] * len(roots))
    if not roots:
        return Straightened(list(values), [], widths)
    width_of = dict(zip(roots, map(layout.read, widths), strict=True))
    is_exact = apply("eq", graph.total(width_of.values()), graph.zero)
    new: dict[Node, Node] = {}
    for node in nodes:
        args = [new[arg] for arg in node.args]
        if node.op == "twin":  # plain Python knows nothing of it
            args[0] = graph.both(is_exact, args[0])
        new[node] = apply(node.op, *args, data=node.data) if args else node
        if node in width_of:
            width = width_of[node]
            line = apply("mul", args[0], apply("div", apply(node.op, width, *args[1:]), width))
            is_near = apply("lt", apply("abs", args[0]), width)
            if node.op == "pow":
                is_near = graph.both(is_near, apply("lt", args[1], graph.one))
            new[node] = apply("select", is_near, line, new[node])
    return Straightened([new[v] for v in values], [new[root.args[0]] for root in roots], widths)


def _is_root(node: Node) -> bool:
    if node.op == "pow":
        exponent = node.args[1]
        may_be = 0 < exponent.data < 1 if exponent.op == "const" else exponent.motion == STEADY
        return may_be and node.motion != STEADY
    return node.op in ("sqrt", "cbrt") and node.motion != STEADY
