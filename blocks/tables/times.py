"""A column of timestamps as the time that has passed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.blocks.tables.cells import BadCell
from holdloop.blocks.tables.stamps import day_comes_first, stamp

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}


def elapsed(texts: Sequence[str], day_first: bool | None, unit: str) -> Array:
    """The time since the first stamp. Day and month may be in doubt only where it is no matter."""
    known = day_comes_first(texts[-1]) if day_first is None else day_first
    readings, failures = [], []
    for order in (True, False) if known is None else (known,):
        try:
            readings.append(_since_first(texts, order, guessing=day_first is None))
        except BadCell as error:
            failures.append(error)
        if readings and texts[0][:4].isdigit() and texts[-1][:4].isdigit():
            break  # the year leads, so there is one order
    if not readings:
        raise max(failures, key=lambda failure: failure.index)
    for index, (one, other) in enumerate(zip(readings[0], readings[-1], strict=True)):
        if one != other:
            raise BadCell(
                index,
                f"{texts[index]!r} could have the day or the month first. "
                "Give the option `day_first`, as true or false.",
            )
    return np.array([count / (10**9 * SECONDS[unit]) for count in readings[0]])


def _since_first(texts: Sequence[str], day_first: bool, *, guessing: bool) -> list[int]:
    counts, kind = [], None
    for index, text in enumerate(texts):
        try:
            found = stamp(text, day_first, guessing=guessing)
        except ValueError as error:
            raise BadCell(index, f"{text!r:.60} {error}.") from None
        kind = kind or found.kind
        if found.kind != kind:
            raise BadCell(index, f"{text!r} has {found.kind}, but {texts[0]!r} has {kind}.")
        counts.append(found.nanoseconds)
    return [count - counts[0] for count in counts]
