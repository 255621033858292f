"""How signals and parameters are named."""

from __future__ import annotations

import re
from typing import NamedTuple

from holdloop.errors import DiagramError

_NAME = r"[^./\[\]]+"
_INDEX = r"\s*(-?\d{1,18})?\s*"
_SIGNAL = re.compile(rf"({_NAME}(?:/{_NAME})*)(?:\.({_NAME}))?(?:\[{_INDEX}(:{_INDEX})?\])?")


class Signal(NamedTuple):
    """The parts of "subsystem/block.port[start:stop]". A lone index has `single` set."""

    block: str
    port: str | None = None
    start: int | None = None
    stop: int | None = None
    single: bool = False

    @classmethod
    def parse(cls, text: object) -> Signal:
        match = _SIGNAL.fullmatch(text) if isinstance(text, str) else None
        if match is None or (match[0].endswith("]") and not match[3] and not match[4]):
            raise DiagramError(
                f"{text!r} does not name a signal. Write 'block' or 'block.port', "
                "either with [i] or [i:j]."
            )
        start, stop = (None if match[group] is None else int(match[group]) for group in (3, 5))
        return cls(match[1], match[2], start, stop, start is not None and not match[4])

    def elements(self, width: int) -> range:
        """Which elements of a port it means. Unlike a Python slice, it must lie within the port."""
        start = self.start or 0
        start += width if start < 0 else 0
        stop = start + 1 if self.single else width if self.stop is None else self.stop
        stop += width if stop < 0 and not self.single else 0
        if not 0 <= start < stop <= width:
            raise DiagramError(
                f"{str(self)!r} is out of range: that port has the width {width}. "
                "Indices count from 0, and a slice stops before its end."
            )
        return range(start, stop)

    def __str__(self) -> str:
        start, stop = ("" if index is None else index for index in (self.start, self.stop))
        index = f"[{start}]" if self.single else f"[{start}:{stop}]"
        return self.block + (f".{self.port}" if self.port else "") + index.replace("[:]", "")


def check_name(name: object, what: str = "block") -> str:
    if not isinstance(name, str) or not name.strip() or not re.fullmatch(_NAME, name):
        raise DiagramError(
            f"{name!r} cannot name a {what}. A name is any text without '.', '/', '[' or ']'."
        )
    return name


def split_parameter(address: str) -> tuple[str, str]:
    """The block's path and the parameter's name in "subsystem/block.name"."""
    path, dot, name = str(address).rpartition(".")
    if not dot:
        raise DiagramError(f"{address!r} does not name a parameter. Write 'block.name'.")
    return path, name
