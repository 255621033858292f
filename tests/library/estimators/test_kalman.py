from functools import partial

import control
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import holdloop as hl
from holdloop import blocks, design
from holdloop.library import KalmanBucyFilter, KalmanFilter, QuadrupleTank
from support import close, wired

REACTOR = control.ss([[-5.93, 0], [0.83, -4.70]], [3.81, -1.09], [0, 1], 0)
NOISE = 0.001 * np.ones((2, 2))

A = np.array([[0.9, 0.2, 0], [-0.3, 0.7, 0.1], [0, 0.1, 0.5]])
B, C = np.array([[1.0], [0], [0.5]]), np.array([[1.0, 0, 0], [0, 1, 1]])
G = np.array([[1.0, 0], [0.5, 1], [0, 0.3]])
Q, R = np.array([[1, 0.2], [0.2, 0.5]]), np.array([[2, 0.6], [0.6, 1]])
S = np.array([[0.5, 0.1], [-0.2, 0.3]])
JOINT = np.block([[Q, S], [S.T, R]])


class Dropouts(hl.Block):
    """Loses the first element in one second of three, and the second in one of four."""

    sample_time: float = 1.0
    inputs = ("y",)

    def output(self, t, x, y):
        return np.where([t % 3 == 1, t % 4 == 1], np.nan, y)


def noisy_plant(estimator, *, dropouts=False, joint=JOINT):
    """A plant that is just what the filter takes it for, with a controller on the estimate."""
    period = estimator.sample_time
    plant = blocks.StateSpace(estimator.A, np.hstack([B, G]), np.eye(3), sample_time=period or None)
    return wired(
        noise=blocks.WhiteNoise(joint, sample_time=1)
        if period
        else blocks.WhiteNoise(intensity=joint, sample_time=0.0125),
        u=(blocks.Gain([[-0.4, -0.1, 0]]), "f"),
        both=(blocks.Mux(), "u", "noise[0:2]"),
        x=(plant, "both"),
        clean=(blocks.Gain(C), "x"),
        all=(blocks.Sum("++"), "clean", "noise[2:4]"),
        y=(Dropouts() if dropouts else blocks.Gain(1), "all"),
        f=(estimator, "y", "u"),
    )


def open_loop(estimator, y=0.0, u=0.0):
    return wired(y=blocks.Constant(y), u=blocks.Constant(u), f=(estimator, "y", "u"))


def test_the_reactor_gains_from_the_first_step_to_the_limit():
    sampled = KalmanFilter.from_system(REACTOR.sample(0.1), NOISE, 0.001, initial_covariance=NOISE)
    # That covariance belongs to the estimate one step before the first measurement.
    diagram = open_loop(sampled)
    diagram.replace("y", blocks.Inport())
    simulator = hl.Simulator(diagram, t_eval=[0.1, 10])
    simulator.advance(0.05, inputs={"y": np.nan})
    gains = simulator.advance(11, inputs={"y": 0})["f.gain"]
    close(gains, [[0.55924, 0.59251], [0.53222, 0.55571]], 1e-5)


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_the_continuous_reactor_gains_in_any_units(unit):
    varying = KalmanBucyFilter.from_system(
        REACTOR, unit * NOISE, unit * 0.001, initial_covariance=unit * NOISE
    )
    early, late = hl.simulate(open_loop(varying), t_eval=[0.1, 10])["f.gain"]
    close(early, [0.40896, 0.49050], 1e-5)
    close(late, [0.099447, 0.122352], 1e-6)


@pytest.mark.parametrize("start", [None, 0, 100])
def test_two_heat_exchangers_reach_their_stationary_gain(start):
    estimator = KalmanBucyFilter(
        [[-1, 0], [-0.2, -1]], [1, 0], [0, 1], 1, 0.01, initial_covariance=start
    )
    close(hl.simulate(open_loop(estimator), t_eval=[20])["f.gain"], [[-0.896272, 9.067696]], 1e-4)


