"""A stirred tank with any reactions, written as text."""

from __future__ import annotations

import dataclasses
import functools
import re
from typing import Any, NamedTuple

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import (
    Array,
    NonNegative,
    OptionalValues,
    Positive,
    Values,
    given,
)
from holdloop.errors import DiagramError, suggest
from holdloop.library.plants.common import (
    ZERO_CELSIUS,
    check_celsius,
    check_not_negative,
    check_sizes,
)

_TERM = re.compile(r"\s*([1-9]\d?)?\s*([^\W\d]\w*)\s*")
_ROOM_TEMPERATURE = 25.0  # °C


class _Reaction(NamedTuple):
    """The coefficients on each side, by species."""

    reactants: dict[str, int]
    products: dict[str, int]

    def made_per_rate(self, species: str) -> float:
        made = self.products.get(species, 0) - self.reactants.get(species, 0)
        return made / (next(iter(self.reactants.values())) * next(iter(self.products.values())))


def _parsed(reaction: str) -> _Reaction:
    sides = [[_TERM.fullmatch(term) for term in side.split("+")] for side in reaction.split("->")]
    if len(sides) != 2 or not all(sides[0] + sides[1]):
        raise ValueError(f"each of 'reactions' must read like '2 A + B -> C', not {reaction!r}")
    parsed = _Reaction({}, {})
    for coefficients, terms in zip(parsed, sides, strict=True):
        for term in filter(None, terms):
            coefficients[term[2]] = coefficients.get(term[2], 0) + int(term[1] or 1)
    return parsed


class ReactionNetwork(Block):
    """A full, stirred tank with any reactions: c' = dilution (feed_concentration - c) + reactions.

    A reaction "a X -> b Y" has the rate r = k cX^a. It uses X at r / b and makes Y at r / a, so
    that "2 A -> D" uses A at k cA². Further species, as in "A + 2 B -> C + D", multiply r by their
    own power if they react, and keep their proportion to the first. The state has the species in
    the order in which they are first named. `feed` gives the default `feed_concentration`.

    With `enthalpies`, the temperatures T and Tc of tank and jacket follow as states, in °C, and
    each k is its rate constant times exp(-activation_temperature / (T + 273.15)):

        T'  = dilution (feed_temperature - T)
              + (conductance (Tc - T) / volume - sum(r enthalpies)) / volumetric_heat_capacity
        Tc' = (cooling + conductance (T - Tc)) / jacket_heat_capacity

    `cooling` is the heat given to the jacket. Any consistent units will do. By default it starts
    full of solvent at 25 °C, which is also the default `feed_temperature`.

    Example:
        >>> ReactionNetwork(["A -> B", "B -> C", "2 A -> D"], [0.8, 1.7, 0.2], {"A": 10}).states
        ('cA', 'cB', 'cC', 'cD')
    """

    reactions: tuple[str, ...]
    rate_constants: Values
    feed: dict[str, NonNegative]
    _: dataclasses.KW_ONLY
    initial: OptionalValues = None
    enthalpies: OptionalValues = None
    activation_temperatures: Values = given(0.0)
    volume: Positive = 1.0
    volumetric_heat_capacity: Positive = 4.2
    conductance: NonNegative = 0.0
    jacket_heat_capacity: Positive = 1.0

    @functools.cached_property
    def _reactions(self) -> tuple[_Reaction, ...]:
        return tuple(map(_parsed, self.reactions))

    @property
    def species(self) -> tuple[str, ...]:
        return tuple({name: 0 for each in self._reactions for side in each for name in side})

    @property
    def _thermal(self) -> bool:
        return self.enthalpies is not None

    @property
    def states(self) -> tuple[str, ...]:
        return (*(f"c{name}" for name in self.species), *(("T", "Tc") if self._thermal else ()))

    @property
    def inputs(self) -> tuple[str, ...]:
        if self._thermal:
            return ("dilution", "cooling", "feed_concentration", "feed_temperature")
        return ("dilution", "feed_concentration")

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("concentration", *self.states)

    @property
    def input_defaults(self) -> dict[str, Any]:
        feed = {"feed_concentration": [self.feed.get(name, 0.0) for name in self.species]}
        thermal = {"cooling": 0.0, "feed_temperature": _ROOM_TEMPERATURE}
        return {**feed, **(thermal if self._thermal else {})}

    @property
    def nominal_inputs(self) -> dict[str, Any]:
        return {"dilution": 1.0} | self.input_defaults

    @property
    def units(self) -> dict[str, str]:
        return dict.fromkeys(("feed_temperature", "T", "Tc") if self._thermal else (), "°C")

    def check(self) -> None:
        if not self.reactions:
            raise ValueError("'reactions' must not be empty")
        for name in sorted(self.feed.keys() - set(self.species)):
            raise ValueError(
                f"'feed' has {name!r}, but no reaction has. {suggest(name, self.species)}"
            )
        check_sizes(self, len(self.reactions), "rate_constants", "activation_temperatures")
        check_not_negative(self, "rate_constants", "activation_temperatures")
        if self._thermal:
            check_sizes(self, len(self.reactions), "enthalpies")
        elif self.activation_temperatures.any() or self.conductance:
            raise ValueError("'activation_temperatures' and 'conductance' need 'enthalpies'")
        if self.initial is not None:
            check_sizes(self, len(self.states), "initial")
            if np.any(self.initial_state()[: len(self.species)] < 0):
                raise ValueError("'initial' must have no negative concentration")
            check_celsius(self.initial_state()[len(self.species) :])

    def initial_state(self) -> Any:
        if self.initial is not None:
            return self.initial * np.ones(len(self.states))
        return np.where(np.arange(len(self.states)) < len(self.species), 0.0, _ROOM_TEMPERATURE)

    def derivative(self, t: float, x: Array, *inputs: Array) -> list[Any]:
        port, species = dict(zip(self.inputs, inputs, strict=True)), self.species
        dilution, feed, c = port["dilution"], port["feed_concentration"], x[: len(species)]
        if feed.size != c.size:
            raise DiagramError(
                f"'feed_concentration' needs a value for each of {', '.join(species)}"
            )
        orders = np.array([[each.reactants.get(s, 0) for s in species] for each in self._reactions])
        made = np.array([[each.made_per_rate(s) for each in self._reactions] for s in species])
        rates = self.rate_constants * np.prod(c**orders, axis=1)
        if not self._thermal:
            return [dilution * (feed - c) + made @ rates]
        T, Tc = x[-2:]
        rates = rates * np.exp(-self.activation_temperatures / (T + ZERO_CELSIUS))
        to_jacket = self.conductance * (T - Tc)
        loss = to_jacket / self.volume + np.sum(rates * self.enthalpies)
        return [
            dilution * (feed - c) + made @ rates,
            dilution * (port["feed_temperature"] - T) - loss / self.volumetric_heat_capacity,
            (port["cooling"] + to_jacket) / self.jacket_heat_capacity,
        ]

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        return x[: len(self.species)], *x
