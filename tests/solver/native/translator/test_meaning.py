"""Translated functions, as LLVM IR and as C, against the same functions in plain Python."""

import ctypes
import enum
import importlib.util
import itertools
import math
import random
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pytest

from c_support import address_in, built
from holdloop.solver.native import jit
from holdloop.solver.native.translator.language import (
    Complexes,
    Floats,
    Pointer,
    Struct,
    at_address,
    c_type,
)
from holdloop.solver.native.translator.reading import read_program
from holdloop.solver.native.translator.to_c import to_c
from holdloop.solver.native.translator.to_llvm import to_llvm

Number = TypeVar("Number", float, complex)
WEIGHTS, PRIMES, ROOTS = (1, 0.5, -2.25), (2, 3, 5), (1j, -0.5 + 2j)
FLOATS = [0.0, -0.0, 1.0, -2.5, 0.1, 7e30, math.inf, -math.inf, math.nan]
INTS = [-7, -6, -1, 0, 1, 2, 3, 7, 2**31 + 5]


class Light(enum.IntEnum):
    RED = 4
    GREEN = 9


class Counter(Struct):
    is_odd: bool
    count: int


class Machine(Struct):
    is_on: bool
    counter: Counter
    level: float
    values: Floats
    rule: Callable[[float], float]


def ints(a: int, b: int, out: Floats) -> None:
    out[0], out[1], out[2] = a - (b - 3) * -a % 1000, min(a, b, 2), max(a, b)
    out[3] = (a > 0) + (b > 0) - (a == b)
    out[4] = Light.RED if not a < b else Light.GREEN
    out[5] = 100_000 * 100_000 - -(PRIMES[a % len(PRIMES)] ** 2)
    if b:
        out[6], out[7], out[8] = a // b, a % b, a / b


def floats(a: float, b: float, out: Floats) -> None:
    out[0], out[1], out[2] = min(a, b), max(a, b), max(a, 1)
    out[3], out[4], out[5] = a != b, not a >= b, bool(a)
    out[6], out[7] = math.isnan(a) | math.isfinite(b), (a < b) & (b < 1)
    out[8] = -(-a) - (b - (a + 0.1)) * (3 / (1 + a**2))  # noqa: B002
    out[9] = math.nextafter(a, b)
    out[10] = math.sqrt(abs(a)) + (abs(b) ** 0.3 if b < 9 else -math.inf)
    out[11] = int(a) if -9 < a <= 1 != b else math.nan
    out[12] = (a > 0 and b > 0) or (not a and b < 0)


def loops(a: int, b: int, out: Floats) -> None:
    stop = a % 9
    for i in range(b % 3, stop):
        stop -= 1
        if i == 2:
            continue
        if i > 4:
            break
        for j in range(i, -2, -2):
            out[i] += j * WEIGHTS[i % 3]
    while True:
        double = signed = stop % 5  # words of C
        stop += 1
        if double == 0:
            break
        elif signed == 1:  # noqa: RET508
            out[5] += 1
        else:
            out[6] += stop
    out[7] = double


def split(a: float) -> tuple[float, int, bool]:
    return 1, int(a), a > 0


def assignments(a: int, b: int, out: Floats) -> None:
    a, b = b, a + b
    x, _, is_positive = split(a)
    x += b
    rest = out[2:]
    out[0], out[1], rest[0] = x, is_positive, a
    rest[0], rest[1] = out[0], rest[0]
    i = 4
    i, out[i] = 5, 9.0
    out[6] = out[7] = out[6] + 1


def bump(values: Floats) -> int:
    values[0] += 1
    return int(values[0])


def weighed(a: float, b: float, c: float) -> float:
    return 100 * a + 10 * b + c


def effects_in_order(a: int, b: int, out: Floats) -> None:
    out[9] = weighed(out[0], bump(out), bump(out)) + out[0] - bump(out)
    out[bump(out)] = bump(out)
    out[10] = a < bump(out) < b
    out[11] = out[0] < bump(out) <= out[0]
    out[int(out[0])] = bump(out)
    if a > 0 and bump(out) > b:
        out[12] = bump(out) if b else -1
    while out[0] + bump(out) < 30:
        out[13] += 1


def inverse(z: Number) -> Number:
    return z.conjugate() * (1 / (z.real**2 + z.imag**2))


def scale(values: Pointer[Number], factor: Number) -> None:
    for i in range(2):
        values[i] = values[i] * inverse(factor) - 1


def complexes(z: Complexes, x: Floats) -> None:
    z[0] += ROOTS[1] * complex(x[0], 2) - x[1]
    scale(z, z[1])
    scale(x, 4)


def halved(a: float) -> float:
    return a / 2


