from concurrent.futures import ThreadPoolExecutor

import casadi
import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import holdloop as hl
from holdloop import blocks, design, library
from holdloop.library import GPC

A, B = [1, -0.5], [0.4, 0.1]
LAGS = [1, -2 / np.e, np.e**-2], [1 - 2 / np.e, np.e**-2]  # 1 / (s + 1)², sampled at 1
SWINGING = [1, -1.5, 0.8], [0, 0.2, 0.1]


def loop(gpc, setpoint=None, disturbance=None, plant=None):
    size = max(len(gpc.a), len(gpc.b) + 1)
    num, den = (np.pad(p, (0, size - len(p))) for p in ([0, *gpc.b], gpc.a))
    d = hl.Diagram()
    d.add("w", setpoint or blocks.Constant(1))
    d.add("gpc", gpc, "w", "y")
    d.add("plant", plant or blocks.TransferFunction(num, den, sample_time=1), "gpc")
    d.add("disturbance", disturbance or blocks.Constant(0))
    d.add("y", blocks.Sum("++"), "plant", "disturbance")
    return d


def run(gpc, samples, *parts, compile=False, **named):
    times = np.arange(samples + 0.0)
    return hl.simulate(loop(gpc, *parts, **named), t_eval=times, compile=compile)


def test_without_limits_it_is_compiled_and_is_its_polynomials():
    settings, options = (*LAGS, 2, 8, 3, 0.3), {"c": [1, -0.8], "output_filter": [2, -1]}
    gpc, law = GPC(*settings, 1, **options), design.gpc_law(*settings, **options)
    for name, found in gpc.polynomials._asdict().items():
        assert_allclose(found, getattr(law, name), atol=1e-12)
    result = run(gpc, 30, blocks.Step(2), blocks.Sine(0.3, period=7), compile=True)
    assert not result.stats["python_blocks"]
    integrating = np.convolve(law.R, [1, -1])
    u = lfilter(law.T, integrating, result["w"]) - lfilter(law.S, integrating, result["y"])
    assert_allclose(result["gpc"], u, atol=1e-10)
    assert not result["gpc.status"].any()


def test_its_linear_model_has_the_poles_of_its_polynomials():
    model = hl.linearize(loop(GPC(A, B, 1, 3, 2, 0, 1)), inputs="w", outputs="y")
    poles = model.poles()
    assert_allclose(poles[np.abs(poles) > 0.01], [-0.205534], atol=1e-6)
    assert control.dcgain(model) == pytest.approx(1)


def test_the_textbook_example_with_limits():
    gpc = GPC(A, B, 1, 3, 2, 0, 1, limits=(-1.2, 1.2), move_limits=(-0.8, 0.8))
    result = run(gpc, 5, compile=True)
    assert_allclose(result["gpc"], [0.8, 1.2, 1.2, 1, 1], atol=1e-9)
    assert_allclose(result["y"], [0, 0.32, 0.72, 0.96, 1], atol=1e-9)


def test_the_bundled_study():
    result = hl.simulate(library.example("linear-gpc"), t_eval=np.arange(16.0), rtol=1e-9)
    first = {"horizon 2": 2.030594, "horizon 5": 1.255178, "horizon 20": 1.042050}
    first |= {"weight 0": 2.502650, "weight 1e-1": 0.742244, "weight 1": 0.462428}
    for name, move in first.items():
        assert result[name][0] == pytest.approx(move, abs=1e-6)
        assert result[f"y, {name}"][-1] == pytest.approx(1, abs=0.01)
    assert_allclose(result["weight 0"][:5], [2.502650, 0.661303, 1, 1, 1], atol=1e-6)


def best_input(gpc, past_u, offset, w, direction):
    """By qpOASES, from simulations of the plant, on which a constant offset is known."""
    now, nu, n2 = len(past_u), gpc.nu, gpc.n2
    last = past_u[-1] if now else 0.0
    moves, excess = casadi.SX.sym("moves", nu), casadi.SX.sym("excess", n2, 3)
    u = [*past_u, *(last + casadi.sum1(moves[: min(j + 1, nu)]) for j in range(n2))]
    pulse = lfilter(gpc.b, gpc.a, np.eye(1, len(u))[0])
    y = [offset + sum(pulse[k - 1 - i] * u[i] for i in range(k)) for k in range(len(u) + 1)]
    cost = sum((y[now + j] - w[j - 1]) ** 2 for j in range(gpc.n1, n2 + 1))
    cost += gpc.move_weight * casadi.sumsqr(moves) + (gpc.soft or 1) * casadi.sumsqr(excess)
    rows = [(moves[j], *gpc.move_limits) for j in range(nu)]
    rows += [(u[now + j], *gpc.limits) for j in range(nu)]
    for j in range(np.flatnonzero(gpc.b)[0], n2):
        ahead, give = y[now + j + 1], excess[j, :] * bool(gpc.soft)
        rows.append((ahead + give[0], *gpc.output_limits))
        if gpc.no_overshoot:
            rows.append((direction * (w[-1] - ahead) + give[1], 0, np.inf))
        if gpc.monotone:
            rows.append((direction * (ahead - y[now + j]) + give[2], 0, np.inf))
    values, low, high = zip(*rows, strict=True)
    problem = {"x": casadi.veccat(moves, excess), "f": cost, "g": casadi.vertcat(*values)}
    solver = casadi.qpsol("qp", "qpoases", problem, {"printLevel": "none"})
    return last + float(solver(lbg=np.array(low), ubg=np.array(high))["x"][0])


