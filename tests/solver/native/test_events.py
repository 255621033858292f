"""Crossings, resets and sliding."""

import math

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from support import ADAPTIVE, FIXED, Ball, Tank, close, over_solvers, values_at, wired


def integral_of(function, **more):
    return wired(t=b.Clock(), f=(b.Function(function), "t"), x=(b.Integrator(), "f"), **more)


@over_solvers(0.5, FIXED)
@pytest.mark.parametrize("compile", [True, False])
def test_no_window_of_a_sine_is_stepped_over(options, compile):
    d = integral_of(lambda t: 1 if np.sin(t) > 0.9 else 0)
    result = hl.simulate(d, 1000, compile=compile, **options)
    close(result["x"][-1], 159 * (math.pi - 2 * math.asin(0.9)), 1e-9)
    assert [event.block for event in result.events] == ["f"] * 318
    close(result.events[0].time, math.asin(0.9), 1e-14)


def test_a_very_narrow_window_is_found():
    d = integral_of(lambda t: np.where(np.sin(t) > 0.99999, 1.0, 0.0))
    close(hl.simulate(d, 1000)["x"][-1], 159 * (math.pi - 2 * math.asin(0.99999)), 1e-8)


@over_solvers(0.01)
def test_no_window_of_a_kink_is_stepped_over(options):
    d, edge = integral_of(lambda t: np.maximum(np.sin(t) - 0.9, 0)), math.asin(0.9)
    window = 2 * math.cos(edge) - 0.9 * (math.pi - 2 * edge)
    close(hl.simulate(d, 100, **options)["x"][-1], 16 * window, 3e-5)


@over_solvers(10, FIXED)
def test_two_thresholds_inside_one_step(options):
    d = wired(
        one=b.Constant(1),
        x=(b.Integrator(), "one"),
        inside=(b.Function(lambda x: (x > 4) & (x < 4.001)), "x"),
        total=(b.Integrator(), "inside"),
    )
    result = hl.simulate(d, 10, **options)
    close(result["total"][-1], 0.001)
    close([event.time for event in result.events], [4, 4.001])


