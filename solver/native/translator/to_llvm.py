"""Writing a program as LLVM IR. Locals live on the stack, until LLVM puts them in registers."""

from __future__ import annotations

import struct
from collections.abc import Sequence

from holdloop.solver.native.translator.language import Kind, fields_of, is_struct, parts_of
from holdloop.solver.native.translator.operators import LIBRARY
from holdloop.solver.native.translator.tree import (
    Assign,
    Block,
    Expression,
    For,
    Function,
    If,
    Leave,
    Program,
    While,
)
from holdloop.solver.native.translator.values import constant

_TYPES = {None: "void", bool: "i8", int: "i64", float: "double"}
_FOR_INTS = {
    "+": "add nsw",
    "-": "sub nsw",
    "*": "mul nsw",
    "/": "sdiv",
    "&": "and",
    "|": "or",
    "<": "icmp slt",
    "<=": "icmp sle",
    ">": "icmp sgt",
    ">=": "icmp sge",
    "==": "icmp eq",
    "!=": "icmp ne",
}
_FOR_FLOATS = {
    "+": "fadd",
    "-": "fsub",
    "*": "fmul",
    "/": "fdiv",
    "<": "fcmp olt",
    "<=": "fcmp ole",
    ">": "fcmp ogt",
    ">=": "fcmp oge",
    "==": "fcmp oeq",
    "!=": "fcmp une",
}
_CASTS = {(bool, int): "zext", (bool, float): "uitofp", (int, float): "sitofp"}
_CASTS[float, int] = "fptosi"
# A field is never an array's item, so LLVM need not read it again after each store to an array.
_ALIASING = {"field": ", !tbaa !3", "item": ", !tbaa !4", "local": ""}
_METADATA = """!0 = !{!"memory"}
!1 = !{!"field", !0, i64 0}
!2 = !{!"item", !0, i64 0}
!3 = !{!1, !1, i64 0}
!4 = !{!2, !2, i64 0}"""


def to_llvm(program: Program) -> str:
    """An entry has the symbol hl_ and its name."""
    lines = [
        f"declare double @{_library(name)}({', '.join(['double'] * count)}) nounwind memory(none)"
        for name, count in LIBRARY.values()
    ]
    for name, items in program.tables.items():
        kind = _type(items[0].kind)
        values = ", ".join(f"{kind} {_literal(item)}" for item in items)
        lines.append(f"@table.{name} = private constant [{len(items)} x {kind}] [{values}]")
    for function in program.functions:
        lines += _Writer().write(function, function in program.entries)
    return "\n".join([*lines, _METADATA])


def _library(name: str) -> str:
    return name if name == "nextafter" else f"llvm.{name}.f64"


def _type(kind: Kind) -> str:
    if parts := parts_of(kind):
        return f"{{{', '.join(map(_type, parts))}}}"
    return _TYPES.get(kind, "ptr")


def _layout(owner: Kind) -> str:
    kinds = fields_of(owner).values()
    return f"{{{', '.join(_layout(kind) if is_struct(kind) else _type(kind) for kind in kinds)}}}"


def _literal(value: Expression) -> str:
    if value.op == "group":
        return f"{{{', '.join(f'double {_literal(part)}' for part in value.args)}}}"
    if value.kind is float:
        return "0x" + struct.pack(">d", value.data).hex()
    return str(int(value.data)) if value.kind in (bool, int) else "null"