@pytest.mark.parametrize("cross", [S, 0 * S])
@pytest.mark.parametrize("compiled", [True, False])
def test_it_follows_the_recursion_with_what_is_measured_and_no_delay(cross, compiled):
    estimator = KalmanFilter(
        A, B, C, Q, R, G=G, cross_covariance=cross, sample_time=1, initial_covariance=4
    )
    result = hl.simulate(noisy_plant(estimator, dropouts=True), t_eval=range(14), compile=compiled)
    x, P = np.zeros(3), 4 * np.eye(3)
    for k, y in enumerate(result["y"]):
        there = ~np.isnan(y)
        H, told, Re = C[there], cross[:, there], (C @ P @ C.T + R)[np.ix_(there, there)]
        e, Kx, Kw = y[there] - H @ x, P @ H.T @ np.linalg.inv(Re), told @ np.linalg.inv(Re)
        close(result["f.innovation"][k], y - C @ x)
        x, P = x + Kx @ e, P - Kx @ Re @ Kx.T
        close(result["f"][k], x)
        close(result["f.y"][k], C @ x)
        close(result["f.covariance"][k], P.ravel())
        close(result["u"][k], -0.4 * x[0] - 0.1 * x[1])
        x, mixed = A @ x + B[:, 0] * result["u"][k] + G @ Kw @ e, A @ Kx @ told.T @ G.T
        P = A @ P @ A.T + G @ (Q - Kw @ Re @ Kw.T) @ G.T - mixed - mixed.T


def test_the_continuous_filter_follows_its_equations_with_what_is_measured():
    F, D = A - np.eye(3), np.array([[0.5], [0]])
    estimator = KalmanBucyFilter(
        F, B, C, Q, R, D=D, G=G, cross_covariance=S, initial=1, initial_covariance=4
    )
    diagram = wired(
        all=blocks.Constant([1, 2]),
        y=(Dropouts(), "all"),
        u=blocks.Clock(),
        f=(estimator, "y", "u"),
    )

    def rates(t, z, there):
        x, P, V = z[:3], z[3:].reshape(3, 3), R[np.ix_(there, there)]
        K = (P @ C.T + G @ S)[:, there] @ np.linalg.inv(V)
        rate = F @ x + B[:, 0] * t + K @ ([1, 2] - C @ x - D[:, 0] * t)[there]
        return [*rate, *(F @ P + P @ F.T + G @ Q @ G.T - K @ V @ K.T).ravel()]

    z = [1, 1, 1, *(4 * np.eye(3)).ravel()]
    for k in range(6):
        there = np.array([k % 3 != 1, k % 4 != 1])
        z = solve_ivp(rates, (k, k + 1), z, args=(there,), rtol=1e-10, atol=1e-12).y[:, -1]
    result = hl.simulate(diagram, t_eval=[6])
    close([*result["f"][0], *result["f.covariance"][0]], z, 2e-5)


@pytest.mark.parametrize(
    ("estimator", "dropouts"),
    [
        (
            KalmanFilter(
                A, B, C, Q, R, G=G, cross_covariance=S, sample_time=1, initial_covariance=4
            ),
            True,
        ),
        (KalmanFilter(A, B, C, Q, R, G=G, cross_covariance=S, sample_time=1), False),
        (
            KalmanBucyFilter(
                A - np.eye(3), B, C, Q, R, G=G, cross_covariance=S, initial_covariance=4
            ),
            False,
        ),
        (KalmanBucyFilter(A - np.eye(3), B, C, Q, R, G=G, cross_covariance=S), False),
    ],
    ids=["varying", "stationary", "continuous varying", "continuous stationary"],
)
def test_its_errors_are_as_large_as_it_says(estimator, dropouts):
    """NEES and NIS, of instants far enough apart to be independent, in their 99.9 % intervals."""
    count = 4000 if estimator.sample_time else 500
    times = (10 if estimator.sample_time else 5) * np.arange(1, 1 + count)
    result = hl.simulate(noisy_plant(estimator, dropouts=dropouts), t_eval=times)
    assert not result.stats["python_blocks"]
    checks = [(result["x"] - result["f"], result["f.covariance"])]
    if estimator.sample_time:
        whole = ~np.isnan(result["y"]).any(axis=1)
        checks.append((result["f.innovation"][whole], result["f.innovation_covariance"][whole]))
    for errors, covariances in checks:
        width = errors.shape[1]
        weighted = np.linalg.solve(covariances.reshape(-1, width, width), errors[..., None])
        low, high = stats.chi2.interval(0.999, errors.size)
        assert low < np.sum(errors * weighted[..., 0]) < high


def test_an_ill_conditioned_covariance_stays_positive_for_a_million_steps():
    chain = [[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]
    estimator = KalmanFilter(
        chain, [0, 0, 1], [1, 0, 0], [0, 0, 1e-16], 1e-8, sample_time=1, initial_covariance=1e6
    )
    result = hl.simulate(open_loop(estimator), t_eval=[*range(20), *range(1000, 10**6 + 1, 1000)])
    covariances = result["f.covariance"].reshape(-1, 3, 3)
    assert np.array_equal(covariances, covariances.transpose(0, 2, 1))
    assert np.all(np.diagonal(np.linalg.cholesky(covariances), axis1=1, axis2=2) > 0)
    limit = design.kalman(chain, [1, 0, 0], [0, 0, 1e-16], 1e-8).filtered_covariance
    np.testing.assert_allclose(covariances[-1], limit, rtol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "stiff"])
