"""A python-control system that keeps its operating point through the usual steps of a design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import control
import numpy as np


class _AtPoint:
    """Without its point, a controller that is designed from it would silently work about zero."""

    operating_point: Any
    input_labels: list[str]
    output_labels: list[str]

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)  # type: ignore[misc]
        point = _parts(self.operating_point)
        kept = {
            "u": [self.input_labels.index(name) for name in part.input_labels],
            "y": [self.output_labels.index(name) for name in part.output_labels],
        }
        values = {name: np.take(point[name], kept[name]) for name in kept if name in point}
        return at_point(part, moved(self.operating_point, **values))


class Fitted(_AtPoint, control.TransferFunction):  # type: ignore[misc]
    def sample(self, *arguments: Any, **options: Any) -> Any:
        return at_point(super().sample(*arguments, **options), self.operating_point)


class Linearized(_AtPoint, control.StateSpace):  # type: ignore[misc]
    def sample(self, Ts: float, method: str = "zoh", *others: Any, **options: Any) -> Any:
        from holdloop.design.linear.sampling import discretize

        sampled = super().sample(Ts, method, *others, **options)
        point = discretize(self, Ts).operating_point
        # Only under a zero-order hold do the states keep their meaning.
        return at_point(
            sampled, point if method == "zoh" else moved(point, x=np.zeros(self.nstates))
        )


def at_point(system: Any, point: Any) -> Any:
    kind = Fitted if isinstance(system, control.TransferFunction) else Linearized
    model = kind(system, name=system.name)
    model.operating_point = point
    return model


def moved(point: Any, **parts: Any) -> Any:
    """The point, a named tuple or a dict, with some parts replaced."""
    return {**point, **parts} if isinstance(point, Mapping) else point._replace(**parts)


def _parts(point: Any) -> Mapping[str, Any]:
    return point if isinstance(point, Mapping) else point._asdict()
