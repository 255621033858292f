"""The values that pass between a block and the solver, beside plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from holdloop.blocks.parameters import Array

#: A change of a signal between "off" and "on", which is above zero.
Edge = Literal["rising", "falling", "either"]


class Periodic(NamedTuple):
    """The instants `offset + k * period`, k = 0, 1, ..., as an entry of `breakpoints()`."""

    period: float
    offset: float = 0.0


class Delayed:
    """What `delays` returns: remember `value`, and hand it back `time` later.

    Until then the answer is `initial`. Each argument is one number or one per element. A `time`
    that varies needs `longest`, the most it can be, which bounds the memory.
    """

    def __init__(
        self,
        value: ArrayLike,
        time: float | Array,
        initial: ArrayLike = 0.0,
        longest: float | None = None,
    ) -> None:
        if np.any(np.less(time, 0)):
            raise ValueError("the delay is negative")
        if longest is not None and np.any(np.greater(time, longest)):
            raise ValueError(f"the delay is longer than the longest declared, {longest}")
        self.value, self.time, self.initial, self.longest = value, time, initial, longest


class Random(Protocol):
    """A block's own random numbers. They depend on the seed, its path and the sample number."""

    def normal(self, size: int = 1) -> Array:
        """Independent draws of mean 0 and variance 1."""

    def uniform(self, size: int = 1) -> Array:
        """Independent draws from (0, 1)."""


def per_element(widths: Sequence[int], *values: Any) -> Array:
    """The first of `values`, as wide as the widest of the input ports and the other values.

    For the `initial_state` of a block that treats each element of a signal alike.
    """
    shape = np.broadcast_shapes((1,), *((width,) for width in widths), *map(np.shape, values))
    return np.broadcast_to(values[0], shape)