@pytest.mark.parametrize("seed", range(8))
def test_random_problems_agree_with_an_independent_solver(seed):
    random = np.random.default_rng(seed)
    a = np.poly(random.uniform(0.2, 0.9, 2))
    b = np.append(np.zeros(seed % 3), random.uniform(0.2, 1, 2))
    sign = (-1) ** seed
    gpc = GPC(
        a, b * a.sum() / b.sum(), 1 + seed % 2, 8, 3, random.uniform(0, 0.1), 1,
        limits=(-1.6, 1.6), move_limits=(-0.7, 0.6), output_limits=(-0.9, 0.8),
        soft=[None, 5.0][seed // 2 % 2], no_overshoot=seed > 5, monotone=seed > 5, c=[1, -0.5],
    )  # fmt: skip
    result = run(gpc, 7, blocks.Constant(sign))
    u, directions = list(result["gpc"]), np.sign(sign - result["y"])
    expected = [best_input(gpc, u[:k], 0, [sign] * 8, directions[k]) for k in range(7)]
    assert_allclose(u, expected, atol=1e-6)
    assert abs(u[0] - sign * gpc.polynomials.T[0]) > 0.05  # the limits matter


@pytest.mark.parametrize("limits", [None, (-0.1, 1.1)])
def test_it_acts_ahead_of_a_previewed_step(limits):
    gpc = GPC(*LAGS, 1, 6, 3, 0.1, 1, limits)
    result = run(gpc, 10, gpc.preview(blocks.Step(7)), compile=True)
    u = list(result["gpc"])
    expected = [best_input(gpc, u[:k], 0, 1.0 * (np.arange(6) + k >= 6), 1) for k in range(10)]
    assert_allclose(u, expected, atol=1e-7)
    assert result["y"][6] > 0.1
    assert bool(result.stats["python_blocks"]) == bool(limits)


def test_the_filtered_setpoint_and_the_output_filter_give_one_response_here():
    for options in ({"setpoint_filter": 0.6}, {"output_filter": [1, -0.6]}):
        result = run(GPC(A, B, 1, 4, 4, 0, 1, **options), 8)
        assert_allclose(result["y"], 1 - 0.6 ** np.arange(8), atol=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_overshoot_and_turning_back_can_be_forbidden(sign):
    gpc = GPC(*SWINGING, 1, 12, 6, 3, 1)
    free, below, steady = (
        sign * run(gpc.replace(**options), 40, blocks.Constant(sign))["y"]
        for options in ({}, {"no_overshoot": True}, {"monotone": True, "no_overshoot": True})
    )
    assert free.max() > 1.005
    assert below.max() < 1 + 1e-6
    assert np.diff(steady).min() > -1e-6
    assert_allclose([below[-1], steady[-1]], 1, atol=1e-3)


@pytest.mark.parametrize("size", [0.1, 0.3, 0.7, 1.1, 3, 70, -0.1, -0.3, -0.7, -1.1, -3, -70])
def test_touching_the_setpoint_does_not_allow_an_overshoot(size):
    gpc = GPC(*SWINGING, 1, 12, 6, 3, 1, no_overshoot=True)
    y = run(gpc, 120, blocks.Step(60, before=size, after=0))["y"] / size
    assert y.max() < 1 + 1e-6 and y[60:].min() > -1e-6
    assert_allclose(y[[59, -1]], [1, 0], atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"limits": (290, 310)}])
def test_it_starts_at_rest_in_real_units_and_leaves_no_offset(options):
    gpc = GPC(*LAGS, 1, 8, 2, 0.5, 1, c=[1, -0.5], operating_point={"u": 300, "y": 30}, **options)
    d = hl.Diagram()
    d.add("gpc", gpc, measurement="y")
    d.add("deviation", blocks.Sum("+-"), "gpc", "rest")
    d.add("rest", blocks.Constant(300))
    d.add("plant", blocks.TransferFunction([1.3], [1, 2, 1]), "deviation")
    d.add("level", blocks.Step(5, before=30, after=31.3))
    d.add("y", blocks.Sum("++"), "plant", "level")
    u = hl.simulate(d, t_eval=np.arange(60.0))["gpc"]
    assert_allclose(u[:5], 300, atol=1e-10)
    assert u[-1] == pytest.approx(299, abs=1e-5)


