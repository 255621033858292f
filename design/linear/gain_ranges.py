"""The proportional gains under which a loop is stable."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from holdloop.design.performance.frequency import Curve
from holdloop.design.realization import Realization
from holdloop.design.systems import is_stable, single_loop


def stable_gains(loop: Any) -> list[tuple[float, float]]:
    """The open ranges of k, of either sign, in which u = -k y makes the system stable.

    Example:
        >>> import control
        >>> np.round(stable_gains(control.tf(1, [1, 3, 3, 1])), 9)
        array([[-1.,  8.]])
    """
    (A, B, C, D), period = single_loop("loop", loop)
    direct = D.item()

    def is_stable_under(gain: float) -> bool:
        share = 1 + gain * direct
        return abs(share) > 1e-12 and is_stable(A - gain / share * B @ C, period)

    # Stability changes only where a pole is on the edge, or passes through infinity.
    edges = [-1 / direct] if direct else []
    edges += [] if is_stable(A, period) else [0.0]
    for sign in (1, -1):
        gains = Curve(Realization(A, B, sign * C, sign * D), period).on_negative_axis()[1]
        edges += (sign / gains).tolist()
    ranges: list[tuple[float, float]] = []
    for low, high in pairwise([-np.inf, *sorted(set(edges)), np.inf]):
        if is_stable_under(_between(low, high)):
            joins = ranges and ranges[-1][1] == low and is_stable_under(low)
            ranges.append((ranges.pop()[0] if joins else low, high))
    return ranges


def _between(low: float, high: float) -> float:
    """Not needlessly large, since a large gain hides slow poles in the rounding of fast ones."""
    if low < 0 < high:
        return 0.0
    if high <= 0:
        return -_between(-high, -low)
    return min((low + high) / 2, 2 * low or (1.0 if np.isinf(high) else high))
