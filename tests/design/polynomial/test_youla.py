import control
import numpy as np
import pytest

import holdloop as hl
from holdloop.design import Youla, dead_beat
from support import close

s, z = control.tf("s"), control.tf([1, 0], [1], 1)
POINT = 0.4 + 1.3j


@pytest.mark.parametrize("c0", [0.5, 2])
def test_the_textbook_pi(c0):
    family = Youla.from_polynomials(1 / (s + 1), [1, c0])
    close(family.left(POINT), [[1, c0 - 1], np.array([-1, POINT + 1]) / (POINT + c0)])
    close(family.controller(c0).feedback(POINT), 2 * c0 - 1 + c0**2 / POINT)


def test_the_textbook_disturbance_response():
    found = Youla.from_polynomials(1 / (s + 1), [1, 0.5]).controller(0.5)
    t = np.linspace(0, 10, 21)
    response = control.step_response(control.feedback(1 / (s + 1), found.feedback), t)
    close(response.outputs, t * np.exp(-t / 2), 1e-9)


@pytest.mark.parametrize("observer", [None, [1, 7], [1, 4, 4]])
def test_the_closed_loop_is_affine_in_the_parameter(observer):
    plant, T = (s - 2) / (s * s - 1), (3 * s + 1) / (s + 4)
    family = Youla.from_polynomials(plant, [1, 3, 3], observer=observer)
    (X, Y), (minus_B, A) = family.left(POINT)
    B, loop = -minus_B, family.controller(T).feedback * plant
    close([A * X + B * Y, B / A], [1, plant(POINT)], 1e-9)
    close(control.feedback(loop)(POINT), B * (Y + A * T(POINT)), 1e-9)
    close((plant * control.feedback(1, loop))(POINT), B * (X - B * T(POINT)), 1e-9)
    assert control.feedback(loop).poles().real.max() < 0


def test_sampled_factors_are_polynomials_in_the_delay():
    plant = (0.3 * z + 0.2) / ((z - 0.5) * (z - 1))
    family = Youla.from_polynomials(plant)
    close(np.poly(family.left.A)[1:], 0)
    # With an integrator in the plant, this is the dead-beat family of the plant without it.
    expected = dead_beat((0.3 * z + 0.2) / (z * (z - 0.5)), youla=[2, 1]).feedback * (z - 1) / z
    close(family.controller(2 + 1 / z).feedback(POINT), expected(POINT), 1e-9)


@pytest.mark.parametrize("period", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_several_inputs_and_outputs(seed, period):
    random = np.random.default_rng(seed)
    A, B, C, D = (random.normal(size=shape) for shape in ((3, 3), (3, 2), (3, 3), (3, 2)))
    poles = np.array([0.1, 0.3, 0.5]) - (not period)
    K, L = control.place(A, B, poles), control.place(A.T, C.T, poles - 0.1).T
    plant = control.ss(A, B, C, D, period)
    family = Youla.from_gains(plant, K, L)
    T = control.ss(-0.5, random.normal(size=(1, 3)), random.normal(size=(2, 1)), D.T / 9, period)
    left, right = family.left(POINT), family.right(POINT)
    close(left @ right, np.eye(5), 1e-9)
    (AR, minus_YR), (BR, XR) = (np.hsplit(rows, [2]) for rows in np.vsplit(right, [2]))
    close(BR @ np.linalg.inv(AR), plant(POINT), 1e-9)
    found = family.controller(T)
    close(
        found.feedback(POINT), (AR @ T(POINT) - minus_YR) @ np.linalg.inv(XR - BR @ T(POINT)), 1e-8
    )
    expected = np.poly([*poles, *poles - 0.1, -0.5])
    close(np.poly(control.feedback(plant, found.feedback).poles()), expected, 1e-7)
    S = control.ss(T.A, T.C.T, T.B.T, 0, period)
    other = control.feedback(family.plant(S), family.controller().feedback).poles()
    assert (np.abs(other) - 1 if period else other.real).max() < 0


def test_the_plants_that_a_controller_stabilises():
    family, S = Youla.from_polynomials(1 / (s - 1), [1, 2]), 0.3 / (s + 5)
    A, B = (s - 1) / (s + 2), 1 / (s + 2)
    close(family.plant(S)(POINT), ((B + S) / (A - 3 * S))(POINT))
    close(np.sort(control.feedback(family.plant(S), 3).poles()), [-5, -2])
    close(family.plant()(POINT), 1 / (POINT - 1))


@pytest.mark.parametrize("impulse", [[0, 0, 0], [0.2, -0.1, 0.05]])
def test_the_dual_parameter_is_identified_in_closed_loop(impulse):
    family = Youla.from_polynomials(0.5 / (z - 1.2))
    plant = family.plant(control.tf(impulse, [1, 0, 0, 0], 1)) if any(impulse) else 0.5 / (z - 1.2)
    dither = np.random.default_rng(0).normal(size=60)
    to_u = control.feedback(1, family.controller().feedback * plant)
    signals = [control.forced_response(each, U=dither).outputs for each in (to_u, plant * to_u)]
    x, residual = control.forced_response(family.left, U=np.array(signals)).outputs
    past = np.column_stack([np.r_[np.zeros(lag), x[:-lag]] for lag in (1, 2, 3)])
    close(np.linalg.lstsq(past, residual)[0], impulse, 1e-9)


FAMILY = Youla.from_polynomials(([1, 2], [1, 1]), [1, 3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FAMILY.controller(1 / (s - 1)), "'parameter' is not stable"),
        (lambda: FAMILY.controller(s), "improper"),
        (lambda: FAMILY.controller(-1), "improper"),
        (lambda: FAMILY.controller(1 / z), "sample time"),
        (lambda: FAMILY.plant([[1, 2]]), "must be 1 x 1"),
        (lambda: Youla.from_polynomials(1 / s, [1, 2, 1]), "plant's order, 1"),
        (lambda: Youla.from_polynomials(1 / s**2, [1, 2, 1], observer=1), "degree 1 or more"),
        (lambda: Youla.from_polynomials(([1, -1], [1, 0, -1]), [1, 2, 1]), "not stabilisable"),
        (lambda: Youla.from_gains(control.ss(1, 1, 1, 0), 0.5, 2), "feedback is not stable"),
    ],
)
def test_errors(make, message):
    with pytest.raises(hl.DesignError, match=message):
        make()
