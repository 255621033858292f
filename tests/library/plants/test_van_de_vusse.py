import numpy as np
import pytest
from plant_support import fed, printed, relative, response

import holdloop as hl
from holdloop import blocks as b, library
from holdloop.solver.analysis.dynamics import Dynamics
from support import close, values_at

REACTOR = library.VanDeVusseReactor()
MOVED = ["dilution", "cooling"]
NOMINAL = "1.234406 0.899824 134.14896 128.96289"
PRINTED_POINT = [1.235, 0.90, 134.14, 128.95]
REACTIONS = ["A -> B", "B -> C", "2 A -> D"]


def test_the_isothermal_reactor():
    reactor = library.IsothermalVanDeVusseReactor()
    point = hl.steady_state(reactor)
    close(point.x, [6.19, 1.09, 0.60, 1.05], 0.01)
    printed(point.x, "6.18999 1.09830 0.60412 1.05380")
    model = hl.linearize(reactor, point, inputs=["dilution"])
    printed(np.sort(model.poles().real), "-5.9267 -4.6967 -3.0300 -3.0300")
    printed([*model.A[:2, :2].flat, *model.B[:2, 0]], "-5.93 0.00 0.83 -4.70 3.81 -1.09")


@pytest.mark.parametrize("initial", [REACTOR.initial, [0, 0, 20, 20], [5.1, 0, 130, 130]])
def test_the_nominal_steady_state(initial):
    x = hl.steady_state(REACTOR.replace(initial=initial)).x
    printed(x, NOMINAL)
    assert np.all(np.abs(x - PRINTED_POINT) <= [0.001, 0.001, 0.02, 0.02])


def test_the_steady_state_of_chen_kremling_and_allgower():
    inputs = {"dilution": 14.19, "cooling": -1113.5, "feed_temperature": 104.9}
    point = hl.steady_state(REACTOR.replace(volume=10), inputs)
    close(point.x, [2.140211, 1.090304, 114.19108, 112.90659], 1e-5)


def test_the_linear_model_at_the_published_point():
    model = hl.linearize(REACTOR.replace(initial=PRINTED_POINT), inputs=MOVED)
    A = [
        [-86.0962, 0, -4.2010, 0],
        [50.6146, -69.4446, 0.9958, 0],
        [172.2263, 197.9985, -36.7597, 30.7977],
        [0, 0, 86.688, -86.688],
    ]
    relative(model.A, A, 0.002)
    relative(model.B, [[3.865, 0], [-0.9, 0], [-4.14, 0], [0, 0.1]], 0.002)
    printed(model.A[:, 2], "-4.2077 0.9974 -36.7406 86.688")
    close(np.hstack([model.C, model.D]), np.eye(2, 6, k=1))


def test_the_byproducts_close_the_balance_of_a():
    point = hl.steady_state(REACTOR.replace(byproducts=True))
    printed(point.x[:4], NOMINAL)
    close(point.x @ [1, 1, 0, 0, 1, 2], 5.1, 1e-10)


def test_the_bundled_pulses():
    diagram = library.example("van-de-vusse-pulses")
    ends = values_at(diagram, "reactor.state", [0.2, 1.2, 2.2])
    printed(ends[0], "1.4173 0.9780 135.574 130.266")
    printed(ends[1], "1.4065 0.9511 130.472 122.668")
    printed(ends[2], "1.5794 1.0188 132.441 124.431")


@pytest.mark.parametrize(("u", "y"), [((5, -8500), "0.6746 78.474"), ((35, 0), "0.9626 142.094")])
def test_the_corners_of_the_steady_state_map(u, y):
    printed(hl.steady_state(REACTOR, dict(zip(MOVED, u, strict=True))).outputs["measured"], y)


def test_the_bundled_comparison_with_the_linear_model():
    diagram = library.example("van-de-vusse-linear")
    run = hl.simulate(diagram, t_eval=[1])
    printed(run["reactor"], "0.8931 132.537")
    printed(run["linear"], "0.8933 132.797")
    model = hl.linearize(REACTOR, hl.steady_state(REACTOR), inputs=["dilution"])
    relative(diagram["deviation"].A, model.A, 1e-5)