@over_solvers(0.3, FIXED)
@pytest.mark.parametrize(
    ("function", "integral"),
    [(np.floor, 6 + 2), (np.ceil, 10 + 2.5), (np.rint, 10), (lambda t: t // 2, 3)],
)
def test_steps_of_a_moving_value(options, function, integral):
    close(hl.simulate(integral_of(function), 4.5, **options)["x"][-1], integral)


def test_a_sawtooth():
    close(hl.simulate(integral_of(lambda t: t % 0.7), 70)["x"][-1], 100 * 0.7**2 / 2, 1e-10)


@over_solvers(0.05)
def test_simultaneous_events_are_all_taken(options):
    result = hl.simulate(wired(a=Ball(), b=Ball(), c=Ball(restitution=0.8)), 0.6, **options)
    assert [(event.block, event.kind) for event in result.events] == [(n, "reset") for n in "abc"]
    close([event.time for event in result.events], math.sqrt(2 / 9.81))


@over_solvers(0.1, FIXED)
@pytest.mark.parametrize("compile", [True, False])
def test_sliding_is_an_event_and_no_warning(options, compile):
    d = wired(r=b.Step(1), e=(b.Sum("+-"), "r", "x"), u=(b.Sign(), "e"), x=(b.Integrator(), "u"))
    result = hl.simulate(d, 10, compile=compile, **options)
    assert result.events == [(pytest.approx(2), "u", "slide")]
    close(result["x"], np.clip(result.t - 1, 0, 1))
    assert result.stats["steps"] < 150


class Friction(hl.Block):
    """A unit mass under dry friction of 1."""

    speed: float = 0.0
    inputs = ("force",)

    def initial_state(self):
        return [0.0, self.speed]

    def derivative(self, t, x, force):
        return [x[1], force - np.sign(x[1])]


@over_solvers(0.01)
def test_dry_friction_sticks_and_breaks_away(options):
    d = wired(force=b.Ramp(0.25), mass=(Friction(speed=0.875), "force"))
    result = hl.simulate(d, t_eval=[1, 2, 3.999, 6], **options)
    stopped = 0.875 - 0.5 + 0.25 / 6
    close(result["mass"], [[stopped, 0]] * 3 + [[stopped + 1 / 3, 0.5]], 1e-5)
    close([event.time for event in result.events], [1, 4], 1e-6)


def test_a_spring_with_dry_friction_comes_to_rest_off_centre():
    # Each half swing loses twice the friction force: 7.5, -5.5, 3.5, -1.5, then -0.5.
    d = wired(force=(b.Function(lambda mass: -(mass[0] + 7.5)), "mass"), mass=(Friction(), "force"))
    result = hl.simulate(d, 100, rtol=1e-9)
    close(result["mass"][-1], [-0.5 - 7.5, 0], 1e-7)
    close([event.time for event in result.events], np.pi * np.arange(1, 5), 1e-6)


def test_static_friction_written_for_zero_speed_holds():
    def rate(v):
        return 0.0 if v == 0 else 0.5 - np.sign(v)

    d = wired(a=(b.Function(rate), "v"), v=(b.Integrator(1), "a"))
    close(values_at(d, "v", [1, 2, 50]), [0.5, 0, 0])


@over_solvers(0.01)
def test_several_switches_slide_at_once_on_moving_surfaces(options):
    d = wired(
        r=b.Sine([1, 0.5], [7, 3]),
        e=(b.Sum("+-"), "r", "x"),
        sign=(b.Sign(), "e"),
        u=(b.Gain([[3, 1], [-1, 4]]), "sign"),
        x=(b.Integrator([1, -1]), "u"),
    )
    result = hl.simulate(d, t_eval=np.linspace(2, 20, 50), **options)
    close(result["x"], result["r"], 1e-5)
    speeds = 2 * np.pi / np.array([7, 3])
    close(result["u"], [1, 0.5] * speeds * np.cos(np.outer(result.t, speeds)), 1e-9)


def test_chatter_that_cannot_slide_still_ends():
    d = wired(x=b.Equations("x' = v; v' = -sign(x) - v", outputs=["x"], initial={"x": 1}))
    with pytest.warns(hl.HoldloopWarning, match="chatters"):
        close(values_at(d, "x", [40]), 0, 1e-7)


@over_solvers(0.01, ("heun", "rk4"))
@pytest.mark.parametrize("floor", [0, 1000])
def test_endless_bounces_end_in_an_error_at_their_limit(options, floor):
    with pytest.raises(hl.SimulationError, match=r"'ball'.*Zeno") as caught:
        hl.simulate(wired(ball=Ball(floor=floor)), 3, **options)
    close(caught.value.time, 1.3545709, 1e-5)
    result = caught.value.result
    close(result.events[0].time, 0.4515236, 1e-7)
    assert result["ball[0]"].min() > floor - 1e-11
    assert caught.value.block == "ball"


@pytest.mark.parametrize("solver", ADAPTIVE)
def test_many_bounces_match_the_closed_form(solver):
    result = hl.simulate(wired(ball=Ball(10, 0.99)), 200, solver=solver)
    fall = math.sqrt(20 / 9.81)
    expected = fall * (1 + 2 * 0.99 * (1 - 0.99 ** np.arange(121)) / 0.01)
    times = [event.time for event in result.events]
    close(np.diff(times), np.diff(expected), 1e-10)
    close(times, expected, 1e-9)


def test_a_ball_that_starts_on_the_floor_does_not_fall_through():
    with pytest.raises(hl.SimulationError, match="Zeno") as caught:
        hl.simulate(wired(ball=Ball(0)), 1)
    assert caught.value.time < 1e-6


@pytest.mark.parametrize("solver", ADAPTIVE)
@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-8, 1e-10])
def test_the_error_follows_the_tolerance_across_events(solver, rtol):
    d = wired(
        heater=(b.Relay((-0.75, -0.25), starts_on=True), "cold"),
        cold=(b.Gain(-1), "y"),
        y=(b.StateSpace(-1, 1, 1, initial=0.25), "heater"),
    )
    result = hl.simulate(d, 11.5, solver=solver, rtol=rtol, atol=rtol / 1000)
    close([event.time for event in result.events], math.log(3) * np.arange(1, 11), 50 * rtol)


