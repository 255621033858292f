import numpy as np
import pytest
from scipy import optimize

import holdloop as hl
from holdloop import blocks as b, library
from support import close, wired

T = np.linspace(0, 30, 151)


def step_response(t, gain, lag, delay):
    return gain * (1 - np.exp(-np.maximum(t - 1 - delay, 0) / lag))


def process(delay=1.0):
    return wired(u=b.Step(1), plant=(b.TransferFunction([1], [1, 1], delay=delay), "u"))


NAMES = ["plant.num[0]", "plant.den[0]", "plant.delay"]


@pytest.mark.parametrize("start", [0, 1, 6])
def test_a_gain_a_lag_and_a_dead_time_are_found(start):
    fit = hl.fit(process(start), NAMES, T, {"plant": step_response(T, 2.5, 4, 3.33)})
    close(list(fit.params.values()), [2.5, 4, 3.33], 1e-6)
    close(hl.simulate(fit.diagram, 30)["plant"][-1], step_response(30, 2.5, 4, 3.33), 1e-5)


def test_values_and_standard_errors_agree_with_scipy_on_noisy_gappy_data():
    rng = np.random.default_rng(0)
    sigma = np.where(T < 10, 0.02, 0.1)
    data = step_response(T, 2.5, 4, 3.33) + sigma * rng.normal(size=T.size)
    data[::7] = np.nan
    known = ~np.isnan(data)
    expected, covariance = optimize.curve_fit(
        step_response, T[known], data[known], [2, 3, 3.3], sigma[known]
    )
    fit = hl.fit(process(), NAMES, T, {"plant": data}, weights={"plant": 1 / sigma})
    close(list(fit.params.values()), expected, 1e-5)
    np.testing.assert_allclose(
        list(fit.standard_errors.values()), covariance.diagonal() ** 0.5, 1e-3
    )
    close(fit.rms["plant"], np.sqrt(np.nanmean((data - step_response(T, *expected)) ** 2)), 1e-6)


def test_a_bound_holds():
    data = {"plant": step_response(T, 2.5, 4, 3.33)}
    close(
        hl.fit(process(), NAMES, T, data, bounds={"plant.den[0]": (0.5, 3)}).params["plant.den[0]"],
        3,
        1e-6,
    )


def two_inputs():
    return wired(u=b.Constant([1, 1]), y=(b.Gain([[1, 1]]), "u"), x=(b.Integrator(), "y"))


def test_it_warns_of_parameters_that_the_data_cannot_tell_apart():
    with pytest.warns(hl.HoldloopWarning, match=r"tell 'y.k\[0\]\[0\]', 'y.k\[0\]\[1\]' apart"):
        fit = hl.fit(two_inputs(), ["y.k", "x.initial"], T, {"x": 5 * T + 2})
    assert np.isinf(fit.standard_errors["y.k"]).all()
    close([fit.params["x.initial"], fit.standard_errors["x.initial"]], [2, 0], 1e-6)


def test_a_second_experiment_tells_them_apart():
    other = hl.Experiment(T[:20], {"x": -T[:20]}, params={"u.value": [1, -1]})
    close(
        hl.fit(two_inputs(), ["y.k"], T, {"x": 5 * T}, experiments=[other]).params["y.k"],
        [[2, 3]],
        1e-8,
    )


def test_it_warns_of_a_parameter_without_effect():
    with pytest.warns(hl.HoldloopWarning, match="cannot determine 'x.initial'"):
        hl.fit(two_inputs(), ["x.initial"], T, {"y": 2 + 0 * T})


def test_the_valves_of_a_nonlinear_plant():
    d = wired(pumps=b.Constant([300, 300]), tanks=(library.QuadrupleTank((0.6, 0.6)), "pumps"))
    published = [(16.4611, 14.3746), (32.5864, 26.9261), (33.5808, 27.4891)]
    fit = hl.fit(d, ["tanks.gamma"], [60, 300, 1200], {"tanks.level[0:2]": published})
    close(fit.params["tanks.gamma"], [0.45, 0.40], 1e-4)


@pytest.mark.parametrize(
    ("names", "arguments", "message"),
    [
        (["plant.dealy"], {}, "Did you mean 'delay'"),
        (["plant.den[5]"], {}, "must name real numbers"),
        (["plant.sample_time"], {}, "must name real numbers"),
        (["plant.den", "plant.den[0]"], {}, "once"),
        (NAMES, {"measured": {"plant": T[1:]}}, r"shape \(151,\)"),
        (NAMES, {"measured": {"plant": T * np.nan}}, "0 measurements for 3"),
        (NAMES, {"bounds": {"plant.delay": (2, 1)}}, "bounds of 'plant.delay'"),
        (NAMES, {"weights": {"plnt": 1}}, "Did you mean 'plant'"),
    ],
)
def test_a_bad_fit_is_refused(names, arguments, message):
    with pytest.raises(hl.DiagramError, match=message):
        hl.fit(process(), names, **{"t": T, "measured": {"plant": T}} | arguments)


def regulator():
    """The cost of u = -k x on x' = x + u is (1 + k**2) / (2 (k - 1)), least at 1 + sqrt(2)."""
    return wired(
        x=(b.StateSpace(1, 1, 1, initial=1), "u"),
        u=(b.Gain(-5), "x"),
        loss=(b.Function(lambda x, u: x**2 + u**2), "x", "u"),
        total=(b.Integrator(), "loss"),
    )


@pytest.mark.parametrize(("bounds", "gain"), [(None, 1 + 2**0.5), ({"u.k": (None, -3)}, 3)])
def test_tuning_finds_the_optimal_gain(bounds, gain):
    best = hl.tune(regulator(), ["u.k"], lambda result: result["total"][-1], 40, bounds=bounds)
    close(best.params["u.k"], -gain, 1e-3)
    close(best.cost, (1 + gain**2) / (2 * (gain - 1)), 1e-6)


def test_tuning_over_seeds_takes_their_mean():
    d = wired(y=b.WhiteNoise(1, sample_time=1))
    draws = [hl.simulate(d, 0, seed=seed)["y"][0] for seed in range(4)]
    best = hl.tune(d, ["y.mean"], lambda result: result["y"][0] ** 2, 0, seeds=range(4))
    close(best.params["y.mean"], -np.mean(draws), 1e-5)
