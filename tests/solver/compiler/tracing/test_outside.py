"""Values outside a block, and parameters however they are read."""

import dataclasses
import functools
import types

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from method_support import fed, rows_of
from support import close, wired

GAIN = 1.0


def outside_values():
    """Pairs of a function, and of a way to make its gain 3."""
    settings, table, box = {"loop": {"gain": 1.0}}, np.ones(4), types.SimpleNamespace(gain=1.0)

    class Default:
        gain = 1.0

    default = Default()
    yield lambda u: settings["loop"]["gain"] * u, lambda: settings["loop"].update(gain=3.0)
    yield lambda u: settings.get("trim", 1.0) * u, lambda: settings.update(trim=3.0)
    yield lambda u: table[2] * u, lambda: table.fill(3)
    yield lambda u: box.gain * u, lambda: setattr(box, "gain", 3.0)
    yield lambda u: default.gain * u, lambda: setattr(default, "gain", 3.0)
    yield lambda u: default.gain * u, lambda: setattr(Default, "gain", 3.0)


@pytest.mark.parametrize("number", range(6))
def test_an_outside_value_is_read_at_the_start_of_each_run_and_stretch(number):
    function, triple = list(outside_values())[number]
    d = wired(u=b.Constant(2), y=(b.Function(function), "u"), sum=(b.Integrator(), "y"))
    simulator = hl.Simulator(d, tunable=["u.value"])
    assert simulator.run(1)["y"][-1] == simulator.advance(1)["y"][-1] == 2
    triple()
    stretch = simulator.advance(2)
    close(stretch["sum"][-1], 2 + 6)
    assert simulator.run(1)["y"][-1] == simulator.run(1, params={"u.value": 2.0})["y"][-1] == 6
    assert not stretch.stats["python_blocks"]


def test_a_global_is_read_again(monkeypatch):
    simulator = hl.Simulator(wired(y=b.Function(lambda: GAIN)))
    monkeypatch.setitem(globals(), "GAIN", 4.0)
    assert simulator.run(1)["y"][-1] == 4


def test_the_start_and_the_breakpoints_follow_outside_values():
    plan = {"start": 1.0, "opens": 1.0}

    class Filling(hl.Block):
        def initial_state(self):
            return [plan["start"]]

        def breakpoints(self):
            return [plan["opens"]]

        def derivative(self, t, x, *, passed):
            return passed

    simulator = hl.Simulator(Filling())
    for change, level in [({}, 5), ({"start": 30.0}, 34), ({"opens": 4.5}, 30.5)]:
        plan.update(change)
        close(simulator.run(5)["y"][-1], level, 1e-9)


def test_the_model_in_a_filter_follows_an_outside_value():
    rates = {"decay": 1.0}

    class Decay(hl.Block):
        def initial_state(self):
            return [1.0]

        def derivative(self, t, x):
            return -rates["decay"] * x

    blind = library.ExtendedKalmanFilter(Decay(), 0.0, 1e12, sample_time=1, initial_covariance=1e-9)
    simulator = hl.Simulator(wired(u=b.Constant(0), y=(blind, "u")), t_eval=[1])
    for rates["decay"] in (1.0, 0.4):
        close(simulator.run()["y"][0], np.exp(-rates["decay"]), 1e-3)


def test_a_change_of_what_is_not_read_compiles_nothing():
    plant = types.SimpleNamespace(gain=2.0, steps=0, log={"gain": 2.0})
    simulator = hl.Simulator(wired(y=b.Function(lambda: plant.gain * plant.log["gain"])))
    setup = simulator._variants.original.setup
    plant.steps, plant.log["latest"], plant.gain = 1, 5.0, float("2")
    assert simulator.run(1)["y"][-1] == 4
    assert simulator._variants.original.setup is setup


def shared_by_two(write, read):
    return wired(
        u=rows_of([20, 400, 20]),
        write=(b.Function(write, sample_time=1), "u"),
        y=(b.Function(read, sample_time=1, offset=0.5), "write"),
        other=(b.Function(lambda u: 2 * u, sample_time=1), "u"),
    )


