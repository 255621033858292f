"""The loop's State as Python holds it. A field's path is its part and its name, as "step.x"."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.solver.native.loop.state import State
from holdloop.solver.native.translator.language import Kind, c_type, fields_of

Structure: Any = c_type(State)
_ITEM_TYPES = {float: np.float64, int: np.int64, complex: np.complex128}


def get_field(state: Any, path: str) -> Any:
    return functools.reduce(getattr, path.split("."), state)


def set_fields(state: Any, values: Mapping[str, Any]) -> None:
    for path, value in values.items():
        *parts, name = path.split(".")
        kind = _place(path)[0]
        setattr(functools.reduce(getattr, parts, state), name, int(value) if kind is int else value)


@functools.cache
def _place(path: str) -> tuple[Kind, int]:
    """A field's kind, and its offset in bytes."""
    kind, offset = State, 0
    for name in path.split("."):
        offset += getattr(c_type(kind), name).offset
        kind = fields_of(kind)[name]
    return kind, offset


def _item_type(path: str) -> Any:
    return _ITEM_TYPES[_place(path)[0].item]


class Pack:
    """Arrays of the state, end to end. Each is given by its values, or by its size if zero."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        pieces: list[Any] = [
            (np.zeros if isinstance(given, int) else np.array)(given, _item_type(path)).ravel()
            for path, given in arrays.items()
        ]
        ends = np.cumsum([0, *(piece.nbytes // 8 for piece in pieces)])
        self.words = np.concatenate([piece.view(np.float64) for piece in pieces])
        self._spans = dict(zip(arrays, map(slice, ends, ends[1:]), strict=False))
        self._fields = np.array([_place(path)[1] // 8 for path in arrays])
        self._offsets = 8 * ends[:-1]

    def attach(self, state: Any) -> Array:
        """A fresh copy, which the state now points into."""
        words = self.words.copy()
        np.frombuffer(state, np.int64)[self._fields] = words.ctypes.data + self._offsets
        return words

    def view(self, words: Array, path: str) -> Any:
        return words[self._spans[path]].view(_item_type(path))
