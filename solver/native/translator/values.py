"""Constants, and conversions between kinds."""

from __future__ import annotations

from typing import Any

from holdloop.solver.native.translator.language import (
    NUMBERS,
    Kind,
    Refusal,
    is_address,
    name_of,
)
from holdloop.solver.native.translator.tree import Expression


def constant(value: Any) -> Expression:
    kind = next((kind for kind in NUMBERS if isinstance(value, kind)), None)
    if kind is None or (kind is int and not abs(value) < 2**63):
        raise Refusal(f"{value!r:.60} is no bool, int of 64 bits, float or complex")
    if kind is complex:
        return Expression("group", complex, (constant(value.real), constant(value.imag)))
    return Expression("constant", kind, data=kind(value))


def widest(*kinds: Kind) -> Kind:
    """The kind that can stand for all of these."""
    if len(set(kinds)) == 1:
        return kinds[0]
    if not set(kinds) <= set(NUMBERS):
        raise Refusal(f"{' and '.join(map(name_of, kinds))} do not go together")
    return max(kinds, key=NUMBERS.index)


def widened(value: Expression, kind: Kind) -> Expression:
    """The conversions that need not be asked for."""
    if value.kind == kind:
        return value
    if value.op == "group" and isinstance(kind, tuple) and len(value.args) == len(kind):
        return Expression("group", kind, tuple(map(widened, value.args, kind)))
    if not {value.kind, kind} <= set(NUMBERS) or widest(value.kind, kind) is not kind:
        raise Refusal(f"this is {name_of(value.kind)}, where {name_of(kind)} is needed")
    return converted(value, kind)


def converted(value: Expression, kind: Kind) -> Expression:
    """As by `bool`, `int`, `float` or `complex`. An address is true unless it is null."""
    if value.kind is kind:
        return value
    if value.kind not in (bool, int, float) and not (kind is bool and is_address(value.kind)):
        raise Refusal(f"{name_of(value.kind)} cannot be made {name_of(kind)}")
    if kind is complex:
        return Expression("group", complex, (converted(value, float), constant(0.0)))
    if value.op == "constant":
        return constant(kind(value.data))
    if kind is bool:
        return Expression("!=", bool, (value, Expression("constant", value.kind, data=0)))
    return Expression("cast", kind, (value,))
