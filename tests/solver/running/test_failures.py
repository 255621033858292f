"""A run that cannot go on says where, when and why, and keeps its record."""

import _thread
import threading

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from support import FIXED, close, over_solvers, wired


def failure(diagram, t_end, match, **options):
    with pytest.raises(hl.SimulationError, match=match) as caught:
        hl.simulate(diagram, t_end, **options)
    return caught.value


@over_solvers(0.3, FIXED)
@pytest.mark.parametrize("compile", [True, False])
def test_nan_is_not_clipped_but_blamed_where_it_arose(options, compile):
    d = wired(
        falling=b.Ramp(-1, initial=1),
        root=(b.Function(np.sqrt), "falling"),
        limit=(b.Saturation((0, 600)), "root"),
        x=(b.Integrator(), "limit"),
    )
    error = failure(d, 2, "'root'.*NaN.*'x'", compile=compile, **options)
    assert error.block == "root"
    close(error.time, 1, 1e-9)
    assert np.isfinite(error.result["x"]).all()


@pytest.mark.parametrize("sink", [b.Integrator(), b.UnitDelay(1)])
def test_nan_is_followed_back_through_a_hold(sink):
    d = wired(
        falling=b.Ramp(-1, initial=2.5),
        log=(b.Function(np.log), "falling"),
        held=(b.ZeroOrderHold(1), "log"),
        x=(sink, "held"),
    )
    error = failure(d, 5, "'log'")
    assert (error.time, error.block) == (3, "log")


def test_nan_that_only_reaches_the_record_gets_a_warning():
    d = wired(falling=b.Ramp(-1, initial=1), root=(b.Function(np.sqrt), "falling"))
    with pytest.warns(hl.HoldloopWarning, match="'root' is NaN, first at t = 1"):
        hl.simulate(d, 2)


def test_nan_that_is_written_out_means_missing():
    d = wired(t=b.Clock(), y=(b.Function(lambda t: np.nan if t > 1 else t, sample_time=1), "t"))
    assert np.isnan(hl.simulate(d, 2)["y"][-1])


@over_solvers(0.001)
def test_a_blow_up_names_its_block_and_time(options):
    d = wired(
        x=(b.Integrator(1), "square"), square=(b.Product(), "x", "x"), calm=(b.Integrator(), "x")
    )
    error = failure(d, 2, "'x'", **options)
    close(error.time, 1, 3e-3)
    assert error.result.t[-1] > 0.99


def test_an_unstable_fixed_step_is_an_error():
    d = wired(x=(b.Integrator(1), "rate"), rate=(b.Gain(-100), "x"))
    failure(d, 1000, "'x'.*shorter `dt`", solver="euler", dt=0.1)


def test_a_discrete_state_that_overflows():
    d = wired(x=(b.UnitDelay(1, 1), "more"), more=(b.Gain(1e100), "x"))
    assert failure(d, 10, "'x'").time == 3


class Overflowing(hl.Block):
    sample_time: float | None = None
    inputs = ("u",)

    def output(self, t, x, u):
        if u[0] > 2.5:
            raise OSError(f"the level is {u[0]:.1f}")
        return u


@over_solvers(0.3)
@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize(("sample_time", "time"), [(None, 2.5), (1, 3)])
def test_a_raise_counts_when_its_branch_is_taken(options, compile, sample_time, time):
    d = wired(t=b.Clock(), vessel=(Overflowing(sample_time), "t"))
    assert hl.simulate(d, 2, compile=compile, **options)["vessel"][-1] == 2
    error = failure(d, 5, f"'vessel'.*OSError: the level is {time:.1f}", compile=compile, **options)
    close(error.time, time)
    close(error.result.t[-1], time)
    assert isinstance(error.__cause__, OSError)


def test_endless_switching_is_an_error_and_no_hang():
    d = wired(relay=(b.Relay((-1e-8, 1e-8), off=1, on=-1), "x"), x=(b.Integrator(), "relay"))
    failure(d, 1000, "'relay'.*too often", record=[])


@pytest.mark.parametrize("compile", [True, False])
def test_ctrl_c_stops_a_run_and_keeps_the_record(compile):
    d = wired(u=b.Sine(), x=(b.Integrator(), "u"))
    simulator = hl.Simulator(d, solver="rk4", dt=1e-3, t_eval=[0, 1e7], compile=compile)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt) as caught:
        simulator.run()
    timer.join()
    assert list(caught.value.result.t) == [0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give `t_end`"),
        ({"t_end": -1}, "'t_end' must be greater"),
        ({"t_end": 1, "solver": "rk54"}, "Did you mean 'rk4"),
        ({"t_end": 1, "solver": "rk4"}, "needs `dt`"),
        ({"t_end": 1, "t_eval": [0, 2]}, "past t_end"),
        ({"t_eval": [1, 0]}, "rising order"),
        ({"t_end": 1, "record": ["tme"]}, "Did you mean 'time'"),
        ({"t_end": 1, "params": {"time.k": 1}}, "no parameter 'k'"),
        ({"t_end": 1e4, "dt": 1e-12}, "'dt'.*The limit is"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(hl.DiagramError, match=message):
        hl.simulate(wired(time=b.Clock()), **options)


def test_a_warning_points_at_the_line_that_started_the_run():
    d = wired(t=b.Clock(), y=(b.Function(lambda t: float(f"{t[0]}")), "t"))
    with pytest.warns(hl.HoldloopWarning, match="plain Python") as caught:
        hl.simulate(d, 1)
    assert caught[0].filename == __file__
