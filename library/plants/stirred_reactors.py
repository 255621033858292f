"""Stirred tanks with one exothermic reaction of first order."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import (
    Array,
    NonNegative,
    Positive,
    Real,
    Values,
    given,
)
from holdloop.library.plants.common import (
    check_not_negative,
)


class _FirstOrderReactor(Block):
    """The contents of the tank, whatever cools them."""

    initial: Values
    _: dataclasses.KW_ONLY
    k0: NonNegative = 1e13
    activation_temperature: NonNegative = 11078.0
    heat_released: Real = 149280.0
    volume: Positive = 1.8
    density: Positive = 970.0
    heat_capacity: Positive = 4.05
    heat_transfer: NonNegative = 130.0
    area: NonNegative = 5.04

    def check(self) -> None:
        if self.initial.size != len(self.states) or np.any(self.initial[1:] <= 0):
            raise ValueError(
                f"'initial' must have a value for each of {', '.join(self.states)}, with "
                f"temperatures in kelvin, but it is {self.initial.tolist()}"
            )
        check_not_negative(self, "initial")

    def initial_state(self) -> Array:
        return self.initial

    def _to_coolant(self, T: Any, Tc: Any) -> Any:
        return self.heat_transfer * self.area * (T - Tc)

    def _balances(self, x: Array, Tc: Any, feed: Array, T_in: Array, flow: Array) -> list[Any]:
        cA, T = x[:2]
        dilution = flow / self.volume
        rate = self.k0 * np.exp(-self.activation_temperature / T) * cA
        heat = self.heat_released * rate - self._to_coolant(T, Tc) / self.volume
        return [
            dilution * (feed - cA) - rate,
            dilution * (T_in - T) + heat / (self.density * self.heat_capacity),
        ]

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        return x[1], x[0], *x[2:]


_FEED = {"feed_concentration": 0.88, "feed_temperature": 370.0, "flow": 0.25}
_UNITS = (
    {"t": "min", "flow": "m³/min"}
    | dict.fromkeys(("feed_concentration", "concentration"), "kmol/m³")
    | dict.fromkeys(("feed_temperature", "temperature", "coolant_temperature"), "K")
)


class StirredTankReactor(_FirstOrderReactor):
    """A stirred tank with the reaction A -> B, whose coolant's temperature Tc is an input.

        cA' = q (cA_in - cA) - r               r = k0 exp(-activation_temperature / T) cA
        T'  = q (T_in - T) + (heat_released r - U (T - Tc) / volume) / (density heat_capacity)

    q = flow / volume and U = heat_transfer * area. Units are kmol, kg, kJ, m, min and K. We gave it
    the values of `JacketedReactor`, and it starts at that steady state.

    Example:
        >>> StirredTankReactor(initial=[0.88, 370]).outputs
        ('temperature', 'concentration')
    """

    initial: Values = given((0.03449604, 385.87742))

    inputs = ("coolant_temperature", *_FEED)
    outputs = ("temperature", "concentration")
    states = ("cA", "T")
    input_defaults = _FEED
    nominal_inputs = {"coolant_temperature": 361.51753} | _FEED
    units = _UNITS

    def derivative(
        self, t: float, x: Array, Tc: Array, feed: Array, T_in: Array, flow: Array
    ) -> list[Any]:
        return self._balances(x, Tc, feed, T_in, flow)


class JacketedReactor(_FirstOrderReactor):
    """A `StirredTankReactor` with a stirred jacket, through which `coolant_flow` passes.

        jacket_volume Tc' = coolant_flow (coolant_inlet_temperature - Tc)
                            + heat_transfer area (T - Tc) / (coolant_density coolant_heat_capacity)

    The defaults are those of Mikleš and Fikar, in kmol, kg, kJ, m, min and K. It starts at the
    steady state of its nominal inputs.

    Example:
        >>> JacketedReactor().states
        ('cA', 'T', 'Tc')
    """

    initial: Values = given((0.03449529, 385.87772, 361.51825))
    _: dataclasses.KW_ONLY
    jacket_volume: Positive = 0.7
    coolant_density: Positive = 998.0
    coolant_heat_capacity: Positive = 4.18

    inputs = ("coolant_flow", *_FEED, "coolant_inlet_temperature")
    outputs = ("temperature", "concentration", "coolant_temperature")
    states = ("cA", "T", "Tc")
    input_defaults = _FEED | {"coolant_inlet_temperature": 285.0}
    nominal_inputs = {"coolant_flow": 0.05} | input_defaults
    units = _UNITS | {"coolant_flow": "m³/min", "coolant_inlet_temperature": "K"}

    def derivative(self, t: float, x: Array, *inputs: Array) -> list[Any]:
        coolant_flow, feed, T_in, flow, Tc_in = inputs
        T, Tc = x[1:]
        warming = self._to_coolant(T, Tc) / (self.coolant_density * self.coolant_heat_capacity)
        dTc = (coolant_flow * (Tc_in - Tc) + warming) / self.jacket_volume
        return [*self._balances(x, Tc, feed, T_in, flow), dTc]
