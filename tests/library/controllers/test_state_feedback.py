import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import holdloop as hl
from holdloop import blocks as b, design, library
from holdloop.library import FiniteHorizonLQR, LinearController, Observer, StateFeedback
from support import close, values_at, wired

A, B, C = np.array([[-5.93, 0], [0.83, -4.7]]), np.array([[3.81], [-1.09]]), np.array([[0, 1]])
MODEL = control.ss(A, B, C, 0)


def closed_loop(model, controller):
    A, B, C, D = controller.matrices
    return control.feedback(
        model * control.ss(A, B, C, D, model.dt), np.eye(2 * len(model.C), len(model.C), -1), 1
    )[0, 0]


def test_the_reactor_is_brought_from_empty_to_its_steady_state():
    reactor = library.IsothermalVanDeVusseReactor()
    model = hl.linearize(reactor, point := hl.steady_state(reactor), inputs=["dilution"])
    K = np.pad(design.place(model.A[:2, :2], model.B[:2], [-8, -5]), ((0, 0), (0, 2)))
    d = wired(u=(StateFeedback(K, operating_point=model), "x"), x=(reactor, "u"))
    close(values_at(d, "x", [10])[0], point.x, 1e-5)


@pytest.mark.parametrize("sample_time", [None, 0.01])
@pytest.mark.parametrize("K", [[0.99, -1.22, 25], [-0.78, -0.55, 25], [-0.81, -5.2, 50]])
def test_integral_action_follows_steps_without_offset(K, sample_time):
    d = wired(
        r=b.Table([0, 12], [0.5, -1]),
        u=(StateFeedback(K, integral="state", C=C, sample_time=sample_time), "r", "x"),
        x=(b.StateSpace(A, B, np.eye(2)), "u"),
    )
    close(values_at(d, "x[1]", [11.9, 24]), [0.5, -1], 1e-5)


def test_an_integral_stops_at_a_limit():
    feedback = StateFeedback([0, -1], integral="state", C=1, limits=(-1, 1))
    d = wired(r=b.Step(10, 1, -1), x=b.Constant(0), u=(feedback, "r", "x"))
    close(values_at(d, "u", [9, 10.5, 13]), [1, 0.5, -1], 1e-6)


@pytest.mark.parametrize("integral", [None, "measurement", "state"])
@pytest.mark.parametrize("D", [0, 0.3])
def test_the_loop_has_the_poles_of_the_feedback_and_of_the_observer(integral, D):
    model, poles = control.ss(A, B, C, D), [-4 + 3j, -4 - 3j, *([-2] if integral else [])]
    K = design.place(*design.with_integral_action(A, B, C, D=D) if integral else (A, B), poles)
    L = design.place_observer(A, C, [-10, -12])
    loop = closed_loop(model, LinearController.from_observer(model, K, L, integral=integral))
    np.testing.assert_allclose(np.poly(loop.A), np.poly([*poles, -10, -12]), rtol=1e-9)
    close(loop.dcgain(), 1, 1e-9)


def test_one_block_is_the_same_as_an_observer_and_a_feedback_also_at_a_limit():
    K, L = design.place(A, B, [-8, -9]), design.place_observer(A, C, [-10, -12])
    shared = {"limits": (-2, 3), "operating_point": {"x": [3, 4], "u": 1, "y": 4}}
    plant = {"r": b.Table([0, 1], [5, 4.1]), "y": (b.StateSpace(A, B, C, initial=[1, 2]), "u")}
    joined = wired(u=(LinearController.from_observer(MODEL, K, L, **shared), "r", "y"), **plant)
    apart = wired(
        u=(StateFeedback(K, setpoint_gain=design.setpoint_gain(A, B, C, K), **shared), "r", "x"),
        x=(Observer(A, B, C, L, operating_point=shared["operating_point"]), "y", "u"),
        **plant,
    )
    found, expected = (values_at(d, "u", np.arange(200) / 100, rtol=1e-9) for d in (joined, apart))
    assert 0 < np.isin(found, [-2, 3]).mean() < 1
    close(found, expected, 1e-6)


@pytest.mark.parametrize("integral", ["measurement", "state"])
def test_lqg_with_integral_action(integral):
    W = np.full((2, 2), 0.001)
    controller = LinearController.lqg(MODEL, [10, 10, 1], 0.1, W, 0.001, integral=integral)
    close(controller.C, [[-8.1894, 2.6633, -3.1623]], 1e-4)
    close(controller.B[:2, 1], [0.099447, 0.122352], 1e-6)
    d = wired(r=b.Constant(1), u=(controller, "r", "y"), y=(b.StateSpace(A, 2 * B, C), "u"))
    assert (abs(values_at(d, "y", [200])[0] - 1) < 1e-4) == (integral == "measurement")


