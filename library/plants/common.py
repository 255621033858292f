"""What the plants share: checks of array parameters, and pieces of balance equations."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array

ZERO_CELSIUS = 273.15  # K

#: How many parts a plant is divided into.
Cells = Annotated[int, Field(ge=1, le=10_000)]


class Plant(Block, abstract=True):
    """A block whose parameter `initial` is one number, or one for each of its `states`."""

    def check(self) -> None:
        check_sizes(self, len(self.states), "initial")

    def initial_state(self) -> Any:
        return self.initial * np.ones(len(self.states))  # type: ignore[attr-defined]


class Holdup(Plant, abstract=True):
    """A plant whose states are amounts, such as levels or concentrations."""

    def check(self) -> None:
        super().check()
        check_not_negative(self, "initial")


class Heated(Plant, abstract=True):
    """A plant whose states are temperatures in °C."""

    def check(self) -> None:
        super().check()
        check_celsius(self.initial)  # type: ignore[attr-defined]


def check_celsius(initial: Array) -> None:
    if np.any(initial <= -ZERO_CELSIUS):
        raise ValueError(
            f"'initial' must have no temperature below absolute zero, but it has {initial.min():g}"
        )


def check_sizes(block: Block, size: int, *names: str) -> None:
    """Each of these parameters is one number, or `size` of them."""
    for name in names:
        if (found := getattr(block, name).size) not in (1, size):
            raise ValueError(f"{name!r} must be one number or {size}, but it has {found}")


def check_positive(block: Block, *names: str) -> None:
    for name in names:
        if np.any((value := getattr(block, name)) <= 0):
            raise ValueError(f"{name!r} must be above zero, but it is {value.tolist()}")


def check_not_negative(block: Block, *names: str) -> None:
    for name in names:
        if np.any((value := getattr(block, name)) < 0):
            raise ValueError(f"{name!r} must not be negative, but it is {value.tolist()}")


def check_fractions(block: Block, *names: str) -> None:
    for name in names:
        if np.any(((value := getattr(block, name)) < 0) | (value > 1)):
            raise ValueError(f"{name!r} must be from 0 to 1, but it is {value.tolist()}")


def check_profiles(initial: Array, quantities: int, cells: int) -> None:
    if initial.size not in (1, quantities, quantities * cells):
        raise ValueError(
            f"'initial' must be one number, one for each of {quantities} quantities or one for "
            f"each of {quantities * cells} states, but it has {initial.size}"
        )


def profiles(initial: Array, quantities: int, cells: int) -> Array:
    """All cells of the first quantity, then of the next, from what `check_profiles` allows."""
    rows = np.reshape(initial, (min(np.size(initial), quantities), -1))
    return np.ravel(rows * np.ones((quantities, cells)))


def numbered(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{name}{number}" for number in range(1, count + 1))


def root(level: Array) -> Any:
    """The square root of a level, which a solver's step may take a little below zero."""
    return np.sqrt(np.maximum(level, 0.0))


def upstream(cells: Array, inlet: Array) -> Array:
    """What enters each cell of a stream that flows from the first to the last."""
    return np.concatenate([inlet, cells[:-1]])


def upstream_reversed(cells: Array, inlet: Array) -> Array:
    """What enters each cell of a stream that flows from the last to the first."""
    return np.concatenate([cells[1:], inlet])
