"""Unit step responses, and models that are read off them. The figures are Mikleš and Fikar's."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal, special

import holdloop as hl
from holdloop import design, library
from holdloop.design.identification.graphical import tangent_ratios

T = np.arange(0, 60, 0.02)
LAG = 1 - np.exp(-np.maximum(T - 1.5, 0) / 4)
FOUR_LAGS = special.gammainc(4, T)


def test_steps_are_averaged_by_their_size():
    t = np.arange(4.0)
    tests = [
        {"t": t, "u": [1, 3, 3, 3], "y": [5, 5, 7, 9]},
        {"t": t + 100, "u": [0, -1, -1, -1], "y": [8, 8, 6.5, np.nan]},
    ]
    found = design.unit_step_response(tests, "u", "y")
    assert found.t == approx([0, 1, 2])
    assert found.y == approx([0, (2 * 2 + 1.5) / 5, 2])


def test_steps_that_follow_each_other_in_one_record():
    t = np.arange(0, 200, 0.5)

    def rise(start, time_constant):
        return 1 - np.exp(-np.maximum(t - start, 0) / time_constant)

    u = np.column_stack([2.0 * (t >= 10) - 3.0 * (t >= 70), 5.0 * (t >= 130)])
    y = 7 + 2 * rise(10, 2) - 3 * rise(70, 2) - 4 * 5 * rise(130, 3)
    found = design.unit_step_response(t, u, y)
    assert found.y[:120, 0, 0] == approx(rise(0, 2)[:120], abs=1e-9)
    assert np.isnan(found.y[120:, 0, 0]).all()
    assert found.y[:, 0, 1] == approx(-4 * rise(0, 3)[:140], abs=1e-9)


def test_two_points_of_the_reactor():
    t, y = [0, 0.85, 2.18], [0, 0.0082, 0.0224]
    fit = design.fit_process(t, 1, y, method="two-point", gain=0.027, times=t[1:])
    assert (fit.time_constant, fit.delay) == approx((0.94, 0.51), abs=0.01)
    assert fit.rms == approx(0, abs=1e-12)


@pytest.mark.parametrize("method", ["two-point", "tangent", "63%"])
def test_each_method_finds_a_lag_with_dead_time(method):
    fit = design.fit_process(T, -2, 10 - 6 * LAG, method=method)
    assert (fit.gain, fit.time_constant, fit.delay) == approx((3, 4, 1.5), rel=3e-3)


def test_the_methods_differ_on_four_lags():
    tangent, at_63 = (design.fit_process(T, 1, FOUR_LAGS, method=m) for m in ("tangent", "63%"))
    assert (tangent.delay, tangent.time_constant) == approx((1.425, 4.463), abs=1e-3)
    reached = special.gammaincinv(4, 1 - 1 / np.e)
    assert (at_63.delay, at_63.time_constant) == approx((1.425, reached - 1.425), abs=1e-3)


def test_the_peaks_of_the_manometer():
    t, y = [0, 15, 30.5, 90, 100], -2.3608 - 0.5 * np.array([0, 0.38, 0.32, 0.33, 0.33])
    fit = design.fit_process(t, -0.5, y, model="underdamped", method="peaks")
    assert (fit.gain, fit.damping, fit.delay) == approx((0.33, 0.51, 0), abs=0.01)
    assert fit.time_constant == approx(4.254, abs=1e-3)


def test_peaks_lie_between_samples_and_give_the_dead_time():
    t = np.arange(0, 150, 0.3)
    y = np.append(np.zeros(10), signal.step(([2], [4, 1.2, 1]), T=t)[1][:-10])
    fit = design.fit_process(t, 1, y, model="underdamped", method="peaks")
    assert (fit.gain, fit.time_constant, fit.damping) == approx((2, 2, 0.3), rel=1e-3)
    assert fit.delay == approx(3, abs=0.01)


def test_strejcs_table():
    delays, lags = zip(*(tangent_ratios("strejc", n) for n in range(1, 7)), strict=True)
    assert delays == approx([0, 0.104, 0.218, 0.319, 0.410, 0.493], abs=1e-3)
    assert lags == approx([1, 0.368, 0.271, 0.224, 0.195, 0.175], abs=1e-3)


@pytest.mark.parametrize("order", range(1, 7))
@pytest.mark.parametrize("model", ["strejc", "broida"])
def test_a_plant_of_the_models_own_form_is_found_from_its_tangent(model, order):
    poles = -np.ones(order) if model == "strejc" else -np.arange(1.0, order + 1)
    y = signal.step(([np.prod(-poles / 2)], np.poly(poles / 2)), T=T[::2])[1]
    fit = design.fit_process(T[::2], 1, y, model=model, method="tangent")
    assert (fit.order, fit.delay) == approx((order, 0), abs=2e-3)
    assert fit.time_constant == approx(2, rel=0.011 if order == 1 else 1e-3)


@pytest.fixture(scope="module")
def reactor():
    """Its concentration, as a share of the feed's, against its coolant flow over the nominal."""
    plant, residence = library.JacketedReactor(), 1.8 / 0.25
    times = {"t_end": 31 * residence, "start": residence, "sample_time": residence / 200}
    run = library.step_test(plant, "coolant_flow", "concentration", amplitude=0.5, **times)
    t, u, y, _ = run.records[0]
    return design.PlantData(t / residence, u / 0.05, y / 0.88)


