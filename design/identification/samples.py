"""Data at even times, and the order of a difference equation, for the fits of sampled models."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from holdloop.design.identification.data import PlantData, Record
from holdloop.errors import DesignError


def checked_order(order: Any) -> tuple[int, int]:
    is_pair = isinstance(order, tuple | list) and len(order) == 2
    if is_pair and all(isinstance(each, int | np.integer) for each in order):
        n, m = order
        if n >= 0 and m >= 1:
            return int(n), int(m)
    raise DesignError(f"'order' must be (n, m), whole numbers from 0 and 1, but it is {order!r}.")


def sample_time_of(tests: PlantData) -> float:
    gaps = np.concatenate([np.diff(record.t) for record in tests.records])
    counts = np.round(gaps / np.median(gaps))
    period = gaps.sum() / counts.sum()
    if not counts.all() or np.abs(gaps - counts * period).max() > 0.01 * period:
        raise DesignError(
            "'data' must be evenly spaced in time. Give the 'sample_time' of the rows to use, or "
            "record a run at even times with 't_eval'."
        )
    return float(f"{period:.12g}")


def evenly_sampled(record: Record, period: float) -> Record:
    """A row for each sample, with NaN where the record has none."""
    t = record.t[0] + period * np.arange(math.floor(np.ptp(record.t) / period + 0.01) + 1)
    middles = (record.t[1:] + record.t[:-1]) / 2
    nearest = middles.searchsorted(t)
    found = (np.abs(record.t[nearest] - t) <= 0.01 * period)[:, None]
    u, y = (np.where(found, values[nearest], np.nan) for values in (record.u, record.y))
    if found.mean() < 0.5 or np.isnan(np.hstack([u, y])).all(axis=0).any():
        raise DesignError(
            f"'data' must have values at most multiples of {period:g} from its start."
        )
    return Record(t, u, y, np.ones(t.size))
