"""Dead time."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import special

import holdloop as hl
from holdloop import blocks as b
from support import ADAPTIVE, close, over_solvers, values_at, wired


@over_solvers(3e-5)
@pytest.mark.parametrize("compile", [True, False])
def test_delays_in_series_are_exact(options, compile):
    d = wired(
        u=b.Constant(100),
        first=(b.Delay(0.002), "u"),
        second=(b.Delay(0.002), "first"),
        y=(b.TransferFunction([1], [0.001, 1]), "second"),
    )
    result = hl.simulate(d, 0.005, compile=compile, **options)
    assert not result["y"][result.t <= 0.004].any()
    close(result["y"][-1], 63.21206, 2e-4)


def retarded(delay=1.0):
    return wired(
        x=(b.Integrator(1), "rate"), rate=(b.Gain(-1), "past"), past=(b.Delay(delay, 1), "x")
    )


def retarded_solution(t, delay=1.0):
    terms = range(min(int(t / delay) + 2, 60))
    return sum((-1) ** k * (t - (k - 1) * delay) ** k / math.factorial(k) for k in terms)


@over_solvers(0.3)
def test_a_delay_in_feedback(options):
    close(values_at(retarded(), "x", [2, 3], **options), [-1 / 2, -1 / 6], 3e-6)


@pytest.mark.parametrize("solver", ADAPTIVE)
@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize("delay", [1.0, 0.001])
def test_the_error_follows_the_tolerance(solver, rtol, delay):
    times = np.linspace(0, 8, 33)
    found = values_at(retarded(delay), "x", times, solver=solver, rtol=rtol, atol=rtol / 1000)
    close(found, [retarded_solution(t, delay) for t in times], 5 * rtol)


def test_steps_may_be_longer_than_the_delay():
    result = hl.simulate(retarded(1e-4), 10)
    assert result.stats["steps"] < 200
    decay = special.lambertw(-1e-4).real / 1e-4
    close(result["x"][-1], math.exp(10 * decay), 1e-8)


@pytest.mark.parametrize("delay", [0.77, 0.013])
def test_a_fixed_step_keeps_its_order(delay):
    steps = [0.2, 0.1, 0.05]
    ends = [values_at(retarded(delay), "x", [6], solver="rk4", dt=dt, rtol=1e-9)[0] for dt in steps]
    errors = np.abs(np.array(ends) - retarded_solution(6, delay))
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] > 3.5


@over_solvers(0.01)
def test_a_curved_signal_comes_back_unchanged(options):
    d = wired(u=b.Sine([1, 2], [3, 0.7]), y=(b.Delay([0.4, 2.5], -7), "u"))
    result = hl.simulate(d, t_eval=np.linspace(0, 30, 1234), **options)
    past = result.t[:, None] - [0.4, 2.5]
    close(result["y"], np.where(past < 0, -7, [1, 2] * np.sin(2 * np.pi * past / [3, 0.7])), 1e-5)


@over_solvers(0.3)
def test_a_held_signal_comes_back_between_its_hits(options):
    d = wired(
        t=b.Ramp(initial=1),
        held=(b.ZeroOrderHold(1), "t"),
        late=(b.Delay(0.35), "held"),
        x=(b.Integrator(), "late"),
    )
    result = hl.simulate(d, t_eval=[0.34, 0.35, 1.34, 1.35, 3.35], **options)
    assert list(result["late"]) == [0, 1, 1, 2, 4]
    close(result["x"][-1], 6)


def test_a_delay_of_whole_samples_is_a_sample_delay():
    d = wired(
        u=b.WhiteNoise(1, sample_time=0.1),
        late=(b.Delay(0.3), "u"),
        y=(b.ZeroOrderHold(0.1), "late"),
        expected=(b.UnitDelay(0.1, samples=3), "u"),
    )
    result = hl.simulate(d, 500)
    assert np.array_equal(result["y"], result["expected"])
    assert result.stats["instants"] == 5001


@over_solvers(0.01)
@pytest.mark.parametrize("swing", [0.5, 1.0])
def test_a_varying_delay(options, swing):
    d = wired(
        u=b.Sine(period=5),
        time=b.Sine(swing, period=3, bias=1),
        y=(b.VariableDelay(2, initial=3), "u", "time"),
    )
    result = hl.simulate(d, t_eval=np.linspace(0, 20, 997), **options)
    past = result.t - result["time"]
    close(result["y"], np.where(past < 0, 3, np.sin(2 * np.pi * past / 5)), 1e-5)


@over_solvers(0.3)
def test_a_jump_is_located_through_a_varying_delay(options):
    d = wired(
        u=b.Step(1),
        time=b.Ramp(0.5),
        y=(b.VariableDelay(5), "u", "time"),
        x=(b.Integrator(), "y"),
    )
    close(hl.simulate(d, 5, **options)["x"][-1], 3)


def test_a_loop_through_a_delay_alone():
    d = wired(
        one=b.Constant(1),
        y=(b.Sum(), "one", "half"),
        half=(b.Gain(0.5), "past"),
        past=(b.Delay(1), "y"),
    )
    close(values_at(d, "y", [0, 0.99, 1, 2.5, 10]), 2 - 0.5 ** np.array([0, 0, 1, 2, 10]))


def test_a_narrow_bump_survives_a_long_delay():
    d = wired(
        kick=b.Pulse(0, 1e-3, 1e3),
        bump=(b.TransferFunction([1], np.poly([-1] * 6)), "kick"),
        late=(b.Delay(5000), "bump"),
        x=(b.Integrator(), "late"),
    )
    close(hl.simulate(d, 20_000, record=["x"])["x"][-1], 1, 1e-4)


def test_a_transfer_function_takes_a_delay():
    d = wired(u=b.Step(1), y=(b.TransferFunction([2], [3, 1], delay=0.5), "u"))
    result = hl.simulate(d, 10)
    close(result["y"], 2 - 2 * np.exp(-np.maximum(result.t - 1.5, 0) / 3), 3e-6)


def test_the_history_stays_bounded():
    d = wired(u=b.Sine(period=1), y=(b.Delay(0.6), "u"))
    simulator = hl.Simulator(d, solver="rk4", dt=0.01, t_eval=[2000.1])
    tracemalloc.start()
    result = simulator.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(result["y"], 0, 1e-8)
    assert peak < 1e6  # all 200,000 steps would take 13 MB


def test_a_negative_delay_is_refused():
    with pytest.raises(hl.DiagramError, match="must not be negative"):
        b.Delay(-1)


@over_solvers(0.3)
@pytest.mark.parametrize(("slope", "cause"), [(-0.5, "negative"), (0.5, "longer than")])
def test_a_delay_that_leaves_its_range_says_when(options, slope, cause):
    d = wired(u=b.Clock(), time=b.Ramp(slope, initial=1), y=(b.VariableDelay(2), "u", "time"))
    with pytest.raises(hl.SimulationError, match=f"'y'.*{cause}") as caught:
        hl.simulate(d, 5, **options)
    close(caught.value.time, 2)
    close(caught.value.result.t[-1], 2)


@over_solvers(0.03)
@pytest.mark.parametrize("compile", [True, False])
def test_a_varying_delay_of_zero_hides_no_sample(options, compile):
    d = wired(
        u=(b.Function(lambda x: (1 - x) / 2, sample_time=0.1), "x"),
        latency=b.Constant(0),
        link=(b.VariableDelay(1), "u", "latency"),
        hold=(b.ZeroOrderHold(0.1), "link"),
        x=(b.Integrator(), "hold"),
    )
    k = np.arange(20)
    close(values_at(d, "x", 0.1 * k, compile=compile, **options), 1 - 0.95**k)


@over_solvers(0.01)
@pytest.mark.parametrize("gain", [0.5, 3])
def test_a_loop_turns_algebraic_while_its_delay_is_zero(options, gain):
    d = wired(
        u=b.Ramp(1, initial=1),
        x=(b.Sum("+-"), "u", "late"),
        gain=(b.Gain(gain), "x"),
        time=b.Table([0, 2, 3], [1, 0, 0.5]),
        late=(b.VariableDelay(1.5), "gain", "time"),
    )
    result = hl.simulate(d, t_eval=[0.5, 1.5, 2, 2.5, 3.25], **options)
    wired_through = np.array([3, 3.5, 3.75]) / (1 + gain)
    expected = [1.5, 2.5 - 1.5 * gain, *wired_through[:2], 4.25 - gain * wired_through[2]]
    close(result["x"], expected, 1e-9)
    assert result.stats["steps"] < 400


def test_a_varying_delay_still_breaks_the_loop_round_a_plain_controller():
    calls = []

    def control(late):
        calls.append(late[0])
        return late + 1

    d = wired(
        u=(b.Function(control, sample_time=1), "late"),
        time=b.Constant(0.5),
        late=(b.VariableDelay(1), "u", "time"),
    )
    close(values_at(d, "u", [3]), 4)
    assert calls == [0, 1, 2, 3]
