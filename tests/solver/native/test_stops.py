"""Thresholds, relays, stops and bounces."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import holdloop as hl
from holdloop import blocks as b, library
from support import Ball, close, over_solvers, values_at, wired


def jumps(result, name):
    return result.t[1:][np.diff(result[name]) != 0]


@over_solvers(5.0)
@pytest.mark.parametrize("start", [19, 20, 20.5, 21])
def test_a_thermostat_cycles_from_anywhere_in_its_band(options, start):
    d = wired(
        heater=(b.Relay((19, 21), off=30, on=10), "room"),
        room=(b.StateSpace(-1 / 600, 1 / 600, 1, initial=start), "heater"),
    )
    result = hl.simulate(d, 3000, **options)
    first, half = 600 * math.log((30 - start) / 9), 600 * math.log(11 / 9)
    close(jumps(result, "heater"), np.arange(first, 3000, half), 0.02)
    assert "slide" not in {event.kind for event in result.events}


def test_the_two_state_benchmark_switches_at_its_published_times():
    """ARGESIM comparison C5."""
    plant = b.Equations(
        "fast' = 2.7e6 * (slow + 0.4 - 0.7 * mode - fast)\n"
        "slow' = 3.5651205 * (5.5 - 2.77 * mode - slow)",
        inputs=["mode"],
        outputs=["fast"],
        initial={"fast": 4.2, "slow": 0.3},
    )
    result = hl.simulate(wired(mode=(b.Relay((2.5, 5.8)), "plant"), plant=(plant, "mode")), 5)
    close(jumps(result, "mode")[:4], [1.1083062, 2.1296854, 3.0541529, 4.0755321], 1e-5)


@over_solvers(0.25, ("euler", "rk4"))
@pytest.mark.parametrize("limits", [(None, None), (0, 1)])
@pytest.mark.parametrize("controller", ["relay", "on-off"])
def test_landing_exactly_on_a_threshold_counts(options, limits, controller):
    relay = (b.Relay((0, 1), off=1, on=-1), "x")
    if controller == "on-off":
        relay = (library.OnOff(1, -1, hysteresis=0.5), "x", "half")
    d = wired(half=b.Constant(0.5), u=relay, x=(b.Integrator(0.5, limits=limits), "u"))
    times = np.arange(0, 6, 0.25)
    close(values_at(d, "x", times, **options), abs((times + 1.5) % 2 - 1), 1e-9)


def test_an_input_that_only_stands_on_a_threshold_does_not_switch():
    d = wired(u=b.Step(1), y=(b.Relay((-1, 1)), "u"))
    assert not hl.simulate(d, 2)["y"].any()


class Counter(hl.Block):
    """Counts the times that u has risen above 1, by a rule of its own."""

    is_strict: bool = False
    inputs = ("u",)

    def initial_state(self):
        return [0.0]

    def guard(self, t, x, u):
        return 1 - u

    def reset(self, t, x, u):
        return x + (u > 1 if self.is_strict else 1)


@over_solvers(0.25, ("euler",))
@pytest.mark.parametrize("is_strict", [False, True])
def test_a_guard_that_passes_zero_at_a_hit_fires_once(options, is_strict):
    d = wired(t=b.Clock(), n=(Counter(is_strict), "t"), held=(b.ZeroOrderHold(0.5), "n"))
    result = hl.simulate(d, 3, **options)
    assert result["n"][-1] == 1
    assert result.events == [(pytest.approx(1), "n", "reset")]


@over_solvers(0.01)
@pytest.mark.parametrize(
    "source",
    [
        b.Table([0, 0.3, 0.6, 0.9, 1], [0, 0.7, 1, 1, 0], interpolation="linear", period=1),
        b.Sine(2, period=1),
    ],
)
def test_a_guard_fires_each_time_that_it_comes_down_to_zero(options, source):
    d = wired(u=source, limited=(b.Saturation((0, 1)), "u"), n=(Counter(), "limited"))
    assert hl.simulate(d, 5, **options)["n"][-1] == 5


class Sequence(hl.Block):
    """Goes on to its next stage once u is above that stage's level."""

    inputs = ("u",)

    def initial_state(self):
        return [0.0]

    def guard(self, t, x, u):
        return np.select([x == 0, x == 1, x == 2], [3, 2, 4], np.inf) - u

    def reset(self, t, x, u):
        return x + 1


def test_a_guard_that_is_negative_when_its_mode_begins_fires():
    d = wired(t=b.Clock(), stage=(Sequence(), "t"))
    assert list(values_at(d, "stage", [2.9, 3.1, 3.9, 4.1])) == [0, 2, 2, 3]


