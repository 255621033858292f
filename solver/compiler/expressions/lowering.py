"""From nodes to the text of one LLVM function.

Every function is `void f(double t, double* x, double* out, double* memory)`. Its leaves are
"time", "state" (an index into x) "slot" (an index into memory) and "address of x".
"""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from holdloop.solver.compiler.expressions.graph import Node, in_order
from holdloop.solver.compiler.expressions.operations import GOLDEN, MIXERS
from holdloop.solver.native.c_library import C_FUNCTIONS

ZERO, ONE = "0.0", "1.0"

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_PREDICATES = {"lt": "olt", "le": "ole", "eq": "oeq"}
_FUNCTIONS = {name: name for name in C_FUNCTIONS} | {
    "sqrt": "llvm.sqrt.f64",
    "abs": "llvm.fabs.f64",
    "floor": "llvm.floor.f64",
    "rint": "llvm.rint.f64",
}


@dataclass
class Function:
    """What to compute: values for `out`, values for slots of memory, and calls to make anyway."""

    outputs: Mapping[int, Node] = field(default_factory=dict)
    stores: Mapping[int, Node] = field(default_factory=dict)
    effects: Sequence[Node] = ()
    first: Sequence[Node] = ()  # calls to make before the rest, in this order where they allow it

    @property
    def roots(self) -> list[Node]:
        return [*self.first, *self.outputs.values(), *self.stores.values(), *self.effects]


class CallSite(NamedTuple):
    """How to reach `void kernel(double* memory, i64 setting, double* args, double* results)`.

    A Python callback takes the setting alone.
    """

    target: str | int  # a constant pointer, or the slot that holds the address of a Python callback
    setting: int
    args: int  # the first slot of each; constant arguments are there already
    results: int
    pending: int = 0  # a slot to count up, which a callback that ends well counts down


def _literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


def _signed(word: int) -> int:
    return word - 2**64 if word >= 2**63 else word


def _mixing_round(number: int, part: str) -> str:
    lines = [
        f"%whole{number} = fptosi double {part} to i64",
        f"%next{number} = add i64 %whole{number}, 1",
        f"%spread{number} = mul i64 %next{number}, {_signed(GOLDEN)}",
        f"%w{number}.0 = add i64 %w{number - 1}.3, %spread{number}",
    ]
    for step, (shift, factor) in enumerate(MIXERS):
        word = f"%w{number}.{step}"
        lines += [
            f"{word}.high = lshr i64 {word}, {shift}",
            f"{word}.mixed = xor i64 {word}, {word}.high",
            f"%w{number}.{step + 1} = mul i64 {word}.mixed, {_signed(factor)}",
        ]
    return "\n".join(lines)


# Operations that are more than an instruction or two. A module gets those that it uses.
ROUTINES = {
    "uniform": f"""
define internal double @hl.uniform(double %key, double %sample, double %draw) {{
%w0.3 = add i64 0, 0
{_mixing_round(1, "%key")}
{_mixing_round(2, "%sample")}
{_mixing_round(3, "%draw")}
%top = lshr i64 %w3.3, 12
%real = sitofp i64 %top to double
%centred = fadd double %real, 0.5
%scaled = fmul double %centred, {_literal(2.0**-52)}
ret double %scaled
}}""",
    "search": """
define internal double @hl.search(ptr %table, i64 %size, double %value) {
entry:
br label %test
test:
%low = phi i64 [0, %entry], [%new_low, %halve]
%high = phi i64 [%size, %entry], [%new_high, %halve]
%open = icmp slt i64 %low, %high
br i1 %open, label %halve, label %done
halve:
%sum = add i64 %low, %high
%middle = lshr i64 %sum, 1
%place = getelementptr double, ptr %table, i64 %middle
%entry_value = load double, ptr %place
%passed = fcmp ole double %entry_value, %value
%after = add i64 %middle, 1
%new_low = select i1 %passed, i64 %after, i64 %low
%new_high = select i1 %passed, i64 %high, i64 %middle
br label %test
done:
%count = sitofp i64 %low to double
%nan = fcmp uno double %value, 0.0
%result = select i1 %nan, double %value, double %count
ret double %result
}""",
    "lookup": """
define internal double @hl.lookup(ptr %table, i64 %size, double %index) {
%last_whole = sub i64 %size, 1
%last = sitofp i64 %last_whole to double
%positive = fcmp ogt double %index, 0.0
%raised = select i1 %positive, double %index, double 0.0
%inside = fcmp olt double %raised, %last
%kept = select i1 %inside, double %raised, double %last
%whole = fptosi double %kept to i64
%place = getelementptr double, ptr %table, i64 %whole
%value = load double, ptr %place
%nan = fcmp uno double %index, 0.0
%result = select i1 %nan, double %index, double %value
ret double %result
}""",
}


