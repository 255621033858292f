import math

import control
import numpy as np
import pytest
from plant_support import printed, relative
from scipy import integrate, linalg

import holdloop as hl
from holdloop import design, library
from support import close


def joint(cost):
    return np.block([[cost.Q, cost.M], [cost.M.T, cost.R]])


def test_the_cost_of_a_double_integrator():
    cost = design.discretize_cost([[0, 1], [0, 0]], [0, 1], np.eye(2), 1, 1)
    close(np.hstack([cost.A, cost.B]), [[1, 1, 1 / 2], [0, 1, 1]])
    close(joint(cost), [[1, 1 / 2, 1 / 6], [1 / 2, 4 / 3, 5 / 8], [1 / 6, 5 / 8, 83 / 60]], 1e-10)


def test_a_cost_with_a_cross_term_is_its_integral():
    random = np.random.default_rng(1)
    F, root = np.vstack([random.normal(size=(3, 5)), np.zeros((2, 5))]), random.normal(size=(5, 5))
    W = root @ root.T
    cost = design.discretize_cost(F[:3, :3], F[:3, 3:], W[:3, :3], W[3:, 3:], 1.5, W[:3, 3:])
    exact, _ = integrate.quad_vec(lambda t: linalg.expm(F.T * t) @ W @ linalg.expm(F * t), 0, 1.5)
    relative(joint(cost), exact, 1e-10)


@pytest.mark.parametrize(("rate", "span"), [(1e3, 1), (1, 1e4), (1e12, 1e3)])
def test_the_cost_of_a_lag_that_settles_within_the_sample(rate, span):
    cost = design.discretize_cost(-rate, rate, 1, 2, span)
    close([cost.A, cost.B], [[[0]], [[1]]])
    half = 0.5 / rate
    relative(joint(cost), [[half, half], [half, 3 * span - 3 * half]], 1e-13)


def test_the_tracking_cost_of_a_lag():
    cost = design.discretize_tracking_cost(control.ss(-1, 1, 1, 0), 1, 1)
    printed(joint(cost), "0.432332 0.199788 0.199788 0.168091")
    printed(cost.setpoint_cross, "-0.632121 -0.367879")
    close([cost.A, cost.B, cost.setpoint_weight], [[[1 / math.e]], [[1 - 1 / math.e]], [[1]]])


def test_the_tracking_cost_with_a_direct_term_is_its_integral():
    A, B, C, D = map(np.array, ([[-1.0, 2], [0, -3]], [[1.0], [2]], [[1, 0], [1, 1]], [[0.5], [2]]))
    weight, start, r = np.array([[2, 1], [1, 3]]), np.array([1, -2, 0.7]), np.array([3, -1])

    def rate(t):
        x = linalg.expm(np.block([[A, B], [np.zeros(3)]]) * t) @ start
        error = np.hstack([C, D]) @ x - r
        return error @ weight @ error

    cost = design.discretize_tracking_cost(control.ss(A, B, C, D), weight, 2)
    found = start @ (joint(cost) @ start + 2 * cost.setpoint_cross @ r)
    relative(found + r @ cost.setpoint_weight @ r, integrate.quad(rate, 0, 2)[0], 1e-12)


def test_the_noise_of_the_four_tanks():
    tanks = library.QuadrupleTank()
    levels = hl.linearize(tanks, hl.steady_state(tanks, {"disturbance": 70}), inputs="disturbance")
    masses = control.similarity_transform(levels, 380.1327 * np.eye(4))
    noise = design.discretize_noise(masses.A, 20 * masses.B, 4)
    printed(noise.Q.diagonal(), "1.91010 2.14986 1504.504 1498.671")
    printed(noise.Q.diagonal(2), "46.1405 48.8381")
    close(noise.A, linalg.expm(4 * masses.A))
    relative(design.discretize_noise(masses.A, masses.B, 4, intensity=400).Q, noise.Q, 1e-13)


@pytest.mark.parametrize("span", [1e-9, 1, 1e3])
def test_the_noise_of_stiff_modes(span):
    rates, G = np.array([1e-3, 1, 1e6, 1e12]), np.array([[1], [2], [3], [4]])
    noise, sums = design.discretize_noise(-np.diag(rates), G, span), rates + rates[:, None]
    relative(noise.A, np.diag(np.exp(-rates * span)), 1e-12)
    relative(noise.Q, -G @ G.T * np.expm1(-sums * span) / sums, 1e-13)


def test_a_long_sample_gives_the_stationary_covariance():
    reactor = library.VanDeVusseReactor()
    A = hl.linearize(reactor, hl.steady_state(reactor)).A
    relative(design.discretize_noise(A, np.eye(4), 100).Q, control.lyap(A, np.eye(4)), 1e-11)


@pytest.mark.parametrize("span", [1e-6, 1e6])
def test_each_entry_of_thrice_integrated_noise_has_all_its_digits(span):
    powers, factorials = np.add.outer([2, 1, 0], [2, 1, 0]) + 1, np.outer([2, 1, 1], [2, 1, 1])
    found = design.discretize_noise(np.eye(3, k=1), [0, 0, 1], span).Q
    relative(found, span**powers / powers / factorials, 1e-14)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"A": np.ones((2, 3))}, "'A' must be any x 2"),
        ({"B": np.ones((3, 1))}, "'B' must be 2 x any"),
        ({"Q": [[1, 2], [2, 1]]}, "'Q' must be positive semidefinite"),
        ({"Q": [[1, 1], [0, 1]]}, "'Q' must be symmetric"),
        ({"R": np.eye(2)}, "'R' must be 1 x 1"),
        ({"M": np.eye(2)}, "'M' must be 2 x 1"),
        ({"M": [2, 0]}, r"\[M', R\]\].* must be positive semidefinite"),
        ({"sample_time": -1}, "'sample_time' must be above zero"),
    ],
)
def test_a_bad_cost_is_refused(bad, message):
    good = {"A": -np.eye(2), "B": [0, 1], "Q": 1, "R": 1, "sample_time": 1}
    with pytest.raises(hl.DesignError, match=message):
        design.discretize_cost(**good | bad)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"G": np.eye(3)}, "'G' must be 2 x any"),
        ({"intensity": [[1, 2], [2, 1]]}, "'intensity' must be positive semidefinite"),
        ({"A": 500 * np.eye(2)}, "overflows"),
    ],
)
def test_bad_noise_is_refused(bad, message):
    with pytest.raises(hl.DesignError, match=message):
        design.discretize_noise(**{"A": -np.eye(2), "G": np.eye(2), "sample_time": 1} | bad)


def test_a_tracking_cost_needs_a_continuous_system():
    with pytest.raises(hl.DesignError, match="'system' must be continuous"):
        design.discretize_tracking_cost(control.ss(0.5, 1, 1, 0, 1), 1, 1)
