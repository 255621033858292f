"""Columns that separate mixtures."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import (
    Array,
    NonNegative,
    Positive,
    Values,
    given,
)
from holdloop.library.plants.common import (
    Cells,
    Plant,
    check_fractions,
    check_positive,
    check_profiles,
    check_sizes,
    numbered,
    profiles,
    upstream,
    upstream_reversed,
)


class PackedAbsorber(Block):
    """A liquid that washes one component out of a gas, along a column of upwind `cells`.

        gas_holdup dy/dt = -gas_flow dy/dz - N         N = mass_transfer (y - equilibrium x)
        liquid_holdup dx/dt = liquid_flow dx/dz + N

    y and x are mole fractions. The gas enters at z = 0 and the liquid at z = length, or also at 0
    if it is `cocurrent`. Flows must not be negative. The state is all y and then all x, from z = 0;
    `initial` may give one value for each phase. The defaults are our own, in mol, m and s.

    Example:
        >>> PackedAbsorber(cells=2, cocurrent=True).states
        ('y1', 'y2', 'x1', 'x2')
    """

    cells: Cells = 50
    _: dataclasses.KW_ONLY
    cocurrent: bool = False
    length: Positive = 5.0
    mass_transfer: NonNegative = 6.0
    equilibrium: NonNegative = 1.2
    gas_holdup: Positive = 2.0
    liquid_holdup: Positive = 200.0
    initial: Values = given(0.0)

    inputs = ("gas_feed", "liquid_feed", "gas_flow", "liquid_flow")
    outputs = ("gas_outlet", "liquid_outlet", "gas", "liquid")
    input_defaults = {"liquid_feed": 0.0, "gas_flow": 10.0, "liquid_flow": 20.0}
    nominal_inputs = {"gas_feed": 0.05} | input_defaults
    units = {"t": "s", "gas_flow": "mol/s", "liquid_flow": "mol/s"} | dict.fromkeys(
        (*inputs[:2], *outputs), "mol/mol"
    )

    @property
    def states(self) -> tuple[str, ...]:
        return numbered("y", self.cells) + numbered("x", self.cells)

    def check(self) -> None:
        check_profiles(self.initial, 2, self.cells)
        check_fractions(self, "initial")

    def initial_state(self) -> Array:
        return profiles(self.initial, 2, self.cells)

    def derivative(
        self, t: float, x: Array, y_in: Array, x_in: Array, gas_flow: Array, liquid_flow: Array
    ) -> list[Any]:
        gas, liquid = x.reshape(2, -1)
        spacing = self.length / self.cells
        absorbed = self.mass_transfer * (gas - self.equilibrium * liquid)
        arriving = (upstream if self.cocurrent else upstream_reversed)(liquid, x_in)
        return [
            (gas_flow * (upstream(gas, y_in) - gas) / spacing - absorbed) / self.gas_holdup,
            (liquid_flow * (arriving - liquid) / spacing + absorbed) / self.liquid_holdup,
        ]

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        gas, liquid = x.reshape(2, -1)
        return gas[-1], liquid[-1 if self.cocurrent else 0], gas, liquid


class DistillationColumn(Plant):
    """A binary column with constant holdups and molar flows, a boiling feed and a total condenser.

        H[i] x[i]' = L[i + 1] x[i + 1] - L[i] x[i] + boilup (y[i - 1] - y[i]) + what is fed

    x and y are the light component's fractions in liquid and vapour, y = `vapor_fraction(x)`. The
    liquid flow L is `reflux` above the feed tray, and `reflux` + `feed_flow` from there down. The
    state runs upwards: the reboiler xW, the trays, the condenser xD. The first output is (xD, xW).

    `product_flow` is the distillate, boilup - reflux, and the bottoms, reflux + feed_flow - boilup.
    The model holds while neither is negative. The defaults are our own, in kmol and min.

    Example:
        >>> DistillationColumn(trays=3, feed_tray=2).states
        ('xW', 'x1', 'x2', 'x3', 'xD')
    """

    trays: Cells = 8
    feed_tray: Cells = 4
    _: dataclasses.KW_ONLY
    relative_volatility: Positive = 2.5
    tray_holdup: Values = given(0.5)
    condenser_holdup: Positive = 5.0
    reboiler_holdup: Positive = 5.0
    initial: Values = given(0.5)

    inputs = ("reflux", "boilup", "feed_flow", "feed_composition")
    outputs = ("product_composition", "composition", "product_flow")
    input_defaults = {"feed_flow": 1.0, "feed_composition": 0.5}
    nominal_inputs = {"reflux": 2.0, "boilup": 2.5} | input_defaults
    units = (
        {"t": "min"}
        | dict.fromkeys((*inputs[:3], "product_flow"), "kmol/min")
        | dict.fromkeys(("feed_composition", *outputs[:2]), "mol/mol")
    )

    @property
    def states(self) -> tuple[str, ...]:
        return ("xW", *numbered("x", self.trays), "xD")

    def check(self) -> None:
        if self.feed_tray > self.trays:
            raise ValueError(
                f"'feed_tray' ({self.feed_tray}) must not exceed 'trays' ({self.trays})"
            )
        check_sizes(self, self.trays, "tray_holdup")
        check_positive(self, "tray_holdup")
        super().check()
        check_fractions(self, "initial")

    def vapor_fraction(self, x: Array) -> Array:
        """The equilibrium curve. A subclass may give another."""
        return self.relative_volatility * x / (1 + (self.relative_volatility - 1) * x)

    def derivative(
        self, t: float, x: Array, reflux: Array, boilup: Array, feed: Array, xF: Array
    ) -> list[Any]:
        tray = np.arange(1, self.trays + 2)  # the condenser comes last
        falling = (reflux + feed * (tray <= self.feed_tray)) * x[1:]
        rising = boilup * self.vapor_fraction(x[:-1])
        upwards = rising - falling  # of the light component, from each stage to the next
        fed = feed * xF * (tray[:-1] == self.feed_tray)
        return [
            (-upwards[0] - (reflux + feed - boilup) * x[0]) / self.reboiler_holdup,
            (upwards[:-1] - upwards[1:] + fed) / self.tray_holdup,
            (upwards[-1] - (boilup - reflux) * x[-1]) / self.condenser_holdup,
        ]

    def output(
        self, t: float, x: Array, reflux: Array, boilup: Array, feed: Array, xF: Array
    ) -> tuple[Any, ...]:
        return [x[-1], x[0]], x, [boilup - reflux, reflux + feed - boilup]
