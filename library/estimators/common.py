"""Checks of sizes, and held outputs, for all estimators."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.library.controllers.linear import check_width

__all__ = ["as_names", "check_count", "check_width", "held"]


def as_names(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def check_count(name: str, value: Any, count: int, of: str) -> None:
    """Refuse a parameter that is neither one number for all, nor a list or a matrix that fits."""
    if np.shape(value) not in ((), (1,), (count,), (count, count)):
        raise ValueError(f"{name!r} has the shape {np.shape(value)}, but there are {count} {of}")


def held(sampled: Sequence[Any], before: Sequence[Any]) -> list[Array]:
    """The outputs of a mixed block whose `sample` returns 1 and then them.

    Until the first hit `sampled` is all zeros, and the outputs are `before`.
    """
    pairs = zip(sampled[1:], before, strict=False)
    return [np.where(sampled[0] > 0, latest, initial) for latest, initial in pairs]
