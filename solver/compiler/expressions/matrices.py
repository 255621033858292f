"""Matrix products and linear solves on nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import ClassVar

import numpy as np

from holdloop.solver.compiler.expressions.graph import Graph, Node

Rows = Sequence[Sequence[Node]]

# Past this many products, a loop compiles faster than the products written out, and runs as fast.
_MOST_WRITTEN_OUT = 1000


def multiply(graph: Graph, a: Rows, b: Rows) -> list[list[Node]]:
    """a @ b. An entry that is the constant zero takes no part, so sparse stays sparse."""
    rows = [{k: node for k, node in enumerate(row) if not node.equals(0)} for row in a]
    columns = [
        {k: node for k, node in enumerate(column) if not node.equals(0)}
        for column in zip(*b, strict=True)
    ]
    dense = len(rows) * len(b) * len(columns)
    needed = sum(map(len, rows)) * sum(map(len, columns)) / max(len(b), 1)
    if needed > max(_MOST_WRITTEN_OUT, dense / 8):
        kernel = Product(len(rows), len(b), len(columns))
        return _in_rows(graph.call(kernel, chain(*a, *b)), len(columns))
    return [
        [
            graph.total(graph.apply("mul", row[k], column[k]) for k in row if k in column)
            for column in columns
        ]
        for row in rows
    ]


def solve(graph: Graph, a: Rows, b: Rows) -> list[list[Node]]:
    """The x of a @ x = b; NaN where `a` is singular."""
    if len(a) == 1:
        return [[graph.apply("div", entry, a[0][0]) for entry in b[0]]]
    return _in_rows(graph.call(Solve(len(a), len(b[0])), chain(*a, *b)), len(b[0]))


def inverse(graph: Graph, a: Rows) -> list[list[Node]]:
    size = range(len(a))
    return solve(graph, a, [[graph.one if i == j else graph.zero for j in size] for i in size])


def _in_rows(nodes: Sequence[Node], width: int) -> list[list[Node]]:
    return [list(nodes[start : start + width]) for start in range(0, len(nodes), width)]


@dataclass(frozen=True)
class Product:
    """The kernel for a (rows x inner) matrix times an (inner x columns) one."""

    rows: int
    inner: int
    columns: int
    routine: ClassVar[str] = "multiply"
    work: ClassVar[int] = 0

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def settings(self) -> tuple[int, ...]:
        return self.rows, self.inner, self.columns

    def evaluate(self, values: Sequence[float]) -> list[float]:
        a, b = np.split(np.array(values), [self.rows * self.inner])
        return list((a.reshape(self.rows, -1) @ b.reshape(self.inner, -1)).ravel())

    def partials(self, graph: Graph, call: Node, wanted: Sequence[int]) -> list[dict[int, Node]]:
        args, second = call.args[1:], self.rows * self.inner
        result: list[dict[int, Node]] = [{} for _ in range(self.size)]
        for position in wanted:
            if position < second:
                i, k = divmod(position, self.inner)
                for j in range(self.columns):
                    result[i * self.columns + j][position] = args[second + k * self.columns + j]
            else:
                k, j = divmod(position - second, self.columns)
                for i in range(self.rows):
                    result[i * self.columns + j][position] = args[i * self.inner + k]
        return result


@dataclass(frozen=True)
class Solve:
    """The kernel for `order` linear equations with `columns` right-hand sides."""

    order: int
    columns: int
    routine: ClassVar[str] = "solve"

    @property
    def size(self) -> int:
        return self.order * self.columns

    @property
    def work(self) -> int:
        return self.order**2

    @property
    def settings(self) -> tuple[int, ...]:
        return self.order, self.columns

    def evaluate(self, values: Sequence[float]) -> list[float]:
        a, b = np.split(np.array(values), [self.order**2])
        try:
            solution = np.linalg.solve(a.reshape(self.order, -1), b.reshape(self.order, -1))
        except np.linalg.LinAlgError:
            return [np.nan] * self.size
        return list(solution.ravel())

    def partials(self, graph: Graph, call: Node, wanted: Sequence[int]) -> list[dict[int, Node]]:
        order, columns = self.order, self.columns
        inverted = inverse(graph, _in_rows(call.args[1 : 1 + order**2], order))
        result: list[dict[int, Node]] = [{} for _ in range(self.size)]
        for position in wanted:
            for i in range(order):
                if position >= order**2:
                    k, j = divmod(position - order**2, columns)
                    result[i * columns + j][position] = inverted[i][k]
                    continue
                k, row = divmod(position, order)
                for j in range(columns):
                    x = graph.apply("result", call, data=row * columns + j)
                    slope = graph.apply("neg", graph.apply("mul", inverted[i][k], x))
                    result[i * columns + j][position] = slope
        return result
