"""The option `atol`, and answers that do not depend on units."""

import json

import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp

import holdloop as hl
from holdloop import blocks as b
from support import ADAPTIVE, close, values_at, wired

in_any_unit = pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
with_any_solver = pytest.mark.parametrize("solver", ADAPTIVE)


def equations(text, **initial):
    states = [line.partition("'")[0].strip() for line in text.split(";")]
    return b.Equations(text, outputs=states, initial=initial)


def beside_a_slow_state(**entries):
    return wired(slow=equations("x' = -x / 100", x=1), **entries)


def ringing(unit):
    lag = b.StateSpace([[0, 1], [-1e4, -1]], [0, 1e4], [1, 0])
    return beside_a_slow_state(u=b.Step(5, after=unit), y=(lag, "u"))


def rung(t):
    s, w = np.maximum(np.asarray(t) - 5, 0), np.sqrt(9999.75)
    return 1 - np.exp(-s / 2) * (np.cos(w * s) + np.sin(w * s) / (2 * w))


@in_any_unit
@with_any_solver
def test_a_fast_motion_that_starts_late_is_resolved(unit, solver):
    result = hl.simulate(ringing(unit), 5.3, solver=solver)
    close(result["y"] / unit, rung(result.t), 1e-4)


@in_any_unit
@with_any_solver
def test_a_step_runs_down_a_long_chain(unit, solver):
    lags = {f"x{n + 1}": (b.TransferFunction([1], [1, 1]), f"x{n}") for n in range(30)}
    result = hl.simulate(beside_a_slow_state(x0=b.Step(1, after=unit), **lags), 60, solver=solver)
    close(result["x30"] / unit, special.gammainc(30, np.maximum(result.t - 1, 0)), 2e-5)
    assert result.stats["steps"] < 2000


@in_any_unit
def test_growth_from_zero_keeps_its_relative_accuracy(unit):
    d = beside_a_slow_state(x=equations(f"x' = x + {unit}"))
    close(values_at(d, "x", [1, 30]) / unit / np.expm1([1, 30]), 1, 2e-5)


@with_any_solver
def test_a_power_of_two_in_the_units_changes_no_bit(solver):
    def run(unit):
        d = wired(
            u=(b.Relay((-0.1 * unit, 0.2 * unit), unit, -unit), "y"),
            y=(b.TransferFunction([1], [1, 2, 2, 1], delay=0.3), "u"),
        )
        return hl.simulate(d, 30, solver=solver)["y"] / unit

    assert np.array_equal(run(2.0**-30), run(2.0**30))


def test_tiny_states_between_ordinary_signals():
    circuit = b.StateSpace([[-3e6, -1e15], [1, 0]], [1, 0], [0, 1e15])
    times, decay, w = np.linspace(0, 5e-6, 101), 1.5e6, np.sqrt(1e15 - 1.5e6**2)
    exact = 1 - np.exp(-decay * times) * (np.cos(w * times) + decay / w * np.sin(w * times))
    close(values_at(wired(u=b.Constant(1), y=(circuit, "u")), "y", times), exact, 5e-5)


def test_a_population_comes_back_from_the_brink():
    """Hutchinson's equation, against the method of steps on its logarithm."""
    d = wired(
        x=(b.Integrator(0.1), "rate"),
        past=(b.Delay(1, 0.1), "x"),
        rate=(b.Function(lambda x, past: 3.5 * x * (1 - past)), "x", "past"),
    )
    pieces = [lambda s: np.log([0.1])]
    for _ in range(25):
        before = pieces[-1]
        options = {"dense_output": True, "rtol": 1e-11, "atol": 1e-11, "args": (before,)}
        rate = lambda s, _, past: 3.5 * (1 - np.exp(past(s)))  # noqa: E731
        pieces.append(solve_ivp(rate, (0, 1), before(1), "DOP853", **options).sol)
    logarithms = [piece(1)[0] for piece in pieces]
    assert min(logarithms) < np.log(1e-10)
    close(np.log(values_at(d, "x", range(26))), logarithms, 2e-3)


@pytest.mark.parametrize("solver", ["auto", "stiff"])
@pytest.mark.parametrize(
    "text",
    [
        "z' = a * 0.1 * 10 - c; a' = cos(t); c' = cos(t)",
        "z' = sin(t) + sin(t + 2 * pi / 3) + sin(t - 2 * pi / 3)",
        "z' = a - sin(t); a' = cos(t)",
    ],
)
def test_a_state_that_holds_only_noise_does_not_stall_the_run(solver, text):
    result = hl.simulate(equations(text), 100, solver=solver)
    close(result["z"], 0, 1e-3)
    assert result.stats["steps"] < 10_000


