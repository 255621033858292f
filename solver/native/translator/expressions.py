"""Reading an expression."""

from __future__ import annotations

import ast
import functools
from collections.abc import Sequence

from holdloop.solver.native.translator import operators, prelude
from holdloop.solver.native.translator.language import (
    Array,
    Refusal,
    Routine,
    at_address,
    fields_of,
    is_address,
    is_struct,
    kind_of,
    name_of,
)
from holdloop.solver.native.translator.scope import DYNAMIC, Scope, located
from holdloop.solver.native.translator.tree import Expression
from holdloop.solver.native.translator.values import constant, converted, widened, widest


def read(scope: Scope, node: ast.expr, *, may_be_none: bool = False) -> Expression:
    with located(scope.source, node.lineno):
        known = scope.static(node)
        value = _computed(scope, node) if known is DYNAMIC else constant(known)
        if value.kind is None and not may_be_none:
            raise Refusal(f"{ast.unparse(node)} has no value")
    scope.note(value.access)
    return value


def read_test(scope: Scope, node: ast.expr) -> Expression:
    """Where only its truth counts."""
    if isinstance(node, ast.BoolOp):
        return _joined(node, [read_test(scope, each) for each in node.values])
    return converted(read(scope, node), bool)


def _computed(scope: Scope, node: ast.expr) -> Expression:
    match node:
        case ast.Name(name):
            if name not in (scope.assigned or ()):
                raise Refusal(f"{name!r} may have no value here")
            return scope.local(name)
        case ast.Attribute(owner, name):
            return _attribute(read(scope, owner), name)
        case ast.Subscript(array, ast.Slice(ast.expr() as start, None, None)):
            return _indexed(scope, "rest", read(scope, array), start)
        case ast.Subscript(array, index):
            return _indexed(scope, "item", _table(scope, array) or read(scope, array), index)
        case ast.Tuple([_, *_] as items):
            parts = [read(scope, item) for item in items]
            return scope.ordered("group", tuple(part.kind for part in parts), parts)
        case ast.BinOp(a, operator, b):
            return operators.binary(scope, operator, read(scope, a), read(scope, b))
        case ast.UnaryOp(ast.USub(), operand):
            return operators.negated(read(scope, operand))
        case ast.UnaryOp(ast.Not(), operand):
            return Expression("not", bool, (read_test(scope, operand),))
        case ast.BoolOp(_, operands):
            return _joined(node, [widened(read(scope, each), bool) for each in operands])
        case ast.Compare(first, comparisons, others):
            return _chain(scope, read(scope, first), comparisons, others)
        case ast.IfExp(test, first, second):
            condition, chosen, other = (
                read_test(scope, test),
                read(scope, first),
                read(scope, second),
            )
            kind = widest(chosen.kind, other.kind)
            return Expression("if", kind, (condition, widened(chosen, kind), widened(other, kind)))
        case ast.Call(function, args, []):
            return _call(scope, function, args)
    raise Refusal(f"`{ast.unparse(node)}` cannot be translated")


def _joined(node: ast.BoolOp, operands: Sequence[Expression]) -> Expression:
    op = "and" if isinstance(node.op, ast.And) else "or"
    return functools.reduce(lambda a, b: Expression(op, bool, (a, b)), operands)


def _attribute(owner: Expression, name: str) -> Expression:
    if is_struct(owner.kind) and name in fields_of(owner.kind):
        return Expression("field", fields_of(owner.kind)[name], (owner,), name)
    if owner.kind in (float, complex) and name in ("real", "imag"):
        return Expression("part", float, (widened(owner, complex),), int(name == "imag"))
    raise Refusal(f"{name_of(owner.kind)} has no field {name!r}")


def _table(scope: Scope, node: ast.expr) -> Expression | None:
    """A global tuple of numbers."""
    if not (isinstance(node, ast.Name) and isinstance(values := scope.static(node), tuple)):
        return None
    items = [constant(value) for value in values]
    kind = widest(int, *(item.kind for item in items))
    name = f"{scope.source.__module__.rpartition('.')[2]}_{node.id}"
    scope.program.tables[name] = [widened(item, kind) for item in items]
    return Expression("table", Array(kind), data=name)


def _indexed(scope: Scope, op: str, array: Expression, index: ast.expr) -> Expression:
    if not isinstance(array.kind, Array):
        raise Refusal(f"{name_of(array.kind)} has no items")
    place = widened(read(scope, index), int)
    if place.op == "negate" or (place.op == "constant" and place.data < 0):
        raise Refusal("an array does not know its end, so an index cannot be negative")
    return scope.ordered(op, array.kind.item if op == "item" else array.kind, [array, place])


def _chain(
    scope: Scope, left: Expression, comparisons: Sequence[ast.cmpop], others: Sequence[ast.expr]
) -> Expression:
    right = read(scope, others[0])
    if len(others) == 1:
        return operators.binary(scope, comparisons[0], left, right)

    def both(left: Expression, right: Expression) -> Expression:
        first = operators.binary(scope, comparisons[0], left, right)
        return Expression("and", bool, (first, _chain(scope, right, comparisons[1:], others[1:])))

    return scope.holding([left, right], [bool(left.args and right.args), bool(right.args)], both)


def _call(scope: Scope, function: ast.expr, args: Sequence[ast.expr]) -> Expression:
    known = scope.static(function)
    if known is len and args and isinstance(table := scope.static(args[0]), tuple):
        return constant(len(table))
    if known is at_address:
        kind = kind_of(scope.static(args[0]), {})
        if not is_address(kind):
            raise Refusal(f"{name_of(kind)} has no address")
        (address,) = operators.fitted([read(scope, arg) for arg in args[1:]], [int])
        return Expression("cast", kind, (address,))
    if known is not DYNAMIC:
        return operators.call(scope, known, [read(scope, arg) for arg in args])
    if isinstance(function, ast.Attribute) and function.attr == "conjugate" and not args:
        value = read(scope, function.value)
        return value if value.kind is float else operators.call(scope, prelude.conjugate, [value])
    routine = read(scope, function)
    if not isinstance(routine.kind, Routine):
        raise Refusal(f"{name_of(routine.kind)} cannot be called")
    given = operators.fitted([read(scope, arg) for arg in args], routine.kind.parameters)
    return scope.ordered("indirect", routine.kind.result, [routine, *given])