def test_a_relay_takes_note_of_what_happened_while_it_was_disabled():
    inner = wired(u=b.Inport(), relay=(b.Relay((-0.5, 0.5)), "u"), y=(b.Outport(), "relay"))
    d = wired(u=b.Sine(period=2 * np.pi), on=b.Step(1.5))
    d.add("y", hl.Subsystem(inner, enable=True), u="u", enable="on")
    assert list(values_at(d, "y", [1, 2, 3, 4])) == [0, 1, 1, 0]


class Slider(hl.Block):
    """A mass on a spring, driven against an inelastic stop that is half a unit away."""

    stop: float
    unit: float

    def initial_state(self):
        return [self.stop - 0.5 * self.unit, 0.0]

    def derivative(self, t, x):
        force = self.unit * (2 * np.sin(t) - 0.5) - (x[0] - self.stop)
        return [0, 0] if x[0] >= self.stop and force > 0 else [x[1], force]

    def guard(self, t, x):
        return self.stop - x[0]

    def reset(self, t, x):
        return [self.stop, 0]


@over_solvers(0.01)
@pytest.mark.parametrize(("stop", "unit"), [(0.5, 1), (0, 1), (0, 1e-9), (7.3e9, 1e9)])
def test_a_mass_leaves_its_stop(options, stop, unit):
    def free(t, x):
        return [x[1], 2 * np.sin(t) - 0.5 - x[0]]

    flight = solve_ivp(free, (np.pi - np.arcsin(0.25), 4), [0, 0], rtol=1e-11, atol=1e-13)
    result = hl.simulate(wired(mass=Slider(stop, unit)), t_eval=[4, 20], **options)
    close((result["mass"][0] - [stop, 0]) / unit, flight.y[:, -1], 5e-5)
    assert [event.kind for event in result.events].count("reset") == 3


def ball_of_general_blocks(height, restitution, floor, relation):
    return wired(
        gravity=b.Constant(-9.81),
        floor=b.Constant(floor),
        down=(b.Compare(relation), "ball", "floor"),
        rebound=(b.Gain(-restitution), "speed"),
        speed=(b.Integrator(reset_on="rising"), "gravity", "down", "rebound"),
        ball=(b.Integrator(floor + height), "speed"),
    )


@pytest.mark.parametrize("solver", ["auto", "stiff"])
@pytest.mark.parametrize("restitution", [0, 0.01, 0.8])
@pytest.mark.parametrize(("height", "floor"), [(10, 0), (1e-9, 0), (1e9, 0), (1, 1000.1)])
@pytest.mark.parametrize("relation", ["<", "<=", None])
def test_no_ball_falls_through_the_floor(solver, restitution, height, floor, relation):
    d = wired(ball=Ball(height, restitution, floor))
    if relation:
        d = ball_of_general_blocks(height, restitution, floor, relation)
    end = math.sqrt(2 * height / 9.81) * (1 + restitution) / (1 - restitution)
    with pytest.raises(hl.SimulationError, match="Zeno") as caught:
        hl.simulate(d, 2 * end, solver=solver)
    assert caught.value.time == pytest.approx(end, rel=1e-3)
    assert caught.value.result["ball[0]"].min() > floor - 1e-9 * height


@over_solvers(0.3)
@pytest.mark.parametrize(("times", "kept"), [([1, 2, 3], [1, 2, 2.5]), ([3], [2.5])])
def test_a_stop_leaves_its_last_values_among_the_requested_times(options, times, kept):
    d = wired(one=b.Constant(1), x=(b.Integrator(-2.5), "one"), stop=(b.Stop(), "x"))
    result = hl.simulate(d, t_eval=times, **options)
    close(result.t, kept)
    close(result["x"], np.array(kept) - 2.5)


def test_a_stop_at_a_requested_time_is_there_once():
    d = wired(u=b.Step(2), stop=(b.Stop(), "u"))
    assert list(hl.simulate(d, t_eval=[1, 2, 3]).t) == [1, 2]


def test_members_that_stop_still_share_the_requested_times():
    d = wired(one=b.Constant(1), x=(b.Integrator(-2.5), "one"), stop=(b.Stop(), "x"))
    runs = hl.sweep(d, params={"x.initial": [-1.5, -2.5]}, t_eval=[1, 2, 3])
    assert list(runs.t) == [1, 2]
    close(runs.values("x"), [[-0.5, np.nan], [-1.5, -0.5]])