def test_the_reactors_step_response(reactor):
    t, y = design.unit_step_response(reactor)
    assert np.interp([0.85, 2.18], t, y) == approx([0.0082, 0.0224], abs=1e-4)
    fit = design.fit_process(reactor, method="tangent")
    assert (fit.gain, fit.delay, fit.time_constant) == approx((0.027, 0.2451, 1.9979), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "den", "delay"),
    [("strejc", [0.54, 1.47, 1], 0.037), ("broida", [0.5, 1.5, 1], 0.053)],
)
def test_the_reactors_models_of_higher_order(reactor, model, den, delay):
    fit = design.fit_process(reactor, model=model, method="tangent")
    assert fit.order == 2
    assert fit.system.den[0][0] == approx(den, abs=0.01)
    assert fit.delay == approx(delay, abs=0.002)


def test_a_strejc_model_goes_into_his_tuning_rule():
    fit = design.fit_process(T, 1, FOUR_LAGS, model="strejc", method="tangent")
    tuning = design.strejc_tuning(fit.gain, fit.time_constant, fit.order, delay=fit.delay)
    assert tuning[:3] == approx((1.38, 2.93, 0.80), abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_noise_does_not_make_the_tangent_steep(seed):
    t = T[:1500] - 5
    y = special.gammainc(4, np.maximum(t, 0)) + np.random.default_rng(seed).normal(0, 0.01, t.size)
    kept = np.random.default_rng(seed).uniform(size=t.size) > 0.2 * (seed % 2)
    fit = design.fit_process(t[kept], 1.0 * (t[kept] >= 0), y[kept], method="tangent")
    assert (fit.gain, fit.delay, fit.time_constant) == approx((1, 1.425, 4.463), rel=0.06)


@pytest.mark.parametrize(
    ("y", "late"),
    [
        (np.round(FOUR_LAGS, 2), 0),
        (np.round(FOUR_LAGS, 3), 0),
        (np.repeat(FOUR_LAGS[::10], 10), 0.09),
    ],
    ids=["coarse", "fine", "held"],
)
def test_a_staircase_does_not_make_the_tangent_steep(y, late):
    fit = design.fit_process(T, 1, y, method="tangent")
    assert (fit.delay - late, fit.time_constant) == approx((1.425, 4.463), rel=0.03)


def test_the_tangent_of_a_whole_result():
    result = hl.simulate(library.example("jacketed-reactor-step"), 220)
    fit = design.fit_process(result, "coolant", "reactor.concentration", method="tangent")
    assert np.array([fit.delay, fit.time_constant]) / 7.2 == approx([0.2451, 1.9979], abs=1e-3)


@pytest.mark.parametrize(
    ("u", "y", "options", "message"),
    [
        (1, T, {}, "From 'u' to 'y', the response still moves at its end"),
        (1, LAG + np.random.default_rng(0).normal(0, 0.5, T.size), {}, "too noisy"),
        (1, LAG, {"gain": -1}, "never moves towards its 'gain'"),
        (1, FOUR_LAGS, {"model": "strejc", "order": 5}, "'order' is too high"),
        (1, LAG, {"model": "underdamped", "method": "peaks"}, "must overshoot"),
        (1, LAG, {"method": "two-point", "times": [1, 5]}, "'times' must lie on the response's"),
        (1, LAG, {"method": "two-point", "times": [5]}, "'times' must be two times"),
        (1, LAG, {"delay": 1}, "'delay' is only for least squares"),
        (1.0 * (T > 1) + (T > 3), LAG, {}, "'u' must step from rest"),
        (np.outer(T > 1, [1, 2]), LAG, {}, "'u' must step in one input at a time"),
    ],
)
def test_bad_input_is_refused(u, y, options, message):
    with pytest.raises(hl.DesignError, match=message):
        design.fit_process(T, u, y, **{"method": "tangent"} | options)
