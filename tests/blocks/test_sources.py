import numpy as np
import pytest
from scipy import signal, stats

import holdloop as hl
from holdloop import blocks as b
from support import close, values_at, wired

T = np.arange(0, 81) / 8


def shown(block, times=T, **options):
    return values_at(wired(y=block), "y", times, **options)


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (b.Step([1, 2], 5, [6, 7]), np.column_stack([5 + (T >= 1), 5 + 2 * (T >= 2)])),
        (b.Step(0), np.ones(T.size)),
        (b.Ramp(2, 3, 1), 1 + 2 * np.maximum(T - 3, 0)),
        (b.Pulse(1, 0.5, 3), 3 * ((T >= 1) & (T < 1.5))),
        (b.Pulse(1, 0.5, 3, 2), 3 * ((T >= 1) & ((T - 1) % 2 < 0.5))),
        (b.Pulse(-2.25, 0.5, 1, 2), (T + 0.25) % 2 < 0.5),
        (b.Pulse(1, 2, period=2), T >= 1),
        (b.Square(2, 4, 0.25, 1), np.where(T % 4 < 1, 3, -1)),
        (b.Sine(2, 4, 0.5, 1), 1 + 2 * np.sin(np.pi * T / 2 + 0.5)),
        (b.Chirp(0.1, 2, 10), signal.chirp(T, 0.1, 10, 2, phi=-90)),
        (b.Chirp(0.1, 2, 10, sweep="logarithmic"), signal.chirp(T, 0.1, 10, 2, "log", -90)),
        (b.Table([1, 2, 5], [3, 4, -1]), np.select([T < 2, T < 5], [3, 4], -1)),
        (
            b.Table([1, 2, 5], [3, 4, -1], interpolation="linear"),
            np.interp(T, [1, 2, 5], [3, 4, -1]),
        ),
        (
            b.Table([0, 2], [[0, 1], [4, 1]], interpolation="linear"),
            np.column_stack([np.minimum(2 * T, 4), T * 0 + 1]),
        ),
        (b.Table([0, 3], [0, 3], interpolation="linear", period=3), T % 3),
        (b.Table([0, 1], [5, 6], period=4), 5 + (T % 4 >= 1)),
    ],
    ids=lambda value: repr(value) if isinstance(value, hl.Block) else "",
)
@pytest.mark.parametrize("compile", [True, False])
def test_a_source_follows_its_equation(block, expected, compile):
    close(shown(block, compile=compile), expected)


def test_a_chirp_keeps_its_last_frequency():
    close(shown(b.Chirp(0, 1, 2))[T >= 2], np.sin(2 * np.pi * T[T >= 2]))


COUNT = 40_000


@pytest.mark.parametrize("covariance", [[[4, 1], [1, 1]], [[1, 2, 0], [2, 4, 0], [0, 0, 0]]])
def test_correlated_noise_has_its_covariance(covariance):
    samples = shown(b.WhiteNoise(covariance, sample_time=1, mean=3), np.arange(COUNT))
    close(np.cov(samples.T), covariance, 4 * 4 * np.sqrt(2 / COUNT))
    close(samples.mean(axis=0), 3, 4 * 2 / np.sqrt(COUNT))


@pytest.mark.parametrize(
    ("block", "law"),
    [
        (b.WhiteNoise([4, 4], sample_time=1), stats.norm(0, 2)),
        (b.UniformNoise(([1, 1], 4), sample_time=1), stats.uniform(1, 3)),
    ],
)
def test_noise_is_white_and_has_its_law(block, law):
    first, second = shown(block, np.arange(COUNT)).T
    assert stats.kstest(first, law.cdf).pvalue > 1e-3
    close(np.corrcoef([first[1:], first[:-1], second[1:]]), np.eye(3), 4 / np.sqrt(COUNT))


@pytest.mark.parametrize("order", range(2, 17))
def test_a_prbs_has_the_longest_period(order):
    length = 2**order - 1
    samples = shown(b.PRBS(sample_time=1, order=order), np.arange(2 * length))
    assert np.array_equal(samples[:length], samples[length:])
    correlation = np.fft.ifft(np.abs(np.fft.fft(samples[:length])) ** 2).real
    close(correlation[1:], -1, 1e-6)


@pytest.mark.parametrize(("spread", "variance"), [({"variance": 4}, 4), ({"half_width": 3}, 3)])
def test_a_random_start_depends_on_the_seed(spread, variance):
    d = wired(u=b.Constant([1, 2]), x=(b.RandomStart(b.Integrator(5), **spread), "u"))
    simulator = hl.Simulator(d, t_eval=[1])
    ends = np.array([simulator.run(seed=seed)["x"][0] for seed in range(2000)])
    close(ends.mean(axis=0), [6, 7], 4 * np.sqrt(variance / 2000))
    close(np.cov(ends.T), variance * np.eye(2), 4 * variance * np.sqrt(2 / 2000))
    close(simulator.run(seed=0, params={"x.initial": 15})["x"][0], ends[0] + 10)


def test_a_sampled_block_can_start_at_random():
    d = wired(u=b.Constant(0), x=(b.RandomStart(b.StateSpace(0.5, 1, 1, sample_time=1), 1), "u"))
    start, later = values_at(d, "x", [0, 2])
    assert later == start / 4 != 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b.WhiteNoise(sample_time=1), "either 'variance' or 'intensity'"),
        (lambda: b.WhiteNoise([[1, 2], [2, 1]], sample_time=1), "positive semidefinite"),
        (lambda: b.Table([1, 0], [1, 2]), "backwards"),
        (lambda: b.Table([0, 1], [1]), "one entry for each"),
        (lambda: b.Pulse(0, 3, period=2), "must not exceed"),
        (lambda: b.Sine(period=0), "must be positive"),
    ],
)
def test_bad_sources_are_refused(make, message):
    with pytest.raises(hl.DiagramError, match=message):
        make()
