"""Feedthrough and algebraic loops."""

import numpy as np
import pytest
from scipy import optimize, special

import holdloop as hl
from holdloop import blocks as b
from support import close, over_solvers, values_at, wired

both_ways = pytest.mark.parametrize("compile", [True, False])


class TwoPorts(hl.Block):
    inputs = ("u",)
    outputs = ("y1", "y2")

    def initial_state(self):
        return [0.0]

    def derivative(self, t, x, u):
        return u

    def output(self, t, x, u):
        return 2 * u, x


def two_port_subsystem():
    inner = wired(u=b.Inport(), gain=(b.Gain(2), "u"), x=(b.Integrator(), "u"))
    inner.add("y1", b.Outport(), "gain")
    inner.add("y2", b.Outport(), "x")
    return hl.Subsystem(inner)


@over_solvers(0.01)
@both_ways
@pytest.mark.parametrize("make", [TwoPorts, two_port_subsystem])
def test_feedthrough_is_judged_per_port(options, compile, make):
    d = wired(one=b.Constant(1), u=(b.Sum("+-"), "one", "p.y2"), p=(make(), "u"))
    result = hl.simulate(d, 3, compile=compile, **options)
    close(result["p.y2"], 1 - np.exp(-result.t), 3e-6)
    close(result["p.y1"], 2 * np.exp(-result.t), 6e-6)


def feedback(gain, source=None):
    return wired(u=source or b.Constant(1), y=(b.Sum(), "u", "back"), back=(b.Gain(gain), "y"))


@over_solvers(0.1)
@both_ways
def test_a_linear_loop_is_solved_from_the_start(options, compile):
    close(hl.simulate(feedback(-3), 1, compile=compile, **options)["y"], 0.25)


@over_solvers(0.1)
@pytest.mark.parametrize("constant", [0, 1])
def test_a_loop_without_one_solution_is_walked(options, constant):
    with pytest.raises(hl.SimulationError, match=r"'back' -> 'y'.*no unique solution") as caught:
        hl.simulate(feedback(1, b.Constant(constant)), 1, **options)
    assert caught.value.time == 0


def test_a_vector_loop():
    gain, u = np.array([[0.5, 2, 0], [-1, 0, 3], [4, 1, 1]]), [1, 2, 3]
    close(
        values_at(feedback(gain, b.Constant(u)), "y", [0])[0], np.linalg.solve(np.eye(3) - gain, u)
    )


@over_solvers(0.1)
@both_ways
def test_a_nonlinear_loop_follows_its_input(options, compile):
    d = wired(t=b.Clock(), y=(b.Function(lambda t, y: t * np.exp(-y)), "t", "y"))
    result = hl.simulate(d, 20, compile=compile, **options)
    close(result["y"], special.lambertw(result.t).real)


def test_a_nonlinear_vector_loop():
    def mapping(y):
        return [np.cos(y[1]) + 2, 3 * np.tanh(y[0]) - y[1] ** 3]

    expected = optimize.fsolve(lambda y: mapping(y) - y, [2, 1], xtol=1e-13)
    close(values_at(wired(y=(b.Function(mapping), "y")), "y", [0])[0], expected, 1e-11)


def test_a_loop_with_an_infinite_slope_at_zero():
    d = wired(y=(b.Function(lambda y: 6 - np.sqrt(np.maximum(y, 0))), "y"))
    close(values_at(d, "y", [0]), 4)


@over_solvers(0.05)
def test_a_loop_through_a_saturation(options):
    d = wired(
        t=b.Clock(),
        e=(b.Sum("+-"), "t", "y"),
        high=(b.Gain(100), "e"),
        y=(b.Saturation((-1, 1)), "high"),
    )
    result = hl.simulate(d, 3, **options)
    close(result["y"], np.minimum(result.t * 100 / 101, 1))


@over_solvers(0.1)
def test_a_loop_that_loses_its_solution_says_when(options):
    d = wired(t=b.Clock(), y=(b.Function(lambda t, y: y**2 + t), "t", "y"))
    with pytest.raises(hl.SimulationError, match="'y' -> 'y' has no solution") as caught:
        hl.simulate(d, 1, **options)
    close(caught.value.time, 0.25, 1e-6)
    result = caught.value.result
    close(result["y"], 0.5 - np.sqrt(np.maximum(0.25 - result.t, 0)), 1e-4)


def test_a_loop_through_a_hold_has_no_hidden_delay():
    d = wired(t=b.Clock(), e=(b.Sum("+-"), "t", "y"), y=(b.ZeroOrderHold(1), "e"))
    close(values_at(d, "y", [0, 1, 1.5, 2]), [0, 0.5, 0.5, 1])


def test_the_stiff_solver_sees_through_a_loop():
    d = wired(
        x=(b.Integrator(1), "y"),
        y=(b.Function(lambda x, y, t: -2e7 * (x - np.cos(t)) - y), "x", "y", "t"),
        t=b.Clock(),
    )
    result = hl.simulate(d, 10, solver="stiff", record=["x"])
    close(result["x"], np.cos(result.t), 2e-6)
    assert result.stats["steps"] < 500


@over_solvers(0.1)
@pytest.mark.parametrize("record", [None, ["z"]])
@pytest.mark.parametrize("source", [b.Ramp(), b.Sine(1e-9), b.Constant(-3)])
def test_a_loop_with_a_range_of_solutions_is_refused(options, record, source):
    d = wired(y=source, h=(b.MinMax("max"), "y", "h"), z=(b.ZeroOrderHold(10), "h"))
    with pytest.raises(hl.SimulationError, match=r"'h' -> 'h'.*range of values.*UnitDelay"):
        hl.simulate(d, 20, record=record, **options)


def test_the_remedy_holds_a_peak():
    d = wired(y=b.Sine(period=4), h=(b.MinMax("max"), "y", "old"), old=(b.UnitDelay(0.5), "h"))
    close(values_at(d, "h", [3]), 1)


def test_a_double_root_is_isolated():
    close(values_at(wired(y=(b.Function(lambda y: y - y**2), "y")), "y", [0, 1]), 0)


def branches():
    """Its solutions are 3 t + k pi."""
    loop = b.Function(lambda t, y: y - np.sin(y - 3 * t))
    return wired(t=b.Clock(), y=(loop, "t", "y"), z=(b.ZeroOrderHold(2), "y"))


@over_solvers(0.1)
@pytest.mark.parametrize("record", [None, ["z"]])
def test_a_loop_follows_its_first_solution_whatever_is_recorded(options, record):
    close(values_at(branches(), "z", [2, 4, 6], record=record, **options), [6, 12, 18], 1e-9)


def test_a_snapshot_keeps_the_solution_under_other_options():
    first, other = hl.Simulator(branches()), hl.Simulator(branches(), record=["z"])
    first.advance(3)
    other.restore(first.snapshot())
    close(other.advance(5)["z"][-1], 12, 1e-9)


def test_a_locked_sign_gives_a_loop_no_false_solution():
    d = wired(
        drop=(b.Function(lambda q: 0.8 - 2 * q), "q"),
        q=(b.Function(lambda drop: np.sign(drop) * np.sqrt(abs(drop))), "drop"),
        volume=(b.Integrator(), "q"),
    )
    close(values_at(d, "volume", [1]), np.sqrt(1.8) - 1, 1e-9)