@pytest.mark.parametrize("period", [None, 0.05])
def test_lqg_with_integral_action_does_not_wind_up(period):
    model = MODEL.sample(period) if period else MODEL

    def after(stay, **options):
        controller = LinearController.lqg(
            model, [1, 1, 1e3], 1, 1, 1, integral="measurement", limits=(-1, 1), **options
        )
        d = wired(r=b.Step(stay, 1, 0), u=(controller, "r", "y"), y=(b.StateSpace(A, B, C), "u"))
        return values_at(d, "y", stay + np.arange(9))

    close(after(100), after(10), 1e-5)
    close(after(100)[-1], 0, 1e-5)
    assert after(100, anti_windup=False)[-1] > 0.1


def test_the_first_estimate_is_in_real_units():
    point = {"x": [3, 4], "u": 1, "y": 4}
    controller = LinearController.from_observer(
        MODEL, [0.5, 1], [0, 0], operating_point=point, initial=[5, 7]
    )
    d = wired(y=b.Constant(4), u=(controller, "y", "y"))
    close(values_at(d, "u", [0]), 1 - 0.5 * 2 - 3)


def test_sampled_lqg_uses_the_latest_measurement():
    model = MODEL.sample(0.1)
    controller = LinearController.lqg(model, 10, 0.1, 1, 0.5)
    K, _, regulator = control.dlqr(model, 10 * np.eye(2), 0.1)
    L, _, estimator = control.dlqe(model.A, np.eye(2), C, np.eye(2), 0.5)
    loop = closed_loop(model, controller)
    close(np.poly(loop.A), np.poly([*regulator, *estimator]), 1e-9)
    close(controller.D[:, 1:], -K @ np.linalg.solve(model.A, L), 1e-9)
    close(loop.dcgain(), 1, 1e-9)


def test_more_measurements_than_setpoints(tmp_path):
    model = control.ss(A, B, np.eye(2), 0)
    with pytest.raises(hl.DesignError, match="'controlled'"):
        LinearController.lqg(model, 1, 1, 1, 1)
    controller = LinearController.lqg(model, 1, 1, 1, 1, controlled=[1])
    d = wired(r=b.Constant(2), u=(controller, "r", "y"), y=(b.StateSpace(A, B, np.eye(2)), "u"))
    d.save(tmp_path / "lqg.json")
    result = hl.simulate(hl.load(tmp_path / "lqg.json"), t_eval=[10])
    close(result["y[1]"], 2, 1e-5)
    assert not result.stats["python_blocks"]


@pytest.mark.parametrize("integral", [None, "measurement", "state"])
def test_state_feedback_in_real_units_with_a_setpoint_for_one_output_of_two(integral):
    point = {"x": np.linalg.solve(A, -B)[:, 0], "u": 1, "y": np.linalg.solve(A, -B)[:, 0]}
    options = {"controlled": [1], "operating_point": point}
    if integral:
        K = design.place(*design.with_integral_action(A, B, C), [-4, -5, -6])
        feedback = StateFeedback(K, integral=integral, C=np.eye(2), **options)
    else:
        gain = design.setpoint_gain(A, B, C, [1, 0])
        feedback = StateFeedback([1, 0], setpoint_gain=gain, **options)
    sources = ["r", "x", "x"][: len(feedback.inputs)]
    d = wired(r=b.Constant(2), u=(feedback, *sources), x=(b.StateSpace(A, B, np.eye(2)), "u"))
    close(values_at(d, "x[1]", [10]), 2, 1e-5)


@pytest.mark.parametrize("period", [None, 0.1])
def test_without_a_measurement_an_observer_follows_its_model(period):
    model, K = MODEL.sample(period) if period else MODEL, np.array([[0.5, 1]])
    L, options = [0.1, 0.2], {"initial": [1, 2], "sample_time": period}
    lost = b.Function(lambda y: np.where(y == 0, np.nan, y))
    d = wired(
        zero=b.Constant(0),
        y=(lost, "zero"),
        u=(LinearController.from_observer(model, K, L, **options), "zero", "y"),
        x=(b.StateSpace(model.A, model.B, np.eye(2), **options), "u"),
        seen=(Observer(model.A, model.B, C, L, **options), "y", "u"),
        held=(StateFeedback([0, 0, 1], integral="measurement", C=C), "u", "x", "y"),
    )
    result = hl.simulate(d, t_eval=[0.1, 0.5])
    close(result["seen"], result["x"], 1e-9)
    close(result["u"], -result["x"] @ K[0], 1e-9)
    close(result["held"], 0)


