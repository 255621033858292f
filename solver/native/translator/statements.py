"""Reading statements."""

from __future__ import annotations

import ast
from collections.abc import Sequence

from holdloop.solver.native.translator import operators
from holdloop.solver.native.translator.expressions import read, read_test
from holdloop.solver.native.translator.language import Refusal, is_struct, name_of
from holdloop.solver.native.translator.scope import Scope, located
from holdloop.solver.native.translator.tree import (
    Access,
    Assign,
    Block,
    Expression,
    For,
    If,
    Leave,
    While,
)
from holdloop.solver.native.translator.values import constant, widened


def _common(ways: Sequence[set[str] | None]) -> set[str] | None:
    """The locals that have a value where these ways meet."""
    open_ways = [way for way in ways if way is not None]
    return set.intersection(*open_ways) if open_ways else None


class Statements:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self._counters: set[str] = set()
        self._breaks: list[list[set[str] | None]] = []  # what is assigned at each, by loop

    def block(self, nodes: Sequence[ast.stmt]) -> Block:
        block: Block = []
        for node in nodes:
            with located(self.scope.source, node.lineno):
                if self.scope.assigned is None:
                    raise Refusal("this is never reached")
                block += self._statement(node)
        return block

    def _statement(self, node: ast.stmt) -> Block:
        scope = self.scope
        match node:
            case ast.Expr(ast.Constant(str())) | ast.Pass():
                return []
            case ast.Expr(value):
                return [Assign(None, read(scope, value, may_be_none=True))]
            case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                return self._assignment(target, read(scope, value))
            case ast.Assign(targets, value):
                first, held = self._held(read(scope, value))
                return first + [step for each in targets for step in self._assignment(each, held)]
            case ast.AugAssign(target, operator, value):
                old, change = read(scope, target), read(scope, value)
                if old.op != "local" and Access.WRITES in (old.access, change.access):
                    raise Refusal("the call may change what it is added to: give it a line first")
                return self._assignment(target, operators.binary(scope, operator, old, change))
            case ast.If(test, body, otherwise):
                condition, before = read_test(scope, test), scope.assigned
                chosen, after = self._branch(body, before)
                other, after_other = self._branch(otherwise, before)
                scope.assigned = _common([after, after_other])
                return [If(condition, chosen, other)]
            case ast.While(test, body, []):
                condition = read_test(scope, test)
                return [While(condition, self._loop(body, set(), condition == constant(True)))]
            case ast.For(ast.Name(name), ast.Call(function, args, []), body, []) if (
                scope.static(function) is range
            ):
                return self._counting(name, [widened(read(scope, arg), int) for arg in args], body)
            case ast.Return(value):
                if value is None and scope.function.result is not None:
                    raise Refusal(f"this must return {name_of(scope.function.result)}")
                result = widened(read(scope, value), scope.function.result) if value else None
                scope.assigned = None
                return [Leave("return", result)]
            case ast.Break() | ast.Continue():
                self._breaks[-1] += [scope.assigned] if isinstance(node, ast.Break) else []
                scope.assigned = None
                return [Leave(ast.unparse(node))]
        raise Refusal(f"`{ast.unparse(node).splitlines()[0]}` cannot be translated in this form")

    def _branch(
        self, body: Sequence[ast.stmt], assigned: set[str] | None
    ) -> tuple[Block, set[str] | None]:
        self.scope.assigned = set(assigned or ())
        return self.block(body), self.scope.assigned

    def _loop(self, body: Sequence[ast.stmt], counters: set[str], is_endless: bool) -> Block:
        before = self.scope.assigned or set()
        self._breaks.append([])
        block, _ = self._branch(body, before | counters)
        breaks = self._breaks.pop()
        self.scope.assigned = _common(breaks) if is_endless else before
        return block

    def _counting(self, name: str, args: list[Expression], body: Sequence[ast.stmt]) -> Block:
        """C would see a change of the counter or the stop, and Python would not."""
        scope = self.scope
        if name in (scope.assigned or ()) or name in scope.function.locals.keys() - self._counters:
            raise Refusal(f"the counter {name!r} has another use")
        start, stop, step = [*[constant(0)] * (len(args) == 1), *args, constant(1)][:3]
        if not step.data or step.op != "constant" or Access.WRITES in (start.access, stop.access):
            raise Refusal("a range needs a constant step, and ends that change nothing")
        self._counters.add(name)
        counter, (first, stop) = scope.local(name, int), self._held(stop)
        return [*first, For(counter, start, stop, step.data, self._loop(body, {name}, False))]

    def _held(self, value: Expression) -> tuple[Block, Expression]:
        """The value as it is now, whatever is assigned next."""
        if value.op == "constant":
            return [], value
        temporary = self.scope.temporary(value.kind)
        return [Assign(temporary, value)], temporary

    def _assignment(self, target: ast.expr, value: Expression) -> Block:
        scope = self.scope
        if isinstance(target, ast.Tuple):
            return self._unpacking(target.elts, value)
        if isinstance(target, ast.Name):
            if target.id == "_":
                return [Assign(None, value)] if value.access == Access.WRITES else []
            if target.id in self._counters:
                raise Refusal(f"the counter {target.id!r} has another use")
            local = scope.local(target.id, value.kind)
            scope.assigned = {*(scope.assigned or ()), target.id}
            return [Assign(local, widened(value, local.kind))]
        place = read(scope, target)
        is_in_memory = place.op in ("field", "item") and place.args[0].op != "table"
        if not is_in_memory or is_struct(place.kind):
            raise Refusal(f"{ast.unparse(target)} cannot be assigned to")
        scope.note(Access.WRITES)
        first: Block = []
        if Access.WRITES in (value.access, place.access):  # Python works out the value first
            first, value = self._held(value)
        return [*first, Assign(place, widened(value, place.kind))]

    def _unpacking(self, targets: Sequence[ast.expr], value: Expression) -> Block:
        if not isinstance(value.kind, tuple) or len(value.kind) != len(targets):
            raise Refusal(f"{name_of(value.kind)} does not unpack into {len(targets)}")
        block: Block = []
        if value.op != "group":
            block, whole = self._held(value)
            parts = [Expression("part", kind, (whole,), n) for n, kind in enumerate(value.kind)]
        else:
            parts = list(value.args)
            if any(self._may_change(t, p) for n, t in enumerate(targets) for p in parts[n + 1 :]):
                for n, part in enumerate(parts):
                    first, parts[n] = self._held(part)
                    block += first
        for target, part in zip(targets, parts, strict=True):
            block += self._assignment(target, part)
        return block

    def _may_change(self, target: ast.expr, value: Expression) -> bool:
        if not isinstance(target, ast.Name):
            return value.op != "constant"
        return target.id in (self.scope.assigned or ()) and value.mentions(
            self.scope.local(target.id)
        )
