"""A run finds out a trace that is wrong, wherever in the run that shows."""

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from method_support import as_in_python, fed
from support import close, wired


def misleading(u):
    """Above 5,000 it asks what no stand-in can answer truly."""
    return 2 * u if u[0] > 5000 and u[0].__class__.__name__ == "float64" else u


ROWS = [10, 20, 6000, 30, 40]


def test_the_run_starts_again_in_plain_python():
    with pytest.warns(hl.HoldloopWarning, match=r"`output` of block 'y'.*at t = 2.*starts again"):
        assert "other numbers" in as_in_python(misleading, ROWS, compiled=False)


def test_a_selection_without_a_branch_is_checked_too():
    def disguised(u):
        return np.where(u > 5000, u[0].__class__.__name__ == "float64", u)

    with pytest.warns(hl.HoldloopWarning, match="at t = 2"):
        as_in_python(disguised, ROWS, compiled=False)


@pytest.mark.filterwarnings("ignore:The continuous block")
def test_a_continuous_method_is_checked_where_it_switches():
    wave = b.Sine(6000, period=4)
    d = wired(u=wave, y=(b.Function(misleading), "u"))
    with pytest.warns(hl.HoldloopWarning, match="starts again"):
        close(hl.simulate(d, t_eval=[1, 4])["y"], [12000, 0], 1e-6)


def test_a_later_run_checks_the_branch_that_it_is_the_first_to_take():
    d = wired(u=b.Step(2, 10, 20), y=(b.Function(misleading, sample_time=1), "u"))
    simulator = hl.Simulator(d, tunable=["u.after"])
    assert not simulator.run(4).stats["python_blocks"]
    with pytest.warns(hl.HoldloopWarning, match="starts again"):
        assert simulator.run(4, params={"u.after": 7000.0})["y"][-1] == 14000


def test_what_has_left_the_run_is_not_taken_back(tmp_path):
    message, sent = "At t = 2, `output` of block 'y'.*cannot be taken back", []
    simulator = hl.Simulator(fed(misleading, ROWS))
    simulator.advance(1.5)
    with pytest.raises(hl.SimulationError, match=message):
        simulator.advance(4)
    simulator.reset()
    assert simulator.advance(2.5)["y"][-1] == 12000

    with pytest.raises(hl.SimulationError, match=message):
        hl.Simulator(fed(misleading, ROWS)).stream(tmp_path / "run.csv", 4)

    d = fed(misleading, ROWS)
    d.add("device", b.Function(lambda u: sent.append(u[0]) or u, sample_time=1, offset=0.5), "y")
    with pytest.raises(hl.SimulationError, match=message):
        hl.simulate(d, 4)
    assert sent == [10, 20]


@pytest.mark.parametrize(
    "function",
    [
        lambda u: np.sum(u * np.pi) - np.pi * np.sum(u[::-1]),
        lambda u: np.linalg.solve([[1, 1], [1, 1 + 1e-9 * u[0]]], u[:2]),
        lambda u: np.floor(u @ np.full(40, 0.1)),
    ],
)
def test_rounding_is_no_difference(function):
    rows = np.random.default_rng(2).integers(1, 9, (40, 40))
    assert not hl.simulate(fed(function, rows), 39).stats["python_blocks"]


def test_a_huge_constant_hides_no_difference():
    with pytest.warns(hl.HoldloopWarning, match="starts again"):
        as_in_python(lambda u: np.minimum(misleading(u), 1e300), ROWS, compiled=False)


def test_a_continuous_raise_on_nan_needs_no_event():
    def root(u):
        if np.isnan(value := np.sqrt(u[0])):
            raise RuntimeError("dry")
        return value

    d = wired(level=b.Ramp(-1, initial=1), y=(b.Function(root), "level"))
    with pytest.raises(hl.SimulationError, match=r"'y'.*dry"):
        hl.simulate(d, 3)
