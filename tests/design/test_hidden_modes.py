import control
import numpy as np
import pytest

import holdloop as hl
from holdloop import design
from holdloop.design.systems import matrices_of
from holdloop.library import LinearController
from support import close

s = control.tf("s")


@pytest.mark.parametrize("seed", range(5))
def test_gains_do_not_depend_on_the_units_of_the_states(seed):
    rng = np.random.default_rng(seed)
    A, B, units = rng.normal(size=(5, 5)), rng.normal(size=(5, 2)), np.logspace(-6, 6, 5)
    scaled = A * units / units[:, None]
    found = design.lqr(scaled, B / units[:, None], units**2, 1).K / units
    close(found, control.lqr(A, B, np.eye(5), np.eye(2))[0], 1e-8)
    found = design.kalman(scaled, B.T * units, units**-2, 1).predictor_gain * units[:, None]
    close(found, control.dlqe(A, np.eye(5), B.T, np.eye(5), np.eye(2))[0], 1e-8)


def test_a_weak_input_is_not_taken_for_none():
    np.testing.assert_allclose(design.place(np.diag([1, 2]), [1, 1e-11], [-1, -2]), [[-6, 1.2e12]])


def test_a_slow_integrator_behind_a_fast_actuator_is_reached():
    A = [[-1e6, 0, 0], [1e6, -1e-4, 0], [0, 1e-5, 0]]
    close(design.lqr(A, [1e6, 0, 0], 1, 4).K[0, 2], 0.5, 1e-8)  # the root of its weight over R


def test_a_hidden_mode_that_decays_is_allowed_in_any_unit_of_time():
    found = design.lqr(np.diag([-1e-10, 1e-10]), [0, 1e-10], 1, 1)
    close(found.K, [[0, 1 + np.sqrt(2)]], 1e-10)


@pytest.mark.parametrize("mode", [0, 2.5])
@pytest.mark.parametrize("size", [4, 15, 40])
def test_a_hidden_mode_is_named_in_any_coordinates(size, mode):
    rng = np.random.default_rng(size)
    A, B = rng.normal(size=(size, size)) / np.sqrt(size) - np.eye(size), rng.normal(size=size)
    A[-1], A[-1, -1], B[-1] = 0, mode, 0
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
    with pytest.raises(hl.DesignError, match=rf"not stabilisable.* at {mode}\.$"):
        design.lqr(turn @ A @ turn.T, turn @ B, 1, 1)
    with pytest.raises(hl.DesignError, match=rf"not detectable.* at {mode}\.$"):
        design.kalman_bucy(turn @ A.T @ turn.T, turn @ B, 1, 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_stiff_riccati_equation_is_solved_to_many_digits(seed):
    """Uncoupled loops, whose solution is known, in coordinates that are skewed without rounding."""
    poles, weights = -(16.0 ** np.arange(-3, 3)), 16.0 ** np.arange(-7, -1)
    steps = np.random.default_rng(seed).integers(-1, 2, (6, 6))
    skew = (np.eye(6) + np.tril(steps, -1)) @ (np.eye(6) + np.triu(steps, 1))
    back = np.linalg.inv(skew).round()
    K = design.lqr(skew * poles @ back, skew, back.T * weights @ back, 1).K
    expected = weights / (np.sqrt(poles**2 + weights) - poles)
    close(K @ skew, np.diag(expected), 1e-6 * expected.max())


@pytest.mark.parametrize("lags", [(1, 10, 100), (1e-3, 1e3, 1e4), (1e-4, 1e2, 1e5)])
def test_a_realisation_keeps_its_response_whatever_the_time_scales(lags):
    fast, middle, slow = (lag * s + 1 for lag in lags)
    point = 1j / lags[-1]
    plant = control.combine_tf(
        [[1 / fast / slow, 2 / middle**2], [1e-3 / slow / middle, 1e5 / fast]]
    )
    found = control.ss(*matrices_of("plant", plant)[0])
    np.testing.assert_allclose(found(point), plant(point), rtol=1e-9)

    feedback, ahead = middle * slow / (s * fast), slow / s
    found = control.ss(*LinearController.from_system(feedback, ahead).matrices)
    np.testing.assert_allclose(found(point), [[ahead(point), -feedback(point)]], rtol=1e-9)
    assert found.nstates == 2
