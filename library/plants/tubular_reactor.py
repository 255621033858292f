"""A cooled tubular reactor."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import (
    Array,
    Count,
    NonNegative,
    Positive,
    Values,
    given,
)
from holdloop.library.plants.common import (
    Cells,
    check_not_negative,
    check_profiles,
    check_sizes,
    numbered,
    profiles,
    upstream,
    upstream_reversed,
)

_QUANTITIES = ("cA", "cB", "T", "Tw", "Tc")
_SENSORS = 10


class TubularReactor(Block):
    """A bundle of tubes with the reactions A -> B -> C, in a shell of counter-current coolant.

        dcA/dt = -v dcA/dz - r1               r1 = k10 exp(-E1 / T) cA
        dcB/dt = -v dcB/dz + r1 - r2          r2 = k20 exp(-E2 / T) cB
        C dT/dt = -C v dT/dz + (heat released by r1 and r2) - Q1
        Cw dTw/dt = Q1 - Q2                   Q1 = pi inner_diameter inner_heat_transfer (T - Tw)
        Cc dTc/dt = Cc vc dTc/dz + Q2         Q2 = pi outer_diameter outer_heat_transfer (Tw - Tc)

    C, Cw and Cc are the heat capacities of fluid, wall and coolant, per length and tube. v and vc
    are the velocities of `flow` and `coolant_flow`, which must not be negative. E1 and E2 are
    activation energies over the gas constant.

    The state is cA in all upwind `cells` from the feed on, then cB, T, Tw and Tc; `initial` may
    give one value for each of the five. The first output is the mean of T at the end of each tenth
    of the length. The defaults are our own, in kmol, kg, kJ, m, s and K. It starts full of solvent.

    Example:
        >>> len(TubularReactor(cells=20).states)
        100
    """

    cells: Cells = 100
    _: dataclasses.KW_ONLY
    length: Positive = 8.0
    tubes: Count = 1200
    inner_diameter: Positive = 0.02
    outer_diameter: Positive = 0.024
    shell_diameter: Positive = 1.0
    k10: NonNegative = 5.61e16
    k20: NonNegative = 1.128e18
    E1: NonNegative = 13477.0
    E2: NonNegative = 15290.0
    heat_released: Values = given((5.8e4, 1.8e4))
    density: Positive = 985.0
    wall_density: Positive = 7800.0
    coolant_density: Positive = 998.0
    heat_capacity: Positive = 4.05
    wall_heat_capacity: Positive = 0.71
    coolant_heat_capacity: Positive = 4.18
    inner_heat_transfer: NonNegative = 2.8
    outer_heat_transfer: NonNegative = 2.56
    initial: Values = given((0.0, 0.0, 323.0, 323.0, 293.0))

    input_defaults = {
        "feed_concentration": 2.85,
        "feed_temperature": 323.0,
        "flow": 0.15,
        "coolant_inlet_temperature": 293.0,
        "feed_product_concentration": 0.0,
    }
    nominal_inputs = {"coolant_flow": 0.27} | input_defaults
    inputs = tuple(nominal_inputs)
    outputs = ("mean_temperature", "outlet_concentration", "outlet_temperature", *_QUANTITIES)
    units = (
        {"t": "s", "flow": "m³/s", "coolant_flow": "m³/s"}
        | dict.fromkeys(("feed_concentration", "feed_product_concentration"), "kmol/m³")
        | dict.fromkeys(("outlet_concentration", "cA", "cB"), "kmol/m³")
        | dict.fromkeys(("feed_temperature", "coolant_inlet_temperature"), "K")
        | dict.fromkeys(("mean_temperature", "outlet_temperature", "T", "Tw", "Tc"), "K")
    )

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(name for each in _QUANTITIES for name in numbered(each, self.cells))

    def check(self) -> None:
        if self.outer_diameter <= self.inner_diameter:
            raise ValueError("'outer_diameter' must be above 'inner_diameter'")
        if self.shell_diameter**2 <= self.tubes * self.outer_diameter**2:
            raise ValueError(f"'shell_diameter' must leave room around {self.tubes} tubes")
        check_sizes(self, 2, "heat_released")
        check_profiles(self.initial, 5, self.cells)
        check_not_negative(self, "initial")
        if not self.initial_state()[2 * self.cells :].all():
            raise ValueError("'initial' must have temperatures above zero, in kelvin")

    def initial_state(self) -> Array:
        return profiles(self.initial, 5, self.cells)

    def derivative(self, t: float, x: Array, *inputs: Array) -> list[Any]:
        coolant_flow, cA_in, T_in, flow, Tc_in, cB_in = inputs
        cA, cB, T, Tw, Tc = x.reshape(5, -1)
        # Cross-sections, for one tube.
        bore = np.pi / 4 * self.inner_diameter**2
        wall = np.pi / 4 * self.outer_diameter**2 - bore
        shell = np.pi / 4 * self.shell_diameter**2 / self.tubes - wall - bore
        per_flow = self.cells / (self.length * self.tubes)
        renewal, coolant_renewal = per_flow * flow / bore, per_flow * coolant_flow / shell

        r1, r2 = self.k10 * np.exp(-self.E1 / T) * cA, self.k20 * np.exp(-self.E2 / T) * cB
        heats = self.heat_released * np.ones(2)
        to_wall = np.pi * self.inner_diameter * self.inner_heat_transfer * (T - Tw)
        to_coolant = np.pi * self.outer_diameter * self.outer_heat_transfer * (Tw - Tc)
        heat = heats[0] * r1 + heats[1] * r2 - to_wall / bore
        return [
            renewal * (upstream(cA, cA_in) - cA) - r1,
            renewal * (upstream(cB, cB_in) - cB) + r1 - r2,
            renewal * (upstream(T, T_in) - T) + heat / (self.density * self.heat_capacity),
            (to_wall - to_coolant) / (wall * self.wall_density * self.wall_heat_capacity),
            coolant_renewal * (upstream_reversed(Tc, Tc_in) - Tc)
            + to_coolant / (shell * self.coolant_density * self.coolant_heat_capacity),
        ]

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        cA, cB, T, Tw, Tc = x.reshape(5, -1)
        holding_a_sensor = (np.arange(1, _SENSORS + 1) * self.cells - 1) // _SENSORS
        return T[holding_a_sensor].mean(), [cA[-1], cB[-1]], T[-1], cA, cB, T, Tw, Tc
