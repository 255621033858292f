import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, interpolate

import holdloop as hl
from holdloop import blocks, design
from holdloop.library import GPC, ContinuousGPC

NUM, DEN = [1], [1, 2, 1]


def run(gpc, times, delay=0.0, disturbance=0.0, den=DEN):
    d = hl.Diagram()
    d.add("w", blocks.Constant(1))
    d.add("gpc", gpc, "w", "y")
    d.add("plant", blocks.TransferFunction(NUM, den, delay=delay), "gpc")
    d.add("disturbance", blocks.Step(3.2, after=disturbance))
    d.add("y", blocks.Sum("++"), "plant", "disturbance")
    return hl.simulate(d, t_eval=times, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    ("delay", "options"),
    [
        (0, {"limits": (-1.2, 1.2), "move_limits": (-0.8, 0.8)}),
        (0.7, {"c": [1, -0.6], "output_limits": (None, 1.01), "soft": 50, "monotone": True}),
    ],
)
def test_a_staircase_with_a_sampled_cost_is_gpc(delay, options):
    model = design.gpc_model(control.tf(NUM, DEN), 0.5, delay=delay)
    sampled = GPC(*model, 1, 8, 3, 0.05, 0.5, **options)
    spline = ContinuousGPC(
        NUM, DEN, 8, 3, 0.05, 0.5, delay=delay, degree=0, cost="sampled", **options
    )
    times = np.arange(0, 8, 0.25)
    found, expected = (run(each, times, delay, 0.3)["gpc"] for each in (spline, sampled))
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(("degree", "delay"), [(1, 0), (2, 0.7), (3, 1.0)])
def test_the_first_piece_is_that_of_the_best_spline(degree, delay):
    h, horizon, moves, weight = 0.5, 10, 4, 0.2
    t = np.linspace(0, horizon * h, 5001)
    knots = h * np.arange(-degree, horizon + degree + 1)
    splines = [
        interpolate.BSpline(knots, 1.0 * (np.arange(horizon + degree) >= degree + move), degree)
        for move in range(moves)
    ]
    inputs = np.array([spline(t) for spline in splines])
    late = np.where(t > delay, [spline(t - delay) for spline in splines], 0)
    plant = control.tf(NUM, DEN)
    y = np.array([control.forced_response(plant, t, u).y[0] for u in late])
    middles = (t[1:] + t[:-1]) / 2
    slopes = np.array([spline(middles, 1) for spline in splines])
    hessian = integrate.simpson(y[:, None] * y, t) + weight * slopes @ slopes.T * t[1]
    best = np.linalg.solve(hessian, integrate.simpson(y, t)) @ inputs

    gpc = ContinuousGPC(NUM, DEN, horizon, moves, weight, h, delay=delay, degree=degree)
    result = run(gpc, t[:501:50], delay)
    assert_allclose(result["gpc"], best[:501:50], atol=1e-6)
    assert not result.stats["python_blocks"]


def test_limits_hold_between_the_samples_and_no_offset_stays():
    gpc = ContinuousGPC(NUM, [1, 1, 0], 12, 6, 0.01, 0.5, (-0.3, 0.4), (-0.2, 0.2), degree=3)
    result = run(gpc, np.linspace(0, 25, 2501), disturbance=-0.3, den=[1, 1, 0])
    u, slope = result["gpc"], np.diff(result["gpc"]) / 0.01
    assert u.max() == pytest.approx(0.4, abs=1e-9)
    assert u.min() >= -0.3 - 1e-9
    assert np.abs(slope).max() == pytest.approx(0.2 / 0.5, abs=1e-4)
    assert result["y"][-1] == pytest.approx(1, abs=1e-4)


def test_the_output_is_limited_between_the_samples():
    gpc = ContinuousGPC(NUM, DEN, 6, 4, 0.001, 1.5, degree=0)
    times = np.arange(0, 9, 1.5 / 4)
    assert run(gpc, times)["y"].max() > 1.02
    assert run(gpc.replace(output_limits=(None, 1.01)), times)["y"].max() == pytest.approx(1.01)


def test_before_its_first_hit_it_gives_the_initial_input():
    gpc = ContinuousGPC(NUM, DEN, 6, 2, 1, 1, degree=2, offset=0.5, initial=0.3)
    assert_allclose(run(gpc, [0, 0.25, 0.5])["gpc"], 0.3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"num": [1, 0, 1]}, "more poles than zeros"),
        ({"num": [1, 0]}, "gain is zero"),
        ({"den": [1, 0, np.pi**2]}, "cannot be told from samples"),
        ({"den": [1, -1], "horizon": 40}, "too unstable for this horizon"),
        ({"delay": 6}, "longer than the delay"),
        ({"control_horizon": 7}, "at least 'control_horizon'"),
        ({"c": np.poly([0.5] * 4)}, "degree 3 at most"),
    ],
)
def test_bad_settings_are_refused(changes, words):
    with pytest.raises(hl.DiagramError, match=words):
        ContinuousGPC(NUM, DEN, 6, 2, 1, 1).replace(**changes)
