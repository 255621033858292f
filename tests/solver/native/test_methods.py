"""The integration methods, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import holdloop as hl
from holdloop import blocks as b
from support import ADAPTIVE, close, values_at, wired


class Ode(hl.Block):
    rates: object
    start: np.ndarray

    def initial_state(self):
        return self.start

    def derivative(self, t, x):
        return self.rates(t, x)


def ode(rates, start):
    return wired(x=Ode(rates, start))


def second_order(t, x):
    return [(1 - x[1] - 3 * x[0]) / 2, x[0]]


def test_the_published_runge_kutta_table():
    table = values_at(ode(second_order, [0, 0]), "x", [0.5, 2, 4.5, 10], solver="rk4", dt=0.5)
    published = [(0.1720378, 0.0491536), (0.2323444, 0.3997614), (0.0066935, 0.9865671)]
    close(table[[0, 1, 3]], published, 2e-7)
    close(table[2, 0], 0.0942601, 2e-7)


@pytest.mark.parametrize(("solver", "expected"), [("euler", 0.4296875), ("heun", 0.4075298)])
def test_the_lower_orders_on_the_same_problem(solver, expected):
    close(
        values_at(ode(second_order, [0, 0]), "x", [2], solver=solver, dt=0.5)[0, 1], expected, 1e-7
    )


def bernoulli(t, x):
    return -(x**2) * (1 + t)


def bernoulli_solution(t):
    return 1 / (1 + t + t**2 / 2)


def order_of(solver, times):
    """With a loose tolerance, `dt` alone sets the steps of any solver."""
    d, steps, errors = ode(bernoulli, [1]), [0.04, 0.02, 0.01], []
    for dt in steps:
        found = values_at(d, "x", times, solver=solver, dt=dt, rtol=0.1, atol=0.1)
        errors.append(np.abs(found - bernoulli_solution(times)).max())
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    ("solver", "order"), [("euler", 1), ("heun", 2), ("rk4", 4), ("rk23", 3), ("rk45", 5)]
)
def test_each_method_has_its_order_between_its_steps_too(solver, order):
    assert order_of(solver, np.array([2.0])) > order - 0.25
    assert order - 0.25 < order_of(solver, np.linspace(0, 2, 1777)) < order + 0.5


def test_the_stiff_method_has_order_five_at_its_steps_and_four_between():
    d, steps, errors = ode(lambda t, x: [x[1], -x[0]], [1, 0]), [0.4, 0.2, 0.1], []
    for dt in steps:
        end = values_at(d, "x", [20], solver="stiff", dt=dt, rtol=0.1, atol=0.1)[0]
        errors.append(np.hypot(*(end - [np.cos(20), -np.sin(20)])))
    close(np.polyfit(np.log(steps), np.log(errors), 1)[0], 5, 0.1)
    assert order_of("stiff", np.linspace(0, 2, 1777)) > 3.75


@pytest.mark.parametrize("solver", ADAPTIVE)
@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-8, 1e-10])
def test_the_error_follows_the_tolerance(solver, rtol):
    times = np.linspace(0, 5, 301)
    found = values_at(ode(bernoulli, [1]), "x", times, solver=solver, rtol=rtol, atol=rtol / 1000)
    close(found, bernoulli_solution(times), 5 * rtol)


def robertson(t, x):
    slow, back, fast = 0.04 * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return [back - slow, slow - back - fast, fast]


def van_der_pol(t, x):
    return [x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]]


def oregonator(t, x):
    first = 77.27 * (x[1] + x[0] * (1 - 8.375e-6 * x[0] - x[1]))
    return [first, (x[2] - (1 + x[0]) * x[1]) / 77.27, 0.161 * (x[0] - x[2])]


def kepler(t, x):
    return np.concatenate([x[2:], -x[:2] / np.linalg.norm(x[:2]) ** 3])


def brusselator(t, x):
    return [1 + x[0] ** 2 * x[1] - 4 * x[0], 3 * x[0] - x[0] ** 2 * x[1]]


@pytest.mark.parametrize(
    ("rates", "start", "times", "solvers"),
    [
        (robertson, [1, 0, 0], np.logspace(-3, 8, 23), ("auto", "stiff")),
        (van_der_pol, [2, 0], np.linspace(0, 3000, 7), ("auto", "stiff")),
        (oregonator, [1, 2, 3], np.linspace(0, 360, 13), ("auto", "stiff")),
        (kepler, [0.4, 0, 0, 2], np.linspace(0, 12, 25), ADAPTIVE),
        (brusselator, [1.5, 3], np.linspace(0, 20, 25), ADAPTIVE),
    ],
)
def test_standard_problems_agree_with_scipy(rates, start, times, solvers):
    expected = solve_ivp(rates, (0, times[-1]), start, "LSODA", times, rtol=1e-12, atol=1e-16).y.T
    for solver in solvers:
        found = values_at(ode(rates, start), "x", times, solver=solver, rtol=1e-10, atol=1e-14)
        np.testing.assert_allclose(
            found, expected, rtol=2e-6, atol=1e-7 * np.abs(expected).max(0).min()
        )


@pytest.mark.parametrize("solver", ["auto", "stiff"])
def test_a_very_stiff_step_is_right_in_its_middle_too(solver):
    d = ode(lambda t, x: -1e8 * (x - np.sin(t)) + np.cos(t), [0])
    result = hl.simulate(d, t_eval=np.linspace(0, 100, 2001), solver=solver)
    close(result["x"], np.sin(result.t), 3e-6)
    assert result.stats["steps"] < 2000


def test_auto_moves_to_the_stiff_method_and_back():
    def rates(t, x):
        return np.where(t < 10, -1e6, -1.0) * (x - np.sin(t)) + np.cos(t)

    simulator = hl.Simulator(ode(rates, [0]))
    stiff, later = simulator.advance(10).stats, simulator.advance(200)
    assert stiff["stiff_steps"] > 0.5 * stiff["steps"]
    assert (
        later.stats["stiff_steps"] - stiff["stiff_steps"]
        < 30
        < later.stats["steps"] - stiff["steps"]
    )
    close(later["x"], np.sin(later.t), 1e-5)


def test_auto_stays_explicit_where_that_is_cheap():
    assert hl.simulate(ode(brusselator, [1.5, 3]), 200).stats["stiff_steps"] == 0


@pytest.mark.parametrize("shape", [(2000,), (24, 24)])
def test_a_large_heat_equation_decays_at_its_exact_rate(shape):
    def rates(t, x):
        padded = np.pad(x.reshape(shape), 1)
        inner = (slice(1, -1),) * len(shape)
        sums = sum(np.roll(padded, s, axis)[inner] for axis in range(len(shape)) for s in (1, -1))
        return (sums.ravel() - 2 * len(shape) * x) * (shape[0] + 1) ** 2

    wave = np.sin(np.pi * np.arange(1, shape[0] + 1) / (shape[0] + 1))
    start = (np.outer(wave, wave) if len(shape) > 1 else wave).ravel()
    rate = len(shape) * (2 * (shape[0] + 1) * np.sin(np.pi / 2 / (shape[0] + 1))) ** 2
    result = hl.simulate(ode(rates, start), t_eval=[0.3], solver="stiff")
    close(result["x"][0], start * np.exp(-0.3 * rate), 1e-7)
    assert result.stats["steps"] < 100


def test_a_dense_stiff_matrix_equation():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(14, 14)))[0]
    rates = np.logspace(0, 6, 14)
    weights = basis * rates @ basis.T

    def riccati(t, x):
        P = x.reshape(14, 14)
        return weights @ weights - P @ P

    result = hl.simulate(
        ode(riccati, np.zeros(196)), t_eval=[1], solver="stiff", rtol=1e-8, atol=1e-6
    )
    close(result["x"].reshape(14, 14), basis * (rates * np.tanh(rates)) @ basis.T, 1e-3)
    assert result.stats["steps"] < 2000


@pytest.mark.parametrize("solver", ADAPTIVE)
def test_two_tanks_level_out_at_a_point_of_infinite_slope(solver):
    def rates(t, x):
        flow = 0.5 * (np.sqrt(max(x[0] - x[1], 0)) - np.sqrt(max(x[1] - x[0], 0)))
        return [-flow, flow / 3]

    result = hl.simulate(ode(rates, [0, 4]), t_eval=[100], solver=solver)
    close(result["x"], 3, 1e-5)
    assert result.stats["steps"] < 200_000


def test_t_eval_does_not_change_the_steps():
    d = ode(brusselator, [1.5, 3])
    plain, sampled = hl.simulate(d, 20), hl.simulate(d, t_eval=np.linspace(0, 20, 1001))
    assert plain.stats == sampled.stats
    assert np.array_equal(plain["x"][-1], sampled["x"][-1])


@pytest.mark.parametrize("signal", ["u", "x"])
def test_the_default_record_plots_smoothly(signal):
    result = hl.simulate(wired(u=b.Sine(period=2 * np.pi), x=(b.Integrator(-1), "u")), 200)
    times = np.linspace(0, 200, 20_001)
    exact = np.sin(times) if signal == "u" else -np.cos(times)
    close(np.interp(times, result.t, result[signal]), exact, 0.005)


def test_a_fast_transfer_function_is_as_accurate_as_a_slow_one():
    speed = 1e6
    d = wired(u=b.Constant(1), y=(b.TransferFunction([speed**4], np.poly([-speed] * 4)), "u"))
    s = np.linspace(0, 10, 21)
    close(values_at(d, "y", s / speed), 1 - np.exp(-s) * (1 + s + s**2 / 2 + s**3 / 6), 2e-6)


@pytest.mark.parametrize("solver", ["stiff", "auto"])
@pytest.mark.parametrize("stiffness", [1e6, 1e12, 1e18])
def test_a_state_moves_on_when_its_stiffness_is_switched_off(solver, stiffness):
    clamp = b.Equations(
        "x' = 1 if t >= 1 else k * (1 - x); v' = cos(t)", outputs=["x"], constants={"k": stiffness}
    )
    close(values_at(wired(clamp=clamp), "clamp", [3], solver=solver), [3], 1e-5)