def operate(machine: Machine) -> bool:
    counter = machine.counter
    counter.count += 3
    counter.is_odd = machine.counter.count % 2 == 1
    machine.values[1] = machine.rule(machine.level) if machine.rule else -1
    machine.level, machine.is_on = counter.count, not machine.is_on
    return counter.is_odd


def count_at(address: int) -> int:
    return at_address(Machine, address).counter.count


SAMPLES = [ints, floats, loops, assignments, effects_in_order, complexes, halved, operate, count_at]


def translated(sources, target, folder):
    """For each function, its translation, to be called by ctypes."""
    program = read_program(*sources)
    if target == "c":
        code = built(to_c(program), folder, "-Wno-unused", "-Wno-tautological-compare")
    else:
        code = jit.Loaded(jit.object_code(to_llvm(program)))
    found = {}
    for source, entry in zip(sources, program.entries, strict=True):
        kinds = (entry.result, *entry.parameters.values())
        types = [kind and (ctypes.c_void_p if kind is Machine else c_type(kind)) for kind in kinds]
        symbol = f"hl_{entry.name}"
        address = address_in(code, symbol) if target == "c" else code.address(symbol)
        found[source] = ctypes.CFUNCTYPE(*types)(address)
        found[source].code = code
    return found


@pytest.fixture(scope="module", params=["llvm", "c"])
def target(request):
    return request.param


@pytest.fixture(scope="module")
def native(target, tmp_path_factory):
    return translated(SAMPLES, target, tmp_path_factory.mktemp("samples"))


def assert_same_bits(source, translation, *args):
    expected, found = np.zeros(20), np.zeros(20)
    source(*args, memoryview(expected))
    translation(*args, found.ctypes.data)
    assert repr(found.tolist()) == repr(expected.tolist()), (source.__name__, args)


@pytest.mark.parametrize("source", SAMPLES[:5], ids=lambda source: source.__name__)
def test_a_function_does_what_its_python_does(native, source):
    for args in itertools.product(FLOATS if source is floats else INTS, repeat=2):
        assert_same_bits(source, native[source], *args)


def test_a_generic_function_takes_real_and_complex_numbers(native):
    z, x = [0.3 - 1j, 2 + 0.7j], [1.5, -0.1]
    arrays = np.array(z), np.array(x)
    complexes(z, x)
    native[complexes](*(array.ctypes.data for array in arrays))
    assert [array.tolist() for array in arrays] == [z, x]


def test_python_and_machine_code_share_a_struct(native):
    values = np.zeros(2)
    machine = c_type(Machine)(level=5.0, values=values.ctypes.data)
    assert native[operate](ctypes.addressof(machine)) is True
    assert (machine.is_on, machine.counter.is_odd, machine.level, values[1]) == (True, True, 3, -1)
    machine.rule = ctypes.cast(native[halved], ctypes.c_void_p)
    assert native[operate](ctypes.addressof(machine)) is False
    assert (machine.is_on, machine.level, values[1]) == (False, 6, 1.5)
    assert native[count_at](ctypes.addressof(machine)) == 6


GRAMMAR = {
    "F": "x|0.1|-2.5|out[0]|I|F + F|F - F|F * F|-F|F / 3|F / (2 + abs(x))|min(F, F)|max(F, I)"
    "|F if B else F|weighed(F, F, F)",
    "I": "a|3|-4|bump(out)|I + I|I - B|I * I|I // 3|I // -2|I % 5|I % -7|I if B else I",
    "B": "a > 0|x < 1|x != x|F < F|I <= I|I == I|F <= F < F|not B|not F|B and B|B or B"
    "|B & B|B == B",
}


def random_text(symbol, depth, generator):
    choices = GRAMMAR[symbol].split("|")
    form = generator.choice(choices if depth else choices[:3])
    parts = (random_text(c, depth - 1, generator) if c in GRAMMAR else c for c in form)
    return f"({''.join(parts)})"


def test_random_expressions(target, tmp_path):
    generator, text = random.Random(1), "from __future__ import annotations\n"
    for number in range(60):
        lines = (f"    out[{n}] = {random_text(s, 3, generator)}\n" for n, s in enumerate("FIB", 1))
        text += f"def f{number}(a: int, x: float, out: Floats) -> None:\n{''.join(lines)}"
    (tmp_path / "written.py").write_text(text)
    spec = importlib.util.spec_from_file_location("written", tmp_path / "written.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    vars(module).update(Floats=Floats, bump=bump, weighed=weighed)
    sources = [getattr(module, f"f{number}") for number in range(60)]
    for source, translation in translated(sources, target, tmp_path).items():
        for args in itertools.product([-5, 0, 2], [0.7, -3.0, math.nan]):
            assert_same_bits(source, translation, *args)
