"""Algebraic loops: each becomes a call of Newton's method on its own small function."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import ClassVar

import networkx as nx

from holdloop.solver.compiler.expressions import matrices
from holdloop.solver.compiler.expressions.calculus import jacobian
from holdloop.solver.compiler.expressions.graph import AFFINE, Graph, Node, in_order
from holdloop.solver.compiler.expressions.lowering import Function
from holdloop.solver.compiler.expressions.machine import MachineCode
from holdloop.solver.compiler.model.calls import Sites
from holdloop.solver.compiler.model.rewriting import Tear


class Loop:
    """The kernel that solves residuals(unknowns, given) = 0. Its variables are "state" leaves."""

    routine: ClassVar[str] = "newton"

    def __init__(
        self, loops: Loops, residuals: list[Node], variables: list[Node], tears: list[Tear]
    ) -> None:
        self.residuals, self.variables, self.size = residuals, variables, len(residuals)
        self.cycle = max((tear.cycle for tear in tears), key=len)
        self.slopes = jacobian(loops.graph, residuals, variables[: self.size])
        entries = [entry for row in self.slopes for entry in row.values()]
        self.linear = set(variables[: self.size]).isdisjoint(in_order(entries))
        self.work = len(variables) + self.size * (3 + self.size)
        self._sites, self._zero = loops.sites, loops.graph.zero
        self._guesses = [loops.guess(tear.cycle[0]) for tear in tears]
        self.solution: list[Node] = []
        self._number = len(loops.found) + 1

    @functools.cached_property
    def _code(self) -> MachineCode:
        dense = [row.get(j, self._zero) for row in self.slopes for j in range(self.size)]
        function = Function(dict(enumerate(self.residuals + dense)))
        return MachineCode({"residual": function}, self._sites)

    @property
    def settings(self) -> tuple[int, ...]:
        given, address = len(self.variables) - self.size, self._code.addresses["residual"]
        return self.size, given, address, self.linear, self._number, *self._guesses

    def partials(self, graph: Graph, call: Node, wanted: Sequence[int]) -> list[dict[int, Node]]:
        """By the implicit function theorem."""
        size, columns = self.size, self.size + len(wanted)
        varied = [*self.variables[:size], *(self.variables[size + position] for position in wanted)]
        rows = jacobian(graph, self.residuals, varied)
        solution = [graph.apply("result", call, data=index) for index in range(size)]
        at_solution = dict(zip(self.variables, [*solution, *call.args[1:]], strict=True))
        flat = [row.get(j, graph.zero) for row in rows for j in range(columns)]
        entries = iter(graph.substitute(flat, at_solution))
        table = [list(itertools.islice(entries, columns)) for _ in rows]
        by_given = [[graph.apply("neg", entry) for entry in row[size:]] for row in table]
        slopes = matrices.solve(graph, [row[:size] for row in table], by_given)
        return [dict(zip(wanted, row, strict=True)) for row in slopes]


class Loops:
    def __init__(self, sites: Sites) -> None:
        self.sites, self.graph = sites, sites.layout.graph
        self.found: list[Loop] = []
        self.guesses: dict[Node, int] = {}

    def guess(self, placeholder: Node) -> int:
        if placeholder not in self.guesses:
            name = f"{placeholder.data[0]}.guess of {placeholder.op} {placeholder.data[1]}"
            self.guesses[placeholder] = self.sites.layout.allocate([0.0, 0.0], name).start
        return self.guesses[placeholder]

    def close(self, tears: Mapping[Node, Tear]) -> list[Loop]:
        """Turn each unknown, in place, into its solution."""
        unknowns, known = list(tears), len(self.found)
        numbers = {unknown: number for number, unknown in enumerate(unknowns)}
        uses: nx.DiGraph[int] = nx.DiGraph()
        uses.add_nodes_from(numbers.values())
        for number, tear in enumerate(tears.values()):
            uses.add_edges_from((number, numbers[n]) for n in in_order([tear.value]) if n in tears)
        for group in nx.strongly_connected_components(uses):  # each after those that it uses
            own = {unknowns[number]: tears[unknowns[number]] for number in sorted(group)}
            is_loop = uses.subgraph(group).number_of_edges() > 0
            values = self._solved(own) if is_loop else [tear.value for tear in own.values()]
            for unknown, value in zip(own, values, strict=True):
                unknown.op, unknown.args = "same", (value,)
        return self.found[known:]

    def _solved(self, tears: dict[Node, Tear]) -> list[Node]:
        graph = self.graph
        residuals = [graph.apply("sub", unknown, tear.value) for unknown, tear in tears.items()]
        inside, given = set(tears), dict[Node, None]()
        for node in in_order(residuals):
            if not inside.isdisjoint(node.args):
                inside.add(node)
                given |= {arg: None for arg in node.args if arg not in inside and arg.op != "const"}
        originals = [*tears, *given]
        variables = [graph.leaf("state", index, AFFINE) for index in range(len(originals))]
        residuals = graph.substitute(residuals, dict(zip(originals, variables, strict=True)))
        self.found.append(loop := Loop(self, residuals, variables, list(tears.values())))
        loop.solution = graph.call(loop, given)
        return loop.solution
