"""Nodes, and the graph that makes each distinct expression once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol

from holdloop.solver.compiler.expressions.operations import EVALUATE, WITH_TABLE

# How a value moves between two instants: not at all, linearly with time and state, or otherwise.
STEADY, AFFINE, CURVED = 0, 1, 2


class Node:
    """One scalar: an operation on other nodes, or a leaf that `data` describes."""

    __slots__ = ("args", "data", "motion", "op")

    def __init__(self, op: str, args: tuple[Node, ...], data: Any, motion: int) -> None:
        self.op = op
        self.args = args
        self.data = data
        self.motion = motion

    def equals(self, value: float) -> bool:
        return self.op == "const" and self.data == value


class Kernel(Protocol):
    """A function of many scalars that is called as a whole rather than written out."""

    @property
    def size(self) -> int:
        """The number of its results."""

    def partials(self, graph: Graph, call: Node, wanted: Sequence[int]) -> list[dict[int, Node]]:
        """For each result, its derivatives by those arguments whose positions are wanted."""


class Graph:
    """Makes nodes. Only rewrites that are exact for NaN and infinity too are applied."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Node] = {}
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    def __len__(self) -> int:
        return len(self._known)

    def made_since(self, length: int) -> list[Node]:
        return list(itertools.islice(self._known.values(), length, None))

    def constant(self, value: float) -> Node:
        key = value.hex()
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = Node("const", (), float(value), STEADY)
        return node

    def leaf(self, op: str, data: Hashable = None, motion: int = STEADY) -> Node:
        node = self._known.get((op, data))
        if node is None:
            node = self._known[op, data] = Node(op, (), data, motion)
        return node

    def apply(self, op: str, *args: Node, data: Any = None) -> Node:
        key = (op, args, data)
        node = self._known.get(key)
        if node is None:
            node = self._simplified(op, args, data)
            if node is None:
                node = Node(op, args, data, _motion(op, args))
            self._known[key] = node
        return node

    def call(self, kernel: Kernel, args: Iterable[Node], when: Node | None = None) -> list[Node]:
        """The results of a kernel, which runs only where `when` is set."""
        call = self.apply("call", when or self.one, *args, data=kernel)
        return [self.apply("result", call, data=index) for index in range(kernel.size)]

    def total(self, terms: Iterable[Node]) -> Node:
        result = self.zero
        for term in terms:
            result = self.apply("add", result, term)
        return result

    def both(self, a: Node, b: Node) -> Node:
        return self.apply("select", a, b, self.zero) if b is not self.one else a

    def either(self, a: Node, b: Node) -> Node:
        return self.apply("select", a, self.one, b) if b is not self.zero else a

    def negation(self, a: Node) -> Node:
        return self.apply("sub", self.one, a)

    def substitute(self, roots: Sequence[Node], replaced: Mapping[Node, Node]) -> list[Node]:
        """The same expressions with some nodes replaced, rebuilt in this graph."""
        new = dict(replaced)
        for node in in_order(roots, replaced):
            if node.args:
                new[node] = self.apply(node.op, *(new[arg] for arg in node.args), data=node.data)
            else:
                new[node] = self.constant(node.data) if node.op == "const" else node
        return [new[root] for root in roots]

    def _simplified(self, op: str, args: tuple[Node, ...], data: Any) -> Node | None:
        first, last = args[0], args[-1]
        if op in ("select", "gate"):
            if first.op == "const":
                return args[1] if first.data else last
            return last if args[1] is last else None
        if first.op != "const" and last.op != "const":
            return first.args[0] if op == "neg" and first.op == "neg" else None
        if op != "call" and all(arg.op == "const" for arg in args):
            return self.constant(compute(op, data, [arg.data for arg in args]))
        if op in ("add", "sub") and last.equals(0):
            return first
        if op in ("mul", "div", "pow", "chain") and last.equals(1):
            return first
        if (op == "add" and first.equals(0)) or (op in ("mul", "chain") and first.equals(1)):
            return last
        if (op == "min" and last.equals(math.inf)) or (op == "max" and last.equals(-math.inf)):
            return first
        if op == "pow" and last.equals(2):
            return self.apply("mul", first, first)
        if op == "pow" and last.equals(0.5):
            return self.apply("sqrt", first)
        return None


def _motion(op: str, args: tuple[Node, ...]) -> int:
    if op == "mode":
        return STEADY
    if op == "twin":
        return args[2].motion
    most = max([arg.motion for arg in args])
    if most != AFFINE or op in ("add", "sub", "neg"):
        return most
    scaled = (op == "mul" and args[0].motion == STEADY) or (
        op in ("mul", "div") and args[1].motion == STEADY
    )
    return AFFINE if scaled or (op in ("select", "gate") and args[0].motion == STEADY) else CURVED


def in_order(roots: Iterable[Node], done: Container[Node] = ()) -> list[Node]:
    """All nodes that the roots depend on, each after its arguments, stopping at those done."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack: list[tuple[Node | None, Any]] = [(None, iter(roots))]
    while stack:
        parent, pending = stack[-1]
        for node in pending:
            if node not in seen and node not in done:
                seen.add(node)
                if node.args:
                    stack.append((node, iter(node.args)))
                    break
                order.append(node)
        else:
            stack.pop()
            if parent is not None:
                order.append(parent)
    return order


def compute(op: str, data: Any, values: Sequence[Any]) -> float:
    if op in WITH_TABLE:
        return WITH_TABLE[op](data, values[0])
    return values[0][data] if op == "result" else EVALUATE[op](*values)


def evaluate(
    roots: Sequence[Node],
    leaf: Callable[[Node], float],
    call: Callable[[Node, list[float]], Sequence[float]] | None = None,
) -> dict[Node, Any]:
    """The value of every node under the roots, worked out in Python."""
    values: dict[Node, Any] = {}
    for node in in_order(roots):
        args = [values[arg] for arg in node.args]
        if node.op == "call":
            values[node] = call(node, args[1:]) if call else node.data.evaluate(args[1:])
        elif args:
            values[node] = compute(node.op, node.data, args)
        else:
            values[node] = node.data if node.op == "const" else leaf(node)
    return values
