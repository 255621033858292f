"""Writing a program as C99, with its own loops, branches and names.

Built without fused or reordered arithmetic, as by -std=c99, it gives the bits that the IR gives.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

from holdloop.solver.native.translator.language import (
    Array,
    Kind,
    Routine,
    fields_of,
    is_address,
    is_struct,
    parts_of,
)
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

_HEADERS = ("math.h", "stdbool.h", "stdint.h")
_TYPES = {None: "void", bool: "bool", int: "int64_t", float: "double"}
_RESERVED = re.compile(
    "(auto|bool|case|char|const|default|do|double|enum|extern|false|float|goto|inline|int|long"
    "|register|restrict|short|signed|sizeof|static|struct|switch|true|typedef|union|unsigned|void"
    r"|volatile|int64_t|intptr_t|fabs|nextafter|pow|sqrt|INFINITY|NAN|hl_\w*)_*"
)
_SPELLINGS = {"and": "&&", "or": "||"}
# How tightly each operator binds. Where compilers would warn, it is taken to be looser than it is.
_LOOSE, _LOGICAL, _COMPARING, _ADDING, _MULTIPLYING, _PREFIX, _TIGHT = range(7)
_BINDING = {
    **dict.fromkeys(("if", "&", "|"), _LOOSE),
    **dict.fromkeys(("and", "or"), _LOGICAL),
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!=", "not"), _COMPARING),
    "+": _ADDING,
    "-": _ADDING,
    "*": _MULTIPLYING,
    "/": _MULTIPLYING,
    **dict.fromkeys(("negate", "cast", "rest"), _PREFIX),
}


def to_c(program: Program) -> str:
    """One file. An entry has the symbol hl_ and its name."""
    writer = _Writer()
    parts = [writer.table(name, items) for name, items in program.tables.items()]
    parts += [writer.function(each, each in program.entries) for each in program.functions]
    includes = "\n".join(f"#include <{header}>" for header in _HEADERS)
    return "\n\n".join([includes, *writer.definitions, *parts]) + "\n"


def _name(name: str) -> str:
    return f"{name}_" if _RESERVED.fullmatch(name) else name


def _number(value: Expression) -> str:
    if value.kind is bool:
        return "true" if value.data else "false"
    if value.kind is not float:
        return str(value.data)
    special = {"inf": "INFINITY", "-inf": "-INFINITY", "nan": "NAN"}
    return repr(float(value.data)) if math.isfinite(value.data) else special[repr(value.data)]


def _indented(lines: Iterator[str]) -> list[str]:
    return [f"    {line}" for line in lines]


class _Writer:
    def __init__(self) -> None:
        self.definitions: list[str] = []  # of types, each after those that it uses
        self._names: dict[Kind, str] = dict(_TYPES)

    def table(self, name: str, items: Sequence[Expression]) -> str:
        values = (
            f"{{{', '.join(map(_number, item.args))}}}" if item.args else _number(item)
            for item in items
        )
        return f"static const {self._type(items[0].kind)} hl_{name}[] = {{{', '.join(values)}}};"

    def function(self, function: Function, is_entry: bool) -> str:
        parameters = [self._declared(k, _name(name)) for name, k in function.parameters.items()]
        head = self._declared(function.result, f"hl_{function.name}")
        head = f"{'' if is_entry else 'static '}{head}({', '.join(parameters) or 'void'})"
        locals_ = (f"{self._declared(k, _name(name))};" for name, k in function.locals.items())
        body = [*_indented(locals_), *_indented(self._block(function.body))]
        return "\n".join([head, "{", *body, "}"])

    def _declared(self, kind: Kind, name: str) -> str:
        return f"{self._type(kind)} {name}".replace("* ", "*")

    def _type(self, kind: Kind) -> str:
        if isinstance(kind, Array):
            return f"{self._type(kind.item)} *"
        return f"{self._defined(kind)} *" if is_struct(kind) else self._defined(kind)

    def _defined(self, kind: Kind) -> str:
        if kind in self._names:
            return self._names[kind]
        if isinstance(kind, Routine):
            parameters = ", ".join(map(self._type, kind.parameters)) or "void"
            form, stem = f"{self._type(kind.result)} (*@)({parameters})", "function"
        else:
            members = (f"{member};" for member in self._members(kind))
            form = "\n".join(["struct {", *_indented(members), "} @"])
            stem = getattr(kind, "__name__", "tuple")
        name = f"hl_{stem}"
        self._names[kind] = f"{name}{len(self._names)}" if name in self._names.values() else name
        self.definitions.append(f"typedef {form.replace('@', self._names[kind])};")
        return self._names[kind]

    def _members(self, kind: Kind) -> list[str]:
        if not is_struct(kind):
            return [self._declared(part, _part(kind, n)) for n, part in enumerate(parts_of(kind))]
        return [
            f"{self._defined(k)} {_name(name)}" if is_struct(k) else self._declared(k, _name(name))
            for name, k in fields_of(kind).items()
        ]

    def _block(self, block: Block) -> Iterator[str]:
        for statement in block:
            match statement:
                case Assign(None, value):
                    yield f"{'(void)' if value.kind else ''}{self._operand(value, _PREFIX)};"
                case Assign(Expression() as target, value):
                    yield f"{self._assignment(target, value)};"
                case If():
                    yield from self._branches(statement, "if")
                case While(test, body):
                    yield from self._braced(f"while ({self._value(test)})", body)
                case For(counter, start, stop, step, body):
                    name = self._value(counter)
                    goes_on = f"{name} {'<' if step > 0 else '>'} {self._value(stop)}"
                    advance = {1: "++", -1: "--"}.get(step, f" += {step}")
                    head = f"for ({self._assignment(counter, start)}; {goes_on}; {name}{advance})"
                    yield from self._braced(head, body)
                case Leave(word, result):
                    yield f"{word} {self._value(result)};" if result else f"{word};"

    def _braced(self, head: str, body: Block) -> list[str]:
        return [f"{head} {{", *_indented(self._block(body)), "}"]

    def _branches(self, statement: If, word: str) -> list[str]:
        lines = self._braced(f"{word} ({self._value(statement.test)})", statement.body)
        match statement.otherwise:
            case []:
                return lines
            case [If() as only]:
                return lines[:-1] + self._branches(only, "} else if")
        return lines[:-1] + self._braced("} else", statement.otherwise)

    def _assignment(self, target: Expression, value: Expression) -> str:
        if value.op in ("+", "-", "*", "/", "&", "|") and value.args[0] == target:
            return f"{self._value(target)} {value.op}= {self._value(value.args[1])}"
        return f"{self._value(target)} = {self._value(value)}"

    def _operand(self, value: Expression, least: int) -> str:
        text = self._value(value)
        binding = _BINDING.get(value.op, _PREFIX if text[0] in "-&" else _TIGHT)
        return text if binding >= least else f"({text})"

    def _arguments(self, args: Sequence[Expression]) -> str:
        return ", ".join(map(self._value, args))

    def _value(self, value: Expression) -> str:
        op, args = value.op, value.args
        match op:
            case "constant":
                return _number(value)
            case "local":
                return _name(value.data)
            case "table":
                return f"hl_{value.data}"
            case "field":
                owner = self._operand(args[0], _PREFIX if args[0].op == "field" else _TIGHT)
                within = f"{owner[1:]}." if owner.startswith("&") else f"{owner}->"
                return f"{'&' if is_struct(value.kind) else ''}{within}{_name(value.data)}"
            case "item" | "rest":
                item = f"{self._operand(args[0], _TIGHT)}[{self._value(args[1])}]"
                return item if op == "item" else f"&{item}"
            case "group":
                return f"({self._type(value.kind)}){{{self._arguments(args)}}}"
            case "part":
                return f"{self._operand(args[0], _TIGHT)}.{_part(args[0].kind, value.data)}"
            case "cast":
                through = "(intptr_t)" if is_address(value.kind) else ""
                return f"({self._type(value.kind)}){through}{self._operand(args[0], _PREFIX)}"
            case "negate" | "not":
                return f"{'!' if op == 'not' else '-'}{self._operand(args[0], _TIGHT)}"
            case "if":
                return "{} ? {} : {}".format(*(self._operand(arg, _LOGICAL) for arg in args))
            case "let":
                return f"({self._assignment(*args[:2])}, {self._value(args[2])})"
            case "call" | "library":
                name = f"hl_{value.data.name}" if op == "call" else value.data
                return f"{name}({self._arguments(args)})"
            case "indirect":
                return f"{self._operand(args[0], _TIGHT)}({self._arguments(args[1:])})"
        return self._binary(value)

    def _binary(self, value: Expression) -> str:
        op, (a, b) = value.op, value.args
        own = _PREFIX if op in ("&", "|") else _BINDING[op]
        groups_left = own in (_ADDING, _MULTIPLYING) or (own == _LOGICAL and a.op == op)
        left = self._operand(a, own if groups_left else own + 1)
        if a.op == b.op == "constant" and a.kind is int:  # C would work it out in 32 bits
            left = f"(int64_t){left}"
        return f"{left} {_SPELLINGS.get(op, op)} {self._operand(b, own + 1)}"


def _part(kind: Kind, place: int) -> str:
    return ("real", "imag")[place] if kind is complex else f"part{place}"
