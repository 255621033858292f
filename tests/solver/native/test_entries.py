"""The loop as C, and the functions that machine code takes from the C library."""

import ctypes
import math
import sys

import numpy as np
import pytest

import holdloop as hl
from c_support import address_in, built
from holdloop import blocks as b, library
from holdloop.solver.native import c_library, entries, jit
from holdloop.solver.native.translator.operators import LIBRARY
from support import Ball, wired

WIDE = np.random.default_rng(0).normal(size=(40, 40))


class Coupled(hl.Block):
    """Large enough for the kernels that multiply and solve."""

    def initial_state(self):
        return np.ones(40)

    def derivative(self, t, x):
        return -np.linalg.solve(np.diag(40 + x**2) + WIDE, WIDE @ np.tanh(x))


CASES = {
    "ball": lambda: (wired(ball=Ball(10, 0.9)), 20, {}),
    "fixed steps": lambda: (wired(ball=Ball(10, 0.9)), 20, {"solver": "rk4", "dt": 0.07}),
    "noisy tanks": lambda: (library.example("quadruple-tank"), 500, {}),
    "stiff": lambda: (wired(y=b.Equations(VAN_DER_POL, outputs=["x"], initial={"x": 2})), 900, {}),
    "sliding": lambda: (wired(s=(b.Sign(), "y"), u=(b.Gain(-1), "s"), y=LAG_AFTER_U), 9, {}),
    "delay": lambda: (wired(u=(b.Gain(-1.5), "d"), d=(b.Delay(0.7), "y"), y=LAG_AFTER_U), 9, {}),
    "algebraic": lambda: (
        wired(t=b.Clock(), y=(b.Function(lambda t, y: t - y**3), "t", "y")),
        3,
        {},
    ),
    "matrices": lambda: (wired(y=Coupled()), 5, {}),
}
VAN_DER_POL = "x' = v\nv' = 1000 * (1 - x^2) * v - x"
LAG_AFTER_U = (b.StateSpace(-0.1, 1, 1, initial=1), "u")


@pytest.mark.filterwarnings("ignore:A switch in .* chatters")
def test_the_loop_in_c_gives_the_same_bits(tmp_path, monkeypatch):
    def runs():
        for diagram, t_end, options in (case() for case in CASES.values()):
            result = hl.simulate(diagram, t_end, **options)
            yield result.stats, result.events, [result[s].tobytes() for s in result.signals]

    source = entries.c_source()
    assert "goto" not in source
    expected, in_c, used = list(runs()), built(source, tmp_path), set()
    monkeypatch.setattr(
        entries, "address", lambda name: used.add(name) or address_in(in_c, entries.symbol(name))
    )
    assert list(runs()) == expected
    assert used == entries.ENTRIES.keys()


def test_windows_gets_the_universal_c_library(monkeypatch):
    own, opened = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None), []
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(ctypes, "CDLL", lambda name: opened.append(name) or own)
    assert c_library.addresses()["cbrt"] == address_in(own, "cbrt")
    assert opened == ["ucrtbase"]


def test_machine_code_calls_the_bound_functions():
    names = c_library.addresses()
    text = "".join(
        f"declare void @{name}()\ndefine ptr @of.{name}() {{ ret ptr @{name} }}\n" for name in names
    )
    code = jit.Loaded(text)
    found = {
        name: ctypes.CFUNCTYPE(ctypes.c_void_p)(code.address(f"of.{name}"))() for name in names
    }
    assert found == names
    assert ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(names["erfc"])(3) == math.erfc(3)


def test_all_that_the_loop_may_call_is_bound():
    instructions = {"fabs"}
    assert {name for name, _ in LIBRARY.values()} - instructions <= c_library.addresses().keys()
