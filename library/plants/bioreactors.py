"""Continuous cultures."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

from holdloop.blocks.parameters import (
    Array,
    NonNegative,
    Positive,
    Values,
    given,
)
from holdloop.library.plants.common import (
    Holdup,
)


class _Culture(Holdup):
    """A stirred tank with biomass, its substrate and one more substance."""

    initial: Values

    inputs = ("dilution", "feed_substrate")


class Fermenter(_Culture):
    """Biomass x that grows on a substrate s and makes a product p, at the `dilution` rate D.

        x' = (mu - D) x        s' = -vs x + D (feed_substrate - s)        p' = vp x - D p

    `kinetics` gives the specific rates: mu = max_growth_rate s / (substrate_saturation + s), and vs
    and vp in proportion to it. A subclass may give any others. The defaults are our own, in g/l
    and h. It starts at the steady state of its nominal inputs; without biomass nothing grows.

    Example:
        >>> Fermenter(initial=[0.1, 50, 0]).outputs
        ('biomass', 'substrate', 'product')
    """

    initial: Values = given((4.9, 1.0, 22.05))
    _: dataclasses.KW_ONLY
    max_growth_rate: NonNegative = 0.4
    substrate_saturation: Positive = 1.0
    substrate_per_biomass: NonNegative = 10.0
    product_per_biomass: NonNegative = 4.5

    outputs = states = ("biomass", "substrate", "product")
    input_defaults = {"feed_substrate": 50.0}
    nominal_inputs = {"dilution": 0.2} | input_defaults
    units = {"t": "h", "dilution": "1/h"} | dict.fromkeys(("feed_substrate", *outputs), "g/l")

    def kinetics(self, biomass: float, substrate: float, product: float) -> Sequence[float]:
        """The specific rates of growth, of substrate use and of production."""
        growth = self.max_growth_rate * substrate / (self.substrate_saturation + substrate)
        return growth, self.substrate_per_biomass * growth, self.product_per_biomass * growth

    def derivative(self, t: float, x: Array, dilution: Array, feed: Array) -> list[Any]:
        biomass, substrate, product = x
        growth, use, production = self.kinetics(biomass, substrate, product)
        return [
            (growth - dilution) * biomass,
            dilution * (feed - substrate) - use * biomass,
            production * biomass - dilution * product,
        ]

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        return tuple(x)


class AerobicBioreactor(_Culture):
    """Yeast X that grows on glucose S and dissolved oxygen c, at the `dilution` rate D.

        X' = (mu - D) X
        S' = D (feed_substrate - S) - substrate_per_biomass mu X
        c' = oxygen_transfer (oxygen_solubility - c) - oxygen_per_biomass mu X - D c
        mu = max_growth_rate S / (substrate_saturation + S) * c / (oxygen_saturation + c)

    The model and its defaults are our own, for D from 0.05 to 0.25, in h, g/l and, for oxygen,
    mg/l. It starts at the steady state of its nominal inputs.

    Example:
        >>> AerobicBioreactor().outputs
        ('oxygen', 'biomass', 'substrate')
    """

    initial: Values = given((4.914646, 0.170708, 5.531929))
    _: dataclasses.KW_ONLY
    max_growth_rate: NonNegative = 0.4
    substrate_saturation: Positive = 0.5
    oxygen_saturation: Positive = 0.1
    substrate_per_biomass: NonNegative = 2.0
    oxygen_per_biomass: NonNegative = 1000.0
    oxygen_transfer: NonNegative = 250.0
    oxygen_solubility: NonNegative = 7.5

    outputs = ("oxygen", "biomass", "substrate")
    states = ("biomass", "substrate", "oxygen")
    input_defaults = {"feed_substrate": 10.0}
    nominal_inputs = {"dilution": 0.1} | input_defaults
    units = {"t": "h", "dilution": "1/h", "oxygen": "mg/l"} | dict.fromkeys(
        ("feed_substrate", "biomass", "substrate"), "g/l"
    )

    def derivative(self, t: float, x: Array, dilution: Array, feed: Array) -> list[Any]:
        biomass, substrate, oxygen = x
        fed = substrate / (self.substrate_saturation + substrate)
        aerated = oxygen / (self.oxygen_saturation + oxygen)
        growth = self.max_growth_rate * fed * aerated * biomass
        supply = self.oxygen_transfer * (self.oxygen_solubility - oxygen)
        return [
            growth - dilution * biomass,
            dilution * (feed - substrate) - self.substrate_per_biomass * growth,
            supply - self.oxygen_per_biomass * growth - dilution * oxygen,
        ]

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        return x[2], x[0], x[1]
