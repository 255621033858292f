import numpy as np
import pytest
from scipy import linalg

import holdloop as hl
from holdloop import design
from holdloop.library import IsothermalVanDeVusseReactor
from support import close

A, B, C = np.array([[-5.93, 0], [0.83, -4.7]]), np.array([[3.81], [-1.09]]), np.array([[0, 1]])


@pytest.mark.parametrize(
    ("poles", "K"),
    [([-4, -1.5], [-0.993, 1.221]), ([-8, -5], [0.782, 0.549]), ([-4 + 3j, -4 - 3j], [0.81, 5.2])],
)
def test_the_reactor_gains(poles, K):
    reactor = IsothermalVanDeVusseReactor()
    model = hl.linearize(reactor, hl.steady_state(reactor), inputs=["dilution"])
    close(design.place(model.A[:2, :2], model.B[:2], poles), [K], 0.001)


def test_the_setpoint_gain_and_the_observer():
    K = design.place(A, B, [-4 + 3j, -4 - 3j])
    close(K, [[0.8002, 5.2097]], 1e-4)
    close(design.setpoint_gain(A, B, C, K), -7.5725, 1e-4)
    close(design.place_observer(A, C, [-10, -12]), [[29.765], [11.37]], 0.001)
    close(design.setpoint_gain(0.5, 2, 3, 0.1, D=1, discrete=True), 1 / (2.9 * 2 / 0.7 + 1))


@pytest.mark.parametrize(
    ("K", "poles", "unstable"),
    [
        ([-0.99, 1.22, -25], [-1.479, -7.126 + 2.238j], 4.196),
        ([0.78, 0.55, -25], [-3.046, -2.606 + 4.506j], 1.960),
        ([0.81, 5.2, -50], [-3.058, -5.077 + 5.311j], 4.881),
    ],
)
def test_integral_action(K, poles, unstable):
    joint, driven = design.with_integral_action(A, B, C)
    close(np.linalg.eigvals(joint - driven * K).real.max(), unstable, 0.001)
    found = np.linalg.eigvals(joint + driven * K)
    close(np.sort(found[found.imag >= 0]), np.sort(poles), 0.001)
    close(design.place(joint, driven, found), -np.array([K]), 1e-9)


def test_in_the_controller_form_the_gain_is_a_difference_of_coefficients():
    companion = linalg.companion([1, 2, 3, 4, 5])
    close(design.place(companion, [1, 0, 0, 0], [-2] * 4), [[6, 21, 28, 11]], 1e-9)


@pytest.mark.parametrize("inputs", [1, 2, 3, 7])
@pytest.mark.parametrize(
    "poles", [[-2] * 6, [0] * 6, [-1 + 1j, -1 - 1j] * 3, [-1, -2, -3, -4, -1 + 2j, -1 - 2j]]
)
def test_repeated_poles_and_several_inputs_in_any_units(poles, inputs):
    rng = np.random.default_rng(inputs)
    A, B = rng.normal(size=(6, 6)), rng.normal(size=(6, inputs))
    states, units = np.logspace(-4, 4, 6), np.logspace(-5, 5, inputs)
    K = design.place(A * states / states[:, None], B * units / states[:, None], poles)
    found = np.poly(A - B @ (K * units[:, None] / states))
    np.testing.assert_allclose(found, np.poly(poles), rtol=1e-8, atol=1e-7)


def test_complex_poles_for_states_that_each_have_an_input():
    K = design.place(np.zeros((4, 4)), np.eye(4), [-1 + 1j, -1 - 1j] * 2)
    close(np.poly(-K), [1, 4, 8, 8, 4], 1e-9)


def test_a_mode_that_cannot_move_may_stay():
    close(design.place(np.diag([1, -3]), [1, 0], [-3, -2]), [[3, 0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.place(np.diag([1, 2]), [1, 0], [-1, -2]), "not controllable.*mode at 2"),
        (lambda: design.place_observer(np.diag([1, 2]), [0, 1], [-1, -2]), "observable.*at 1"),
        (
            lambda: design.place(*design.with_integral_action(A, B, np.eye(2)), [-1, -2, -3, -4]),
            "not controllable.*mode at 0 ",
        ),
        (lambda: design.place(np.diag([1, 1 + 1e-8]), [1, 1], [-1, -2]), "well enough"),
        (lambda: design.place(A, B, [-1 + 1j, -2]), "conjugate"),
        (lambda: design.place(A, B, [-1]), "2 finite numbers"),
        (lambda: design.setpoint_gain([[0, 1], [-1, -1]], [0, 1], [0, 1], [1, 1]), "zero at s = 0"),
        (lambda: design.setpoint_gain(A, B, np.eye(2), [0, 0]), "fewer inputs"),
        (lambda: design.setpoint_gain(1, 1, 1, 0.5), "not stable"),
    ],
)
def test_what_cannot_be_placed_is_refused(call, message):
    with pytest.raises(hl.DesignError, match=message):
        call()
