import numpy as np
import pytest
from pytest import approx
from scipy import signal

import holdloop as hl
from holdloop import blocks, design, library

A, B = [1, 0.5, 0.1], [0, 0.4, 0.2]
K = np.arange(400)
U, E = np.random.default_rng(0).normal(size=(2, K.size))
Y = signal.lfilter(B, A, U)


def test_the_square_wave_example_of_mikles_and_fikar():
    u = np.where(K[:21] % 10 < 5, 1.0, -1.0)
    fit = design.fit_arx(K[:21], u, signal.lfilter(B, A, u), order=(2, 2), constant=False)
    assert fit.estimate == approx([0.5, 0.1, 0.4, 0.2])
    assert (fit.a, fit.b) == (approx(A), approx(B[1:]))


def test_the_estimate_and_its_covariance_solve_the_normal_equations():
    y = Y + signal.lfilter([0.1], A, E)
    Z = np.column_stack([-y[1:-1], -y[:-2], U[1:-1], U[:-2]])
    estimate = np.linalg.solve(Z.T @ Z, Z.T @ y[2:])
    fit = design.fit_arx(K, U, y, order=(2, 2), constant=False)
    assert fit.estimate == approx(estimate)
    assert fit.covariance / fit.prediction_rms**2 == approx(np.linalg.inv(Z.T @ Z))
    assert fit.prediction_rms == approx(0.1 * E.std(), rel=0.01)
    assert fit.rms == approx(np.std(y - Y), rel=0.01)


def test_real_units_a_moving_start_and_missing_values_and_rows():
    y, u = 50 + Y, 300 + U
    y[::17], u[5::23] = np.nan, np.nan
    kept = (K > 20) & (K % 31 != 0)
    fit = design.fit_arx(0.1 * K[kept], u[kept], y[kept], order=(2, 2))
    assert (fit.a, fit.b, fit.sample_time) == (approx(A), approx(B[1:]), 0.1)
    point = fit.operating_point
    assert point["y"] - 50 == approx(0.6 / 1.6 * (point["u"] - 300))


@pytest.mark.parametrize(("a", "b"), [([1], [0, 1, -2, 3]), ([1, -1.5, 0.7], [0, 2]), ([1, -1], B)])
def test_the_model_with_its_dead_time_drops_into_a_diagram(a, b):
    u = np.append(0, U[1:])
    y = signal.lfilter([0, 0, 0, *b], a, u)
    fit = design.fit_arx(K / 2, u, y, order=(len(a) - 1, len(b) - 1), delay=1.5)
    assert fit.rms == approx(0, abs=1e-9)
    d = hl.Diagram()
    d.add("u", blocks.Table(K / 2, u))
    d.add("y", blocks.linear_system(fit, deviations=True), "u")
    assert hl.simulate(d, t_eval=K / 2)["y"] == approx(y, abs=1e-9)


def test_the_polynomials_are_those_of_the_armax_block():
    plant = library.ARMAX(A, [0.4, 0.2], variance=0, sample_time=1)
    fit = design.fit_arx(library.prbs_test(plant, "u", "y", 50, sample_time=1), order=(2, 2))
    assert (fit.a, fit.b) == (approx(plant.a), approx(plant.b))


def test_several_inputs_and_outputs():
    second = signal.lfilter([0, 0, 1], [1, -0.6, 0.05], E) + signal.lfilter(B, [1, -0.6, 0.05], U)
    u, y = np.column_stack([U, E]), np.column_stack([Y + signal.lfilter([0, 0, 3], A, E), second])
    fit = design.fit_arx(K, u, y, order=(2, 2), delay=[[0, 0], [0, 1]])
    assert fit.a == approx(np.array([A, [1, -0.6, 0.05]]))
    assert fit.b == approx(np.array([[B, [0, 0, 3]], [B, [0, 1, 0]]])[..., 1:], abs=1e-9)
    assert fit.system.dcgain() == approx(np.array([[0.6, 3], [0.6, 1]]) / [[1.6], [0.45]])


def test_the_samples_are_picked_from_a_whole_result():
    d = hl.Diagram()
    d.add("u", blocks.PRBS(sample_time=0.5))
    d.add("y", blocks.TransferFunction([3], [2, 1]), "u")
    result, pole = hl.simulate(d, 30, rtol=1e-9), np.exp(-0.25)
    fit = design.fit_arx(result, "u", "y", order=(1, 1), sample_time=0.5)
    assert fit.estimate == approx([-pole, 3 * (1 - pole)])


def test_an_unstable_plant_in_a_closed_loop_needs_an_added_signal():
    y = signal.lfilter([0, 1], [1, -0.4], U)  # y(k) = 1.2 y(k-1) + u(k-1), u = U - 0.8 y
    with pytest.warns(hl.HoldloopWarning, match="unstable"):
        assert design.fit_arx(K, U - 0.8 * y, y, order=(1, 1)).estimate == approx([-1.2, 1])
    with pytest.raises(hl.DesignError, match="In a closed loop, add a signal of the order 4"):
        design.fit_arx(K, -0.8 * y, y, order=(1, 1))


@pytest.mark.parametrize(
    ("u", "order"),
    [
        (0 * K, 0),
        (1 + 0 * K, 1),
        (1.0 * (K > 60), 1),
        (np.sin(K), 2),
        (np.sin(K) + np.cos(0.3 * K), 4),
        (np.resize(2.0 * signal.max_len_seq(4)[0] - 1, K.size), 15),
        (U, 50),
    ],
)
def test_orders_of_excitation(u, order):
    assert design.excitation_order(u) == order


@pytest.mark.parametrize(("a", "b"), [([1], [0, 1, 2, 3, 4]), (A, B)], ids=["fir", "arx"])
def test_four_parameters_need_two_sines(a, b):
    def fitted(u):
        y, order = signal.lfilter(b, a, u), (len(a) - 1, len(b) - 1)
        return design.fit_arx(K[100:], u[100:], y[100:], order=order)

    assert fitted(np.sin(K) + np.sin(0.3 * K)).b == approx(b[1:])
    with pytest.raises(hl.DesignError, match="persistently exciting of the order 4"):
        fitted(np.sin(K))


@pytest.mark.parametrize(
    ("t", "options", "message"),
    [
        (K, {"order": 2}, r"'order' must be \(n, m\)"),
        (K, {"order": (2, 0)}, r"'order' must be \(n, m\)"),
        (K, {"order": (3, 3)}, "do not settle a model of this 'order'"),
        (K, {"order": (150, 150)}, "more whole equations than"),
        (K, {"delay": 0.5}, "'delay' must be a whole number of samples of 1"),
        (K, {"delay": -1}, "'delay' must be a whole number"),
        (K, {"sample_time": 0.3}, "must have values at most multiples of 0.3"),
        (K**1.1, {}, "'data' must be evenly spaced"),
    ],
)
def test_bad_input_is_refused(t, options, message):
    with pytest.raises(hl.DesignError, match=message):
        design.fit_arx(t, U, Y, **{"order": (2, 2)} | options)
