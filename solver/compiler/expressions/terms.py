"""Nodes with operators, so that a rule about them reads as a formula."""

from __future__ import annotations

from holdloop.solver.compiler.expressions.graph import Graph, Node


class Term:
    """`a("pow", b)` is any operation by its name. A truth is 1 or 0."""

    __slots__ = ("graph", "node")

    def __init__(self, graph: Graph, node: Node) -> None:
        self.graph, self.node = graph, node

    def constant(self, value: float) -> Term:
        return Term(self.graph, self.graph.constant(float(value)))

    def __call__(self, op: str, *others: Term | float) -> Term:
        graph = self.graph
        nodes = [o.node if isinstance(o, Term) else graph.constant(float(o)) for o in others]
        return Term(graph, graph.apply(op, self.node, *nodes))

    def __neg__(self) -> Term:
        return self("neg")

    def __abs__(self) -> Term:
        return self("abs")

    def __add__(self, other: Term | float) -> Term:
        return self("add", other)

    def __sub__(self, other: Term | float) -> Term:
        return self("sub", other)

    def __mul__(self, other: Term | float) -> Term:
        return self("mul", other)

    def __truediv__(self, other: Term | float) -> Term:
        return self("div", other)

    def __radd__(self, other: float) -> Term:
        return self.constant(other) + self

    def __rsub__(self, other: float) -> Term:
        return self.constant(other) - self

    def __rtruediv__(self, other: float) -> Term:
        return self.constant(other) / self