@over_solvers(0.5, FIXED)
@pytest.mark.parametrize("compile", [True, False])
def test_tanks_fill_from_empty_and_drain(options, compile):
    d = wired(
        pumps=b.Step(300, 300, 0),
        tanks=(library.QuadrupleTank(), "pumps"),
        tap=b.Step(50, 0.3, 0),
        tank=(Tank(), "tap"),
    )
    result = hl.simulate(d, 1000, compile=compile, **options)
    assert result["tanks"].max() > 32
    assert result["tank"].max() > 0.99
    # A fixed step overshoots the bottom by what one step drains.
    close(result["tanks"][-1], 0, 2e-3 if "dt" in options else 1e-7)
    close(result["tank"][-1], 0, 1e-7)


@pytest.mark.parametrize("solver", ADAPTIVE)
def test_drained_tanks_fill_again_as_they_did_at_first(solver):
    d = wired(pumps=b.Pulse(0, 100, 300, 1000), tanks=(library.QuadrupleTank(), "pumps"))
    close(*values_at(d, "tanks", [60, 1060], solver=solver), 1e-4)


def test_a_hold_samples_the_state_after_a_reset_at_its_hit():
    d = wired(
        one=b.Constant(1),
        clear=b.Step(2),
        x=(b.Integrator(reset_on="rising"), "one", "clear"),
        held=(b.ZeroOrderHold(1), "x"),
    )
    close(values_at(d, "held", range(4)), [0, 1, 0, 1])


def test_a_guard_never_sees_half_of_an_instant():
    d = wired(
        u=b.Step(1),
        held=(b.ZeroOrderHold(1), "u"),
        gap=(b.Sum("+-"), "u", "held"),
        x=(b.Integrator(reset_on="rising"), "two", "gap"),
        two=b.Constant(2),
    )
    close(values_at(d, "x", [3]), 6)


@over_solvers(0.3)
@pytest.mark.parametrize("compile", [True, False])
def test_stop_ends_the_run_at_the_crossing(options, compile):
    d = wired(one=b.Constant(1), x=(b.Integrator(-2.5), "one"), stop=(b.Stop(), "x"))
    result = hl.simulate(d, 10, compile=compile, **options)
    close(result.t[-1], 2.5)
    assert result.stats["stopped_by"] == "stop"


def test_a_super_twisting_controller_keeps_its_error_at_zero():
    law = b.Equations(
        "x' = v - 1.5 * sqrt(abs(x)) * sign(x) + 0.5 * sin(t); v' = -1.1 * sign(x)",
        outputs=["x", "v"],
        initial={"x": 1},
    )
    times = np.linspace(2.5, 5, 11)
    with pytest.warns(hl.HoldloopWarning, match="chatters"):
        result = hl.simulate(wired(law=law), t_eval=times)
    close(result["law.x"], 0, 1e-6)
    close(result["law.v"], -0.5 * np.sin(times), 1e-3)


@pytest.mark.parametrize("solver", ADAPTIVE)
def test_a_rate_limiter_slides_along_a_signal_that_slides_itself(solver):
    follower = b.Equations("y' = 3 * sign(u - y)", inputs=["u"], initial={"y": 1})
    d = wired(
        wave=b.Sine(period=7, bias=2),
        follower=(follower, "wave"),
        limited=(b.RateLimiter((-1.1, 1.66)), "follower"),
    )
    result = hl.simulate(d, 10, solver=solver)
    close(result["limited"][-1], 2 + np.sin(20 * np.pi / 7), 1e-5)
    assert len(result.events) <= 4


@pytest.mark.parametrize("flow", [1e-3, 1e-4, 1e-5, 1e-6])
def test_tanks_that_drain_to_a_trickle_come_to_rest(flow):
    tanks = library.QuadrupleTank(gamma=(0.7, 0.6), initial=[10, 10, 1, 1])
    d = wired(pumps=b.Constant([flow, flow]), tanks=(tanks, "pumps"))
    result = hl.simulate(d, t_eval=[200])
    close(result["tanks"], 0, 1e-7)
    assert result.stats["steps"] < 100_000
