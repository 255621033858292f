"""The neutralisation of a weak acid."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from holdloop.blocks.parameters import (
    Array,
    Positive,
    Values,
    given,
)
from holdloop.library.plants.common import (
    Holdup,
)

_NEWTON_STEPS = 6  # reach rounding error for any mixture in water


class NeutralizationTank(Holdup):
    """A stirred tank in which a strong base neutralises a weak acid: NaOH and acetic acid.

        volume xa' = acid_flow acid_concentration - (acid_flow + base_flow) xa
        volume xb' = base_flow base_concentration - (acid_flow + base_flow) xb
        xb + H - Kw / H = xa Ka / (Ka + H),    pH = -log10(H)

    xa is all the acid, split or not, and xb the base's cation. Volume, acid flow and concentrations
    are those of Mikleš and Fikar's laboratory tank; the equations are our own choice. Units are
    mol, l and min. It starts at pH 7, the steady state of its nominal inputs.

    Example:
        >>> NeutralizationTank(initial=[0.01, 0]).outputs
        ('pH', 'concentration')
    """

    initial: Values = given((0.0033 / 0.658125, 0.00328125 / 0.658125))
    _: dataclasses.KW_ONLY
    volume: Positive = 5.57
    Ka: Positive = 1.75e-5
    Kw: Positive = 1e-14

    inputs = ("base_flow", "acid_flow", "base_concentration", "acid_concentration")
    outputs = ("pH", "concentration")
    states = ("xa", "xb")
    input_defaults = {"acid_flow": 0.33, "base_concentration": 0.01, "acid_concentration": 0.01}
    nominal_inputs = {"base_flow": 0.328125} | input_defaults
    units = (
        {"t": "min"}
        | dict.fromkeys(inputs[:2], "l/min")
        | dict.fromkeys((*inputs[2:], "concentration"), "mol/l")
    )

    def derivative(
        self, t: float, x: Array, base_flow: Array, acid_flow: Array, base: Array, acid: Array
    ) -> Array:
        fed = np.concatenate([acid_flow * acid, base_flow * base])
        return (fed - (acid_flow + base_flow) * x) / self.volume

    def output(self, t: float, x: Array, *inputs: Array) -> tuple[Any, ...]:
        return -self._log_hydrogen(x[0], x[1]) / np.log(10), x

    def _log_hydrogen(self, acid: Any, base: Any) -> Any:
        """ln H, without a branch, so that it is smooth for solvers and optimisers.

        The charge balance is a H² + b H = c, where a = Ka + xb + H. With a held, let r(H) be its
        positive root. The slope of ln H - ln r(H) in ln H lies between 1 and 2, so Newton's method
        on that converges from anywhere.
        """
        b, c = self.Ka * (base - acid) - self.Kw, self.Ka * self.Kw
        log_H = np.log(self.Kw) / 2
        for _ in range(_NEWTON_STEPS):
            a = self.Ka + base + np.exp(log_H)
            log_root = np.log(c / a) / 2 - np.arcsinh(b / (2 * np.sqrt(a * c)))
            slope = 1 + np.exp(log_H + log_root) / np.sqrt(b**2 + 4 * a * c)
            log_H = log_H - (log_H - log_root) / slope
        return log_H
