"""Joining the blocks' expressions: each placeholder gives way to what defines it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from holdloop.solver.compiler.expressions.graph import CURVED, Node


class Tear(NamedTuple):
    """Where a cycle was cut: an unknown stands for the placeholder, and must equal `value`."""

    cycle: list[Node]  # of placeholders, from this one on, against the flow
    value: Node


class Rewriter:
    """Works element by element and on demand, so only a true algebraic loop is a cycle."""

    def __init__(
        self, definitions: Mapping[Node, Node], build: Callable[[Node, list[Node]], Node]
    ) -> None:
        self.definitions, self.build = definitions, build
        self.done: dict[Node, Node] = {}
        self.tears: dict[Node, Tear] = {}  # by unknown

    def __call__(self, roots: Iterable[Node]) -> list[Node]:
        roots, done, definitions = list(roots), self.done, self.definitions
        under_way: dict[Node, None] = {}
        cycles: dict[Node, list[Node]] = {}
        stack: list[tuple[Node | None, Iterator[Node]]] = [(None, iter(roots))]
        while stack:
            parent, pending = stack[-1]
            for node in pending:
                if node in done:
                    continue
                if node.args:
                    stack.append((node, iter(node.args)))
                    break
                if node not in definitions:
                    done[node] = node
                elif node in under_way:
                    path = list(under_way)
                    cycles[node] = path[path.index(node) :]
                    done[node] = Node("unknown", (), None, CURVED)
                else:
                    under_way[node] = None
                    stack.append((node, iter([definitions[node]])))
                    break
            else:
                stack.pop()
                if parent is not None and parent.args:
                    done[parent] = self.build(parent, [done[arg] for arg in parent.args])
                elif parent is not None:
                    del under_way[parent]
                    if parent in cycles:
                        self.tears[done[parent]] = Tear(cycles[parent], done[definitions[parent]])
                    else:
                        done[parent] = done[definitions[parent]]
        return [done[root] for root in roots]
