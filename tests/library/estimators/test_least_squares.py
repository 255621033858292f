import numpy as np
import pytest
from scipy import stats

import holdloop as hl
from holdloop import blocks
from holdloop.library import RecursiveLeastSquares
from support import close, wired

THETA = [[1.0, -2.0, 0.5]]


def regression(estimator, noise=0.01, regressor=None):
    return wired(
        z=regressor or blocks.WhiteNoise([1, 1, 1], sample_time=1),
        clean=(blocks.Gain(THETA), "z"),
        noise=blocks.WhiteNoise(noise, sample_time=1),
        y=(blocks.Sum("++"), "clean", "noise"),
        rls=(estimator, "y", "z"),
    )


def textbook(ys, zs, method="exponential", forgetting=1, weight=1, drift=0, dead_zone=0, **more):
    """The recursions on P itself."""
    theta, P = np.zeros(3), 2 * np.eye(3)
    startup = start = more.get("startup_forgetting", 1)
    for y, z in zip(ys, zs, strict=True):
        e, r, outer = y - z @ theta, z @ P @ z, np.outer(P @ z, P @ z)
        if e**2 / (1 + r) >= dead_zone:
            variable = max(1 - more.get("error_forgetting", 0) * e**2 / (1 + r), 0.5)
            factor = forgetting * startup * variable
            gamma = 1 / (factor / weight + r) if method == "exponential" else 1 / (1 + r)
            theta = theta + gamma * P @ z * e
            if method == "exponential":
                P = (P - gamma * outer) / factor
            elif method == "directional":
                P = P - outer / (1 / (factor - (1 - factor) / r) + r)
            elif method == "constant-trace":
                P = (P - gamma * outer) * 6 / np.trace(P - gamma * outer)
            P, startup = P + drift * np.eye(3), start * startup + 1 - start
        yield [*theta, *P.ravel()]


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"forgetting": 0.95},
        {"forgetting": 0.9, "weight": 1.5},
        {"startup_forgetting": 0.95},
        {"error_forgetting": 0.3},
        {"method": "constant-trace"},
        {"method": "constant-gain"},
        {"method": "directional", "forgetting": 0.9},
        {"method": "directional", "startup_forgetting": 0.985, "drift": 0.01},
        {"drift": 0.005},
        {"dead_zone": 0.01},
    ],
    ids=str,
)
def test_each_variant_follows_its_equations(variant):
    estimator = RecursiveLeastSquares(sample_time=1, initial_covariance=2, **variant)
    result = hl.simulate(regression(estimator), t_eval=np.arange(60))
    assert not result.stats["python_blocks"]
    expected = list(textbook(result["y"], result["z"], **variant))
    close(np.hstack([result["rls"], result["rls.covariance"]]), expected, 1e-10)
    assert np.array_equal(result["rls.previous"][1:], result["rls"][:-1])
    close(result["rls.innovation"], result["y"] - np.sum(result["z"] * result["rls.previous"], 1))


def test_it_solves_the_weighted_least_squares_problem():
    prior, start = np.array([[3, 1, 0], [1, 2, 0.5], [0, 0.5, 1]]), np.array([1, 2, 3])
    estimator = RecursiveLeastSquares(
        sample_time=1, initial=start, initial_covariance=prior, forgetting=0.9
    )
    result = hl.simulate(regression(estimator), t_eval=np.arange(30))
    weighted, at_first = result["z"].T * 0.9 ** np.arange(30)[::-1], 0.9**30 * np.linalg.inv(prior)
    best = np.linalg.solve(
        at_first + weighted @ result["z"], at_first @ start + weighted @ result["y"]
    )
    close(result["rls"][-1], best)


def test_a_parameter_without_uncertainty_stays_and_no_weight_freezes_all():
    known = RecursiveLeastSquares(sample_time=1, initial=-2, initial_covariance=[1e9, 0, 1e9])
    close(hl.simulate(regression(known, noise=0), t_eval=[9])["rls"], THETA, 1e-8)
    frozen = RecursiveLeastSquares(sample_time=1, initial=7, weight=0)
    close(hl.simulate(regression(frozen), t_eval=[9])["rls"], 7, 0)


@pytest.mark.parametrize(("y", "z"), [(np.nan, [1, 2]), (1, [np.nan, 2])])
def test_a_missing_value_skips_the_sample(y, z):
    estimator = RecursiveLeastSquares(sample_time=1, forgetting=0.9, drift=0.01)
    fit = estimator.fit(estimator.start(2), np.array([y]), np.array(z))
    assert np.array_equal(fit.state, estimator.start(2))
    assert np.isnan(fit.innovation)


@pytest.mark.parametrize("method", ["exponential", "directional"])
@pytest.mark.parametrize("regressor", [None, blocks.Constant([1, 2, 3]), blocks.Constant([0] * 3)])
def test_the_covariance_stays_positive_and_finite_for_a_million_steps(method, regressor):
    estimator = RecursiveLeastSquares(sample_time=1, method=method, forgetting=0.95)
    result = hl.simulate(regression(estimator, regressor=regressor), t_eval=[1e6])
    P, z = result["rls.covariance"].reshape(3, 3), result["z"][0]
    assert np.array_equal(P, P.T)
    assert 0 < np.linalg.eigvalsh(P)[0] <= np.trace(P) < 1e12
    close(result["rls"] @ z, THETA @ z, 0.15)


def test_its_errors_are_as_large_as_it_says():
    """The NEES of independent runs lies in its 99.9 % interval. P is per unit of noise variance."""
    diagram = regression(RecursiveLeastSquares(sample_time=1), noise=0.25)
    simulator, nees = hl.Simulator(diagram, t_eval=[20]), 0.0
    for seed in range(300):
        result = simulator.run(seed=seed)
        error = (result["rls"] - THETA)[0]
        nees += error @ np.linalg.solve(0.25 * result["rls.covariance"].reshape(3, 3), error)
    low, high = stats.chi2.interval(0.999, 3 * 300)
    assert low < nees < high


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forgetting": 1.1}, "'forgetting' must be less than or equal to 1"),
        ({"weight": 2}, "'weight' must be less than 2"),
        ({"method": "constant-trace", "forgetting": 0.9}, "'forgetting' has no effect"),
        ({"initial": [1, 2]}, "'initial' has the shape .* 3 parameters"),
        ({"initial_covariance": -1}, "must not be negative"),
        ({"initial_covariance": 0}, "'initial_covariance' is zero"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(hl.DiagramError, match=message):
        hl.Simulator(regression(RecursiveLeastSquares(sample_time=1, **options)))


def test_several_measurements_are_refused():
    diagram = wired(z=blocks.Constant([1, 2]), rls=(RecursiveLeastSquares(sample_time=1), "z", "z"))
    with pytest.raises(hl.DiagramError, match="one estimator for each"):
        hl.Simulator(diagram)