def test_a_network_gives_the_isothermal_reactor():
    network = library.ReactionNetwork(REACTIONS, [5 / 6, 5 / 3, 1 / 6], {"A": 10})
    point = hl.steady_state(network, {"dilution": 3.03})
    printed(point.x, "6.18999 1.09830 0.60412 1.05380")
    poles = np.sort(hl.linearize(network, point).poles().real)
    printed(poles, "-5.9267 -4.6967 -3.0300 -3.0300")


def test_a_network_gives_the_cooled_reactor():
    network = library.ReactionNetwork(
        REACTIONS,
        [1.287e12, 1.287e12, 9.043e9],
        {"A": 5.1},
        initial=[0, 0, 0, 0, 100, 90],
        enthalpies=[4.2, -11, -41.85],
        activation_temperatures=[9758.3, 9758.3, 8560],
        volume=10.01,
        volumetric_heat_capacity=0.9342 * 3.01,
        conductance=4032 * 0.215,
        jacket_heat_capacity=10,
    )
    inputs, times = {"dilution": 18.83, "cooling": -4495.7, "feed_temperature": 130}, [0.05, 0.2]
    printed(hl.steady_state(network, inputs).x[[0, 1, 4, 5]], NOMINAL)
    reactor = REACTOR.replace(initial=[0, 0, 100, 90], byproducts=True)
    for name in reactor.states:
        expected = response(reactor, times, f"plant.{name}")
        relative(response(network, times, f"plant.{name}", **inputs), expected, 1e-8)


@pytest.mark.parametrize(
    ("reaction", "start", "rates"),
    [
        ("2 X -> 3 Y", [2, 0], [-4 / 3, 4 / 2]),
        ("A + A -> D", [3, 0], [-9, 4.5]),
        ("A + 2B -> C + 3 D", [2, 3, 0, 0], [-18, -36, 18, 54]),
    ],
)
def test_the_rates_of_a_reaction(reaction, start, rates):
    model = Dynamics(library.ReactionNetwork([reaction], 1, {}))
    close(model.rate(0, start, np.zeros(len(start) + 1)), rates)


def test_a_network_has_finite_slopes_where_a_species_is_absent():
    network = library.ReactionNetwork(REACTIONS, [1, 2, 3], {"A": 10})
    close(hl.linearize(network).A, [[-2, 0, 0, 0], [1, -3, 0, 0], [0, 2, -1, 0], [0, 0, 0, -1]])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"reactions": ["A = B"]}, "must read like"),
        ({"reactions": ["0 A -> B"]}, "must read like"),
        ({"reactions": []}, "'reactions' must not be empty"),
        ({"feed": {"a": 1}}, "'feed' has 'a', but no reaction has"),
        ({"rate_constants": [1, 2]}, "'rate_constants' must be one number or 3"),
        ({"activation_temperatures": 9000}, "need 'enthalpies'"),
        ({"initial": -1}, "no negative concentration"),
        ({"enthalpies": 1, "initial": [0, 0, 0, 0, -300, 20]}, "below absolute zero"),
    ],
)
def test_impossible_networks_are_refused(bad, message):
    with pytest.raises(hl.DiagramError, match=message):
        library.ReactionNetwork(**{"reactions": REACTIONS, "rate_constants": 1, "feed": {}} | bad)


def test_a_network_does_not_feed_one_concentration_to_all_species():
    network = library.ReactionNetwork(REACTIONS, 1, {})
    with pytest.raises(hl.DiagramError, match="a value for each of A, B, C, D"):
        hl.simulate(fed(network, feed_concentration=10), 1)


def test_the_small_linear_plants_are_plain_blocks():
    rounded = b.StateSpace([[-5.93, 0], [0.83, -4.70]], [3.81, -1.09], [0, 1])
    printed(hl.steady_state(rounded, {"u": 1}).x, "0.6425 -0.1185")
    spiral = b.StateSpace([[-0.1, 0.5], [-0.5, -0.1]], [1, 1], np.eye(2))
    printed(hl.steady_state(spiral, {"u": 1}).x, "2.3077 -1.5385")
    times = np.arange(0, 5, 2e-4)
    y = response(b.TransferFunction([1], [1, 1, 1]), times, u=1)
    rise = times[np.argmax(y > 0.9)] - times[np.argmax(y > 0.1)]
    printed([100 * (y.max() - 1), times[y.argmax()], rise], "16.30 3.628 1.638")
