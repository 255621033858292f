"""Itô equations. Each moment is held to four standard errors of its estimate."""

import math

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from support import FIXED, close, over_solvers, values_at, wired

RUNS = 4000


class Geometric(hl.Block):
    noise_step: float = 0.01

    def initial_state(self):
        return [1.0]

    def derivative(self, t, x):
        return 0.5 * x

    def diffusion(self, t, x):
        return 0.4 * x


class Wiener(hl.Block):
    gain: np.ndarray
    noise_step: float = 0.01

    def initial_state(self):
        return np.zeros(len(self.gain))

    def diffusion(self, t, x):
        return self.gain


def ends(block, t_end):
    simulator = hl.Simulator(wired(x=block), t_eval=[t_end])
    return np.array([simulator.run(seed=seed)["x"][0] for seed in range(RUNS)])


def test_geometric_motion_has_the_ito_mean_and_variance():
    samples = ends(Geometric(0.002), 1)
    variance = math.e * math.expm1(0.16)
    close(samples.mean(), math.exp(0.5), 4 * math.sqrt(variance / RUNS))
    close(np.log(samples).var(), 0.16, 4 * 0.16 * math.sqrt(2 / RUNS))


def test_a_mean_reverting_process_reaches_its_stationary_variance():
    block = b.Equations("x' = 2 * (3 - x); noise(x) = 0.5", outputs=["x"], noise_step=0.005)
    samples, variance = ends(block, 5), 0.5**2 / 4
    close(samples.mean(), 3, 4 * math.sqrt(variance / RUNS))
    close(samples.var(), variance, 4 * variance * math.sqrt(2 / RUNS))


@pytest.mark.parametrize("gain", [np.array([[1, 0, 1], [0.5, 2, 0]]), np.array([1, 2])])
def test_vector_noise_has_its_covariance(gain):
    expected = gain @ gain.T if gain.ndim > 1 else np.diag(gain**2)
    errors = np.sqrt((expected**2 + np.outer(*[expected.diagonal()] * 2)) / RUNS)
    assert np.all(np.abs(np.cov(ends(Wiener(gain), 1).T) - expected) < 4 * errors)


@over_solvers(0.003, FIXED)
@pytest.mark.parametrize("compile", [True, False])
def test_every_solver_takes_euler_maruyama_steps_on_one_path(options, compile):
    times = np.arange(101) / 100
    kicks = np.diff(values_at(wired(x=Wiener([1.0])), "x", times, seed=5))
    found = values_at(wired(x=Geometric()), "x", times, seed=5, compile=compile, **options)
    close(found[1:], np.cumprod(1 + 0.5 * 0.01 + 0.4 * kicks), 1e-11)
