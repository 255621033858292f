"""How blocks take an operating point, so that users wire real units.

A block that holds a linear model has the keyword-only parameter `operating_point: Point`. Inside,
it subtracts the point from what it reads, and adds it to what it gives. The point is the *plant's*:

    x   its states
    u   its inputs, which are a controller's outputs
    y   its outputs, which are a controller's measurements and setpoints

What is not given is zero. The parameter takes the model from `hl.linearize`, or that model's
`operating_point`, or a dict with some of the three keys; it keeps and saves a dict. A block's
`initial` state is in real units where it stands for the plant's, and is `x` by default.

    operating_point: Point = None                          # declare it
    at(self.operating_point, "y", outputs)                 # read it; `check` does so too
    cls(..., operating_point=point_of(system, override))   # in a method that takes a model
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np
from pydantic import PlainValidator

from holdloop.blocks.parameters import Array, Vector, validator

_PARTS = {"x": "states", "u": "inputs", "y": "outputs"}


def _checked(value: Any) -> dict[str, Array]:
    value = getattr(value, "operating_point", value)
    if all(hasattr(value, part) for part in _PARTS):
        value = {part: getattr(value, part) for part in _PARTS}
    if not isinstance(value, Mapping) or value.keys() - _PARTS.keys():
        # An `hl.OperatingPoint` does not say which of its signals the model has, or in what order.
        raise ValueError(
            "must be the model from hl.linearize(plant, at=point), or a dict with some of the "
            "keys 'x', 'u' and 'y'"
        )
    return {part: validator(Vector)(value[part]) for part in _PARTS if part in value}


if TYPE_CHECKING:
    Point: TypeAlias = Any
else:
    Point = Annotated[Any, PlainValidator(lambda value: _checked(value))] | None


def at(point: Mapping[str, Array] | None, part: str, count: int) -> Array:
    """The `count` values of "x", "u" or "y" at the point; a ValueError if it has another number."""
    values = np.zeros(count) if point is None else point.get(part, np.zeros(count))
    if values.size != count:
        raise ValueError(
            f"'operating_point' has {values.size} values of {part!r}, but it needs one for each "
            f"of the plant's {count} {_PARTS[part]}"
        )
    return values


def point_of(system: Any, override: Any = None) -> Any:
    """The point that the user gave, or else the one that the model carries, or else None."""
    return getattr(system, "operating_point", None) if override is None else override