@pytest.mark.parametrize("is_traced", [True, False])
def test_a_value_that_one_block_writes_reaches_another(is_traced):
    shared = {"alarm": 0.0, "scale": 2.0}

    def write(u):
        if (u[0] if is_traced else np.percentile(u, 50)) > 300:
            shared["alarm"] = 1.0
        return u

    d = shared_by_two(write, lambda u: shared["alarm"])
    d.replace("other", b.Function(lambda u: shared["scale"] * u, sample_time=1))
    result = hl.simulate(d, t_eval=[0.5, 1.5, 2.5])
    assert result["y"].tolist() == [0, 1, 1]
    assert set(result.stats["python_blocks"]) == {"write", "y"}


def test_a_write_that_nothing_showed_before_the_run_stops_it():
    shared = {"alarm": 0.0}

    def write(u):
        alias = shared
        if np.percentile(u, 50) > 300:
            alias["alarm"] = 1.0
        return u

    simulator = hl.Simulator(shared_by_two(write, lambda u: shared["alarm"]), t_eval=[0.5, 1.5])
    with pytest.raises(hl.SimulationError, match=r"At t = 1, `output` of block 'y'.*block 'write'"):
        simulator.run()
    shared["alarm"] = 0.0
    assert simulator.run()["y"].tolist() == [0, 1]


class Base(hl.Block):
    k: float = 1.0
    inputs = ("u",)

    def gain(self):
        return self.k


READERS = {
    "by name": lambda self: self.parameter("k"),
    "among all": lambda self: self.parameters()["k"],
    "vars": lambda self: vars(self)["k"],
    "asdict": lambda self: dataclasses.asdict(self)["k"],
    "getattr": lambda self: getattr(self, "k", 0.0),
    "given": lambda self: self.given_parameters().get("k", 1.0),
    "copy": lambda self: self.replace().k,
    "parent": lambda self: Base.gain(self),
    "super": lambda self: super(type(self), self).gain(),
    "cache": functools.cache(lambda self: self.k),
    "text": lambda self: float(f"{self.k:.3f}"),
    "repr": lambda self: float(repr(self).partition("=")[2][:-1] or 1),
    "index": lambda self: [0, 1, 2, 3][int(self.k)],
    "closure": lambda self: self.closure(),
}


@pytest.mark.parametrize("how", READERS)
def test_a_sweep_follows_a_parameter_however_it_is_read(how):
    class Scale(Base):
        read = READERS[how]

        @functools.cached_property
        def closure(self):
            return lambda: self.k

        def output(self, t, x, u):
            return self.read() * u

    runs = hl.sweep(fed(Scale(), [7]), 1, params={"y.k": [1.0, 2.0, 3.0]})
    assert [run["y"][-1] for run in runs] == [7, 14, 21]
    assert not runs[1].stats["python_blocks"]


def test_a_member_raises_and_catches_as_the_single_run_does():
    class Unguarded(Base):
        def output(self, t, x, u):
            return np.minimum(1 / self.k * u, 50)

    class Guarded(Unguarded):
        def output(self, t, x, u):
            try:
                return super().output(t, x, u)
            except ZeroDivisionError:
                return 0 * u

    values = {"y.k": [2.0, 0.0, 4.0]}
    assert [r["y"][-1] for r in hl.sweep(fed(Guarded(), [8]), 1, params=values)] == [4, 0, 2]
    with pytest.warns(hl.HoldloopWarning):
        runs = hl.sweep(fed(Unguarded(), [8]), 1, params=values)
    assert [run and run["y"][-1] for run in runs] == [4, None, 2]
    assert "ZeroDivisionError" in str(runs.failures[0].error)


def test_equal_blocks_keep_their_own_lists_and_types():
    class Typed(hl.Block):
        values: list
        scale: object = 1

        def output(self, t, x):
            return self.values[0] + isinstance(self.scale, float)

    first, second = [10.0], [10.0]
    simulator = hl.Simulator(wired(a=Typed(first), b=Typed(second), c=Typed(first, 1.0)))
    second[0] = 20.0
    assert [simulator.run(1)[name][-1] for name in "abc"] == [10, 20, 11]