@pytest.mark.parametrize("integral", ["measurement", "state"])
def test_time_varying_lqg_with_integral_action(integral):
    W, Q, times = np.full((2, 2), 0.001), [10, 10, 1], [1, 4, 5]
    K = design.finite_lqr(*design.with_integral_action(A, B, C), Q, 0.1, Q, 5).K
    K = CubicSpline(knots := 5 - 5 * np.linspace(1, 0, 120) ** 3, K(knots))

    def rates(t, z):
        x, seen, P = z[:2], z[2:4], z[5:].reshape(2, 2)
        push, L = -B @ K(t) @ z[2:5], P @ C.T / 0.001
        error = 1 - C @ (x if integral == "measurement" else seen)
        growth = A @ P + P @ A.T - L @ C @ P + W
        return [*(A @ x + push), *(A @ seen + push + L @ C @ (x - seen)), *error, *growth.ravel()]

    start = [1, 1, 0, 0, 0, *W.ravel()]
    expected = solve_ivp(rates, (0, 5), start, "LSODA", times, rtol=1e-8, atol=1e-10).y[:2].T
    feedback = FiniteHorizonLQR(A, B, Q, 0.1, Q, 5, integral=integral, C=C)
    d = wired(
        r=b.Constant(1),
        u=(feedback, *["r", "seen", "x[1]"][: len(feedback.inputs)]),
        x=(b.StateSpace(A, B, np.eye(2), initial=1), "u"),
        seen=(library.KalmanBucyFilter(A, B, C, W, 0.001, initial_covariance=W), "x[1]", "u"),
    )
    close(values_at(d, "x", times), expected, 1e-5)


def test_a_finite_horizon_gives_the_closed_form():
    t, g = np.linspace(0, 1, 21), np.sqrt(2)
    d = wired(u=(FiniteHorizonLQR(-1, 1, 1, 1, 0, 1), "x"), x=(b.StateSpace(-1, 1, 1, 0, 1), "u"))
    result, scale = hl.simulate(d, t_eval=t, rtol=1e-10), g * np.cosh(g) + np.sinh(g)
    close(result["u"], -np.sinh(g * (1 - t)) / scale, 1e-8)
    close([result["u"][0], result["x"][-1]], [-0.385819, 0.281970], 1e-6)


def test_a_steep_gain_is_accurate_with_few_instants():
    problem = (0, 1, 1, 1e-4, 100, 1000)  # it rises ten thousandfold in the last thousandth
    d = wired(x=b.Constant(-1), u=(FiniteHorizonLQR(*problem), "x"))
    left = np.append(np.geomspace(1000, 1e-6, 200), 0)
    expected = 100 / np.tanh(100 * (1000 - (1000 - left)) + np.arctanh(1e-4))
    np.testing.assert_allclose(values_at(d, "u", [*(1000 - left), 2000]), [*expected, 1e6], 1e-6)
    assert hl.simulate(d, 1000).stats["steps"] < 300


def test_a_sampled_finite_horizon():
    A, B = [[1, 1], [0, 1]], [1, 0.5]
    d = wired(x=b.Constant([-1, 0]), u=(FiniteHorizonLQR(A, B, 1, 1, 0, 5, sample_time=0.1), "x"))
    close(values_at(d, "u", [0, 0.3, 0.4, 0.7]), [0.512127, 1 / 2.25, 0, 0], 1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: StateFeedback([1, 2], integral="state"), "'C'"),
        (lambda: StateFeedback([1, 2], integral="state", C=[0, 1]), "a column for each state"),
        (lambda: StateFeedback([1, 2], operating_point={"x": [1]}), "1 values of 'x'"),
        (lambda: StateFeedback([1, 2], integral="state", C=1, controlled=[1]), "'controlled'"),
        (lambda: FiniteHorizonLQR(1, 1, 1, 0, 0, 1), "'R' must be positive definite"),
        (lambda: Observer(A, B, C, [1, 2, 3]), "'L' must be 2 x 1"),
        (lambda: LinearController.from_observer(MODEL, [-9, 0], [0, 0]), "feedback is not stable"),
        (lambda: LinearController.lqg(MODEL, 1, 1, 1, 0), "'measurement_noise'"),
        (lambda: hl.simulate(wired(x=b.Clock(), u=(StateFeedback([1, 2]), "x")), 1), "width 1"),
    ],
)
def test_what_does_not_fit_is_refused(make, message):
    with pytest.raises(hl.DiagramError, match=message):
        make()


def test_a_gain_that_is_all_rounding_is_given_up_on_early():
    from holdloop.design.optimal.piecewise import piecewise

    random, calls = np.random.default_rng(0), []

    def noise(times):
        calls.append(times)
        return random.normal(size=times.shape)

    with pytest.raises(hl.DesignError, match="does not fit"):
        piecewise(noise, 1.0)
    assert len(calls) < 200
