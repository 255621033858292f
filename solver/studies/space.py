"""Some of a diagram's parameters, as one vector for an optimiser."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from holdloop.blocks.parameters import Array, Limits, validator
from holdloop.diagrams.addresses import split_indices, value_at
from holdloop.diagrams.diagram import Diagram
from holdloop.errors import DiagramError, suggest


class _Unknown(NamedTuple):
    address: str
    positions: Any  # within the flattened parameter, in the shape of what is unknown


class Space:
    """A name is "block.name", or that with indices, such as "plant.den[0]".

    The optimiser sees each number as 1 plus its change over its size, so that units do not matter.
    """

    def __init__(
        self, diagram: Diagram, names: Sequence[str], bounds: Mapping[str, Any] | None
    ) -> None:
        self.diagram, self._whole = diagram, dict[str, Array]()
        names = [names] if isinstance(names, str) else list(names)
        self._unknowns = {name: self._unknown(name) for name in names}
        for name in set(bounds or ()) - set(names):
            raise DiagramError(
                f"{name!r} has bounds, but is not to be found. {suggest(name, names)}"
            )
        places = [(u.address, p) for u in self._unknowns.values() for p in np.ravel(u.positions)]
        if not places or len(set(places)) < len(places):
            raise DiagramError("Name each parameter to find once, and at least one.")
        self.labels = [
            name + "".join(f"[{i}]" for i in index)
            for name, unknown in self._unknowns.items()
            for index in np.ndindex(np.shape(unknown.positions))
        ]
        given = np.array([self._whole[address].flat[position] for address, position in places])
        lower, upper = np.hstack([self._bounds(name, (bounds or {}).get(name)) for name in names])
        self._start = np.clip(given, lower, upper)
        width = np.where(np.isfinite(upper - lower), (upper - lower) / 10, 1.0)
        self.sizes = np.where(self._start != 0, np.abs(self._start), width)
        self.start = np.ones(given.size)
        lower = np.array(
            [max(b, 0.0) if self._stops_at_zero(i) else b for i, b in enumerate(lower)]
        )
        self.lower, self.upper = (
            1 + (bound - self._start) / self.sizes for bound in (lower, upper)
        )
        self._limits = lower, upper

    @property
    def addresses(self) -> list[str]:
        return list(self._whole)

    def values(self, z: Array) -> Array:
        return np.asarray(np.clip(self._start + (z - 1) * self.sizes, *self._limits))

    def by_name(self, values: Array) -> dict[str, Any]:
        ends = np.cumsum([np.size(unknown.positions) for unknown in self._unknowns.values()])
        pairs = zip(self._unknowns.items(), np.split(values, ends[:-1]), strict=True)
        return {
            name: own.reshape(u.positions.shape) if u.positions.ndim else float(own[0])
            for (name, u), own in pairs
        }

    def params(self, values: Array) -> dict[str, Any]:
        """Whole parameters, as `simulate` takes them."""
        whole = {address: value.copy() for address, value in self._whole.items()}
        for unknown, value in zip(
            self._unknowns.values(), self.by_name(values).values(), strict=True
        ):
            whole[unknown.address].flat[unknown.positions] = value
        return {address: value.tolist() for address, value in whole.items()}

    def _unknown(self, name: str) -> _Unknown:
        address, indices = split_indices(name)
        path, field = self.diagram.locate(address)[0]
        value = value_at(self.diagram[path], field)
        try:
            if value is None or isinstance(value, int | str):
                raise TypeError
            whole = self._whole.setdefault(address, np.array(value, dtype=float))
            positions = np.arange(whole.size).reshape(whole.shape)[indices]
        except (TypeError, ValueError, IndexError):
            raise DiagramError(
                f"{name!r} must name real numbers, but {address!r} is {value!r:.60}."
            ) from None
        if not np.isfinite(whole.flat[positions]).all():
            raise DiagramError(f"{name!r} needs a finite value to start from.")
        return _Unknown(address, positions)

    def _bounds(self, name: str, given: Any) -> Array:
        size = np.size(self._unknowns[name].positions)
        try:
            bounds = np.array([np.broadcast_to(b, size) for b in validator(Limits)(given)])
        except ValueError as error:
            raise DiagramError(f"The bounds of {name!r} {error}, but they are {given!r}.") from None
        if np.any(bounds[0] == bounds[1]):
            raise DiagramError(f"The bounds of {name!r} leave no room: {given!r}.")
        return bounds

    def _stops_at_zero(self, index: int) -> bool:
        """Whether its block refuses a negative value, as for a dead time."""
        values = self._start.copy()
        values[index] = -1e-6 * self.sizes[index]
        try:
            self.diagram.with_params(self.params(values))
        except DiagramError:
            return bool(self._start[index] >= 0)
        return False
