import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import holdloop as hl
from holdloop import design
from holdloop.design import dead_beat, place_polynomial
from support import close

s = control.tf("s")
PLANT = ([1, 6], [1, 5, 6])
LAGS = control.c2d(2 / ((s + 1) * (2 * s + 1)), 1)


def steps(system, count=7):
    return control.step_response(system, np.arange(count)).outputs


@pytest.mark.parametrize("plant", [PLANT, control.tf(*PLANT), control.ss(control.tf(*PLANT))])
def test_the_textbook_controller(plant):
    found = place_polynomial(plant, np.poly([-4, -6]), observer=np.poly([-2, -5]))
    close(np.r_[found.den, found.num], [1, 12, 36, 2, 4], 1e-9)
    close(np.sort(found.poles), [-6, -5, -4, -2], 1e-9)
    G = control.tf(*PLANT)
    close(control.feedback(1, G * found.feedback).dcgain(), 0.9)
    close(found.setpoint_num, np.poly([-2, -5]) / 0.25, 1e-9)
    close((found.setpoint * control.feedback(G, found.feedback))(1j), 4 / (1j + 4))


@pytest.mark.parametrize(
    ("plant", "poles", "p", "q", "unstable"),
    [
        (([1], [1, 2]), [-3, -3], [1], [4, 9], []),
        (([1], [1, 2]), [-3, -3, -4], [1, 8], [17, 36], []),
        (([1], [1, 2]), [-3, -3, -4, -4], [1, 12, 49], [70, 144], []),
        (([1, 1], [1, 4, 4]), [-3] * 4, [1, -15], [23, 87, 81], [15]),
        (([1, 1], [1, 4, 4]), [-3] * 5, [1, 11, -22], [64, 250, 243], [(209**0.5 - 11) / 2]),
    ],
)
def test_integral_action(plant, poles, p, q, unstable):
    found = place_polynomial(plant, np.poly(poles), integral=True)
    close(np.r_[found.den, found.num], [*p, 0, *q], 1e-9)
    assert found.unstable_poles.tolist() == pytest.approx(unstable)


@pytest.mark.parametrize("period", [None, 0.5])
@pytest.mark.parametrize("seed", range(12))
def test_an_observer_and_a_state_feedback_give_the_same_controller(seed, period):
    random, n = np.random.default_rng(seed), 1 + seed % 5
    A, B, C, D = (random.normal(size=shape) for shape in ((n, n), (n, 1), (1, n), (1, 1)))
    D *= seed % 2
    wanted, hidden = random.uniform(*((-0.7, 0.7) if period else (-3, -0.5)), (2, n))
    K, L = control.place(A, B, wanted), control.place(A.T, C.T, hidden).T
    plant = control.ss(A, B, C, D, period or 0)
    found = place_polynomial(plant, np.poly(wanted), observer=np.poly(hidden))
    expected = control.ss(A - B @ K - L @ C + L @ D @ K, L, K, 0)
    assert_allclose(found.feedback([0.3j, 2 + 1j]), expected([0.3j, 2 + 1j]), rtol=1e-6)


def test_a_sampled_loop_gets_its_missing_poles_at_the_origin():
    delayed = ([0.2], [1, -0.8, 0, 0])
    found = place_polynomial(delayed, [1, -0.5], integral=True, sample_time=1)
    close(found.characteristic, [1, -0.5, 0, 0, 0, 0, 0])
    loop = found.setpoint * control.feedback(control.tf(*delayed, 1), found.feedback)
    close(steps(loop), [0, 0, 0, 0.5, 0.75, 0.875, 0.9375])
    assert found.num.size == found.den.size == found.setpoint_num.size


@pytest.mark.parametrize(
    ("den", "degree", "filtered", "lag"),
    [
        ([1, 2], 2, "all", 0),
        ([1, 2], 3, "all", 1),
        ([1, 3, 2], 4, "all", 1),
        ([1, 3, 2], 4, "derivative", 1),
        ([1, 3, 2], 5, "all", 2),
    ],
)
def test_pid_terms_give_the_same_poles(den, degree, filtered, lag):
    wanted = np.poly([-3] * degree)
    terms = place_polynomial(([2], den), wanted, integral=True).pid(filtered=filtered)
    smooth = control.tf(1, terms.filter)
    pid = (terms.kp + terms.ki / s) * (smooth if filtered == "all" else 1) + terms.kd * s * smooth
    assert terms.filter.size == lag + 1
    loop = control.feedback(pid * control.tf(2, den))
    close(
        np.polyval(wanted, 1j) * (1 - loop(1j)) / np.polyval(np.r_[den, 0], 1j),
        np.polyval(terms.filter, 1j) / terms.filter[0],
        1e-9,
    )


def test_pid_terms_in_closed_form():
    found = place_polynomial(([1], [1, 3, 2]), np.poly([-3] * 4), integral=True)
    p0, (q2, q1, q0) = 9, (25, 90, 81)
    close(found.pid()[:3], [q1 / p0, q0 / p0, q2 / p0])
    expected = [(p0 * q1 - q0) / p0**2, q0 / p0, (p0**2 * q2 - p0 * q1 + q0) / p0**3]
    close(found.pid(filtered="derivative")[:3], expected)