def test_a_continuous_covariance_keeps_its_digits_as_it_falls_by_many_orders(solver):
    """A constant, whose variance is 1 / (1 / P + t / R), and a lag that no noise drives."""
    estimator = KalmanBucyFilter(np.diag([0, -1]), [0, 0], [1, 0], 0, 1e-6, initial_covariance=1e6)
    times = np.array([1e-6, 1, 50, 1e6])
    result = hl.simulate(open_loop(estimator, y=3), t_eval=times, solver=solver)
    np.testing.assert_allclose(result["f.covariance"][:, 0], 1 / (1e-6 + 1e6 * times), rtol=1e-4)
    np.testing.assert_allclose(result["f.covariance"][:, 3], 1e6 * np.exp(-2 * times), 1e-4, 1e-50)
    close(result["f"][-1], [3, 0], 1e-6)


def test_a_continuous_filter_can_start_from_knowing_next_to_nothing():
    """The information matrix, stepped exactly, is well conditioned where P is not."""
    F, H = A - np.eye(3), np.ones((1, 3))
    step = expm(0.001 * np.block([[F, np.eye(3)], [1e3 * H.T @ H, -F.T]]))
    information = 1e-8 * np.eye(3)
    for _ in range(1000):
        top, bottom = np.split(step @ np.vstack([np.eye(3), information]), 2)
        information = bottom @ np.linalg.inv(top)
    estimator = KalmanBucyFilter(F, B, H, 1, 1e-3, initial_covariance=1e8)
    P = hl.simulate(open_loop(estimator), t_eval=[1])["f.covariance"].reshape(3, 3)
    close(np.linalg.eigvals(P @ information), 1, 1e-4)


def test_a_continuous_covariance_stays_positive_for_a_million_steps():
    estimator = KalmanBucyFilter(
        A - np.eye(3), B, C, Q, R, G=G, cross_covariance=S, initial_covariance=1
    )
    diagram = wired(
        y=(Dropouts(), "all"), all=blocks.Constant([1, 2]), f=(estimator, "y", "all[0]")
    )
    result = hl.simulate(diagram, t_eval=np.linspace(0, 1e5, 999), solver="heun", dt=0.1)
    assert np.linalg.eigvalsh(result["f.covariance"].reshape(-1, 3, 3)).min() > 0


def test_a_noise_that_changes_during_a_run_leaves_the_covariance_where_it_is():
    diagram = open_loop(KalmanBucyFilter(-1, 1, 1, 3, 1, initial_covariance=0))
    simulator = hl.Simulator(diagram, tunable=["f.process_noise"], t_eval=[20.000001, 40])
    simulator.advance(20)
    close(simulator.advance(41, params={"f.process_noise": 8})["f.covariance"], [1, 2], 1e-4)


def test_a_stationary_filter_only_predicts_while_nothing_is_measured():
    estimator = KalmanFilter(A, B, C, Q, R, G=G, cross_covariance=S, sample_time=1)
    result = hl.simulate(noisy_plant(estimator, dropouts=True), t_eval=[12, 13, 16])
    gains = design.kalman(A, C, Q, R, G=G, cross_covariance=S)
    noise = G @ gains.noise_gain @ result["f.innovation"][0]
    close(result["f"][1], A @ result["f"][0] + B[:, 0] * result["u"][0] + noise)
    alone = gains.P @ C[1] / (C[1] @ gains.P @ C[1] + R[1, 1])
    close(result["f.gain"][2], np.outer(alone, [0, 1]).ravel())


@pytest.mark.parametrize(
    "make", [partial(KalmanFilter, 1, sample_time=1), partial(KalmanBucyFilter, 0)]
)
def test_a_stationary_filter_survives_the_loss_of_one_of_two_correlated_sensors(make):
    """With both, the second sensor's gain is negative: alone, that gain would be unstable."""
    estimator = make(None, [[1], [1]], 1, [[1, 1.19], [1.19, 1.44]])
    lose_first = blocks.Function(lambda y: np.where([True, False], np.nan, y))
    diagram = wired(all=blocks.Constant([5, 5]), y=(lose_first, "all"), f=(estimator, "y"))
    close(hl.simulate(diagram, t_eval=[200])["f"], 5, 1e-5)


