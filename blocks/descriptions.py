"""What can be said of a block class without making a block: for help, the manual and the schema."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any, Literal

from holdloop.blocks.annotations import classes_in
from holdloop.blocks.block import REQUIRED, Block, parameters_of
from holdloop.blocks.parameters import plain

Side = Literal["inputs", "outputs"]


def group(cls: type[Block]) -> str:
    """ "general", a part of the library, or the package that it comes from."""
    package, *below = cls.__module__.split(".")
    if package != "holdloop":
        return package
    return below[1] if below[0] == "library" else "general"


def summary(documented: Any) -> str:
    return " ".join((inspect.getdoc(documented) or "").partition("\n\n")[0].split())


def defaults(cls: type[Block]) -> dict[str, str | None]:
    """As Python text, by parameter; None where there is none."""
    return {
        name: None if spec.default is REQUIRED else repr(plain(spec.default))
        for name, spec in parameters_of(cls).items()
    }


def fixed_ports(cls: type[Block], side: Side) -> Sequence[str] | None:
    """None if they may differ from block to block."""
    own, names = parameters_of(cls), getattr(cls, side, None)
    wraps = any(Block in classes_in(parameter.annotation) for parameter in own.values())
    varies = wraps or side in own or (cls.variadic and side == "inputs")
    return names if isinstance(names, tuple | list) and not varies else None


def told_by_defaults(cls: type[Block], attribute: str) -> Any:
    """Most blocks can tell their ports and units from their defaults alone. Empty if it cannot."""
    unfinished, specs = object.__new__(cls), parameters_of(cls).items()
    vars(unfinished).update({n: spec.default for n, spec in specs if spec.default is not REQUIRED})
    try:
        return getattr(unfinished, attribute)
    except Exception:
        return {}


def ports(cls: type[Block], side: Side) -> str:
    if cls.variadic and side == "inputs":
        return "u1, u2, ..."
    units = told_by_defaults(cls, "units")
    optional = told_by_defaults(cls, "input_defaults") if side == "inputs" else {}
    shown = ", ".join(
        port + (f" [{units[port]}]" if units.get(port) else "") + " (optional)" * (port in optional)
        for port in told_by_defaults(cls, side)
    )
    if fixed_ports(cls, side) is None:
        return f"{shown}; its parameters may change them" if shown else "set by its parameters"
    return shown or "none"