def test_an_ideal_pid_needs_three_poles():
    gain, integral_time, derivative_time, _ = design.place_pid(
        1 / (s * s + 3 * s + 2), [1, 9, 27, 27]
    )
    q = design.diophantine([1, 3, 2, 0], [1], [1, 9, 27, 27]).y
    close([gain * derivative_time, gain, gain / integral_time], q)
    close(q, [6, 25, 27])


def test_the_textbook_dead_beat_controller():
    close(np.r_[LAGS.num[0][0], LAGS.den[0][0]], [0.309636, 0.187804, 1, -0.974410, 0.223130], 1e-6)
    found = dead_beat(LAGS)
    close(found.den, np.convolve([1, -1], [1, 0.535262]), 1e-6)
    close(found.num, [4.647866, -3.273520, 0.635946], 1e-6)
    assert not found.poles.any()


@pytest.mark.parametrize(
    ("parameter", "errors"),
    [
        (0, [1, -0.439148, -0.298435, 0.119433, 0, 0, 0]),
        (-1, [1, -0.129512, -0.412344, 0.005524, 0.041905, 0, 0]),
    ],
)
def test_dead_beat_errors(parameter, errors):
    feedback = dead_beat(LAGS, youla=parameter).feedback
    close(steps(control.feedback(1, LAGS * feedback)), errors, 1e-6)
    close(steps(control.feedback(feedback, LAGS), 9)[-2:], 0.5)


@pytest.mark.parametrize("parameter", [0, [0.5, -2]])
@pytest.mark.parametrize(
    ("b", "a"),
    [
        ([0, 0.3, 0.2, 0, 0], [1, -0.9, 0.2, 0, 0]),
        ([0, 0, 0, 1, 2], [1, -1.5, 0, 0, 0]),
        ([0, 1, 0, 0, 0], [1, -2, 1.5, -0.3, 0.1]),
    ],
)
def test_dead_beat_with_two_degrees_of_freedom(b, a, parameter):
    last = np.flatnonzero(np.abs(a) + np.abs(b))[-1] + 1
    found = dead_beat((b[:last], a[:last]), youla=parameter, sample_time=1)
    to_u = found.setpoint * control.feedback(1, control.tf(b, a, 1) * found.feedback)
    close(steps(to_u, 5), np.cumsum(a) / sum(b), 1e-8)
    close(steps(to_u * control.tf(b, a, 1), 5), np.cumsum(b) / sum(b), 1e-8)


FOUR = np.poly([-3] * 4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: place_polynomial(([1, 2 + 1e-8], [1, 3, 2]), FOUR), "near-common factor, at -2"),
        (lambda: place_polynomial(([1, -1], [1, 1, -2]), FOUR), "at 1.*not stabilisable"),
        (
            lambda: place_polynomial(control.ss(np.diag([1, -1]), [[0], [1]], [1, 1], 0), FOUR),
            "at 1.*not stabilisable",
        ),
        (lambda: place_polynomial(([1, 0], [1, 3, 2]), FOUR, integral=True), "zero at 0"),
        (lambda: place_polynomial(([1, 0], [1, 3, 2]), FOUR).setpoint, "no steady-state gain"),
        (lambda: place_polynomial(PLANT, [1, 2, 1]), "needs 3 poles"),
        (lambda: place_polynomial(PLANT, [-2, -4, -5, -6]), r"numpy.poly\(poles\)"),
        (lambda: place_polynomial(PLANT, [1, 1, 1, 1]), "not stable.*0 ± 1j"),
        (lambda: place_polynomial(LAGS, FOUR), "not stable.*z = "),
        (lambda: place_polynomial(PLANT, 1, observer=FOUR), "'observer' has the degree 4"),
        (lambda: place_polynomial(([1, 2], [1, 1]), [1, 2]), "improper controller"),
        (lambda: place_polynomial(([1, 2, 3], [1, 1]), FOUR), "'plant' is improper"),
        (lambda: place_polynomial(LAGS, 1, sample_time=2), "sample time is 1.0, not 2"),
        (lambda: place_polynomial(PLANT, FOUR).pid(), "is a PID"),
        (lambda: place_polynomial(([1, 1], [1, 4, 4]), FOUR, integral=True).pid(), "filter.*15"),
        (lambda: dead_beat(PLANT), "sampled plant"),
        (lambda: dead_beat(([1, 1], [1, 0.5]), sample_time=1), "a sample later"),
        (lambda: dead_beat(([0, 0, 1], [1, 0.5]), sample_time=1), "ascend in the delay"),
        (lambda: dead_beat(([1, -1], [1, 0.5, 0.1]), sample_time=1), "zero at 1"),
    ],
)
def test_errors(make, message):
    with pytest.raises(hl.DesignError, match=message):
        make()