def lower(
    name: str, function: Function, site: Callable[[Node], CallSite], needs: dict[str, str]
) -> str:
    """The function's definition. The declarations that it relies on are added to `needs`."""
    return _Writer(site, needs).write(name, function)


def _gates(order: Sequence[Node], roots: Sequence[Node]) -> dict[Node, Node | None]:
    """For each node, the flag without which nobody needs it, if there is one."""
    gate: dict[Node, Node | None] = dict.fromkeys(roots)
    for node in reversed(order):
        own = gate[node]
        for position, arg in enumerate(node.args):
            needed = node.args[0] if node.op == "gate" and position == 1 and not own else own
            gate[arg] = needed if gate.get(arg, needed) is needed else None
    return gate


class _Writer:
    def __init__(self, site: Callable[[Node], CallSite], needs: dict[str, str]) -> None:
        self.site, self.needs = site, needs
        self.lines: list[str] = []
        self.names: dict[Node, str] = {}
        self.flags: dict[Node, str] = {}  # comparisons, as single bits
        self.label = "entry"

    def write(self, name: str, function: Function) -> str:
        order = in_order(function.roots)
        gate = _gates(order, function.roots)
        last_use = {arg: position for position, node in enumerate(order) for arg in node.args}
        read = {node.data for node in order if node.op == "slot"}
        targets = defaultdict(list)
        for index, node in function.outputs.items():
            targets[node].append(("%out", index))
        for slot, node in function.stores.items():
            if slot not in read:
                targets[node].append(("%memory", slot))

        position = 0
        while position < len(order):
            node = order[position]
            if (flag := gate[node]) is None:
                self.names[node] = self._value(node)
                for base, index in targets.get(node, ()):
                    self._store(self.names[node], base, index)
                position += 1
                continue
            end = position
            while end < len(order) and gate[order[end]] is flag:
                end += 1
            used_later = [node for node in order[position:end] if last_use[node] >= end]
            self._only_if(flag, order[position:end], used_later)
            position = end

        # Last, so that every slot is read as it was when the function was called.
        for slot, node in function.stores.items():
            if slot in read:
                self._store(self.names[node], "%memory", slot)
        head = f"define void @{name}(double %t, ptr %x, ptr %out, ptr %memory) {{\nentry:"
        return "\n".join([head, *self.lines, "ret void\n}"])

    def _only_if(self, flag: Node, nodes: Sequence[Node], used_later: Sequence[Node]) -> None:
        before, after = self._branch(flag)
        for node in nodes:
            self.names[node] = self._value(node)
        inside = self._join(after)
        for node in nodes:
            self.flags.pop(node, None)
        for node in used_later:
            if self.names[node].startswith("%"):
                choices = f"[{self.names[node]}, %{inside}], [0.0, %{before}]"
                self.names[node] = self._new(f"phi double {choices}")

    def _branch(self, flag: Node) -> tuple[str, str]:
        condition, before, number = self._flag(flag), self.label, len(self.lines)
        self.lines.append(f"br i1 {condition}, label %if{number}, label %end{number}\nif{number}:")
        self.label = f"if{number}"
        return before, f"end{number}"

    def _join(self, after: str) -> str:
        inside, self.label = self.label, after
        self.lines.append(f"br label %{after}\n{after}:")
        return inside

    def _new(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def _place(self, base: str, index: int) -> str:
        return self._new(f"getelementptr double, ptr {base}, i64 {index}")

    def _load(self, base: str, index: int, kind: str = "double") -> str:
        return self._new(f"load {kind}, ptr {self._place(base, index)}")

    def _store(self, value: str, base: str, index: int) -> None:
        self.lines.append(f"store double {value}, ptr {self._place(base, index)}")

    def _compare(self, predicate: str, a: str, b: str = ZERO) -> str:
        return self._new(f"fcmp {predicate} double {a}, {b}")

    def _select(self, bit: str, a: str, b: str) -> str:
        return self._new(f"select i1 {bit}, double {a}, double {b}")

    def _flag(self, node: Node) -> str:
        return self.flags.get(node) or self._compare("une", self.names[node])

    def _function(self, op: str, *args: str) -> str:
        name = _FUNCTIONS[op]
        self.needs[name] = f"declare double @{name}({', '.join(['double'] * len(args))})"
        return self._new(f"call double @{name}({', '.join(f'double {arg}' for arg in args)})")

    def _value(self, node: Node) -> str:
        op, args = node.op, [self.names[arg] for arg in node.args]
        if op in _ARITHMETIC:
            return self._new(f"{_ARITHMETIC[op]} double {args[0]}, {args[1]}")
        if op in _FUNCTIONS:
            return self._function(op, *args)
        if op in ROUTINES:
            return self._routine(node, args)
        match op:
            case "const":
                return _literal(node.data)
            case "time":
                return "%t"
            case "address of x":
                return self._new(f"uitofp i64 {self._new('ptrtoint ptr %x to i64')} to double")
            case "state":
                return self._load("%x", node.data)
            case "slot":
                return self._load("%memory", node.data)
            case "same":
                return args[0]
            case "neg":
                return self._new(f"fneg double {args[0]}")
            case "select" | "gate" | "twin":
                return self._select(self._flag(node.args[0]), args[1], args[2])
            case "lt" | "le" | "eq" | "isnan":
                self.flags[node] = self._compare(_PREDICATES.get(op, "uno"), *args)
                return self._select(self.flags[node], ONE, ZERO)
            case "min" | "max":
                picked = self._select(self._compare("olt" if op == "min" else "ogt", *args), *args)
                if node.args[0].op == "const" and node.args[0].data == node.args[0].data:
                    return picked
                return self._select(self._compare("uno", args[0]), args[0], picked)
            case "sign":
                falling = self._select(self._compare("olt", args[0]), "-1.0", args[0])
                return self._select(self._compare("ogt", args[0]), ONE, falling)
            case "mode":
                return self._select(self._compare("uno", args[0]), args[1], args[0])
            case "chain":
                product = self._new(f"fmul double {args[0]}, {args[1]}")
                return self._select(self._compare("oeq", args[1]), ZERO, product)
            case "mod" | "floordiv":
                return self._divided(op, *args)
            case "call":
                return self._call(node, args[1:])
            case "result":
                return self._load("%memory", self.site(node.args[0]).results + node.data)
        raise AssertionError(f"no machine code for {op!r}")

    def _routine(self, node: Node, args: list[str]) -> str:
        self.needs[node.op] = ROUTINES[node.op]
        typed = [f"double {arg}" for arg in args]
        if node.op != "uniform":
            table = node.data.array
            typed[:0] = [f"ptr inttoptr (i64 {table.ctypes.data} to ptr)", f"i64 {table.size}"]
        return self._new(f"call double @hl.{node.op}({', '.join(typed)})")

    def _divided(self, op: str, a: str, b: str) -> str:
        """Floor division and its remainder, which has the sign of the divisor."""
        rest = self._new(f"frem double {a}, {b}")
        opposed = self._new(f"xor i1 {self._compare('olt', rest)}, {self._compare('olt', b)}")
        overshot = self._new(f"and i1 {opposed}, {self._compare('one', rest)}")
        if op == "mod":
            return self._select(overshot, self._new(f"fadd double {rest}, {b}"), rest)
        whole = self._new(f"fdiv double {self._new(f'fsub double {a}, {rest}')}, {b}")
        whole = self._new(f"fsub double {whole}, {self._select(overshot, ONE, ZERO)}")
        by_zero = self._new(f"fdiv double {a}, {b}")
        return self._select(self._compare("oeq", b), by_zero, self._function("rint", whole))

    def _call(self, node: Node, args: list[str]) -> str:
        site = self.site(node)
        _, after = self._branch(node.args[0])
        for position, (arg, value) in enumerate(zip(node.args[1:], args, strict=True)):
            if arg.op != "const":
                self._store(value, "%memory", site.args + position)
        if isinstance(site.target, int):
            pending = self._new(f"fadd double {self._load('%memory', site.pending)}, 1.0")
            self._store(pending, "%memory", site.pending)
            target = self._load("%memory", site.target, "ptr")
            self.lines.append(f"call void {target}(i64 {site.setting})")
        else:
            places = f"ptr {self._place('%memory', site.args)}, "
            places += f"ptr {self._place('%memory', site.results)}"
            self.lines.append(f"call void {site.target}(ptr %memory, i64 {site.setting}, {places})")
        self._join(after)
        return ZERO
