"""What is known while one function is read."""

from __future__ import annotations

import ast
import builtins
import contextlib
from collections.abc import Callable, Iterator, Sequence
from types import FunctionType
from typing import Any

from holdloop.solver.native.translator.language import Kind, Refusal
from holdloop.solver.native.translator.tree import Access, Expression, Function, Program

#: What `Scope.static` gives for something that is known only when the code runs.
DYNAMIC = object()


class TranslationError(Exception):
    """A refusal, with its file and line."""


@contextlib.contextmanager
def located(function: FunctionType, line: int) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        place = f"{function.__code__.co_filename}, line {line}"
        raise TranslationError(f"{place}: {refusal}.") from None


class Scope:
    """`version` gives the translation of a function that takes arguments of some kinds."""

    def __init__(
        self,
        source: FunctionType,
        function: Function,
        program: Program,
        version: Callable[[Any, Sequence[Kind]], Function],
    ) -> None:
        self.source, self.function, self.program, self.version = source, function, program, version
        #: The locals that have a value here, on every way. None where no way leads.
        self.assigned: set[str] | None = set(function.parameters)

    def static(self, node: ast.expr) -> Any:
        """A literal, a global, or an attribute of one."""
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Name) and node.id not in self.source.__code__.co_varnames:
            names = vars(builtins) | self.source.__globals__
            if node.id not in names or node.id in self.source.__code__.co_freevars:
                raise Refusal(f"{node.id!r} is neither local nor global")
            return names[node.id]
        if isinstance(node, ast.Attribute) and (owner := self.static(node.value)) is not DYNAMIC:
            if not hasattr(owner, node.attr):
                raise Refusal(f"there is no {ast.unparse(node)}")
            return getattr(owner, node.attr)
        return DYNAMIC

    def local(self, name: str, first_kind: Kind = None) -> Expression:
        if name in self.function.parameters:
            return Expression("local", self.function.parameters[name], data=name)
        return Expression("local", self.function.locals.setdefault(name, first_kind), data=name)

    def temporary(self, kind: Kind) -> Expression:
        number = len(self.function.locals)
        while f"_{number}" in (*self.source.__code__.co_varnames, *self.function.locals):
            number += 1
        return self.local(f"_{number}", kind)

    def note(self, access: Access) -> None:
        self.function.access = max(self.function.access, access)

    def holding(
        self,
        values: Sequence[Expression],
        held: Sequence[bool],
        use: Callable[..., Expression],
    ) -> Expression:
        """`use(*values)`, where those that are `held` are worked out first, once and in order."""
        names = [self.temporary(v.kind) if h else v for v, h in zip(values, held, strict=True)]
        result = use(*names)
        for name, value in reversed(list(zip(names, values, strict=True))):
            if name is not value:
                result = Expression("let", result.kind, (name, value, result))
        return result

    def ordered(
        self, op: str, kind: Kind, args: Sequence[Expression], data: Any = None
    ) -> Expression:
        """Python works from left to right and C in any order, which shows if an operand writes."""
        accesses = [arg.access for arg in args]
        matters = Access.WRITES in accesses
        held = [matters and bool(own) and any(accesses[n + 1 :]) for n, own in enumerate(accesses)]
        return self.holding(args, held, lambda *args: Expression(op, kind, args, data))
