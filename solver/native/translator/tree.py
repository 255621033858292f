"""Functions with all types known and all conversions written out: what the writers are given."""

from __future__ import annotations

import enum
import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from holdloop.solver.native.translator.language import Kind, is_struct


class Access(enum.IntEnum):
    """What a computation may do to memory."""

    NONE = 0
    READS = 1
    WRITES = 2


@dataclass(frozen=True)
class Expression:
    """Its args may be worked out in any order, except by "and", "or", "if" and "let".

    | op | args | data |
    |---|---|---|
    | constant | | the number |
    | local, table | | its name |
    | field | a Struct | the field's name |
    | item, rest | an array, an index | |
    | group; part | the parts of a tuple or complex; one of those | the part's place |
    | cast, negate, not | the operand | |
    | + - * / & \\| < <= > >= == != and or | two operands of one kind | |
    | if | the test, and the two values | |
    | let | a local, its value, and then the result | |
    | call; library; indirect | the arguments, after the function if indirect | a Function; a name |
    """

    op: str
    kind: Kind
    args: tuple[Expression, ...] = ()
    data: Any = None

    @functools.cached_property
    def access(self) -> Access:
        own = Access.NONE
        if self.op in ("call", "indirect"):
            own = self.data.access if self.op == "call" else Access.WRITES
        elif self.op == "item" or (self.op == "field" and not is_struct(self.kind)):
            own = Access.READS
        return max([own, *(arg.access for arg in self.args)])

    def mentions(self, other: Expression) -> bool:
        return self == other or any(arg.mentions(other) for arg in self.args)


class Assign(NamedTuple):
    target: Expression | None  # a local, a field or an item; None to drop the value
    value: Expression


class If(NamedTuple):
    test: Expression
    body: Block
    otherwise: Block


class While(NamedTuple):
    test: Expression
    body: Block


class For(NamedTuple):
    counter: Expression
    start: Expression
    stop: Expression  # which the body does not change
    step: int
    body: Block


class Leave(NamedTuple):
    word: str  # "return", "break" or "continue"
    value: Expression | None = None


Statement: TypeAlias = Assign | If | While | For | Leave
Block: TypeAlias = list[Statement]


@dataclass(eq=False)
class Function:
    name: str
    parameters: dict[str, Kind]
    result: Kind
    locals: dict[str, Kind] = field(default_factory=dict)
    body: Block = field(default_factory=list)
    access: Access = Access.NONE


@dataclass
class Program:
    functions: list[Function] = field(default_factory=list)  # each after those that it calls
    entries: list[Function] = field(default_factory=list)  # those that others may call
    tables: dict[str, list[Expression]] = field(default_factory=dict)
