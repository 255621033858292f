import numpy as np
import pytest
from scipy import special

import holdloop as hl
from holdloop import blocks as b, library
from support import Tank, close, wired


def test_a_tank_settles_from_empty():
    point = hl.steady_state(Tank(), {"inflow": 0.6})
    close([point.x, point.outputs["level"], point.inputs["inflow"]], [[4], [4], [0.6]])


def test_tanks_without_inflow_are_empty():
    close(hl.steady_state(library.QuadrupleTank(initial=10), {"flow": 0}).x, 0, 1e-12)


@pytest.mark.parametrize(
    "block",
    [
        Tank(),
        b.Equations("level' = inflow - 0.3 * sqrt(level)", inputs=["inflow"], outputs=["level"]),
    ],
)
def test_the_input_for_a_wanted_output_is_found(block):
    close(hl.steady_state(block, outputs={"level": 9}).inputs["inflow"], 0.9)


@pytest.mark.parametrize("guess", [None, [1, 1]])
def test_a_level_does_not_come_to_rest_below_the_bottom(guess):
    text = "q = (a - b) / ((a - b)^2 + 1e-12)^0.25; a' = -1.6 * q; b' = q - 1.25 * sqrt(max(b, 0))"
    tanks = b.Equations(text, outputs=["a"], initial={"a": 1, "b": 1})
    close(hl.steady_state(tanks, guess=guess).x, 0, 1e-9)


def test_two_pumps_are_found_for_two_levels():
    tanks = library.QuadrupleTank()
    point = hl.steady_state(tanks, outputs={"level[0:2]": [30, 25]})
    outflows = 1.2272 * np.sqrt(2 * 981 * np.array([30, 25]))
    close(point.inputs["flow"], np.linalg.solve([[0.45, 0.6], [0.55, 0.4]], outflows), 1e-8)


BISTABLE = "x' = -(x - 1) * (x - 2) * (x - 3)"


@pytest.mark.parametrize(("start", "guess", "found"), [(0, None, 1), (2.45, None, 3), (0, 2.1, 2)])
def test_it_goes_where_the_system_goes_unless_guessed(start, guess, found):
    block = b.Equations(BISTABLE, outputs=["x"], initial={"x": start})
    close(hl.steady_state(block, guess=guess).x, found)


def test_what_is_conserved_stays_so():
    block = b.Equations("a' = b - 3 * a; b' = 3 * a - b", outputs=["a"], initial={"a": 8})
    close(hl.steady_state(block).x, [2, 6], 1e-7)


def test_a_sampled_noisy_loop_with_dead_time():
    d = wired(
        r=b.Step(5, 1, 4),
        noise=b.WhiteNoise(1, sample_time=0.3),
        measured=(b.Sum(), "tank", "noise"),
        pi=(library.PID(1, 0.2, 0.1, limits=(0, 1), sample_time=0.5), "r", "measured"),
        late=(b.Delay(2), "pi"),
        tank=(Tank(), "late"),
    )
    close(hl.steady_state(d).outputs["pi"], 0.3, 1e-10)
    close(hl.steady_state(d, time=5).outputs["tank.level"], 4, 1e-10)
    close(hl.steady_state(d, {"r": 9}).outputs["late"], 0.9, 1e-10)
    close(hl.steady_state(d, outputs={"pi": 0.6}, free=["r"]).inputs["r"], 4, 1e-9)


def test_an_untraced_block_and_a_loop():
    d = wired(x=(b.Integrator(1), "y"), y=(b.Function(lambda x, y: special.j0(x) - y), "x", "y"))
    close(hl.steady_state(d).x, special.jn_zeros(0, 1), 1e-10)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (b.Integrator(), {"inputs": {"u": 2}}, r"derivative of 'x\[0\]' stays at 2"),
        (b.Equations("a' = 1 + b - a; b' = a - b", outputs=["a"]), {}, "No steady state"),
        (b.Saturation((0, 1)), {"outputs": {"y": 2}}, "distance of 'y'"),
        (Tank(), {}, "Give the input 'inflow' a value"),
        (Tank(), {"inputs": {"inflw": 1}}, "Did you mean 'inflow'"),
        (Tank(), {"inputs": {"inflow": 1}, "outputs": {"level": 1}}, "go together"),
        (Tank(), {"inputs": {"inflow": 1}, "guess": [1, 2]}, "1 states, but 2"),
    ],
)
def test_a_failure_says_why(system, options, message):
    with pytest.raises(hl.DiagramError, match=message):
        hl.steady_state(system, **options)


def test_a_state_that_rests_at_zero_is_found_beside_large_ones():
    d = wired(
        zero=b.Constant(0),
        ahead=(b.TransferFunction([90, 1], [60, 1]), "zero"),
        target=b.Constant(80),
        pi=(library.PID(0.2, 0.003, feedforward=True), "target", "y", "ahead"),
        y=(b.TransferFunction([3], [90, 1], delay=25), "pi"),
    )
    close(hl.steady_state(d).outputs["pi"], 80 / 3)


def test_an_integrating_level_stays_where_it_starts_and_states_can_be_wanted():
    plant = b.Equations(
        "level' = 10 - out - heat * c\nc' = heat - c",
        inputs=["out", "heat"],
        outputs=["level"],
        initial={"level": 1.5},
    )
    point = hl.steady_state(plant, {"out": 0, "heat": 1}, outputs={"c": 2}, free=["out", "heat"])
    close(point.x, [1.5, 2])
    close([point.inputs["out"][0], point.inputs["heat"][0]], [6, 2])
