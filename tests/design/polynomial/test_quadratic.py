import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import holdloop as hl
from holdloop import design
from holdloop.design import (
    MatrixFraction,
    h2_control,
    polynomial_lq,
    polynomial_lqg,
    polynomial_matrix_lqg,
)
from holdloop.library import LinearController
from support import close

A, B, C = np.array([[0, 1], [-6, -5]]), np.array([[0], [1]]), np.array([[6, 1]])
POINTS = [0.3j, 2 + 1j]


def random_problem(seed, size, period=0):
    random, n = np.random.default_rng(seed), size + seed % 4
    shapes = (n, n), (n, size), (size, n), (size, size)
    A, B, C, D = (random.normal(size=shape) for shape in shapes)
    roots = [random.normal(size=(count, count + 1)) for count in (n, size, n, size)]
    plant = control.ss(A / 2, B, C, D * (seed % 3 == 0), period)
    return plant, *(root @ root.T for root in roots)


def test_the_textbook_lq_controller():
    found = polynomial_lq(([1], [1, 2]), output_weight=4, observer=[1, 5], integral=True)
    close(np.r_[found.den, found.num], [1, 5.828427, 0, 4.485281, 10], 1e-6)


@pytest.mark.parametrize(("a0", "b0", "weight", "o0"), [(-1, -3, 0.5, 2), (0, 0.1, 9, 1)])
def test_first_order_lq_in_closed_form(a0, b0, weight, o0):
    f0 = abs(b0) * weight**0.5
    f1 = (a0**2 + 2 * f0) ** 0.5
    p0 = o0 + f1 - a0
    found = polynomial_lq(([b0], [1, a0]), output_weight=weight, observer=[1, o0], integral=True)
    close(np.r_[found.den, found.num], [1, p0, 0, (o0 * f1 + f0 - a0 * p0) / b0, o0 * f0 / b0])


@pytest.mark.parametrize("order", [2, 3, 4])
def test_fast_sampling_keeps_the_optimal_poles(order):
    plant = control.ss(
        np.eye(order, k=1) - np.eye(order), np.eye(order)[:, -1:], np.eye(1, order), 0
    )
    plant = plant.sample(0.01)
    expected = control.dlqr(plant, 100 * plant.C.T @ plant.C, 1, method="scipy")[2]
    found = polynomial_lq(plant, output_weight=100).poles
    assert np.abs(found[:, None] - expected).min(axis=0).max() < 1e-7


def test_weights_on_the_states_of_a_transfer_function():
    found = polynomial_lq(([1, 1.5], [1, 3, 2]), Q=[1, 1, 0], observer=[1, 1.5, 3], integral=True)
    close(found.characteristic, np.convolve([1, 3.449490, 3.449490, 1], [1, 1.5, 3]), 1e-5)
    close(np.r_[found.den, found.num], [1, 1.949490, 2.371173, 0, 1.404082, 3.404082, 2], 1e-6)


@pytest.mark.parametrize("plant", [control.ss(A, B, C, 0), ([1, 6], [1, 5, 6])])
def test_the_textbook_lqg_controller(plant):
    found = polynomial_lqg(plant, C.T @ C, 1, B @ B.T, 1)
    close(found.characteristic, np.convolve(*[[1, 5.565120, 8.485281]] * 2), 1e-4)
    close(np.r_[found.den, found.num], [1, 6.130240, 11.038881, 0.251042, 0.961119], 1e-6)


@pytest.mark.parametrize("period", [0, 0.5])
@pytest.mark.parametrize("seed", range(12))
def test_the_polynomial_and_state_space_routes_agree(seed, period):
    plant, Q, R, V, S = random_problem(seed, 1, period)
    K = design.lqr(plant.A, plant.B, Q, R, discrete=bool(period)).K
    model = plant.A, plant.C, V, S
    L = design.kalman(*model).predictor_gain if period else design.kalman_bucy(*model).K
    joint = control.ss(*LinearController.from_observer(plant, K, L).matrices)
    for route in (polynomial_lqg, polynomial_matrix_lqg):
        found = route(plant, Q, R, V, S)
        assert_allclose(
            [found.setpoint(POINTS), -found.feedback(POINTS)], joint(POINTS)[0], rtol=1e-6
        )


