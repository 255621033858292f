"""Composing, and the errors that come before a run."""

import networkx as nx
import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from support import close, over_solvers, values_at, wired


def test_wiring_afterwards_and_through_handles():
    d = hl.Diagram()
    u = d.add("the input (µ)", b.Constant([1, 2, 3]))
    d.add("sum", b.Sum("+-"), u[1:3])
    d.connect(u.y[0], "sum.u2")
    assert isinstance(d.graph, nx.MultiDiGraph)
    assert d.graph.number_of_edges(u, "sum") == 2
    close(values_at(d, "sum", [0]), [[1, 2]])


def test_blocks_are_replaced_and_removed():
    d = wired(u=b.Constant(2), y=(b.Gain(3), "u"))
    d.replace("y", b.Gain(4))
    d.remove("u")
    with pytest.raises(hl.DiagramError, match=r"'y\.u' is wired to 'u'"):
        hl.simulate(d, 0)
    d.add("u", b.Constant(5))
    assert values_at(d, "y", [0]) == 20


@over_solvers(0.3)
def test_a_scalar_start_takes_the_width_of_its_input(options):
    d = wired(u=b.Constant([1, 2, 3]), twice=(b.Gain(2), "u"), x=(b.Integrator(), "twice"))
    result = hl.simulate(d, 1, **options)
    close(result["x"][-1], [2, 4, 6])
    assert result["x[-1]"].shape == result["x[0:1]"].shape == result.t.shape


def test_widths_are_found_around_a_loop():
    d = wired(x=(b.Integrator(1), "rate"), rate=(b.Gain(-np.ones((3, 3))), "x"))
    close(values_at(d, "x", [1])[0], [np.exp(-3)] * 3, 1e-6)


class Wide(hl.Block):
    inputs = ("u",)

    def initial_state(self):
        return [0.0]

    def derivative(self, t, x, u):
        return u


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (
            {"a": b.Constant([1, 2, 3]), "c": b.Constant([1, 2]), "sum": (b.Sum(), "a", "c")},
            "'sum'.*u1 has width 3, from 'a'; u2 has width 2, from 'c'",
        ),
        ({"a": b.Constant([1, 2]), "x": (Wide(), "a")}, "'x'.*2 values for a state of 1"),
        ({"a": b.Constant([1, 2]), "y": (b.Abs(), "a[1:3]")}, "'y.u'.*out of range.*width 2"),
        ({"level": b.Clock(), "y": (b.Abs(), "levl")}, "no block 'levl'. Did you mean 'level'"),
        ({"k": library.QuadrupleTank(), "y": (b.Abs(), "k.level")}, "'k.flow' is not connected"),
        ({"k": (library.QuadrupleTank(), "k.levels")}, "no output 'levels'. Did you mean 'level'"),
        ({"t": b.Clock(), "y": (b.Sum(), "t")}, "'y.u2' is not connected"),
        ({"t": b.Clock(), "m": (b.Mux(), "t", "z"), "z": (b.UnitDelay(1), "m")}, "grows wider"),
        ({"a": b.Constant([1, 2, 3]), "y": (b.Gain(np.eye(2)), "a")}, "'y'.*u has width 3"),
    ],
)
def test_bad_wiring_is_refused_before_the_run(entries, message):
    with pytest.raises(hl.DiagramError, match=message):
        hl.Simulator(wired(**entries))


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda d: d.connect("u", "y.u"), "wired twice"),
        (lambda d: d.connect("u", "y.v"), "no input 'v'"),
        (lambda d: d.add("u", b.Clock()), "already"),
        (lambda d: d.add("a.b", b.Clock()), "cannot name a block"),
        (lambda d: d.add("z", b.Clock), "with the brackets"),
        (lambda d: d.add("z", b.Abs(), "u", "u"), "has 1 inputs"),
        (lambda d: d.add("z", b.Abs(), 3), "name of a signal"),
        (lambda d: d.add("z", library.PID(1), setpiont="u"), "Did you mean 'setpoint'"),
    ],
)
def test_a_refused_edit_changes_nothing(act, message):
    d = wired(u=b.Clock(), y=(b.Abs(), "u"))
    with pytest.raises(hl.DiagramError, match=message):
        act(d)
    assert (list(d), d.sources("y")) == (["u", "y"], {"u": "u"})
