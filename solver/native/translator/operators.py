"""Python's operators and built-in functions, on typed values."""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Sequence
from types import FunctionType
from typing import Any

from holdloop.solver.native.translator import prelude
from holdloop.solver.native.translator.language import (
    NUMBERS,
    Kind,
    Refusal,
    name_of,
    truncated_quotient,
)
from holdloop.solver.native.translator.scope import Scope
from holdloop.solver.native.translator.tree import Expression
from holdloop.solver.native.translator.values import constant, converted, widened, widest

_SYMBOLS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
#: What the machine does itself, by the kind of the operands.
_INSTRUCTIONS = {
    bool: ("&", "|"),
    int: ("+", "-", "*", *_COMPARISONS),
    float: ("+", "-", "*", "/", *_COMPARISONS),
}
_PRELUDE: dict[Any, Any] = {
    (int, "//"): prelude.floor_divide,
    (int, "%"): prelude.modulo,
    (complex, "+"): prelude.add,
    (complex, "-"): prelude.subtract,
    (complex, "*"): prelude.multiply,
    math.isnan: prelude.is_nan,
    math.isfinite: prelude.is_finite,
}
#: The C library's name for each, and how many floats it takes.
LIBRARY = {abs: ("fabs", 1), math.sqrt: ("sqrt", 1), math.nextafter: ("nextafter", 2)}
LIBRARY[math.pow] = ("pow", 2)


def binary(scope: Scope, operator: ast.AST, a: Expression, b: Expression) -> Expression:
    symbol = _SYMBOLS.get(type(operator), type(operator).__name__)
    least = bool if symbol in ("&", "|") else float if symbol == "/" else int
    kind = widest(a.kind, b.kind, least)
    if symbol == "**" and kind is not complex and b.kind is int and b == constant(2):
        return call(scope, prelude.square, [widened(a, kind)])
    if symbol == "**" and kind is float:
        return call(scope, math.pow, [a, b])
    if (kind, symbol) in _PRELUDE:
        return call(scope, _PRELUDE[kind, symbol], [a, b])
    if symbol not in _INSTRUCTIONS.get(kind, ()):
        raise Refusal(f"{symbol} is not known for {name_of(a.kind)} and {name_of(b.kind)}")
    operands = [widened(a, kind), widened(b, kind)]
    return scope.ordered(symbol, bool if symbol in _COMPARISONS else kind, operands)


def negated(value: Expression) -> Expression:
    if value.kind not in (int, float):
        raise Refusal(f"- is not known for {name_of(value.kind)}")
    if value.op == "constant":
        return constant(-value.data)
    return Expression("negate", value.kind, (value,))


def fitted(args: Sequence[Expression], parameters: Sequence[Kind]) -> list[Expression]:
    if len(args) != len(parameters):
        raise Refusal(f"this takes {len(parameters)} arguments, but gets {len(args)}")
    return list(map(widened, args, parameters))


def call(scope: Scope, function: Any, args: Sequence[Expression]) -> Expression:
    kinds = [arg.kind for arg in args]
    if function in NUMBERS and len(args) == 1:
        return converted(args[0], function)
    if function is complex:
        return scope.ordered("group", complex, fitted(args, [float, float]))
    if function in (min, max) and len(args) > 1:
        pick = prelude.smaller if function is min else prelude.larger
        return functools.reduce(lambda a, b: call(scope, pick, [a, b]), args)
    if function is truncated_quotient:
        return scope.ordered("/", int, fitted(args, [int, int]))
    if function in LIBRARY and (function is not abs or kinds == [float]):
        name, count = LIBRARY[function]
        return scope.ordered("library", float, fitted(args, [float] * count), name)
    function = _PRELUDE.get(function, function)
    if not isinstance(function, FunctionType):
        name = getattr(function, "__name__", "this")
        raise Refusal(f"{name}({', '.join(map(name_of, kinds))}) is not known")
    callee = scope.version(function, kinds)
    return scope.ordered("call", callee.result, fitted(args, [*callee.parameters.values()]), callee)
