"""The upright wires in a channel between two columns, in order from left to right."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field

from holdloop.diagrams.drawing.placing import Net


@dataclass(eq=False)
class Trunk:
    """An upright wire, and the rows on which its net leaves it to the left and to the right."""

    net: Net
    left: set[float] = field(default_factory=set)
    right: set[float] = field(default_factory=set)
    track: int = 0
    bridge: tuple[float, Trunk] | None = None  # a row on which it goes on to a second trunk

    @property
    def span(self) -> tuple[float, float]:
        rows = self.left | self.right
        return min(rows), max(rows)


def assign_tracks(trunks: Iterable[Trunk]) -> list[Trunk]:
    """Give each a track, with few crossings, and so that no two nets meet along a row."""
    everything = list(trunks)
    waiting = [trunk for trunk in everything if len(trunk.left | trunk.right) > 1]
    cost = {a: sum(_crossings(a, b) - _crossings(b, a) for b in waiting) for a in waiting}
    ordered: list[Trunk] = []
    bridges: set[float] = set()
    while waiting:
        held = {row: trunk for trunk in waiting for row in trunk.left}
        ready = [t for t in waiting if all(held.get(row, t) is t for row in t.right)]
        trunk = min(ready or [t for t in waiting if t.left], key=cost.__getitem__)
        waiting.remove(trunk)
        for other in waiting:
            cost[other] -= _crossings(other, trunk) - _crossings(trunk, other)
        if not ready:
            # Wires that swap rows cannot pass each other: this one crosses between two rows.
            rows = itertools.count(trunk.span[0] + 0.5)
            bridges.add(row := next(row for row in rows if row not in bridges))
            second = Trunk(trunk.net, {row}, trunk.right)
            trunk.right, trunk.bridge = {row}, (row, second)
            cost[second] = len(everything)
            waiting.append(second)
            everything.append(second)
        trunk.track = max((t.track + 1 for t in ordered if _overlap(t, trunk)), default=0)
        ordered.append(trunk)
    return everything


def _overlap(one: Trunk, other: Trunk) -> bool:
    (top, bottom), (other_top, other_bottom) = one.span, other.span
    return top <= other_bottom + 1 and other_top <= bottom + 1


def _crossings(first: Trunk, second: Trunk) -> int:
    """How often they cross if the first lies to the left."""
    (top, bottom), (second_top, second_bottom) = first.span, second.span
    reaching_right = sum(second_top < row < second_bottom for row in first.right)
    return reaching_right + sum(top < row < bottom for row in second.left)
