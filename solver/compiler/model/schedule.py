"""The instants that are known beforehand: hits, breakpoints and alarms."""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import NamedTuple

from holdloop.solver.compiler.expressions.graph import AFFINE, Node
from holdloop.solver.compiler.model.layout import Layout
from holdloop.solver.native.loop.slots import ROUNDING, SAMPLING


def as_meant(number: float) -> Fraction:
    """The simple fraction that a float stands for: 1/10 for 0.1, and 3/10 for 3 * 0.1."""
    exact = Fraction(number)
    for digits in (3, 6, 9, 12, 15):
        simple = exact.limit_denominator(10**digits)
        if abs(simple - exact) <= 4e-16 * abs(exact):
            return simple
    return exact


class Ticks(NamedTuple):
    """The k-th instant is (first + k * step) / scale: whole numbers, so it is rounded just once."""

    first: float
    step: float
    scale: float

    def count_before(self, t: float) -> int:
        return max(math.ceil((t * (1 - ROUNDING) * self.scale - self.first) / self.step), 0)


@functools.lru_cache(maxsize=1024)
def ticks(period: float, offset: float = 0.0) -> Ticks:
    step, first = as_meant(period), as_meant(offset)
    scale = math.lcm(step.denominator, first.denominator)
    if scale > 2**53:
        return Ticks(offset, period, 1.0)
    return Ticks(float(first * scale), float(step * scale), float(scale))


class Clock(NamedTuple):
    ticks: Ticks
    slot: int
    passed: Node  # the count of its instants before this one
    due: Node
    owner: str
    samples: bool


class Schedule:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.graph = layout, layout.graph
        self.time = self.graph.leaf("time", None, AFFINE)
        #: What is scheduled up to here belongs to the present instant.
        self.horizon = self.graph.apply("mul", self.time, self.graph.constant(1 + ROUNDING))
        self.sampling = layout.read(SAMPLING)
        self.clocks: dict[str, Clock] = {}

    def clock(self, period: float, offset: float, owner: str, *, samples: bool = True) -> Clock:
        """One that does not sample is a source's, and ticks before anything else happens."""
        graph, own = self.graph, ticks(float(period), float(offset))
        name = (
            f"{'hits' if samples else 'breakpoints'} at ({own.first} + {own.step} k) / {own.scale}"
        )
        if name not in self.clocks:
            (slot,) = self.layout.allocate([own.count_before(0.0)], name)
            count = self.layout.read(slot)
            due = graph.apply("le", self.time_of(own, count), self.horizon)
            due = graph.both(self.sampling, due) if samples else due
            self.clocks[name] = Clock(own, slot, count, due, owner, samples)
        return self.clocks[name]

    def time_of(self, own: Ticks, count: Node) -> Node:
        apply, (first, step, scale) = self.graph.apply, map(self.graph.constant, own)
        return apply("div", apply("add", first, apply("mul", count, step)), scale)

    def counts_after(self) -> dict[int, Node]:
        return {c.slot: self.graph.apply("add", c.passed, c.due) for c in self.clocks.values()}

    def next_instant(self, alarms: list[Node]) -> Node:
        """A clock's time is exact, so it wins over an alarm that differs by rounding."""
        graph, counts = self.graph, self.counts_after()
        tick = self.earliest([self.time_of(c.ticks, counts[c.slot]) for c in self.clocks.values()])
        alarm = self.earliest(alarms)
        early = graph.apply("lt", alarm, graph.apply("mul", tick, graph.constant(1 - ROUNDING)))
        return graph.apply("select", early, alarm, tick) if alarms else tick

    def earliest(self, times: list[Node]) -> Node:
        result = self.graph.constant(math.inf)
        for time in times:
            result = self.graph.apply("min", time, result)
        return result
