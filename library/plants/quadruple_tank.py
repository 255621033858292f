"""The quadruple-tank process."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from holdloop.blocks.parameters import Array, Positive, Values, given
from holdloop.library.plants.common import (
    Holdup,
    check_fractions,
    check_not_negative,
    check_positive,
    check_sizes,
    numbered,
    root,
)


class QuadrupleTank(Holdup):
    """Johansson's four tanks. Two pumps each feed a lower tank, and the upper one across from it.

        A1 h1' = gamma1 F1 + q3 - q1         A3 h3' = (1 - gamma2) F2 + F3 - q3
        A2 h2' = gamma2 F2 + q4 - q2         A4 h4' = (1 - gamma1) F1 + F4 - q4

    with the outflows q = outlet_area * sqrt(2 gravity h). `flow` is (F1, F2) and `disturbance`
    is (F3, F4). The state is the levels h, from `initial`. Units are cm, s and g. The process is
    minimum phase if gamma1 + gamma2 > 1.

    Example:
        >>> QuadrupleTank(gamma=(0.65, 0.55), initial=[30, 30, 5, 5]).outputs
        ('level', 'outflow', 'mass')
    """

    gamma: Values = given((0.45, 0.40))
    initial: Values = given(0.0)
    _: dataclasses.KW_ONLY
    outlet_area: Values = given(1.2272)
    tank_area: Values = given(380.1327)
    gravity: Positive = 981.0
    density: Positive = 1.0

    inputs = ("flow", "disturbance")
    outputs = ("level", "outflow", "mass")
    states = numbered("h", 4)
    input_defaults = {"disturbance": 0.0}
    nominal_inputs = {"flow": (300.0, 300.0), "disturbance": (0.0, 0.0)}
    units = {"t": "s", "level": "cm", "mass": "g"} | dict.fromkeys(
        ("flow", "disturbance", "outflow"), "cm³/s"
    )

    def check(self) -> None:
        if self.gamma.size != 2:
            raise ValueError(f"'gamma' must be two fractions, but it is {self.gamma.tolist()}")
        check_fractions(self, "gamma")
        check_sizes(self, 4, "outlet_area", "tank_area")
        super().check()
        check_not_negative(self, "outlet_area")
        check_positive(self, "tank_area")

    def _outflow(self, level: Array) -> Any:
        return self.outlet_area * root(2 * self.gravity * level)

    def derivative(self, t: float, x: Array, flow: Array, disturbance: Array) -> Any:
        outflow = self._outflow(x)
        lower = self.gamma * flow + outflow[2:]
        upper = ((1 - self.gamma) * flow)[::-1] + disturbance
        return (np.concatenate([lower, upper]) - outflow) / self.tank_area

    def output(self, t: float, x: Array, flow: Array, disturbance: Array) -> tuple[Any, ...]:
        return x, self._outflow(x), self.density * self.tank_area * x
