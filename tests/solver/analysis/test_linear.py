import control
import numpy as np
import pytest
from scipy import special

import holdloop as hl
from holdloop import blocks as b, library
from support import Tank, close, values_at, wired

POINTS = np.array([0.1j, 1j, 3j, 0.5 + 0.2j])
S = control.tf("s")


def same_response(found, expected, tolerance=1e-10):
    close(found(POINTS), expected(POINTS), tolerance)


def test_a_tank_has_its_exact_slopes_and_names():
    model = hl.linearize(Tank(), hl.steady_state(Tank(), {"inflow": 0.6}))
    close(
        [model.A, model.B, model.C, model.D],
        np.reshape([-0.075 / 1.44, 1 / 1.44, 1, 0], (4, 1, 1)),
        1e-15,
    )
    assert (model.input_labels, model.output_labels) == (["inflow"], ["level"])
    close(model.operating_point, [[4], [0.6], [4], [0]])


def test_away_from_rest_the_drift_is_kept():
    point = hl.OperatingPoint(np.array([1.0]), {"inflow": 0.6})
    close(hl.linearize(Tank(), point).operating_point.drift, 0.3 / 1.44)


def test_an_infinite_slope_is_an_error():
    with pytest.raises(hl.DiagramError, match=r"derivative of.*empty tank"):
        hl.linearize(library.QuadrupleTank())


def loop(controller, plant, **more):
    return wired(r=b.Constant(0), u=(controller, "r", "y"), y=(plant, "u"), **more)


def test_any_signal_is_an_input_an_output_or_an_opening():
    d = loop(
        library.PID(2, 1, 0.5, filter_time=0.1),
        b.TransferFunction([1], [1, 2, 1]),
        noise=b.WhiteNoise(1, sample_time=1),
    )
    plant, pi = 1 / (S + 1) ** 2, 2 + 1 / S
    gain = plant * (pi + 0.5 * S / (0.1 * S + 1))
    same_response(hl.linearize(d, inputs=["r"], outputs=["y"]), plant * pi / (1 + gain))
    same_response(hl.linearize(d, inputs=["u"], outputs=["y"]), plant / (1 + gain))
    same_response(hl.linearize(d, inputs=["u"], outputs=["u"], openings=["u"]), -gain)


def test_through_a_loop_and_an_untraced_block():
    d = wired(
        u=b.Inport(1),
        bessel=(b.Function(lambda u: special.j0(u)), "u"),
        y=(b.Function(lambda v, y: v - 3 * y), "bessel", "y"),
    )
    close(hl.linearize(d, outputs=["y"]).D, -special.j1(1) / 4, 1e-9)


def test_a_continuous_dead_time_is_approximated_on_request_alone():
    plant = b.TransferFunction([1], [2, 1], delay=0.5)
    with pytest.raises(hl.DiagramError, match=r"dead time.*`pade`"):
        hl.linearize(plant)
    same_response(hl.linearize(plant, pade=3), control.tf(*control.pade(0.5, 3)) / (2 * S + 1))


def test_a_sampled_loop_gives_its_exact_discrete_model():
    d = loop(library.PID(2, 1, sample_time=0.5), b.TransferFunction([1], [1, 2, 1]))
    model = hl.linearize(d, inputs=["r"], outputs=["y"])
    gain = control.c2d(1 / (S + 1) ** 2, 0.5) * (2 + control.tf([0.5], [1, -1], 0.5))
    assert (model.dt, model.nstates) == (0.5, 3)
    close(model(np.exp(POINTS)), control.feedback(gain)(np.exp(POINTS)), 1e-11)


def lag(time, delay=0):
    return b.TransferFunction([1], [time, 1], delay=delay)


PI = library.PID(0.5, 0.3, sample_time=0.5)
SAMPLED = {
    "input delay": {"u": (PI, "r", "y"), "y": (lag(2, 1.2), "u")},
    "whole samples": {"u": (PI, "r", "y"), "y": (lag(2, 1.0), "u")},
    "measurement delay": {"u": (PI, "r", "late"), "y": (lag(2), "u"), "late": (b.Delay(0.7), "y")},
    "delay between lags": {
        "u": (PI, "r", "y"),
        "valve": (lag(0.4), "u"),
        "y": (lag(2, 0.8), "valve"),
    },
    "delay on the input itself": {
        "u": (PI, "late", "y"),
        "late": (b.Delay(0.7), "r"),
        "y": (lag(2), "u"),
    },
    "offset": {"u": (PI.replace(offset=0.2), "r", "y"), "y": (lag(2), "u")},
    "two rates": {
        "u": (PI, "r", "y"),
        "inner": (library.PID(2, 1, sample_time=0.2), "u", "valve"),
        "valve": (lag(1, 0.05), "inner"),
        "y": (lag(2, 0.3), "valve"),
    },
    "no continuous state": {"u": (PI, "r", "y"), "y": (b.UnitDelay(0.5), "u")},
}


@pytest.mark.parametrize("entries", SAMPLED.values(), ids=SAMPLED)
def test_the_discrete_model_is_the_simulation_at_its_samples(entries):
    model = hl.linearize(wired(r=b.Constant(0), **entries), inputs=["r"], outputs=["y", "u"])
    times, moves = model.dt * np.arange(30), np.random.default_rng(0).normal(size=30)
    simulated = hl.simulate(
        wired(r=b.Table(times, moves), **entries), t_eval=times, rtol=1e-10, atol=1e-12
    )
    close(
        control.forced_response(model, times, moves).outputs, [simulated["y"], simulated["u"]], 1e-8
    )


def test_a_delay_in_a_continuous_loop_needs_pade_even_when_sampled():
    d = wired(
        r=b.Inport(),
        held=(b.ZeroOrderHold(0.5), "r"),
        e=(b.Sum("+-"), "held", "y"),
        y=(lag(2, 0.3), "e"),
    )
    with pytest.raises(hl.DiagramError, match=r"'y'.*`pade`"):
        hl.linearize(d, outputs=["y"])
    times = np.arange(10) / 2
    found = control.step_response(hl.linearize(d, outputs=["y"], pade=8), times).outputs
    close(found, values_at(d, "y", times, params={"r.value": 1}), 1e-3)


def test_a_model_without_inputs_is_refused():
    with pytest.raises(hl.DiagramError, match=r"no inputs\. Name some signals"):
        hl.linearize(wired(one=b.Constant(1), y=(b.Integrator(), "one")))


def test_a_loop_that_starts_at_a_limit_is_warned_of_and_right_at_rest():
    d = wired(
        target=b.Constant(80),
        pi=(library.PID(1, 1, limits=(0, 50)), "target", "y"),
        y=(b.TransferFunction([2], [1, 1]), "pi"),
    )
    cut = {"inputs": ["y"], "outputs": ["y"], "openings": ["y"]}
    with pytest.warns(hl.HoldloopWarning, match="No input reaches"):
        hl.linearize(d, **cut)
    same_response(hl.linearize(d, "steady", **cut), -2 / S)
