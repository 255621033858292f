import numpy as np
import pytest
from scipy.signal import lfilter

import holdloop as hl
from holdloop import design
from support import close

A, B, C = np.array([[0.8, 0.1], [0, 0.5]]), np.array([[1, 0.5], [0, 2]]), np.array([[1, 0], [1, 1]])
IMPULSE = np.eye(12)[0]


def impulse_response(model, into, direct=0.0):
    later = [model.C @ np.linalg.matrix_power(model.A, k) @ into for k in range(11)]
    return np.array([direct + 0 * later[0], *later])


def stationary(model):
    return design.kalman(
        model.A,
        model.C,
        model.process_noise,
        model.measurement_noise,
        G=model.G,
        cross_covariance=model.cross_covariance,
    )


def test_integrated_noise_is_added_to_each_output_and_leaves_the_plant_alone():
    model = design.with_integrated_noise((A, B, C), [0.7, 0.2])
    noise = impulse_response(model, model.G, np.eye(2))
    for output, alpha in enumerate([0.7, 0.2]):
        close(noise[:, output], np.outer(lfilter([1, -alpha], [1, -1], IMPULSE), np.eye(2)[output]))
    close(impulse_response(model, model.B)[3], C @ A @ A @ B)


@pytest.mark.parametrize("alpha", [0, 5e-5, 0.7, 1 - 1e-9, 1])
def test_an_innovation_form_is_its_own_filter(alpha):
    model = design.with_integrated_noise((A, B, C), alpha, variance=[[2, 1], [1, 3]])
    found = stationary(model)
    close(found.K, 0)
    close(found.noise_gain, np.eye(2))
    close(found.predictor_gain, model.G)


def test_a_first_order_arx_model():
    model = design.arx_with_integrated_noise([1, -0.8], [1], 0.7)
    close(model.G.ravel(), [1.1, -0.8])
    close(impulse_response(model, model.G, 1)[:4].ravel(), [1, 1.1, 1.18, 1.244])


def test_arx_models_of_several_inputs_outputs_and_orders():
    a, alphas = [[1, -0.8], [1, -1.1, 0.3]], [0.7, 0.1]
    b = [[[1], [0, 0, 2]], [[0.5, 0.2], [0]]]
    model = design.arx_with_integrated_noise(a, b, alphas)
    driven, noise = impulse_response(model, model.B), impulse_response(model, model.G, np.eye(2))
    for i, j in np.ndindex(2, 2):
        close(driven[:, i, j], lfilter([0, *b[i][j]], a[i], IMPULSE))
        own = lfilter([1, -alphas[i]], np.convolve(a[i], [1, -1]), IMPULSE)
        close(noise[:, i, j], own * (i == j))


@pytest.mark.parametrize(
    ("at", "Bd", "Cd"),
    [
        ("input", B, np.zeros((2, 2))),
        ("output", np.zeros((2, 2)), np.eye(2)),
        (([[1, 0], [0, 0]], [[0, 0], [0, 1]]), np.diag([1, 0]), np.diag([0, 1])),
    ],
)
def test_disturbances_join_the_state_and_their_filter_leaves_no_offset(at, Bd, Cd):
    model = design.with_disturbances(
        (A, B, C), 2, 3, drift=[4, 5], enter_at=at, G=[1, 1], cross_covariance=[0.1, 0.2]
    )
    close(model.A, np.block([[A, Bd], [np.zeros((2, 2)), np.eye(2)]]))
    close(model.B, [*B, [0, 0], [0, 0]])
    close(model.C, np.hstack([C, Cd]))
    close(model.G, [[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    close(model.process_noise, np.diag([2, 4, 5]))
    close(model.cross_covariance, [[0.1, 0.2], [0, 0], [0, 0]])
    L = stationary(model).predictor_gain
    close(model.C @ np.linalg.solve(np.eye(4) - model.A + L @ model.C, L), np.eye(2), 1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: design.with_disturbances((1, 1, 1), 1, 1, drift=1, enter_at="output"),
            "mode at 1 stays",
        ),
        (lambda: design.with_disturbances((A, B, C[0]), 1, 1, drift=1), "2 disturbances .* 1 out"),
        (lambda: design.with_disturbances((np.diag([0, 2]), B[0], [1, 0]), 1, 1, drift=1), "at 2"),
        (lambda: design.with_disturbances((A, B, C), 1, 1, drift=-1), "'drift' must be positive"),
        (
            lambda: design.with_disturbances((A, B, C), 1, 1, drift=1, enter_at="in"),
            "'enter_at' must be",
        ),
        (lambda: design.with_integrated_noise((A, B, C), 1.5), "'alpha' must be .* 0 to 1"),
        (lambda: design.with_integrated_noise((A, B, C), [0, 0, 0]), "each of the 2 outputs"),
        (lambda: design.arx_with_integrated_noise([2, 1], [0, 1], 0), "'a' must start with 1"),
        (lambda: design.arx_with_integrated_noise([[1], [1]], [[0]], 0), "each of the 2 outputs"),
        (lambda: design.arx_with_integrated_noise([[1], [1]], [[0], [[0], [0]]], 0), "same inputs"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(hl.DiagramError, match=message):
        call()
