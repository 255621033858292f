"""A python-control system that keeps its operating point through the usual steps of a design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import control
import numpy as np


class Linearized(control.StateSpace):  # type: ignore[misc]
    """Without its point, a controller that is designed from it would silently work about zero."""

    operating_point: Any

    def sample(self, Ts: float, method: str = "zoh", *others: Any, **options: Any) -> Any:
        from holdloop.design.linear.sampling import discretize

        sampled = super().sample(Ts, method, *others, **options)
        point = discretize(self, Ts).operating_point
        # Only under a zero-order hold do the states keep their meaning.
        return at_point(
            sampled, point if method == "zoh" else moved(point, x=np.zeros(self.nstates))
        )

    def __getitem__(self, key: Any) -> Any:
        part, point = super().__getitem__(key), _parts(self.operating_point)
        kept = {
            "u": [self.input_labels.index(name) for name in part.input_labels],
            "y": [self.output_labels.index(name) for name in part.output_labels],
        }
        values = {name: np.take(point[name], kept[name]) for name in kept if name in point}
        return at_point(part, moved(self.operating_point, **values))


def at_point(system: Any, point: Any) -> Any:
    model = Linearized(system, name=system.name)
    model.operating_point = point
    return model


def moved(point: Any, **parts: Any) -> Any:
    """The point, a named tuple or a dict, with some parts replaced."""
    return {**point, **parts} if isinstance(point, Mapping) else point._replace(**parts)


def _parts(point: Any) -> Mapping[str, Any]:
    return point if isinstance(point, Mapping) else point._asdict()