class _Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._label, self._count = "entry", 0
        self._loops: list[dict[str, str]] = []  # where "break" and "continue" lead

    def write(self, function: Function, is_entry: bool) -> list[str]:
        parameters = (f"{_type(kind)} %given.{name}" for name, kind in function.parameters.items())
        head = f"{_type(function.result)} @hl_{function.name}({', '.join(parameters)})"
        self.lines += [f"define {'' if is_entry else 'internal'} {head} nounwind {{", "entry:"]
        for name, kind in (function.parameters | function.locals).items():
            self.lines.append(f"%local.{name} = alloca {_type(kind)}")
        for name, kind in function.parameters.items():
            self.lines.append(f"store {_type(kind)} %given.{name}, ptr %local.{name}")
        self._block(function.body)
        return [*self.lines, "unreachable" if function.result else "ret void", "}"]

    def _block(self, block: Block) -> None:
        for statement in block:
            match statement:
                case Assign(target, value):
                    self._assign(target, value)
                case If(test, body, otherwise):
                    other, end = self._labels(2)
                    self._only_if(test, other)
                    self._block(body)
                    self._jump(end, other)
                    self._block(otherwise)
                    self._jump(end, end)
                case While(test, body):
                    self._loop(test, body, [])
                case For(counter, start, stop, step, body):
                    self._assign(counter, start)
                    test = Expression("<" if step > 0 else ">", bool, (counter, stop))
                    following = Expression("+", int, (counter, constant(step)))
                    self._loop(test, body, [Assign(counter, following)])
                case Leave("return", result):
                    self.lines.append(f"ret {self._typed(result) if result else 'void'}")
                    self._begin(*self._labels(1))
                case Leave(word):
                    self._jump(self._loops[-1][word], *self._labels(1))

    def _loop(self, test: Expression, body: Block, advance: Block) -> None:
        top, again, end = self._labels(3)
        self._jump(top, top)
        self._only_if(test, end)
        self._loops.append({"continue": again, "break": end})
        self._block(body)
        self._loops.pop()
        self._jump(again, again)
        self._block(advance)
        self._jump(top, end)

    def _labels(self, count: int) -> list[str]:
        self._count += count
        return [f"block{number}" for number in range(self._count - count, self._count)]

    def _begin(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self._label = label

    def _jump(self, target: str, following: str) -> None:
        self.lines.append(f"br label %{target}")
        self._begin(following)

    def _only_if(self, test: Expression, otherwise: str) -> None:
        bit, (inside,) = self._new(f"icmp ne {self._typed(test)}, 0"), self._labels(1)
        self.lines.append(f"br i1 {bit}, label %{inside}, label %{otherwise}")
        self._begin(inside)

    def _new(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def _assign(self, target: Expression | None, value: Expression) -> None:
        typed = self._typed(value)
        if target:
            self.lines.append(f"store {typed}, ptr {self._address(target)}{_ALIASING[target.op]}")

    def _address(self, place: Expression) -> str:
        if place.op == "local":
            return f"%local.{place.data}"
        owner = place.args[0].kind
        base = _layout(owner) if place.op == "field" else _type(owner.item)
        steps = [self._typed(arg) for arg in place.args]
        if place.op == "field":
            steps += ["i32 0", f"i32 {list(fields_of(owner)).index(place.data)}"]
        return self._new(f"getelementptr {base}, {', '.join(steps)}")

    def _typed(self, value: Expression) -> str:
        return f"{_type(value.kind)} {self._value(value)}"

    def _value(self, value: Expression) -> str:
        op, kind, args = value.op, _type(value.kind), value.args
        match op:
            case "constant":
                return _literal(value)
            case "table":
                return f"@table.{value.data}"
            case "local" | "item" | "field" | "rest":
                address = self._address(value)
                if op == "rest" or (op == "field" and is_struct(value.kind)):
                    return address
                return self._new(f"load {kind}, ptr {address}{_ALIASING[op]}")
            case "group":
                whole = "poison"
                for place, part in enumerate(args):
                    whole = self._new(f"insertvalue {kind} {whole}, {self._typed(part)}, {place}")
                return whole
            case "part":
                return self._new(f"extractvalue {self._typed(args[0])}, {value.data}")
            case "cast":
                cast = _CASTS.get((args[0].kind, value.kind), "inttoptr")
                return self._new(f"{cast} {self._typed(args[0])} to {kind}")
            case "negate":
                negation = "fneg double" if value.kind is float else "sub i64 0,"
                return self._new(f"{negation} {self._value(args[0])}")
            case "not":
                return self._new(f"xor {self._typed(args[0])}, 1")
            case "and":
                return self._choice(args[0], args[1], constant(False))
            case "or":
                return self._choice(args[0], constant(True), args[1])
            case "if":
                return self._choice(*args)
            case "let":
                self._assign(*args[:2])
                return self._value(args[2])
            case "call":
                return self._call(kind, f"@hl_{value.data.name}", args)
            case "library":
                return self._call(kind, f"@{_library(value.data)}", args)
            case "indirect":
                return self._call(kind, self._value(args[0]), args[1:])
        instruction = (_FOR_FLOATS if args[0].kind is float else _FOR_INTS)[op]
        result = self._new(f"{instruction} {self._typed(args[0])}, {self._value(args[1])}")
        return self._new(f"zext i1 {result} to i8") if "cmp" in instruction else result

    def _choice(self, test: Expression, chosen: Expression, otherwise: Expression) -> str:
        other, end = self._labels(2)
        self._only_if(test, other)
        first = f"[{self._value(chosen)}, %{self._label}]"
        self._jump(end, other)
        second = f"[{self._value(otherwise)}, %{self._label}]"
        self._jump(end, end)
        return self._new(f"phi {_type(chosen.kind)} {first}, {second}")

    def _call(self, kind: str, function: str, args: Sequence[Expression]) -> str:
        call = f"call {kind} {function}({', '.join(map(self._typed, args))})"
        if kind != "void":
            return self._new(call)
        self.lines.append(call)
        return ""
