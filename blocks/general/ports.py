"""Where signals enter and leave a diagram."""

from __future__ import annotations

from typing import Any

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array, OptionalValues, Values, given


class Inport(Block):
    """An input of a diagram: y = the signal wired to the subsystem's port of this name.

    `value` stands in where the port is left unconnected. At the top level it is the starting
    value (0 if not given), which also sets the width; `Simulator.advance` can change it.

    Example:
        >>> Inport(value=[0, 0])
        Inport(value=[0.0, 0.0])
    """

    value: OptionalValues = None

    def output(self, t: float, x: Array) -> Any:
        return 0.0 if self.value is None else self.value


class Outport(Block):
    """An output of a diagram: y = u, or `initial` until an enabled or triggered subsystem runs.

    Example:
        >>> Outport(initial=1)
        Outport(initial=1.0)
    """

    initial: Values = given(0.0)

    inputs = ("u",)

    def initial_output(self) -> Array:
        return self.initial

    def output(self, t: float, x: Array, u: Array) -> Array:
        return u
