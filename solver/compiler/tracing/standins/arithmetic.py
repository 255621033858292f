"""Operations on stand-ins, which follow the types of their operands as Python and NumPy do."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from holdloop.solver.compiler.expressions.graph import Node
from holdloop.solver.compiler.expressions.operations import COMPARISONS
from holdloop.solver.compiler.expressions.terms import Term
from holdloop.solver.compiler.tracing.paths import Path, Retrace, Untraceable
from holdloop.solver.compiler.tracing.standins import recipes
from holdloop.solver.compiler.tracing.standins.kinds import (
    PYTHON_NUMBERS,
    REAL,
    Kinds,
    certain,
    families,
    only,
    outcome,
    supported,
    widest,
)
from holdloop.solver.compiler.tracing.standins.scalars import (
    Scalar,
    as_node,
    as_pair,
    kinds_of,
    truth_of,
)

#: An element-wise function for operands of known kinds. Its first argument is the path.
Rule = Callable[..., Any]

# Integers are held as floats, which have them all up to here.
_MOST_EXACT = 2.0**53
# What C makes of a float past this, in a narrow integer, depends on the processor.
_MOST_NARROWED = 2.0**31
_DIVISIONS = ("divide", "floor_divide", "remainder")


def operate(name: str, function: Callable[..., Any], *operands: Any) -> Any:
    """`function`, which computes as the ufunc `name` does, with a stand-in among its operands."""
    path = next(each.path for each in operands if type(each) is Scalar)
    if function is operator.pow and type(operands[1]) is int and operands[1] < 0:
        operands = (operands[0], float(operands[1])) if _is_python(operands[0]) else operands
    result = rule(name, function, *map(kinds_of, operands))(path, *operands)
    if function is operator.pow or name in _DIVISIONS:
        _note_errors(path, name, operands[0], operands[1], result)
    return settled(result)


def settled(value: Any) -> Any:
    """A real True or False in place of a stand-in for one, for code that asks with `is`."""
    if type(value) is Scalar and "truths" in value.path.modes and bool in value.kinds:
        return certain(value.kinds)(value)
    return value


def _is_python(value: Any) -> bool:
    return not kinds_of(value).isdisjoint(PYTHON_NUMBERS)


def _note_errors(path: Path, name: str, a: Any, b: Any, result: Any) -> None:
    """Python's own numbers raise where NumPy's give infinity or NaN."""
    if type(result) is not Scalar or not _is_python(result):
        return
    is_fixed = type(b) is not Scalar
    if name in _DIVISIONS:
        if not (is_fixed and b):
            is_whole = families(result.kinds) == "i"  # which has no NaN to give
            path.may_fail((ZeroDivisionError,), None if is_whole else result.node)
        return
    at_zero = () if is_fixed and b.real >= 0 else (ZeroDivisionError,)
    path.may_fail((OverflowError, *at_zero), result.node)
    if result.imaginary is None and not (is_fixed and float(b).is_integer()):
        base, power = (Term(path.graph, as_node(path.graph, each)) for each in (a, result))
        path.may_fail((TypeError,))  # the root of a negative float is complex
        path.doubt(recipes.both(base("lt", 0), power("isnan")).node)


@functools.cache
def rule(name: str, function: Callable[..., Any], *operands: Kinds) -> Rule:
    kinds = outcome(function, *operands)
    given, family = "".join(map(families, operands)), families(kinds)
    if name.startswith("logical_") or (name in recipes.LOGICAL and {*given, *family} == {"b"}):
        logical = recipes.LOGICAL[name]
        return lambda path, *values: _number(
            path, logical(*[truth_of(path.graph, value) for value in values]).node, kinds
        )
    if name in ("add", "invert") and "b" in family:
        raise Retrace("extremes")
    if "c" in given + family:
        return _complex_rule(name, kinds)
    if kinds == REAL and name in recipes.DIRECT:  # the common case, by a shorter way
        return functools.partial(_direct, recipes.DIRECT[name])
    recipe = _real_recipe(name)
    if family != "i" or set(given) == {"b"}:
        return lambda path, *values: _number(path, recipe(path, values), kinds)

    def on_integers(path: Path, *values: Any) -> Any:
        value = Term(path.graph, recipe(path, values))
        if name in ("power", "reciprocal"):  # which may leave the integers
            path.doubt((1 - value("floor")("eq", value)).node)
        if name == "power":
            path.doubt(Term(path.graph, as_node(path.graph, values[1]))("lt", 0).node)
        return _integer(path, value, kinds, _MOST_EXACT)

    return on_integers


def _direct(op: str, path: Path, *values: Any) -> Any:
    graph = path.graph
    node = graph.apply(op, *[as_node(graph, value) for value in values])
    return Scalar(node, path) if node.args else _number(path, node, REAL)


def _real_recipe(name: str) -> Callable[[Path, Any], Node]:
    op, recipe = recipes.DIRECT.get(name), recipes.REAL.get(name)
    if op is not None:
        return lambda path, values: path.graph.apply(op, *[as_node(path.graph, v) for v in values])
    if recipe is None:
        return functools.partial(_on_bits, name)
    return lambda path, values: (
        recipe(*[Term(path.graph, as_node(path.graph, value)) for value in values]).node
    )


def _on_bits(name: str, path: Path, values: Any) -> Node:
    """As in `(1 - a) & b`, where arithmetic has made integers of truths."""
    terms = [Term(path.graph, as_node(path.graph, value)) for value in values]
    if not name.startswith("bitwise_") or not _are_zero_or_one([term.node for term in terms]):
        raise Untraceable("it works on the bits of an integer")
    return recipes.LOGICAL[name](*terms).node


def _are_zero_or_one(waiting: list[Node]) -> bool:
    seen: set[Node] = set()
    while waiting:
        node = waiting.pop()
        if node in seen or node.op in (*COMPARISONS, "isnan") or node.equals(0) or node.equals(1):
            continue
        seen.add(node)
        match node:
            case Node(op="select", args=(_, a, b)) | Node(op="mul", args=(a, b)):
                waiting += a, b
            case Node(op="sub", args=(Node(op="const", data=1), a)):
                waiting.append(a)
            # 0 - (0 - a), by which `_integer` clears the sign of a zero.
            case Node(op="sub", args=(zero, Node(op="sub", args=(other, a)))) if (
                zero is other and zero.equals(0)
            ):
                waiting.append(a)
            case _:
                return False
    return True


def _complex_rule(name: str, kinds: Kinds) -> Rule:
    recipe = recipes.COMPLEX.get(name) or recipes.COMPLEX_IF_FINITE.get(name)
    if recipe is None:
        raise Untraceable(f"it takes `{name}` of a complex number")

    def on_pairs(path: Path, *values: Any) -> Any:
        result = recipe(*[as_pair(path.graph, value) for value in values])
        if isinstance(result, Term):
            return _number(path, result.node, kinds)
        if name in recipes.COMPLEX_IF_FINITE:
            path.doubt(recipes.not_finite(result[0] + result[1]).node)
        return Scalar(result[0].node, path, kinds, result[1].node)

    return on_pairs


def _number(path: Path, node: Node, kinds: Kinds) -> Any:
    """A plain number, if that is all that there is to it."""
    if node.op != "const" or len(kinds) > 1 or not np.isfinite(node.data):
        return Scalar(node, path, kinds)
    kind = widest(kinds)
    return kind(node.data)


def _integer(path: Path, value: Term, kinds: Kinds, most: float) -> Any:
    """A whole value as an integer of these kinds: narrow ones wrap round, and none is -0."""
    path.doubt((1 - abs(value)("lt", most)).node)
    if int in kinds:
        path.may_fail((ValueError, OverflowError))
    ranges = {np.iinfo(kind) for kind in kinds if np.dtype(kind) != np.int64}
    if ranges and len(kinds) > 1:
        raise Retrace("extremes")
    for limits in ranges:
        if limits.bits == 64:
            path.doubt(value("lt", 0).node)
        else:
            value = (value - limits.min)("mod", 2.0**limits.bits) + limits.min
    return _number(path, (0 - (0 - value)).node, kinds)


def cast(path: Path | None, value: Any, kinds: Kinds) -> Any:
    """As `astype` converts it. A plain number needs a path only to take several kinds."""
    if type(value) is not Scalar:
        if len(kinds) == 1 or path is None:
            with np.errstate(all="ignore"):
                return widest(kinds)(value)
        value = Scalar(as_node(path.graph, value), path, kinds_of(value))
    if value.kinds == kinds:
        return value
    path, old, new = value.path, families(value.kinds), families(supported(kinds))
    if new == "b":
        return _number(path, truth_of(path.graph, value).node, kinds)
    if new == "c":
        return Scalar(value.node, path, kinds, value.imaginary or path.graph.zero)
    term = Term(path.graph, as_node(path.graph, value))
    if new == "i" and old != "b":
        is_narrowed = "f" in old and np.dtype(widest(kinds)).itemsize < 8
        whole = recipes.trunc(term) if "f" in old else term
        return _integer(path, whole, kinds, _MOST_NARROWED if is_narrowed else _MOST_EXACT)
    return Scalar(term.node, path, kinds)


def stored(value: Any, kinds: Kinds) -> Any:
    """A lone number, as an array of these kinds takes it in: checked, where `astype` wraps."""
    if len(kinds) > 1 and families(kinds_of(value))[-1] == "f" != families(kinds):
        raise Retrace("extremes")
    converted = cast(None, value, kinds)
    if type(value) is Scalar and families(kinds) == "i":
        graph, limits = value.path.graph, np.iinfo(widest(kinds))
        term = Term(graph, as_node(graph, value))
        value.path.may_fail((ValueError, OverflowError))
        inside = recipes.both(term.constant(limits.min - 1)("lt", term), term("lt", limits.max + 1))
        value.path.doubt((1 - inside).node)
    return converted


def select(path: Path, kinds: Kinds, condition: Any, a: Any, b: Any) -> Any:
    graph = path.graph
    flag = truth_of(graph, condition)
    if families(kinds) != "c":
        node = graph.apply("select", flag.node, as_node(graph, a), as_node(graph, b))
        return _number(path, node, kinds)
    parts = zip(as_pair(graph, a), as_pair(graph, b), strict=True)
    real, imaginary = (flag("select", *pair).node for pair in parts)
    return Scalar(real, path, kinds, imaginary)


def extreme(op: str, a: Any, b: Any) -> Any:
    """Python's `min` or `max`, which keeps its earlier choice when the next item is NaN."""
    path = next(each.path for each in (a, b) if type(each) is Scalar)
    first, second = (Term(path.graph, as_node(path.graph, each)) for each in (a, b))
    chosen = second("isnan")("select", first, first(op, second))
    return Scalar(chosen.node, path, kinds_of(a) | kinds_of(b))


def rounded(value: Scalar, digits: int | None) -> Any:
    if digits is None:
        return operate("rint", round, value)
    kinds, scale = outcome(_round_to_digits, value.kinds), 10.0 ** abs(digits)
    if "f" not in families(kinds) and digits >= 0:
        return cast(None, value, kinds)
    real = cast(None, value, REAL)
    scaled = real * scale if digits >= 0 else real / scale
    if not kinds.isdisjoint(only(float)) and digits:
        # Python rounds the exact value, which scaling may have moved onto a tie.
        value.path.doubt((scaled - np.floor(scaled) == 0.5).node)
    return cast(None, np.rint(scaled) / scale if digits >= 0 else np.rint(scaled) * scale, kinds)


def _round_to_digits(number: Any) -> Any:
    return round(number, 1)