def test_the_first_measurement_is_no_disturbance():
    gpc = GPC(*LAGS, 1, 8, 2, 0.5, 1, c=[1, -0.5])
    shifted = run(gpc, 8, blocks.Constant(51), blocks.Constant(50))
    assert_allclose(shifted["gpc"], run(gpc, 8)["gpc"], atol=1e-10)


def pushed_out(on_failure):
    """From t = 3 on, no input within its limits gets the output below its bound in time."""
    gpc = GPC([1], [1], 1, 3, 1, 1, 1, (-1, 1), output_limits=(None, 2), on_failure=on_failure)
    return run(gpc, 8, blocks.Constant(0), blocks.Pulse(3, 2.5, amplitude=5))


def test_an_infeasible_problem_stops_the_run_and_names_time_and_limits():
    words = (
        r"infeasible.*upper bound 2 of 'output_limits' 1 sample ahead.*lower bound -1 of 'limits'"
    )
    with pytest.raises(hl.SimulationError, match=words) as caught:
        pushed_out("stop")
    assert caught.value.time == 3


@pytest.mark.parametrize(("on_failure", "u"), [("hold", 0), ("soften", -1)])
def test_a_fallback_keeps_to_the_limits_and_shows_in_the_status(on_failure, u):
    with pytest.warns(UserWarning, match="t = 3, the problem is infeasible") as warnings:
        result = pushed_out(on_failure)
    assert len(warnings) == 1
    assert_allclose(result["gpc"][3:6], u, atol=1e-9)
    assert result["gpc.status"].tolist() == [0, 0, 0, 1, 1, 1, 0, 0]


class Dropout(hl.Block):
    sample_time: float = 1.0

    def output(self, t, x):
        return np.where(t == 2, np.nan, 0.0)


@pytest.mark.filterwarnings("ignore:.*not finite")
@pytest.mark.parametrize("limits", [None, (-5, 5)])
def test_a_lost_measurement_is_never_applied_or_remembered(limits):
    gpc = GPC(*LAGS, 1, 8, 2, 1, 1, limits, c=[1, -0.5], on_failure="hold")
    result = run(gpc, 5, disturbance=Dropout(), compile=True)
    u = list(result["gpc"])
    assert result["gpc.status"].tolist() == [0, 0, 2, 0, 0]
    assert u[2] == u[1]
    assert u[3] == pytest.approx(best_input(gpc, u[:3], 0, [1] * 8, 1), abs=1e-8)
    with pytest.raises(hl.SimulationError, match="not finite"):
        run(gpc.replace(on_failure="stop"), 5, disturbance=Dropout(), compile=True)


def test_runs_share_no_warm_start():
    gpc = GPC(*SWINGING, 1, 12, 6, 0.1, 1, (-1, 1), (-0.2, 0.2))
    d = loop(gpc, blocks.Sine(2, period=23))
    simulator = hl.Simulator(d)
    runs = [simulator.run(60), simulator.run(60)]
    with ThreadPoolExecutor(2) as pool:
        runs += pool.map(lambda _: hl.simulate(d, 60), range(2))
    assert len({result["gpc"].tobytes() for result in runs}) == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"limits": (1, -1)}, "'limits' must have its lower limit"),
        ({"limits": ([0, 0], [1, 1])}, "two numbers"),
        ({"move_limits": (0.1, 1)}, "stay as it is"),
        ({"n1": 3}, "Hessian is singular"),
        ({"nu": 4}, "must not exceed 'n2'"),
        ({"b": [0, 0, 0, 1]}, "first shows in the output"),
        ({"c": [1, -2]}, "'c' must be stable"),
        ({"setpoint_filter": 1}, "below 1"),
        ({"operating_point": {"u": [1, 2]}}, "'operating_point' has 2 values"),
        ({"a": [1, -50], "n2": 500, "nu": 1}, "overflow"),
        ({"a": [1, -2], "n2": 40, "move_weight": 1}, "too unstable for this horizon"),
    ],
)
def test_bad_settings_are_refused_when_it_is_made(changes, words):
    with pytest.raises(hl.DiagramError, match=words):
        GPC(A, B, 1, 3, 2, 0, 1).replace(**changes)


def test_a_setpoint_of_another_width_is_refused():
    with pytest.raises(hl.DiagramError, match="width 2, but must have 1, or 3 for a preview"):
        run(GPC(A, B, 1, 3, 2, 0, 1), 2, blocks.Constant([1, 1]))


def test_a_short_sample_time_loses_no_accuracy_to_long_division():
    settings = (*design.gpc_model(control.tf(1, np.poly([-1] * 4)), 0.02), 1, 400, 20, 1)
    found = GPC(*settings, 0.02).polynomials
    assert found.S.sum() == pytest.approx(found.T.sum(), rel=1e-5)  # or there is an offset
    assert_allclose(found.S, design.gpc_law(*settings).S, rtol=1e-7)
