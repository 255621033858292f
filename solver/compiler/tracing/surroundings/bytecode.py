"""What a function's code shows without being run. The functions defined inside it count too."""

from __future__ import annotations

import dis
import functools
import itertools
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple

_ADDING = {"append", "appendleft", "extend", "add", "insert", "write", "put", "fill", "update"}
_REMOVING = {"pop", "popleft", "popitem", "remove", "discard", "clear", "sort", "setdefault"}
_STORES = ("STORE_SUBSCR", "STORE_SLICE", "STORE_ATTR", "STORE_GLOBAL", "STORE_DEREF")
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD")
_IS, _POP_EXCEPT = dis.opmap["IS_OP"], dis.opmap["POP_EXCEPT"]


class Flow(NamedTuple):
    handlers: frozenset[CodeType]  # the code that has an `except` or a `with`
    asks_identity: bool  # of something that may be True or False, as `match` does too


class Uses(NamedTuple):
    """Names of globals, of variables of a closure and of attributes."""

    assigned: frozenset[str]
    filled: frozenset[tuple[str, str | None]]  # stored into, with the key if that is written out
    consumed: frozenset[str]  # read for any other purpose
    imported: frozenset[str]


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@functools.lru_cache(maxsize=4096)
def flow(code: CodeType) -> Flow:
    handlers = frozenset(each for each in nested(code) if _POP_EXCEPT in each.co_code[::2])
    asks_identity = any(
        step.opcode == _IS and (isinstance(before.argval, bool) or "FAST" in before.opname)
        for each in nested(code)
        if _IS in each.co_code[::2]
        for before, step in itertools.pairwise(dis.get_instructions(each))
    )
    return Flow(handlers, asks_identity)


@functools.lru_cache(maxsize=4096)
def uses(code: CodeType) -> Uses:
    assigned, filled, consumed = set[str](), set[tuple[str, str | None]](), set[str]()
    imported = set[str]()
    for each in nested(code):
        steps = list(dis.get_instructions(each))
        imported |= {step.argval for step in steps if step.opname == "IMPORT_NAME"}
        consumed |= {step.argval for step in steps if step.opname == "IMPORT_FROM"}
        if "getattr" in each.co_names:
            consumed |= {text for text in each.co_consts if isinstance(text, str)}
        # All that leads up to the target of a store begins where that target begins.
        stores = [step for step in steps if step.opname in _STORES or _calls(step, _ADDING)]
        feeding = {_start(step) for step in stores} - {None}
        taking = {_start(step) for step in steps if _calls(step, _REMOVING)} - {None}
        for step, following in itertools.pairwise(steps):
            is_local = step.opname == "STORE_DEREF" and step.argval in code.co_cellvars
            if step.opname in _STORES[2:] and not is_local:
                assigned.add(step.argval)
            if step.opname in _LOADS and _start(step) not in feeding:
                consumed.add(step.argval)
            if step.opname in _LOADS and _start(step) in feeding | taking:
                is_key = following.opname == "LOAD_CONST" and isinstance(following.argval, str)
                filled.add((step.argval, following.argval if is_key else None))
    return Uses(frozenset(assigned), frozenset(filled), frozenset(consumed), frozenset(imported))


def _calls(step: dis.Instruction, methods: set[str]) -> bool:
    return step.opname in _LOADS[2:] and step.argval in methods


def _start(step: dis.Instruction) -> tuple[int | None, int] | None:
    place = step.positions
    return None if place is None or place.col_offset is None else (place.lineno, place.col_offset)
