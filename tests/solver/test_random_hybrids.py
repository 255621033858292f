"""Random hybrid diagrams against a simulator of fine steps, and that one against closed forms."""

import dataclasses
import math

import fine_steps
import numpy as np
import pytest
from fine_steps import Node
from hybrid_descriptions import END, Description, describe
from random_hybrids import AGREES, AMBIGUOUS, TIMES, campaign, judge


def test_random_hybrid_diagrams_follow_fine_steps():
    verdicts = campaign(range(100))
    assert not [str(verdict) for verdict in verdicts if verdict.failed]
    assert sum(verdict.outcome == AGREES for verdict in verdicts) >= 88


def test_the_first_hundred_diagrams_have_every_kind_of_node():
    kinds = {node.kind for seed in range(100) for node in describe(seed).nodes}
    assert kinds == set(fine_steps.RULES)


def node(name, kind, *inputs, **values):
    return Node(name, kind, inputs, values)


def ramp(name, slope, initial=0.0):
    return node(name, "ramp", slope=slope, start=0.0, initial=initial)


def thermostat(start):
    """Heats at a rate of 1 up to 1, and cools at that rate down to 0."""
    return [
        node("y", "integrator", "heater", initial=start),
        node("heater", "relay", "y", lower=0.0, upper=1.0, off=1.0, on=-1.0, starts_on=False),
    ]


def two_masses_that_stick_together():
    return [
        node("y", "integrator", "drag", initial=0.0),
        node("top", "integrator", "brake", initial=1.0),
        node("slip", "sum", "top", "y", weights=(1.0, -1.0)),
        node("friction", "sign", "slip", opposes=True),
        node("floor", "sign", "y", opposes=True),
        node("drag", "sum", "friction", "floor", weights=(1.0, -0.5)),
        node("brake", "sum", "friction", weights=(-1.0,)),
    ]


def mass_on_stop(force, **values):
    return [force, node("y", "stop", force.name, floor=0.0, speed=0.0, slowest=0.6, **values)]


CLOSED_FORMS = {
    "thermostat inside its band": (thermostat(0.5), lambda t: abs((t + 1.5) % 2 - 1)),
    "thermostat that leaves its threshold": (thermostat(0.0), lambda t: abs((t + 1) % 2 - 1)),
    "thermostat that crosses its threshold": (thermostat(1.0), lambda t: abs(t % 2 - 1)),
    "coupled friction": (
        two_masses_that_stick_together(),
        lambda t: np.clip(np.minimum(t / 2, 0.5 - t / 4), 0, None),
    ),
    "bounces that end": (
        mass_on_stop(node("g", "constant", value=-2.0), initial=1.0, restitution=0.25),
        lambda t: np.select([t < 1, t < 1.5], [1 - t**2, (t - 1) * (1.5 - t)]),
    ),
    "leaving a stop": (
        mass_on_stop(ramp("force", 1.0, -1.0), initial=0.0, restitution=0.0),
        lambda t: np.maximum(t - 1, 0) ** 3 / 6,
    ),
    "tank that runs empty": (
        [node("q", "constant", value=0.0), node("y", "tank", "q", initial=1.0, outlet=1.0)],
        lambda t: np.maximum(1 - t / 2, 0) ** 2,
    ),
    "rate limiter behind a loop": (
        [
            ramp("u", 1.0),
            node("v", "loop", "u", gain=1.0, lower=-1.5, upper=1.5),
            node("y", "rate_limiter", "v", fall=-0.5, rise=1.0, initial=1.0),
        ],
        lambda t: np.clip(t / 2, 1 - t / 2, 1.5),
    ),
    "backlash": (
        [ramp("u", 1.0), node("y", "backlash", "u", width=1.0, initial=0.0)],
        lambda t: np.maximum(t - 0.5, 0),
    ),
    "delay that shrinks to nothing": (
        [
            ramp("u", 1.0),
            ramp("falling", -1.0, 1.0),
            node("time", "saturation", "falling", lower=0.0, upper=1.0),
            node("y", "variable_delay", "u", "time", initial=0.0),
        ],
        lambda t: np.clip(2 * t - 1, 0, t),
    ),
    "integral of a sawtooth": (
        [
            node("one", "constant", value=1.0),
            node("x", "reset_integrator", "one", "over", initial=0.0, edge="rising", to=0.0),
            node("over", "sum", "x", "one", weights=(1.0, -1.0)),
            node("y", "integrator", "x", initial=0.0),
        ],
        lambda t: (t // 1 + (t % 1) ** 2) / 2,
    ),
}


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_fine_steps_are_within_their_own_tolerance_of_a_closed_form(case):
    nodes, exact = CLOSED_FORMS[case]
    signals, tolerances = fine_steps.answer(nodes, END, ["y"])
    assert np.all(abs(signals["y"] - exact(TIMES)) <= tolerances["y"])
    assert tolerances["y"].max() < 0.01


def relay_on(source):
    return [
        source,
        node("r", "relay", source.name, lower=-2.0, upper=1.0, off=0.0, on=1.0, starts_on=False),
        node("y", "integrator", "r", initial=0.0),
    ]


def described(nodes):
    return Description(nodes, {node.name: 1.0 for node in nodes}, 1.0, ["y"], {})


def test_grazing_is_ambiguous_without_a_run():
    wave = node("u", "sine", amplitude=1.0, bias=0.0, period=2.0, phase=0.0)
    assert judge(described(relay_on(wave)), run=pytest.fail)[0] == AMBIGUOUS


def test_a_tie_between_sums_is_ambiguous_only_where_units_round():
    nodes = [
        node("a", "constant", value=1.0),
        node("b", "constant", value=0.5),
        node("zero", "sum", "a", "b", weights=(1.0, -2.0)),
        node("s", "sign", "zero"),
        node("y", "integrator", "s", initial=0.0),
    ]
    assert not fine_steps.answer(nodes, END, ["y"])[0]["y"].any()
    with pytest.raises(fine_steps.Ambiguous):
        fine_steps.answer(nodes, END, ["y"], rounds=True)


@pytest.mark.parametrize(
    ("error", "complaints", "outcome"),
    [(0, [], AGREES), (0.01, [], "differs"), (math.nan, [], "differs"), (0, ["!"], "warning")],
)
def test_the_verdict_on_a_known_answer(error, complaints, outcome):
    found = {"y": abs(TIMES % 2 - 1) + error}
    assert judge(described(thermostat(1.0)), run=lambda _: (found, complaints))[0] == outcome


def test_an_error_is_a_failure():
    description = dataclasses.replace(described(thermostat(0.5)), options={"solver": "none"})
    assert judge(description)[0] == "error"


def test_a_run_that_takes_too_long_is_a_failure():
    assert [verdict.outcome for verdict in campaign([0], seconds=1e-4)] == ["no end"]
