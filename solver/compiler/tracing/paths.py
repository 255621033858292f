"""Tracing a Python `if`: run the code once per branch, and merge what the runs return."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NoReturn, TypeVar

from holdloop.solver.compiler.expressions.graph import Graph, Node
from holdloop.solver.compiler.tracing.handlers import Handlers

MOST_PATHS = 512
MOST_DECISIONS = 200

T = TypeVar("T")


class Untraceable(Exception):
    """The code needs real numbers, so it will run as plain Python."""


class Retrace(Exception):
    """Tracing has to begin again, in a mode that costs more branches or more time.

    "writable": new arrays of plain numbers can take stand-ins.
    "truths": a comparison of Python's numbers gives a real True or False.
    "extremes": `min` and `max` branch, so the type of their result is known.
    """

    def __init__(self, mode: str) -> None:
        super().__init__("the type of one of its values depends on the signals")
        self.mode = mode


class Path:
    """One run through a method, which takes the given branches first and then always "yes"."""

    def __init__(
        self, graph: Graph, choices: Sequence[bool] = (), modes: Collection[str] = ()
    ) -> None:
        self.graph, self.modes = graph, modes
        self.decided: dict[Node, bool] = {}
        self.refusal: str | None = None  # kept here too, as the code may catch the exception
        self.made_text = False
        self.converts = False  # it uses an array of one element as a number
        self.skips_zeros = False  # in a product of matrices
        #: Holdloop's own blocks are tested instead, so only a user's code has doubts.
        self.heeds_doubts = False
        self.doubts: dict[Node, None] = {}
        #: Results that are NaN or infinite where Python would raise.
        self.fragile: dict[Node, None] = {}
        self.readings: dict[Any, Any] = {}  # of other traces, which are part of this one
        self.handlers = Handlers()
        self._choices = choices

    def doubt(self, condition: Node) -> None:
        """Where this holds, the plain call has to confirm the trace."""
        if self.heeds_doubts and not condition.equals(0):
            self.doubts[condition] = None

    def may_fail(self, errors: tuple[type[Exception], ...], fragile: Node | None = None) -> None:
        """Python raises these here for some values. One more path shows whether that is caught."""
        if fragile is not None:
            self.fragile[fragile] = None
        around = self.handlers.around()
        if around and self.decide(self.graph.leaf("fails", around + errors)):
            raise self.handlers.probe(errors)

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


def explore(run: Callable[[Sequence[bool]], tuple[dict[Node, bool], T]]) -> Fork[T] | T:
    """The tree of all paths. `run` follows some choices and reports its decisions."""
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

    return follow([])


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
