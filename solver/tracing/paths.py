"""Tracing a Python `if`: run the code once per branch, and merge what the runs return."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NoReturn, TypeVar

from holdloop.solver.expressions.graph import Graph, Node

MOST_PATHS = 512
MOST_DECISIONS = 200

T = TypeVar("T")


class Untraceable(Exception):
    """The code needs real numbers, so it will run as plain Python."""


class Path:
    """One run through a method, which takes the given branches first and then always "yes"."""

    def __init__(self, graph: Graph, choices: Sequence[bool] = ()) -> None:
        self.graph = graph
        self.decided: dict[Node, bool] = {}
        self.refusal: str | None = None  # kept here too, as the code may catch the exception
        self.made_text = False
        self._choices = choices

    def decide(self, condition: Node) -> bool:
        if condition.op == "const":
            return bool(condition.data)
        if condition not in self.decided:
            depth = len(self.decided)
            if depth >= MOST_DECISIONS:
                self.refuse("it loops until a signal meets a condition")
            self.decided[condition] = self._choices[depth] if depth < len(self._choices) else True
        return self.decided[condition]

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = reason
        raise Untraceable(reason)


@dataclass
class Fork(Generic[T]):
    condition: Node
    yes: Fork[T] | T
    no: Fork[T] | T


def explore(
    run: Callable[[Sequence[bool]], tuple[dict[Node, bool], T]],
) -> tuple[Fork[T] | T, list[T]]:
    """The tree of all paths, and its ends. `run` follows some choices and reports its decisions."""
    ends: list[T] = []

    def follow(choices: list[bool]) -> Fork[T] | T:
        if len(ends) >= MOST_PATHS:
            raise Untraceable(f"it has more than {MOST_PATHS} branches; np.where needs none")
        decided, end = run(choices)
        ends.append(end)
        conditions, taken = list(decided), list(decided.values())
        tree: Fork[T] | T = end
        for depth in reversed(range(len(choices), len(taken))):
            tree = Fork(conditions[depth], tree, follow([*taken[:depth], False]))
        return tree

    return follow([]), ends


def merge(
    graph: Graph, tree: Fork[T] | T, values: Callable[[T], list[Node] | None]
) -> list[Node] | None:
    """Selections among the values at the ends. An end without values gives way to its sibling."""
    if not isinstance(tree, Fork):
        return values(tree)
    branches: tuple[Any, Any] = tree.yes, tree.no
    yes, no = (merge(graph, branch, values) for branch in branches)
    if yes is None or no is None:
        return no if yes is None else yes
    return [graph.apply("select", tree.condition, a, b) for a, b in zip(yes, no, strict=True)]
