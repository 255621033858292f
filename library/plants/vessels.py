"""Vessels that hold a liquid or a gas."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from holdloop.blocks.parameters import (
    Array,
    NonNegative,
    Positive,
    Values,
    Vector,
    given,
)
from holdloop.errors import DiagramError
from holdloop.library.plants.common import (
    Holdup,
    Plant,
    check_not_negative,
    check_positive,
    check_sizes,
    numbered,
    root,
    upstream,
    upstream_reversed,
)

GAS_CONSTANT = 8.314462618  # J/(mol K)
_SHALLOW = 1e-6  # m


class LiquidTank(Holdup):
    """A tank that drains by gravity: area h' = inflow - linear_outlet h - outlet sqrt(h).

    The defaults are those of Mikleš and Fikar's laboratory tank, in dm and s. It starts empty.

    Example:
        >>> LiquidTank(area=2, linear_outlet=0).outputs
        ('level', 'outflow')
    """

    area: Positive = 1.44
    outlet: NonNegative = 3.31442e-3
    _: dataclasses.KW_ONLY
    linear_outlet: NonNegative = 1.53322e-3
    initial: Values = given(0.0)

    inputs = ("inflow",)
    outputs = ("level", "outflow")
    states = ("h",)
    nominal_inputs = {"inflow": 0.006359}
    units = {"t": "s", "level": "dm", "inflow": "dm³/s", "outflow": "dm³/s"}

    def derivative(self, t: float, x: Array, inflow: Array) -> Any:
        return (inflow - self.output(t, x, inflow)[1]) / self.area

    def output(self, t: float, x: Array, inflow: Array) -> tuple[Any, ...]:
        return x, self.linear_outlet * x + self.outlet * root(x)


class ConicalTank(Holdup):
    """A cone that stands on its tip: V' = inflow - linear_outlet h - outlet sqrt(h).

    `taper` is the radius over the height, so V = pi taper² h³ / 3. The state, and so `initial`, is
    the volume V, since the level of an empty cone rises infinitely fast. The defaults are our own,
    in m and min.

    Example:
        >>> ConicalTank(taper=0.4).states
        ('V',)
    """

    taper: Positive = 0.5
    outlet: NonNegative = 0.2
    _: dataclasses.KW_ONLY
    linear_outlet: NonNegative = 0.1
    initial: Values = given(0.0)

    inputs = ("inflow",)
    outputs = ("level", "outflow", "volume")
    states = ("V",)
    nominal_inputs = {"inflow": 0.3}
    units = {"t": "min", "level": "m", "volume": "m³", "inflow": "m³/min", "outflow": "m³/min"}

    def derivative(self, t: float, x: Array, inflow: Array) -> Any:
        return inflow - self.output(t, x, inflow)[1]

    def output(self, t: float, x: Array, inflow: Array) -> tuple[Any, ...]:
        level = (3 * np.maximum(x, 0.0) / (np.pi * self.taper**2)) ** (1 / 3)
        return level, self.linear_outlet * level + self.outlet * np.sqrt(level), x


class TanksInSeries(Holdup):
    """Tanks that each drain into the next: area[i] h[i]' = q[i - 1] - q[i], from q[0] = inflow.

    There is a tank for each `area`. If they are `interacting`, they stand side by side and
    q[i] = outlet[i] sqrt(h[i] - h[i + 1]), with a level of zero after the last. That flow runs
    backwards where the next level is higher, and is linear within a millionth of a metre, so that
    levels come to rest. Otherwise each stands above the next, and q[i] = outlet[i] sqrt(h[i]). The
    defaults are our own, in m and min. They start empty.

    Example:
        >>> TanksInSeries(area=[1, 1, 2], outlet=0.5, interacting=False).states
        ('h1', 'h2', 'h3')
    """

    area: Vector = given((0.5, 0.8))
    outlet: Values = given((0.8, 1.0))
    _: dataclasses.KW_ONLY
    interacting: bool = True
    initial: Values = given(0.0)

    inputs = ("inflow",)
    outputs = ("level", "outflow")
    nominal_inputs = {"inflow": 1.0}
    units = {"t": "min", "level": "m", "inflow": "m³/min", "outflow": "m³/min"}

    @property
    def states(self) -> tuple[str, ...]:
        return numbered("h", self.area.size)

    def check(self) -> None:
        if not self.area.size:
            raise ValueError("'area' must not be empty")
        check_positive(self, "area")
        check_sizes(self, self.area.size, "outlet")
        super().check()
        check_not_negative(self, "outlet")

    def derivative(self, t: float, x: Array, inflow: Array) -> Any:
        outflow = self.output(t, x, inflow)[1]
        return (upstream(outflow, inflow) - outflow) / self.area

    def output(self, t: float, x: Array, inflow: Array) -> tuple[Any, ...]:
        if not self.interacting:
            return x, self.outlet * root(x)
        head = x - upstream_reversed(x, np.zeros(1))
        return x, self.outlet * head / (head**2 + _SHALLOW**2) ** 0.25


class MixingTank(Holdup):
    """A full, stirred tank: volume c' = flow (feed_concentration - c).

    The defaults are our own, in kmol, m and min.

    Example:
        >>> MixingTank(volume=0.2)
        MixingTank(volume=0.2)
    """

    volume: Positive = 1.0
    _: dataclasses.KW_ONLY
    initial: Values = given(0.0)

    inputs = ("feed_concentration", "flow")
    outputs = ("concentration",)
    states = ("c",)
    input_defaults = {"flow": 0.1}
    nominal_inputs = {"feed_concentration": 1.0} | input_defaults
    units = {"t": "min", "flow": "m³/min"} | dict.fromkeys(
        ("feed_concentration", "concentration"), "kmol/m³"
    )

    def derivative(self, t: float, x: Array, feed: Array, flow: Array) -> Array:
        return flow * (feed - x) / self.volume


class BlendingTank(Holdup):
    """A draining tank in which streams mix. `flow` and `feed_concentration` have one element each.

        area h' = sum(flow) - outlet sqrt(h)
        area h c' = sum(flow (feed_concentration - c))

    The first output is (h, c). An empty tank has no concentration, so the second equation counts
    a level below a millionth of a metre as that much. The defaults are our own, in kmol, m and min.

    Example:
        >>> BlendingTank(initial=[0.5, 2]).states
        ('h', 'c')
    """

    area: Positive = 1.0
    outlet: NonNegative = 0.3
    _: dataclasses.KW_ONLY
    initial: Values = given((1.0, 3.0))

    inputs = ("flow", "feed_concentration")
    outputs = ("measured", "level", "concentration", "outflow")
    states = ("h", "c")
    input_defaults = {"feed_concentration": (1.0, 4.0)}
    nominal_inputs = {"flow": (0.1, 0.2), **input_defaults}
    units = (
        {"t": "min", "level": "m"}
        | dict.fromkeys(("flow", "outflow"), "m³/min")
        | dict.fromkeys(("feed_concentration", "concentration"), "kmol/m³")
    )

    def derivative(self, t: float, x: Array, flow: Array, feed: Array) -> list[Any]:
        if flow.size != feed.size:
            raise DiagramError(f"there are {flow.size} flows, but {feed.size} feed concentrations")
        level, concentration = x
        held = self.area * np.maximum(level, _SHALLOW)
        rise = (flow.sum() - self.outlet * root(level)) / self.area
        return [rise, flow @ (feed - concentration) / held]

    def output(self, t: float, x: Array, flow: Array, feed: Array) -> tuple[Any, ...]:
        return x, x[0], x[1], self.outlet * root(x[0])


class GasTank(Holdup):
    """An ideal gas at one temperature, behind a linear valve.

        volume p' / (R temperature) = (supply_pressure - p) / resistance

    The defaults are our own, in SI units with mol.

    Example:
        >>> GasTank(volume=2)
        GasTank(volume=2.0)
    """

    volume: Positive = 1.0
    resistance: Positive = 1e5
    _: dataclasses.KW_ONLY
    temperature: Positive = 300.0
    initial: Values = given(1e5)

    inputs = ("supply_pressure",)
    outputs = ("pressure",)
    states = ("p",)
    nominal_inputs = {"supply_pressure": 2e5}
    units = {"t": "s", "supply_pressure": "Pa", "pressure": "Pa"}

    def derivative(self, t: float, x: Array, supply: Array) -> Array:
        return (supply - x) / self.resistance * GAS_CONSTANT * self.temperature / self.volume


class UTube(Plant):
    """A manometer: density length h'' + friction h' + 2 density gravity h = pressure.

    h is the rise in one leg, and `length` that of the whole column. The defaults are our own, in
    SI units.

    Example:
        >>> UTube(initial=[0.1, 0]).states
        ('h', 'v')
    """

    length: Positive = 1.0
    friction: NonNegative = 1000.0
    _: dataclasses.KW_ONLY
    density: Positive = 1000.0
    gravity: Positive = 9.81
    initial: Values = given(0.0)

    inputs = ("pressure",)
    outputs = ("level", "velocity")
    states = ("h", "v")
    input_defaults = nominal_inputs = {"pressure": 0.0}
    units = {"t": "s", "pressure": "Pa", "level": "m", "velocity": "m/s"}

    def derivative(self, t: float, x: Array, pressure: Array) -> list[Any]:
        level, velocity = x
        push = pressure - self.friction * velocity - 2 * self.density * self.gravity * level
        return [velocity, push / (self.density * self.length)]

    def output(self, t: float, x: Array, pressure: Array) -> tuple[Any, ...]:
        return x[0], x[1]
