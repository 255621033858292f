"""The van de Vusse reactors: A -> B -> C and 2 A -> D, where B is the wanted product."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array, NonNegative, Positive, Real, Values, given
from holdloop.library.plants.common import ZERO_CELSIUS, Holdup


def _reaction_rates(k: Any, cA: Any, cB: Any) -> Array:
    return np.array([k[0] * cA, k[1] * cB, k[2] * cA**2])


def _balances(rates: Array, c: Array, dilution: Array, feed: Array) -> list[Any]:
    """The derivatives of cA, cB and, if `c` has them, cC and cD."""
    gains = [dilution * feed - rates[0] - rates[2], rates[0] - rates[1], rates[1], rates[2] / 2]
    return [gain - dilution * each for gain, each in zip(gains, c, strict=False)]


class IsothermalVanDeVusseReactor(Holdup):
    """A stirred tank at one temperature, with the reactions A -> B -> C and 2 A -> D.

        cA' = q (cA_in - cA) - k1 cA - k3 cA²        cC' = -q cC + k2 cB
        cB' = -q cB + k1 cA - k2 cB                  cD' = -q cD + k3 cA² / 2

    q is `dilution`, the flow over the volume, and cA_in is `feed_concentration`. Units are mol/l
    and minutes. It starts filled with solvent.

    Example:
        >>> IsothermalVanDeVusseReactor().states
        ('cA', 'cB', 'cC', 'cD')
    """

    initial: Values = given(0.0)
    _: dataclasses.KW_ONLY
    k1: NonNegative = 5 / 6
    k2: NonNegative = 5 / 3
    k3: NonNegative = 1 / 6

    inputs = ("dilution", "feed_concentration")
    outputs = ("concentration",)
    states = ("cA", "cB", "cC", "cD")
    input_defaults = {"feed_concentration": 10.0}
    nominal_inputs = {"dilution": 3.03} | input_defaults
    units = {
        "t": "min",
        "dilution": "1/min",
        "feed_concentration": "mol/l",
        "concentration": "mol/l",
    }

    def derivative(self, t: float, x: Array, dilution: Array, feed: Array) -> list[Any]:
        rates = _reaction_rates((self.k1, self.k2, self.k3), x[0], x[1])
        return _balances(rates, x, dilution, feed)


class VanDeVusseReactor(Block):
    """The cooled van de Vusse reactor of Klatt and Engell: A -> B -> C and 2 A -> D.

        cA' = q (cA_in - cA) - r1 - r3               r = (k1 cA, k2 cB, k3 cA²)
        cB' = -q cB + r1 - r2                        ki = ki0 exp(-Ei / (T + 273.15))
        T'  = q (T_in - T) + (U (Tc - T) / volume - r1 H1 - r2 H2 - r3 H3) / (density heat_capacity)
        Tc' = (cooling + U (T - Tc)) / (coolant_mass coolant_heat_capacity)

    q is `dilution` (5 to 35 in the benchmark), `cooling` is the heat given to the jacket (-8500
    to 0), and U = heat_transfer * area. The inputs are not limited here. Ei are activation energies
    over the gas constant. Units are h, mol, l, kg, kJ, m² and °C.

    The first output is (cB, T); `state` has all states, and each has a port of its own too. With
    `byproducts`, cC and cD follow as further states, from zero unless `initial` has six values.
    It starts at the steady state of its nominal inputs.

    Example:
        >>> VanDeVusseReactor(initial=[0, 0, 134.15, 128.96]).outputs
        ('measured', 'state', 'cA', 'cB', 'T', 'Tc')
    """

    initial: Values = given((1.234406, 0.899824, 134.14896, 128.96289))
    _: dataclasses.KW_ONLY
    k10: NonNegative = 1.287e12
    k20: NonNegative = 1.287e12
    k30: NonNegative = 9.043e9
    E1: NonNegative = 9758.3
    E2: NonNegative = 9758.3
    E3: NonNegative = 8560.0
    H1: Real = 4.2
    H2: Real = -11.0
    H3: Real = -41.85
    density: Positive = 0.9342
    heat_capacity: Positive = 3.01
    heat_transfer: NonNegative = 4032.0
    area: NonNegative = 0.215
    volume: Positive = 10.01
    coolant_mass: Positive = 5.0
    coolant_heat_capacity: Positive = 2.0
    byproducts: bool = False

    inputs = ("dilution", "cooling", "feed_concentration", "feed_temperature")
    input_defaults = {"feed_concentration": 5.1, "feed_temperature": 130.0}
    nominal_inputs = {"dilution": 18.83, "cooling": -4495.7} | input_defaults
    units = (
        {"t": "h", "dilution": "1/h", "cooling": "kJ/h"}
        | dict.fromkeys(("feed_concentration", "cA", "cB", "cC", "cD"), "mol/l")
        | dict.fromkeys(("feed_temperature", "T", "Tc"), "°C")
    )

    @property
    def states(self) -> tuple[str, ...]:
        return ("cA", "cB", "T", "Tc", *(("cC", "cD") if self.byproducts else ()))

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("measured", "state", *self.states)

    def check(self) -> None:
        if self.initial.size not in (4, len(self.states)):
            raise ValueError(f"'initial' must have a value for each of {', '.join(self.states)}")
        if np.any(self.initial < [0, 0, -ZERO_CELSIUS, -ZERO_CELSIUS, 0, 0][: self.initial.size]):
            raise ValueError(
                "'initial' must have no negative concentration and no temperature below absolute "
                f"zero, but it is {self.initial.tolist()}"
            )

    def initial_state(self) -> list[Any]:
        return [self.initial, np.zeros(len(self.states) - self.initial.size)]

    def derivative(
        self, t: float, x: Array, dilution: Array, cooling: Array, feed: Array, T_in: Array
    ) -> list[Any]:
        cA, cB, T, Tc, *byproducts = x
        arrhenius = ((self.k10, self.E1), (self.k20, self.E2), (self.k30, self.E3))
        k = [factor * np.exp(-energy / (T + ZERO_CELSIUS)) for factor, energy in arrhenius]
        rates = _reaction_rates(k, cA, cB)
        dc = _balances(rates, np.array([cA, cB, *byproducts]), dilution, feed)
        absorbed = rates[0] * self.H1 + rates[1] * self.H2 + rates[2] * self.H3
        to_jacket = self.heat_transfer * self.area * (T - Tc)
        loss = (absorbed + to_jacket / self.volume) / (self.density * self.heat_capacity)
        dTc = (cooling + to_jacket) / (self.coolant_mass * self.coolant_heat_capacity)
        return [*dc[:2], dilution * (T_in - T) - loss, dTc, *dc[2:]]

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        return x[1:3], x, *x