@in_any_unit
def test_a_state_at_rest_keeps_its_own_tolerance_beside_a_huge_one(unit):
    loop = equations(f"a' = {0.3 * unit} - 3 * a + z; z' = {0.1 * unit} - a", a=0.1 * unit)
    close(hl.simulate(wired(huge=equations("x' = 0", x=1e12), p=loop), 100)["p.z"] / unit, 0, 1e-6)


def test_a_scale_that_is_found_too_late_is_named_with_a_remedy():
    d = beside_a_slow_state(bump=equations("x' = 1e-9 * exp(-((t - 5) / 0.15)**2)"))
    with pytest.warns(hl.HoldloopWarning, match=r"'bump.x'.*atol=\{'bump.x': 3e-19\}"):
        hl.simulate(d, 10, solver="stiff")
    area = values_at(d, "bump", [10], solver="stiff", atol={"bump.x": 3e-19})
    close(area / 0.15e-9, np.sqrt(np.pi), 1e-5)


def test_a_number_is_the_tolerance_of_every_state():
    coarse, fine = (hl.simulate(ringing(1e-9), 5.3, atol=atol) for atol in (1e-6, 1e-18))
    assert coarse.stats["steps"] < fine.stats["steps"] / 3
    close(fine["y"] / 1e-9, rung(fine.t), 1e-4)


@pytest.mark.parametrize(
    "atol",
    [
        {"inner": 1},
        {"inner/y": [1, 1]},
        {"inner/y.x": 1},
        {"inner": 1e-12, "inner/y.x[0]": 1, "inner/y.x[1]": 1},
    ],
)
def test_a_tolerance_is_given_by_subsystem_block_or_state(atol):
    inner = ringing(1e-9)
    inner.add("out", b.Outport(), "y")
    d = wired(inner=hl.Subsystem(inner))
    assert hl.simulate(d, 5.3, atol=atol).stats["steps"] < hl.simulate(d, 5.3).stats["steps"] / 3


@pytest.mark.parametrize(
    ("atol", "message"),
    [
        ({"slw": 1}, "'slw'.*neither.*Did you mean 'slow'"),
        ({"u": 1}, "'u'.*neither a continuous state"),
        ({"y": [1, 2, 3]}, "3 values for 'y', whose state has 2"),
        ({"y": 0}, "above 0, but for 'y'"),
        ({"y": "small"}, "'atol'"),
        ("automatic", "'atol'.*\"auto\", or a dict"),
        (0, "'atol'"),
    ],
)
def test_a_wrong_tolerance_is_refused(atol, message):
    with pytest.raises(hl.DiagramError, match=message):
        hl.simulate(ringing(1), 1, atol=atol)


def test_the_scales_are_part_of_a_snapshot(tmp_path):
    """A decay that has died away is not followed anew, as a motion of that size would be."""
    d = wired(p=equations("x' = v; v' = -400 * x - 2 * v", x=1))
    first, other = hl.Simulator(d), hl.Simulator(d, solver="rk45")
    first.advance(40)
    first.snapshot().save(tmp_path / "state.npz")
    other.restore(hl.Snapshot.load(tmp_path / "state.npz"))
    before = other.advance(40).stats["steps"]
    assert other.advance(50).stats["steps"] - before < 200


@pytest.mark.parametrize(("atol", "version"), [(1e-7, 1), ("auto", 2), ({"y": [1e-3, 1e-4]}, 2)])
def test_a_tolerance_is_saved_in_the_oldest_format_that_holds_it(tmp_path, atol, version):
    d = ringing(1)
    d.settings["atol"] = atol
    d.save(tmp_path / "d.json")
    assert json.loads((tmp_path / "d.json").read_text())["version"] == version
    result = hl.simulate(hl.load(tmp_path / "d.json"), 5.1)
    result.save(tmp_path / "result.npz")
    again = hl.simulate(hl.Result.load(tmp_path / "result.npz").diagram)
    assert np.array_equal(again["y"], hl.simulate(d, 5.1)["y"])


@pytest.mark.parametrize("start", [1e6, 1e12])
@in_any_unit
def test_a_huge_start_does_not_hide_what_follows(start, unit):
    covariance = equations(f"p' = {unit} - 1e4 * p**2 / {unit}", p=start * unit)
    result = hl.simulate(covariance, t_eval=[0.02])
    assert result["p"] / unit == pytest.approx(0.01 / np.tanh(2 + 0.01 / start), rel=1e-4)


def test_a_culture_that_is_all_but_killed_grows_again():
    d = wired(k=b.Step(5, -12, 12), rate=(b.Product(), "k", "n"), n=(b.Integrator(1e15), "rate"))
    close(values_at(d, "n", [10]) / 1e15, 1, 1e-4)
