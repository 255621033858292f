"""Blocks that only look at signals."""

from __future__ import annotations

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array
from holdloop.errors import StopSimulation


class Scope(Block):
    """A panel of `Result.plot`, with any number of signals against time.

    `label` goes on the vertical axis, in place of the block's name.

    Example:
        >>> Scope(label="level")
        Scope(label='level')
    """

    label: str = ""

    outputs = ()
    variadic = True
    display = "time"


class XYScope(Block):
    """A panel of `Result.plot`, with y against x.

    Example:
        >>> XYScope().inputs
        ('x', 'y')
    """

    inputs = ("x", "y")
    outputs = ()
    display = "xy"


class Stop(Block):
    """Ends the run, without error, as soon as an element of u is above zero.

    Example:
        >>> Stop()
        Stop()
    """

    inputs = ("u",)
    outputs = ()

    def output(self, t: float, x: Array, u: Array) -> None:
        if np.any(u > 0):
            raise StopSimulation
