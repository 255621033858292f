import numpy as np
import pytest
from scipy import integrate, linalg, optimize

import holdloop as hl
from holdloop import blocks, design, library

WALK = blocks.StateSpace(A=1, B=0, C=1, sample_time=1)


def observed(estimator, y, u=None, **options):
    """Its run on given measurements, with a row for each sample."""
    times = estimator.sample_time * np.arange(len(y))
    y = np.array(y, dtype=float).reshape(len(y), -1)
    d = hl.Diagram()
    d.add("known", blocks.Table(times, np.nan_to_num(y, posinf=0)))
    d.add("kind", blocks.Table(times, np.isnan(y) + 2.0 * np.isinf(y)))
    spoil = blocks.Function(
        lambda y, kind: np.where(kind == 1, np.nan, np.where(kind == 2, np.inf, y))
    )
    d.add("y", spoil, "known", "kind")
    d.add("u", blocks.Table(times, np.zeros(len(y)) if u is None else u))
    d.add("mhe", estimator, *["y", "u"][: len(estimator.inputs)])
    return hl.simulate(d, t_eval=times, **options)


@pytest.mark.filterwarnings("ignore:The signal 'mhe.innovation.* is NaN")
@pytest.mark.parametrize(
    ("horizon", "discrete", "fast", "Q"),
    [
        (1, True, 2, [0.2, 0.1]),
        (4, True, 2, [0, 0.1]),
        (3, False, 2, [0.2, 0.1]),
        (3, False, 1e4, [0, 50]),
    ],
)
def test_on_a_linear_plant_it_is_the_kalman_filter(horizon, discrete, fast, Q):
    A, B = np.array([[-0.3, 1], [0, -fast]]), np.array([[0.5], [fast]])
    C, D, R = np.array([[1, 0], [1, 2]]), np.array([[0], [0.7]]), np.array([[0.3, 0.1], [0.1, 0.2]])
    flow = linalg.expm(0.5 * np.block([[A, B], [np.zeros((1, 3))]]))
    Ad, Bd = flow[:2, :2], flow[:2, 2]
    stationary = linalg.solve_continuous_lyapunov(A, -np.diag(Q))
    Qd = np.diag(Q) if discrete else stationary - Ad @ stationary @ Ad.T
    plant = (
        blocks.StateSpace(Ad, Bd[:, None], C, D, sample_time=0.5)
        if discrete
        else blocks.StateSpace(A, B, C, D)
    )
    random = np.random.default_rng(horizon)
    y, u = random.normal(size=(12, 2)), random.normal(size=12)
    y[2, 0] = y[5] = y[6, 1] = np.nan
    mhe = library.MovingHorizonEstimator(
        plant, Q, R, horizon=horizon, sample_time=0.5, initial=[1, -1], initial_covariance=[4, 2]
    )
    result = observed(mhe, y, u)

    x, P = np.array([1.0, -1]), np.diag([4.0, 2])
    for k, seen in enumerate(np.isfinite(y)):
        innovation = y[k] - C @ x - D[:, 0] * u[k]
        gain = P @ C[seen].T @ np.linalg.inv((C @ P @ C.T + R)[np.ix_(seen, seen)])
        x, P = x + gain @ innovation[seen], P - gain @ C[seen] @ P
        np.testing.assert_allclose(result["mhe"][k], x, atol=1e-5)
        np.testing.assert_allclose(result["mhe.innovation"][k], innovation, atol=1e-5)
        np.testing.assert_allclose(result["mhe.covariance"][k], P.ravel(), atol=1e-9)
        x, P = Ad @ x + Bd * u[k], Ad @ P @ Ad.T + Qd


def test_limits_give_the_bounded_least_squares_fit_and_not_a_cut_filter():
    y = np.array([0.5, -2, -1.5, 0.3, 1.2])
    mhe = library.MovingHorizonEstimator(
        WALK, 0.25, 1, horizon=4, sample_time=1, initial_covariance=4
    )
    rows = np.vstack([np.eye(1, 5) / 2, 2 * np.diff(np.eye(5), axis=0), np.eye(5)])
    best = optimize.lsq_linear(rows, np.append(np.zeros(5), y), (0, np.inf), method="bvls").x
    assert observed(mhe.replace(state_limits=(0, None)), y)["mhe"][-1] == pytest.approx(
        best[-1], abs=1e-6
    )
    assert best[-1] > max(observed(mhe, y)["mhe"][-1], 0) + 0.1


class Dimerisation(hl.Block):
    """2 A -> B in a closed vessel, of which only the total pressure is measured."""

    k: float = 0.16

    def initial_state(self):
        return [3.0, 1.0]

    def derivative(self, t, x):
        return self.k * x[0] ** 2 * np.array([-2, 1])

    def output(self, t, x):
        return x[0] + x[1]


def test_it_finds_a_state_that_misleads_the_extended_filter():
    t = 0.2 * np.arange(25)
    a = 3 / (1 + 2 * 0.16 * 3 * t)
    true = np.column_stack([a, 1 + (3 - a) / 2])
    options = {"sample_time": 0.2, "initial": [0.1, 4.5], "initial_covariance": 36}
    mhe = library.MovingHorizonEstimator(
        Dimerisation(), 1e-6, 0.01, horizon=10, state_limits=(0, None), **options
    )
    estimates = observed(mhe, true.sum(axis=1))["mhe"]
    assert estimates.min() >= 0
    np.testing.assert_allclose(estimates[5:11], true[5:11], atol=0.02)
    np.testing.assert_allclose(estimates[11:], true[11:], atol=0.1)
    ekf = library.ExtendedKalmanFilter(Dimerisation(), 1e-6, 0.01, **options)
    assert np.abs(observed(ekf, true.sum(axis=1))["mhe"][10] - true[10]).max() > 1


