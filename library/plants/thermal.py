"""Heaters, heat exchangers and conduction."""

from __future__ import annotations

import dataclasses
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from holdloop.blocks.parameters import (
    Array,
    NonNegative,
    Positive,
    Values,
    Vector,
    given,
)
from holdloop.library.plants.common import (
    Cells,
    Heated,
    check_not_negative,
    check_positive,
    check_sizes,
    numbered,
    upstream,
    upstream_reversed,
)


class HeatedTanks(Heated):
    """Full, stirred tanks in series, each with a heater.

        volume[i] C T[i]' = flow C (T[i - 1] - T[i]) + heat[i],    T[0] = inlet_temperature

    There is a tank for each `volume`, and `heat` has an element for each. C is
    `volumetric_heat_capacity`. The defaults are our own, in kJ, m, min and °C.

    Example:
        >>> HeatedTanks(volume=[1, 2]).states
        ('T1', 'T2')
    """

    volume: Vector = given(1.0)
    _: dataclasses.KW_ONLY
    volumetric_heat_capacity: Positive = 4200.0
    initial: Values = given(20.0)

    inputs = ("heat", "inlet_temperature", "flow")
    outputs = ("outlet_temperature", "temperature")
    input_defaults = {"inlet_temperature": 20.0, "flow": 0.1}
    units = {"t": "min", "heat": "kJ/min", "flow": "m³/min"} | dict.fromkeys(
        ("inlet_temperature", *outputs), "°C"
    )

    @property
    def states(self) -> tuple[str, ...]:
        return numbered("T", self.volume.size)

    @property
    def nominal_inputs(self) -> dict[str, Any]:
        return {"heat": np.full(self.volume.size, 4200.0), **self.input_defaults}

    def check(self) -> None:
        if not self.volume.size:
            raise ValueError("'volume' must not be empty")
        check_positive(self, "volume")
        super().check()

    def derivative(self, t: float, x: Array, heat: Array, inlet: Array, flow: Array) -> Array:
        carried = flow * (upstream(x, inlet) - x)
        return (carried + heat / self.volumetric_heat_capacity) / self.volume

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        return x[-1], x


class JacketedHeater(Heated):
    """A full, stirred tank in a steam jacket.

        volume C T' = flow C (inlet_temperature - T) + conductance (jacket_temperature - T)

    C is `volumetric_heat_capacity`, and `conductance` is the heat transfer coefficient times the
    area. The defaults are our own, in kJ, m, min and °C.

    Example:
        >>> JacketedHeater(conductance=420)
        JacketedHeater(conductance=420.0)
    """

    volume: Positive = 1.0
    conductance: NonNegative = 280.0
    _: dataclasses.KW_ONLY
    volumetric_heat_capacity: Positive = 4200.0
    initial: Values = given(20.0)

    inputs = ("jacket_temperature", "inlet_temperature", "flow")
    outputs = ("temperature",)
    states = ("T",)
    input_defaults = {"inlet_temperature": 20.0, "flow": 0.1}
    nominal_inputs = {"jacket_temperature": 100.0} | input_defaults
    units = {"t": "min", "flow": "m³/min"} | dict.fromkeys((*inputs[:2], *outputs), "°C")

    def derivative(self, t: float, x: Array, jacket: Array, inlet: Array, flow: Array) -> Array:
        heat = self.conductance * (jacket - x)
        return (flow * (inlet - x) + heat / self.volumetric_heat_capacity) / self.volume


class TwoVesselExchanger(Heated):
    """Two full, stirred vessels with a wall between them that stores heat.

        volume[i] C[i] T[i]' = flow[i] C[i] (inlet_temperature[i] - T[i]) - Q[i]
        wall_heat_capacity Tw' = Q[1] + Q[2],    Q[i] = conductance[i] (T[i] - Tw)

    C is `volumetric_heat_capacity`. The state is (T1, Tw, T2), and the first output (T1, T2). The
    defaults are our own, in kJ, m, min and °C.

    Example:
        >>> TwoVesselExchanger(volume=[1, 2]).outputs
        ('temperature', 'wall_temperature')
    """

    volume: Values = given(1.0)
    conductance: Values = given(840.0)
    _: dataclasses.KW_ONLY
    volumetric_heat_capacity: Values = given(4200.0)
    wall_heat_capacity: Positive = 400.0
    initial: Values = given(20.0)

    inputs = ("inlet_temperature", "flow")
    outputs = ("temperature", "wall_temperature")
    states = ("T1", "Tw", "T2")
    input_defaults = {"flow": (0.1, 0.1)}
    nominal_inputs = {"inlet_temperature": (80.0, 20.0)} | input_defaults
    units = {"t": "min", "flow": "m³/min"} | dict.fromkeys(("inlet_temperature", *outputs), "°C")

    def check(self) -> None:
        check_sizes(self, 2, "volume", "conductance", "volumetric_heat_capacity")
        super().check()
        check_positive(self, "volume", "volumetric_heat_capacity")
        check_not_negative(self, "conductance")

    def derivative(self, t: float, x: Array, inlet: Array, flow: Array) -> list[Any]:
        vessels, wall = x[::2], x[1]
        to_wall = self.conductance * (vessels - wall)
        rise = (flow * (inlet - vessels) - to_wall / self.volumetric_heat_capacity) / self.volume
        return [rise[0], to_wall.sum() / self.wall_heat_capacity, rise[1]]

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        return x[::2], x[1]


