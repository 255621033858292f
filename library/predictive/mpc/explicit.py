"""Predictive control that is solved in advance."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array, Limits, OptionalLimits
from holdloop.errors import DiagramError, SimulationError, suggest
from holdloop.library.estimators.common import check_width
from holdloop.library.predictive.mpc.controller import MPC
from holdloop.library.predictive.receding import FAILED, INFEASIBLE, infeasible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from holdloop.design.predictive.explicit import Region

_BORDER = 1e-6  # how far outside its region a law is used, in half widths of the ranges


class _Domain(NamedTuple):
    """The law's argument q."""

    names: tuple[str, ...]
    low: Array
    high: Array
    embedding: Array  # from [q; 1] to the program's parameters
    remembers: bool  # whether q ends with the last input


class _Table(NamedTuple):
    faces: Array  # of all regions, as rows that multiply [q; 1]
    ends: tuple[int, ...]
    laws: Array


class ExplicitMPC(Block):
    """The law of an `MPC` with `estimator="outside"`, as a table that needs no solver.

        u = gain q + offset,     in the region where matrix q <= bound

    q is the `state`, the `setpoint` and the `disturbance`, each within its range, and then the last
    input if that matters. Without a `setpoint_range` the setpoint is the operating point's, and
    has no port. `regions` lists the pieces, `coordinates` names the elements of q, and `plot` draws
    them. Their number grows quickly with the control horizon and the size of q.

    `status` is INFEASIBLE where there is no region, and FAILED outside the ranges. The run then
    stops, or the input is held, as the controller's `on_failure` says.

    Example:
        >>> model = {"A": 1, "B": 1, "sample_time": 1}
        >>> mpc = MPC(model, horizon=3, input_weight=1, limits=(-1, 1), estimator="outside")
        >>> len(ExplicitMPC(mpc, state_range=(-5, 5)).regions)
        3
    """

    controller: MPC
    _: dataclasses.KW_ONLY
    state_range: Limits
    setpoint_range: OptionalLimits = None
    disturbance_range: OptionalLimits = None

    outputs = ("u", "status")

    @property
    def sample_time(self) -> float | None:
        return self.controller.sample_time

    @property
    def offset(self) -> float:
        return self.controller.offset

    @property
    def inputs(self) -> Sequence[str]:
        unused = "setpoint" if self.setpoint_range is None else None
        return tuple(port for port in self.controller.inputs if port != unused)

    @property
    def nominal_inputs(self) -> dict[str, Array]:
        return {port: self.controller.nominal_inputs[port] for port in self.inputs}

    def check(self) -> None:
        if self.controller.estimator != "outside":
            raise ValueError("the controller must read its state: give it estimator='outside'")
        if self.controller.on_failure == "soften":
            raise ValueError("a table cannot soften its limits later: make them `soft` beforehand")
        if (self.disturbance_range is None) == ("disturbance" in self.inputs):
            raise ValueError(
                "'disturbance_range' goes with measured disturbances, and they with it"
            )
        self.regions  # noqa: B018

    @functools.cached_property
    def _domain(self) -> _Domain:
        mpc, nominal = self.controller, self.controller.nominal_inputs
        program, inputs = mpc._program(), len(self._initial)
        sizes = [level.size for level in nominal.values()]
        own = program.gain.shape[1] - sum(sizes) - inputs - 1
        if own > nominal["state"].size:
            raise ValueError("the state must hold any dead time: use `design.discretize` first")
        columns = np.eye(program.gain.shape[1])
        _, last, *ports, one = np.hsplit(columns, np.cumsum([own, inputs, *sizes]))
        parts = dict(zip(nominal, ports, strict=True))
        if self.setpoint_range is None:
            one = one + parts.pop("setpoint") @ nominal["setpoint"][:, None]
        parts = {"state": parts.pop("state")} | parts
        ranges = {port: (f"{port}_range", getattr(self, f"{port}_range")) for port in parts}
        moves_matter = (
            mpc.input_weight is None if mpc.move_weight is None else mpc.move_weight.any()
        )
        if remembers := bool(moves_matter or np.isfinite(np.hstack(mpc.move_limits)).any()):
            low, high = mpc.limits
            span = np.minimum(low, self._initial), np.maximum(high, self._initial)
            parts["last input"], ranges["last input"] = last, ("limits", span)
        names, box = [], []
        for part, place in parts.items():
            count = place.shape[1]
            names += [f"{part}[{index}]" if count > 1 else part for index in range(count)]
            box.append(_box(*ranges[part], count))
        low, high = np.hstack(box)
        return _Domain(tuple(names), low, high, np.hstack([*parts.values(), one]), remembers)

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self._domain.names

    @functools.cached_property
    def regions(self) -> list[Region]:
        from holdloop.design.predictive.explicit import explicit_law

        _, low, high, embedding, _ = self._domain
        return explicit_law(self.controller._program(), embedding, low, high)

    @functools.cached_property
    def _table(self) -> _Table:
        faces = [np.column_stack([each.matrix, -each.bound]) for each in self.regions]
        laws = [np.column_stack([each.gain, each.offset]) for each in self.regions]
        ends = np.cumsum([len(each) for each in faces])
        return _Table(np.vstack(faces), tuple(ends.tolist()), np.array(laws))

    @functools.cached_property
    def _initial(self) -> Array:
        return self.controller._start[-len(self.controller._levels.u) :]

    def plot(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        at: Mapping[str, float] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The regions in the plane of two `coordinates`, by default the first two.

        `at` has values for the others, which are otherwise in the middle of their ranges. With a
        single coordinate, the law itself is drawn.
        """
        from holdloop.design.predictive.pictures import draw_regions

        names, low, high, _, _ = self._domain
        for name in (x, y, *(at or {})):
            if name is not None and name not in names:
                raise DiagramError(f"There is no coordinate {name!r}. {suggest(name, names)}")
        if x is not None and x == y:
            raise DiagramError(f"The plane needs two coordinates, but both are {x!r}.")
        rest = iter(name for name in names if name not in (x, y))
        plane = [names.index(name) for axis in (x, y) if (name := axis or next(rest, None))]
        point = np.array(
            [(at or {}).get(*each) for each in zip(names, (low + high) / 2, strict=True)]
        )
        return draw_regions(self.regions, names, (low, high), plane, point, ax)

    def initial_state(self) -> Array:
        return self._initial

    def initial_output(self) -> tuple[Array, int]:
        return np.clip(self._initial, *self.controller.limits), 0

    def sample(self, t: float, x: Array, *signals: Array) -> tuple[Any, Any]:
        (faces, ends, laws), (_, low, high, _, remembers) = self._table, self._domain
        read = dict(zip(self.inputs, signals, strict=True))
        for port, level in self.nominal_inputs.items():
            check_width(port, read[port], level.size, f"{port}s")
        q = np.concatenate([read.pop("state"), *read.values(), x if remembers else []])
        point = np.append(q, 1.0)
        # The region that q is deepest in, so that rounding leaves no gap at a border.
        least, index = np.inf, np.array(0)
        for number, part in enumerate(np.split(faces @ point, ends[:-1])):
            excess = np.max(part)
            index, least = np.where(excess < least, number, index), np.minimum(excess, least)
        within = np.all(np.abs(2 * q - low - high) <= (1 + _BORDER) * (high - low))
        found = within & (least <= _BORDER)
        if self.controller.on_failure == "stop" and not found:
            raise SimulationError(self._cause(point))
        u = np.clip(
            np.where(found, np.take(laws, index, axis=0, mode="clip") @ point, x),
            *self.controller.limits,
        )
        return u, np.where(found, 0, np.where(within, INFEASIBLE, FAILED))

    def _cause(self, point: Array) -> str:
        if point.dtype == object:  # it is being traced; the run asks again with numbers
            return "there is no region"
        names, low, high, embedding, _ = self._domain
        for name, value, bottom, top in zip(names, point, low, high, strict=False):
            if not abs(2 * value - bottom - top) <= (1 + _BORDER) * (top - bottom):
                return f"{name} is {value:g}, outside its range from {bottom:g} to {top:g}"
        return infeasible(self.controller._program().conflict(embedding @ point))

    def output(self, t: float, x: Array, *signals: Array, sampled: Any) -> Any:
        return sampled

    def update(self, t: float, x: Array, *signals: Array, sampled: Any) -> Any:
        return sampled[0]


def _box(name: str, limits: tuple[Array, Array], count: int) -> Array:
    if {np.size(side) for side in limits} - {1, count}:
        raise ValueError(f"{name!r} must have one value, or one for each of {count} elements")
    box = np.array([side * np.ones(count) for side in limits])
    if not np.isfinite(box).all() or np.any(box[0] == box[1]):
        raise ValueError(f"a table needs {name!r} to be finite, and more than a point")
    return box
