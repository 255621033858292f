import control
import numpy as np
import pytest

import holdloop as hl
from holdloop import design
from holdloop.library import QuadrupleTank
from support import close

REACTOR = np.array([[-5.93, 0], [0.83, -4.70]])
NOISE = 0.001 * np.ones((2, 2))


def test_a_scalar_filter_with_correlated_noises():
    found = design.kalman(0.9, 1, 1, 2, cross_covariance=0.5)
    close(np.ravel([found.P, found.K, found.noise_gain]), [1.190263, 0.373093, 0.156727], 1e-6)


def test_the_four_tanks_with_noisy_inflows():
    tanks, mass_per_level = QuadrupleTank(), 380.1327
    point = hl.steady_state(tanks, {"flow": [300, 300], "disturbance": [70, 70]})
    model = hl.linearize(tanks, at=point, inputs=["disturbance"], outputs=["level[0:2]"]).sample(4)
    found = design.kalman(model.A, model.C / mass_per_level, 400, 0.25, G=model.B * mass_per_level)
    close(found.innovation_covariance, np.diag([0.287088, 0.287423]), 1e-6)
    close(found.K, [[49.108, 0], [0, 49.493], [86.539, 0], [0, 84.982]], 1e-3)


def test_the_reactor_sampled_and_continuous():
    A = control.ss(REACTOR, [0, 1], [0, 1], 0).sample(0.1).A
    close(design.kalman(A, [0, 1], NOISE, 0.001).K.ravel(), [0.53222, 0.55571], 1e-5)
    close(design.kalman_bucy(REACTOR, [0, 1], NOISE, 0.001).K.ravel(), [0.099447, 0.122352], 1e-6)


def test_two_heat_exchangers():
    found = design.kalman_bucy([[-1, 0], [-0.2, -1]], [0, 1], 1, 0.01)
    close(found.K.ravel(), [-0.896272, 9.067696], 1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_random_plants_satisfy_the_riccati_equations_in_any_units(seed):
    random = np.random.default_rng(seed)
    A, C, G, root = (random.normal(size=shape) for shape in ((4, 4), (2, 4), (4, 3), (5, 5)))
    joint = root @ root.T
    Q, R, S = joint[:3, :3], joint[3:, 3:], joint[:3, 3:]
    found = design.kalman(A, C, Q, R, G=G, cross_covariance=S)
    P, L, spread = found.P, found.predictor_gain, found.innovation_covariance
    close(L @ spread, A @ P @ C.T + G @ S, 1e-9 * P.max())
    close(P, A @ P @ A.T + G @ Q @ G.T - L @ spread @ L.T, 1e-9 * P.max())
    close(found.filtered_covariance, P - found.K @ spread @ found.K.T, 1e-9 * P.max())
    assert max(abs(np.linalg.eigvals(A - L @ C))) < 1

    K, P = design.kalman_bucy(A, C, Q, R, G=G, cross_covariance=S)
    close(A @ P + P @ A.T + G @ Q @ G.T, K @ R @ K.T, 1e-9 * P.max())
    assert max(np.linalg.eigvals(A - K @ C).real) < 0
    for unit in (1e-20, 1e20):
        noises = {
            "process_noise": unit * Q,
            "measurement_noise": unit * R,
            "cross_covariance": unit * S,
            "G": G,
        }
        close(design.kalman(A, C, **noises).K, found.K, 1e-8)
        close(design.kalman_bucy(A, C, **noises).K, K, 1e-7)


def test_an_unstable_mode_without_noise_is_mirrored():
    close(design.kalman_bucy(3, 1, 0, 1).K, 6)
    close(design.kalman(2, 1, 0, 1).predictor_gain, 2 - 1 / 2)


def test_a_stable_hidden_mode_is_allowed():
    close(design.kalman_bucy(np.diag([-2, -1]), [0, 1], [4, 3], 1).P, np.eye(2))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (design.kalman, (np.diag([0.5, -1.25]), [1, 0], 1, 1), "detect.*-1.25"),
        (design.kalman_bucy, (np.diag([-1, 0.75]), [1, 0], 1, 1), "detect.*0.75"),
        (design.kalman, ([[0.5, 1], [0, 1]], [1, 0], [1, 0], 1), "No noise drives the mode at 1"),
        (
            design.kalman_bucy,
            ([[0, 2], [-2, 0]], [1, 0], 0, 1),
            "No noise drives the mode at 0 ± 2j",
        ),
        (design.kalman, (1, 1, -1, 1), "'process_noise' must be positive semidefinite"),
        (design.kalman_bucy, (1, 1, 1, 0), "'measurement_noise' must be positive definite"),
        (design.kalman, (np.eye(2), [1, 0, 0], 1, 1), "'C' must be any x 2"),
        (design.kalman, (np.nan, 1, 1, 1), "'A' must be finite"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(hl.DiagramError, match=message):
        function(*arguments)


def test_an_impossible_correlation_is_refused_in_any_units():
    with pytest.raises(hl.DiagramError, match="as strongly correlated as 'cross_covariance'"):
        design.kalman(0.5, 1, 1e12, 1e-12, cross_covariance=1.01)
