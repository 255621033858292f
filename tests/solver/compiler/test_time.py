"""Hits, holds and jumps."""

import itertools
import math

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from support import FIXED, close, over_solvers, values_at, wired


class Counter(hl.Block):
    sample_time: float
    offset: float = 0.0

    def initial_state(self):
        return [1.0]

    def update(self, t, x):
        return x + 1


@over_solvers(0.005, FIXED)
def test_no_hit_is_missed_or_repeated(options):
    d = wired(t=b.Clock(), held=(b.ZeroOrderHold(0.005), "t"), count=Counter(0.005))
    result = hl.simulate(d, 100, **options)
    assert result["count"][-1] == 20_001
    assert np.array_equal(np.unique(result["held"]), np.arange(20_001) / 200)


@over_solvers(0.03, FIXED)
def test_holds_in_series_have_no_lag_in_any_order(options):
    entries = {
        "u": b.Ramp(initial=1),
        "first": (b.ZeroOrderHold(0.1), "u"),
        "second": (b.ZeroOrderHold(0.1), "first"),
        "sum": (b.Integrator(), "second"),
    }
    for order in itertools.permutations(entries):
        result = hl.simulate(wired(**{name: entries[name] for name in order}), 1, **options)
        assert result["second"][0] == 1
        close(result["sum"][-1], 1.45)


@over_solvers(1, FIXED)
def test_no_derivative_survives_a_hit(options):
    d = wired(t=b.Clock(), held=(b.ZeroOrderHold(1), "t"), x=(b.Integrator(1000), "held"))
    close(hl.simulate(d, 10, **options)["x"][-1], 1045, 1e-11)


@over_solvers(0.07)
def test_hits_that_differ_by_rounding_are_one_instant(options):
    d = wired(t=b.Clock(), fast=(b.ZeroOrderHold(0.1), "t"), slow=(b.ZeroOrderHold(0.3), "fast"))
    times = 0.3 * np.arange(31)
    close(values_at(d, "slow", times, **options), times)
    simulator = hl.Simulator(d, t_eval=times, **options)
    stretches = [simulator.advance(1), simulator.advance(9, final=True)]
    close(np.concatenate([stretch["slow"] for stretch in stretches]), times)


@over_solvers(0.01)
@pytest.mark.parametrize("every", [0.5, 1, 2])
def test_recording_does_not_change_a_sampled_loop(options, every):
    d = wired(
        x=(b.StateSpace(-1, 1, 1, initial=1), "u"),
        gain=(b.Gain(-0.5), "x"),
        u=(b.ZeroOrderHold(1), "gain"),
    )
    times = np.arange(0, 6.1, every)
    whole = times == times.round()
    expected = (1.5 / math.e - 0.5) ** times[whole]
    close(values_at(d, "x", times, **options)[whole], expected, 1e-6)


@over_solvers(0.1)
def test_a_short_pulse_is_not_missed(options):
    d = wired(u=b.Pulse(5, 0.01, 100), y=(b.TransferFunction([1], [1, 1]), "u"))
    close(hl.simulate(d, 6, **options)["y"][-1], 0.3697250, 4e-6)


@over_solvers(0.001)
def test_a_step_is_right_continuous(options):
    d = wired(
        r=b.Step(1),
        e=(b.Sum("+-"), "r", "y"),
        u=(b.Gain(50), "e"),
        y=(b.TransferFunction([0.5], [2, 1]), "u"),
    )
    result = hl.simulate(d, t_eval=np.arange(1101) * 0.001, **options)
    assert list(result["r"][999:1001]) == [0, 1]
    assert not result["y"][:1001].any()
    close(result["y"][-1], 0.6994887, 3e-6)


class OnTime(hl.Block):
    sample_time = 0.3

    def output(self, t, x):
        return 1 if t >= 0.9 else 0


@over_solvers(0.2)
@pytest.mark.parametrize("compile", [True, False])
def test_a_block_gets_the_exact_time_of_its_hit(options, compile):
    d = wired(u=OnTime(), x=(b.Integrator(), "u"))
    close(hl.simulate(d, 1.5, compile=compile, **options)["x"][-1], 0.6)


@pytest.mark.parametrize("time", [0.9, 3 * 0.3, 0.1 + 0.8000000000000002])
def test_a_source_jumps_before_a_hit_samples_it(time):
    d = wired(u=b.Step(time), y=(b.ZeroOrderHold(0.3), "u"))
    result = hl.simulate(d, 3 * 0.3)
    assert (result.t[-1], result["y"][-1], result.stats["instants"]) == (3 * 0.3, 1, 4)


def test_an_offset_delays_the_hits_and_shows_the_initial_value():
    d = wired(t=b.Clock(), y=(b.ZeroOrderHold(1, 0.25, initial=-1), "t"), n=Counter(1, 0.25))
    result = hl.simulate(d, t_eval=[0, 0.24, 0.25, 1.24, 1.25])
    assert list(result["y"]) == [-1, -1, 0.25, 0.25, 1.25]
    assert list(result["n"]) == [0, 0, 1, 1, 2]


def test_discrete_states_update_together():
    d = wired(a=(b.UnitDelay(1, 1), "b"), b=(b.UnitDelay(1, 2), "a"))
    assert list(values_at(d, "a", range(4))) == [1, 2, 1, 2]


def test_both_sides_of_a_jump_are_recorded():
    result = hl.simulate(wired(u=b.Step(1)), 2)
    assert list(zip(result.t, result["u"], strict=True)) == [(0, 0), (1, 0), (1, 1), (2, 1)]


def test_a_run_of_no_length_takes_its_one_instant():
    result = hl.simulate(wired(u=b.Constant(3), y=(b.ZeroOrderHold(1), "u")), 0)
    assert (list(result.t), list(result["y"])) == ([0], [3])


def test_a_fixed_step_is_cut_at_a_hit_and_keeps_its_grid():
    d = wired(u=b.Step(0.25), x=(b.Integrator(), "u"))
    times = hl.simulate(d, 0.45, solver="euler", dt=0.1).t
    assert list(np.unique(times)) == [0, 0.1, 0.2, 0.25, 0.3, 0.4, 0.45]


def noisy(**more):
    noise = b.WhiteNoise(intensity=0.1, sample_time=0.01)
    return wired(**more, noise=noise, x=(b.Integrator(), "noise"))


@over_solvers(0.003, FIXED)
def test_noise_depends_on_seed_and_path_alone(options):
    times = np.arange(101) / 100
    expected = values_at(noisy(), "noise", times, seed=3)
    crowded = noisy(other=b.WhiteNoise(1, sample_time=0.007))
    assert np.array_equal(values_at(crowded, "noise", times, seed=3, **options), expected)
    assert not np.isin(values_at(noisy(), "noise", times, seed=4), expected).any()


def test_integrated_noise_has_the_variance_of_its_intensity():
    simulator, runs = hl.Simulator(noisy(), t_eval=[1]), 4000
    ends = [simulator.run(seed=seed)["x"][0] for seed in range(runs)]
    close(np.var(ends), 0.1, 4 * 0.1 * math.sqrt(2 / runs))
    close(np.mean(ends), 0, 4 * math.sqrt(0.1 / runs))