def test_it_estimates_a_parameter_and_an_input_that_nobody_measures():
    def rate(t, c):
        q = 3 if t < 0.5 else 1.5
        return [q * (9 - c[0]) - c[0] - c[0] ** 2 / 6, c[0] - (q + 5 / 3) * c[1]]

    t = 0.125 * np.arange(12)
    y = integrate.odeint(rate, [0, 0], t, rtol=1e-11, atol=1e-11, tfirst=True)
    mhe = library.MovingHorizonEstimator(
        library.IsothermalVanDeVusseReactor(),
        0,
        1e-6,
        horizon=4,
        sample_time=0.125,
        initial_covariance=0,
        measured="concentration[0:2]",
        estimated=("k1", "feed_concentration"),
        parameter_covariance=[1, 9],
    )
    assert mhe.inputs == ("measurement", "dilution")
    u = np.where(t < 0.5, 3, 1.5)
    np.testing.assert_allclose(observed(mhe, y, u)["mhe.parameters"][-1], [1, 9], rtol=1e-4)
    limited = mhe.replace(parameter_limits=(0, [0.9, 20]))
    assert observed(limited, y, u)["mhe.parameters"][-1, 0] == pytest.approx(0.9, abs=1e-7)


def test_the_plants_own_diffusion_is_process_noise():
    class Wiener(hl.Block):
        noise_step: float = 0.1

        def initial_state(self):
            return [0.0]

        def derivative(self, t, x):
            return 0 * x

        def diffusion(self, t, x):
            return [2.0]

    mhe = library.MovingHorizonEstimator(
        Wiener(), 0, 1, horizon=2, sample_time=0.5, initial_covariance=0
    )
    assert observed(mhe, [0, 3])["mhe"][-1] == pytest.approx(3 * 2 / (2 + 1))


def test_it_starts_from_an_empty_tank_whose_level_has_no_slope_there():
    tank = library.ConicalTank()
    d = hl.Diagram()
    d.add("inflow", blocks.Constant(0.3))
    d.add("tank", tank, "inflow")
    mhe = library.MovingHorizonEstimator(
        tank, 1e-6, 1e-4, horizon=3, sample_time=0.5, initial_covariance=0
    )
    d.add("mhe", mhe, "tank", "inflow")
    result = hl.simulate(d, t_eval=0.5 * np.arange(8))
    np.testing.assert_allclose(result["mhe"], result["tank.volume"], atol=1e-4)


def certain_ramp(on_failure):
    """The state is known to be k, which passes its limit at k = 3."""
    return library.MovingHorizonEstimator(
        WALK.replace(B=1),
        0,
        1,
        horizon=2,
        sample_time=1,
        initial_covariance=0,
        state_limits=(None, 2.5),
        on_failure=on_failure,
    )


def test_limits_that_the_model_cannot_keep_are_named():
    words = "t = 3, .*infeasible.*upper bound 2.5 of 'state_limits' now"
    with pytest.raises(hl.SimulationError, match=words):
        observed(certain_ramp("stop"), np.zeros(4), np.ones(4))


@pytest.mark.parametrize(("on_failure", "last"), [("hold", 2.5), ("soften", 3)])
def test_its_fallbacks(on_failure, last):
    with pytest.warns(hl.HoldloopWarning, match="estimator at t = 3, .*infeasible"):
        result = observed(certain_ramp(on_failure), np.zeros(4), np.ones(4))
    np.testing.assert_allclose(result["mhe"], [0, 1, 2, last], atol=1e-7)
    assert result["mhe.status"].tolist() == [0, 0, 0, design.SolverStatus.INFEASIBLE]


def test_an_infinite_measurement_is_a_failure_that_leaves_no_trace():
    mhe = library.MovingHorizonEstimator(
        WALK, 0, 1, horizon=3, sample_time=1, initial_covariance=1, on_failure="hold"
    )
    with pytest.warns(hl.HoldloopWarning, match="measurement is infinite"):
        result = observed(mhe, [2, np.inf, 4])
    np.testing.assert_allclose(result["mhe"], [1, 1, 2], atol=1e-7)
    assert result["mhe.status"].tolist() == [0, design.SolverStatus.FAILED, 0]


def test_before_its_first_hit_it_shows_its_initial_guess():
    mhe = library.MovingHorizonEstimator(
        blocks.StateSpace(A=-1, B=1, C=2),
        1,
        1,
        horizon=2,
        sample_time=1,
        offset=0.5,
        initial=3,
        initial_covariance=1,
    )
    result = observed(mhe, [0, 0])
    assert (result["mhe"][0], result["mhe.y"][0]) == (3, 6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"measurement_noise": 0}, "'measurement_noise' must be positive definite"),
        ({"process_noise": [1, 1]}, "'process_noise' .* 1 states"),
        ({"state_limits": (1, 0)}, "lower limit at or below"),
        ({"estimated": "A"}, "give 'parameter_covariance'"),
        ({"estimated": "nothing", "parameter_covariance": 1}, "nothing"),
        ({"parameter_limits": (0, 1)}, "names no parameter"),
        ({"sample_time": 2}, "the plant's own, 1"),
    ],
)
def test_bad_settings_are_refused_when_it_is_made(options, words):
    usual = {
        "process_noise": 1,
        "measurement_noise": 1,
        "horizon": 2,
        "sample_time": 1,
        "initial_covariance": 1,
    }
    with pytest.raises(hl.DiagramError, match=words):
        library.MovingHorizonEstimator(WALK, **usual | options)