@pytest.mark.parametrize("period", [0, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_the_routes_agree_with_integral_action(seed, period):
    plant = random_problem(seed, 1, period)[0]
    weights = 1 + np.arange(plant.nstates + 1)
    scalar, matrix = (
        route(plant, weights, 2, weights[::-1], 0.5, integral=True)
        for route in (polynomial_lqg, polynomial_matrix_lqg)
    )
    assert_allclose(scalar.feedback(POINTS), matrix.feedback(POINTS), rtol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_spectral_factors_of_matrices_give_the_riccati_gains(seed):
    plant, Q, R, V, S = random_problem(seed, 2)
    n = plant.nstates
    right = MatrixFraction.from_system(control.ss(plant.A, plant.B, np.eye(n), 0), side="right")
    left = MatrixFraction.from_system(control.ss(plant.A, np.eye(n), plant.C, 0), side="left")
    cost = right.den.adjoint @ R @ right.den + right.num.adjoint @ Q @ right.num
    noise = left.den @ S @ left.den.adjoint + left.num @ V @ left.num.adjoint
    K, L = design.polynomial_gains(
        plant, design.spectral_factor(cost), design.spectral_factor(noise.T).T
    )
    found = polynomial_matrix_lqg(plant, Q, R, V, S)
    assert_allclose(np.r_[K, L.T], np.r_[found.K, found.L.T], rtol=1e-6)
    F, observer = found.polynomial, found.observer
    assert_allclose((F.adjoint @ R @ F)(1 + 1j), cost(1 + 1j), rtol=1e-8)
    assert_allclose((observer @ S @ observer.adjoint)(1 + 1j), noise(1 + 1j), rtol=1e-8)


def test_the_textbook_multivariable_lq_controller():
    lag = np.linalg.inv([[0.3, 0.5], [0.1, 0.7]])
    plant = control.ss(-lag, lag @ [[0.2, 0.4], [0.6, 0.8]], np.eye(2), 0)
    # The published weights are on y and dy/dt, rather than on y and u.
    T = np.block([[np.eye(2), np.zeros((2, 2))], [plant.A, plant.B]])
    found = polynomial_matrix_lqg(
        plant, 10 * T.T @ T, 1, 10 * np.linalg.inv(T.T @ T), 1, integral=True
    )
    K = [[-1.940189, 2.497132, -0.774776, 1.405886], [2.497132, 1.940189, 0.857253, 3.195692]]
    close(found.K @ np.linalg.inv(T), K, 1e-6)
    poles = np.sort(np.roots(found.observer.determinant()))
    close(poles, [-4.948997, -3.245785, -2.829845, -1.877975], 1e-6)
    close(control.feedback(plant * found.feedback, np.eye(2)).dcgain(), np.eye(2), 1e-9)
    direct = design.place_polynomial_matrix(
        plant, found.polynomial, observer=found.observer, integral=True
    )
    assert_allclose(np.poly(direct.poles), np.poly(found.poles), rtol=1e-8)


def generalised(A=A, D=((0, 0, 0), (0, 0, 1), (0, 1, 0)), B1=B):
    return control.ss(A, np.hstack([B1, 0 * B, B]), np.vstack([C, 0 * C, C]), D)


def test_the_textbook_h2_controller_is_the_lqg_one():
    found = h2_control(generalised(), measurements=1, controls=1)
    close([found.norm, control.norm(found.closed_loop, 2)], 0.823591, 1e-6)
    close(found.feedback(1j), control.tf([0.251042, 0.961119], [1, 6.130240, 11.038881])(1j), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_no_nearby_controller_has_a_smaller_h2_norm(seed):
    random = np.random.default_rng(seed)
    A, B, C, D = (random.normal(size=shape) for shape in ((3, 3), (3, 5), (4, 3), (4, 5)))
    D[:3, :3] = 0
    plant = control.ss(A, B, C, D)
    found = h2_control(plant, measurements=1, controls=2)

    def norm(controller):
        loop = plant.lft(-controller, 2, 1)
        assert loop.poles().real.max() < 0
        covariance = linalg.solve_continuous_lyapunov(loop.A, -loop.B @ loop.B.T)
        return np.trace(loop.C @ covariance @ loop.C.T) ** 0.5

    assert_allclose(
        [norm(found.feedback), control.norm(found.closed_loop, 2)], found.norm, rtol=1e-7
    )
    for _ in range(4):
        change = control.ss(-1, 1e-4, random.normal(size=(2, 1)), 0)
        assert min(norm(found.feedback + change), norm(found.feedback - change)) > found.norm


def h2(plant):
    return h2_control(plant, measurements=1, controls=1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: polynomial_lq(([1], [1, 1]), output_weight=-1), "'output_weight'.*semidefinite"),
        (lambda: polynomial_lq(([1], [1, 1, 1]), Q=[[1, 2], [2, 1]]), "'Q'.*semidefinite"),
        (lambda: polynomial_lq(([1], [1, 1]), R=0), "'R' must be positive definite"),
        (lambda: polynomial_lq(([1], [1, 0, 4]), Q=0), "imaginary axis.*cost must weigh"),
        (lambda: polynomial_lq(([1], [1, -1]), Q=0, sample_time=1), "unit circle"),
        (lambda: polynomial_lq(([1, 0], [1, 2, 1]), integral=True), "zero at 0"),
        (lambda: polynomial_lq(([1, -1], [1, 0, -1]), observer=[1, 3]), "not stabilisable"),
        (lambda: polynomial_lqg(([1, -1], [1, 0, -1]), 1, 1, 1, 1), "not stabilisable"),
        (lambda: polynomial_lqg(([1], [1, 0]), 1, 1, 0, 1), "Noise must drive"),
        (lambda: polynomial_matrix_lqg(control.ss(A, B, C, 0), [1, -1], 1, 1, 1), "semidefinite"),
        (lambda: polynomial_matrix_lqg(control.ss(1, 0, 1, 0), 1, 1, 1, 1), "not stabilisable"),
        (lambda: h2(generalised(D=[[1, 0, 0], [0, 0, 1], [0, 1, 0]])), "norm is infinite"),
        (lambda: h2(generalised(D=[[0, 0, 0], [0, 0, 0], [0, 1, 0]])), "D12"),
        (lambda: h2(generalised(D=[[0, 0, 0], [0, 0, 1], [0, 0, 0]])), "D21"),
        (lambda: h2(generalised(A=np.diag([1, -1]))), "not stabilisable.*mode at 1"),
        (lambda: h2(generalised(A=[[0, 1], [-1, 0]], B1=0 * B)), "from v to y.*imaginary axis"),
        (lambda: h2(generalised().sample(1)), "continuous"),
        (lambda: h2_control(generalised(), measurements=3, controls=1), "from 1 to 2"),
    ],
)
def test_errors(make, message):
    with pytest.raises(hl.DesignError, match=message):
        make()