def tank_model():
    point = hl.steady_state(QuadrupleTank(), {"flow": [300, 300]})
    return hl.linearize(QuadrupleTank(), at=point, inputs=["flow"], outputs=["level[0:2]"])


@pytest.mark.parametrize("start", [None, 1])
def test_at_an_operating_point_it_takes_and_gives_real_units(start, tmp_path):
    model = tank_model()
    options = {"operating_point": model, "initial_covariance": start}
    diagram = wired(
        flow=blocks.Step(50, before=[300, 300], after=[303, 298]),
        tanks=(QuadrupleTank(initial=model.operating_point.x + 0.5), "flow"),
    )
    sampled = KalmanFilter.from_system(model.sample(4), 1e-3, 0.01, offset=2, **options)
    diagram.add("sampled", sampled, "tanks[0:2]", "flow")
    continuous = KalmanBucyFilter.from_system(model, 1e-3, 0.01, initial_covariance=start)
    diagram.add("continuous", continuous, "tanks[0:2]", "flow")
    diagram.save(tmp_path / "tanks.json")
    result = hl.simulate(hl.load(tmp_path / "tanks.json"), t_eval=[0, 602])
    for name in ("sampled", "continuous"):
        close(result[name], [model.operating_point.x, result["tanks"][1]], 2e-3)
        close(result[f"{name}.y"], result[name][:, :2])


def test_a_disturbance_model_takes_up_an_inflow_that_is_not_measured():
    model = tank_model()
    sampled = model.sample(4)
    models = {
        "input": design.with_disturbances(sampled, 0, 0.01, drift=10),
        "noise": design.with_integrated_noise(sampled, alpha=0.7),
    }
    diagram = wired(
        flow=blocks.Constant([300, 300]),
        leak=blocks.Constant([30, -20]),
        tanks=(QuadrupleTank(initial=model.operating_point.x), "flow", "leak"),
    )
    for name, each in models.items():
        estimator = KalmanFilter.from_model(each)
        diagram.add(name, estimator, "tanks[0:2]", "flow")
    result = hl.simulate(diagram, t_eval=[8000])
    for name in models:
        close(result[f"{name}.y"], result["tanks"][:, :2], 1e-4)


def test_without_inputs_it_averages():
    estimator = KalmanFilter(1, None, 1, 0, 1, sample_time=1, initial_covariance=1e12)
    result = hl.simulate(wired(y=blocks.Clock(), f=(estimator, "y")), t_eval=[9])
    close([result["f"], result["f.covariance"]], [[4.5], [0.1]], 1e-9)


def test_the_input_passes_through_d():
    estimator = KalmanFilter(0, 0, 1, 1, 1, D=3, sample_time=1)
    result = hl.simulate(open_loop(estimator, y=10, u=2), t_eval=[0])
    close([result["f"], result["f.y"]], [[2], [8]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.diag([0.5, 1.5, 0.5]), "C": [[1, 0, 0], [0, 0, 1]]}, "detect.*1.5"),
        ({"process_noise": [[1, 2], [2, 1]]}, "'process_noise' must be positive semidefinite"),
        ({"measurement_noise": [1, 0]}, "'measurement_noise' must be positive definite"),
        ({"cross_covariance": 10 * S}, "as strongly correlated"),
        ({"B": [1, 2]}, "'B' must be 3 x any"),
        ({"B": np.eye(3)}, "'u' has the width 1, but the model has 3 inputs"),
        (
            {"C": np.eye(3), "measurement_noise": 1},
            "'measurement' has the width 2, but the model has 3",
        ),
        ({"initial_covariance": [1, 2]}, "'initial_covariance' has the shape .* 3 states"),
        ({"operating_point": {"y": [1]}}, "'operating_point' has 1 values of 'y'"),
    ],
)
def test_bad_input_is_named(changes, message):
    estimator = KalmanFilter(A, B, C, Q, R, G=G, sample_time=1, initial_covariance=1)
    with pytest.raises(hl.DiagramError, match=message):
        hl.Simulator(open_loop(estimator.replace(**changes), y=[0, 0]))


@pytest.mark.parametrize(
    ("Filter", "system", "options", "message"),
    [
        (KalmanFilter, REACTOR, {"sample_time": 1}, "continuous: discretise it first"),
        (KalmanFilter, REACTOR.sample(0.1), {"sample_time": 1}, "system's own, 0.1"),
        (KalmanBucyFilter, REACTOR.sample(0.1), {}, "needs a KalmanFilter"),
    ],
)
def test_a_system_must_have_the_filters_time(Filter, system, options, message):
    with pytest.raises(hl.DiagramError, match=message):
        Filter.from_system(system, 1, 1, **options)