class DoublePipeExchanger(Heated):
    """A liquid in plug flow through a pipe that steam heats, in upwind `cells`.

        dT/dt = -velocity dT/dz + (steam_temperature - T) / time_constant

    `time_constant` is the liquid's heat capacity over the wall's conductance, both per length.
    `velocity` must not be negative. The defaults are our own, in m, s and °C.

    Example:
        >>> len(DoublePipeExchanger(cells=50).states)
        50
    """

    cells: Cells = 20
    _: dataclasses.KW_ONLY
    length: Positive = 10.0
    time_constant: Positive = 10.0
    initial: Values = given(20.0)

    inputs = ("steam_temperature", "inlet_temperature", "velocity")
    outputs = ("outlet_temperature", "temperature")
    input_defaults = {"inlet_temperature": 20.0, "velocity": 1.0}
    nominal_inputs = {"steam_temperature": 100.0} | input_defaults
    units = {"t": "s", "velocity": "m/s"} | dict.fromkeys((*inputs[:2], *outputs), "°C")

    @property
    def states(self) -> tuple[str, ...]:
        return numbered("T", self.cells)

    def derivative(self, t: float, x: Array, steam: Array, inlet: Array, velocity: Array) -> Array:
        carried = velocity * self.cells / self.length * (upstream(x, inlet) - x)
        return carried + (steam - x) / self.time_constant

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        return x[-1], x


class ConductingRod(Heated):
    """Heat conduction along a rod, dT/dt = diffusivity d²T/dz², by central differences.

    The output is the temperature at the `cells` + 1 evenly spaced points from the left end to the
    right. The ports `left` and `right` give each end its temperature, or, if `left_end` or
    `right_end` is "flux", the heat flux -conductivity dT/dz there, which is positive to the right
    at both ends. The state is the points whose temperature is not given. The defaults are our own,
    in m, s, W and °C.

    Example:
        >>> ConductingRod(cells=4, right_end="flux").states
        ('T1', 'T2', 'T3', 'T4')
    """

    cells: Annotated[Cells, Field(ge=2)] = 20
    _: dataclasses.KW_ONLY
    length: Positive = 1.0
    diffusivity: Positive = 1e-4
    conductivity: Positive = 400.0
    left_end: Literal["temperature", "flux"] = "temperature"
    right_end: Literal["temperature", "flux"] = "temperature"
    initial: Values = given(0.0)

    inputs = ("left", "right")
    outputs = ("temperature",)
    input_defaults = {"right": 0.0}
    nominal_inputs = {"left": 100.0} | input_defaults

    @property
    def units(self) -> dict[str, str]:
        unit = {"temperature": "°C", "flux": "W/m²"}
        ends = {"left": unit[self.left_end], "right": unit[self.right_end]}
        return {"t": "s", "temperature": "°C"} | ends

    @property
    def states(self) -> tuple[str, ...]:
        first, last = int(self.left_end != "flux"), self.cells - (self.right_end != "flux")
        return tuple(f"T{point}" for point in range(first, last + 1))

    def derivative(self, t: float, x: Array, left: Array, right: Array) -> Array:
        spacing = self.length / self.cells
        points = self.output(t, x, left, right)
        # A flux sets the temperature of a mirror point just outside its end.
        per_flux = 2 * spacing / self.conductivity
        before = points[1] + per_flux * left if self.left_end == "flux" else left
        after = points[-2] - per_flux * right if self.right_end == "flux" else right
        neighbours = upstream(x, before) + upstream_reversed(x, after)
        return self.diffusivity / spacing**2 * (neighbours - 2 * x)

    def output(self, t: float, x: Array, left: Array, right: Array) -> Array:
        before = [] if self.left_end == "flux" else [left]
        after = [] if self.right_end == "flux" else [right]
        return np.concatenate([*before, x, *after])
