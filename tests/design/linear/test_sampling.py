import math

import control
import numpy as np
import pytest
from plant_support import printed, relative
from scipy import linalg, signal

import holdloop as hl
from holdloop import blocks, design, library
from support import close, wired

FIRST_ORDER = [(0.0822, 140.2627), (0.1258, 231.0847), (0.1523, 216.4180), (0.1110, 137.5618)]
SECOND_ORDER = [
    (0.0818, 25.3224, 108.7843),
    (0.1238, 104.5181, 104.4942),
    (0.1520, 7.6230, 206.9884),
    (0.1091, 9.3216e-6, 96.1746),
]
TANKS = library.QuadrupleTank()


def lags(entries, inputs=2):
    """A transfer matrix from (gain, *time constants), row by row."""
    rows = [entries[i : i + inputs] for i in range(0, len(entries), inputs)]
    return control.tf(
        [[[gain] for gain, *_ in row] for row in rows],
        [[np.poly(-1 / np.array(taus)) * np.prod(taus) for _, *taus in row] for row in rows],
    )


def steps(model, count):
    return control.step_response(model, model.dt * np.arange(count), squeeze=False).y


def tanks(point=None, **options):
    point = point or hl.steady_state(TANKS, {"disturbance": 70})
    return hl.linearize(TANKS, point, **options)


def test_the_four_tanks():
    masses = control.similarity_transform(tanks(inputs=["flow"]), 380.1327 * np.eye(4))
    model = design.discretize(masses, 4)
    printed(model.A.diagonal(), "0.960425 0.957153 0.939709 0.935987")
    printed(model.A.diagonal(2), "0.059077 0.062617")
    printed(model.B, "1.764143 0.072120 0.070158 1.565472 0.000000 2.326901 2.128809 0.000000")
    close(model.C, masses.C, 0)
    assert model.dt == 4


def test_two_lags():
    model = control.tf(design.discretize(control.tf(1, [2, 3, 1]), 0.5))
    printed(model.num[0][0][-2:], "0.048929 0.038106")
    printed(model.den[0][0][1:], "-1.385331 0.472367")


@pytest.mark.parametrize("system", [control.tf(3, [2, 1]), signal.lti([3], [2, 1])])
def test_whole_samples_of_dead_time_are_powers_of_z(system):
    model, pole, z = design.discretize(system, 0.1, delay=0.3), math.exp(-0.05), 0.6 + 0.9j
    assert model.nstates == 4
    close(model(z), 3 * (1 - pole) / (z - pole) / z**3)


@pytest.mark.parametrize("form", [control.tf, control.ss])
@pytest.mark.parametrize("delay", [0, 0.2, 0.5, 1.3, 1e-9, 7.49])
def test_a_fractional_dead_time_before_a_direct_term(form, delay):
    model = design.discretize(form(control.tf([1, 3], [2, 1])), 0.5, delay=delay)
    t = 0.5 * np.arange(30) - delay
    close(steps(model, 30)[0, 0], np.where(t >= 0, 3 - 2.5 * np.exp(-t / 2), 0))
    assert model.nstates == 1 + math.ceil(delay / 0.5)


def test_a_pure_dead_time():
    close(steps(design.discretize(control.tf(2, 1), 1, delay=1.5), 4), [[[0, 0, 2, 2]]])
    assert design.discretize(control.tf(2, 1), 1).nstates == 0


@pytest.mark.parametrize("delay", [5, [1, 9], [[1], [9]], [[1, 6.5], [12, 0]]])
def test_the_samples_are_those_of_a_simulation(delay):
    linear = tanks(inputs=["flow"], outputs=["level[0:2]"])
    u = np.column_stack([np.sin(4 * np.arange(20)), np.cos(np.arange(20) * 0.4)])
    d = wired(
        t=blocks.Clock(),
        wave=(blocks.Function(lambda t: [np.sin(t), np.cos(t / 10)]), "t"),
        u=(blocks.ZeroOrderHold(4), "wave"),
    )
    for i, row in enumerate(np.broadcast_to(delay, (2, 2))):
        d.add(f"y{i}", blocks.StateSpace(linear.A, linear.B, linear.C[i], delay=row), "u")
    run = hl.simulate(d, t_eval=4 * np.arange(20), rtol=1e-11, atol=1e-13)
    found = control.forced_response(design.discretize(linear, 4, delay=delay), inputs=u.T)
    close(found.y, [run["y0"], run["y1"]], 1e-10)


def test_states_names_and_the_operating_point_carry_over():
    linear = tanks(tanks_point := hl.steady_state(TANKS, {"flow": [310, 290]}), inputs=["flow"])
    model = design.discretize(linear, 4, delay=[8, 1])
    assert model.state_labels == [
        *linear.state_labels,
        *("flow[0](k-1)", "flow[0](k-2)", "flow[1](k-1)"),
    ]
    assert (model.input_labels, model.output_labels) == (linear.input_labels, linear.output_labels)
    x, u, y, drift = model.operating_point
    close(np.hstack([x, u, y]), [*tanks_point.x, 310, 310, 290, 310, 290, *tanks_point.x])
    close(drift, np.zeros(7))


def test_new_states_are_zero_at_the_operating_point():
    linear = tanks(inputs=["flow"], outputs=["level[0:2]"])
    model = design.discretize(linear, 4, delay=[[0, 4], [4, 0]])
    close(model.operating_point.x, np.zeros(model.nstates), 0)
    close(model.operating_point.y, linear.operating_point.y, 0)


@pytest.mark.parametrize("delay", [0, 6, [[0, 4], [6, 0]]])
def test_the_drift_becomes_the_change_over_a_sample(delay):
    point = hl.OperatingPoint(np.array([10.0, 20, 30, 40]))
    linear = tanks(point, inputs=["flow"], outputs=["level[0:2]"])
    model = design.discretize(linear, 4, delay=delay)
    drift = model.operating_point.drift
    moved = np.linalg.solve(linear.A, linalg.expm(8 * linear.A) - np.eye(4))
    close(model.C @ (model.A @ drift + drift), linear.C @ moved @ linear.operating_point.drift)


def test_an_operating_point_by_hand():
    system = control.ss(-1, 1, 1, 0)
    system.operating_point = {"u": [3], "y": [5]}
    point = design.discretize(system, 1, delay=1).operating_point
    close(np.hstack([point["x"], point["u"], point["y"]]), [0, 3, 3, 5], 0)
    system.operating_point = {"u": [3, 4]}
    with pytest.raises(hl.DesignError, match=r"'operating_point\.u' must have 1 values"):
        design.discretize(system, 1)


def test_a_discrete_model_is_sampled_more_slowly():
    system = lags(FIRST_ORDER)
    twice = design.discretize(design.discretize(system, 1), 4, delay=[2, 7])
    close(steps(twice, 20), steps(design.discretize(system, 4, delay=[2, 7]), 20))


def test_the_identified_models_of_the_four_tanks():
    first, second = (design.discretize(lags(each), 4) for each in (FIRST_ORDER, SECOND_ORDER))
    printed(first.C @ first.B, "0.0023111 0.0021588 0.0027891 0.0031812")
    # The lag of 9e-6 s is a state of the exact model, with a Hankel value below the tolerance.
    assert (first.nstates, second.nstates) == (4, 8)
    t = 4.0 * np.arange(201)
    exact = [
        K * (1 - (a * np.exp(-t / a) - b * np.exp(-t / b)) / (a - b)) for K, a, b in SECOND_ORDER
    ]
    close(steps(second, 201).reshape(4, -1), exact, 1e-12)
    for model, order in ((first, 4), (second, 7)):
        reduced = design.balanced_realization(model, tolerance=1e-8).system
        close(steps(reduced, 201), steps(model, 201), 2e-8)
        pulses = np.diff(steps(model, 202), prepend=0)
        hankel_values = control.eigensys_realization(pulses, order, m=100, n=100)[1]
        assert reduced.nstates == np.sum(hankel_values > 1e-8) == order


@pytest.mark.parametrize(
    ("taus", "delay", "order"),
    [
        ([16.7, 21, 10.9, 14.4], [[1, 3], [7, 3]], 4 + 10),  # Wood and Berry's column
        ([5, 6, 7, 8], [[18, 18], [0, 0]], 4 + 18),  # one line at an output serves both inputs
        ([5, 6, 7, 8], [[18, 0], [18, 0]], 4 + 18),
        ([5, 5, 7, 7], [[2.5, 4], [0, 1]], 2 + 4),  # each output has one pole
        ([5, 7, 5, 7], 0, 2),
    ],
)
@pytest.mark.parametrize("units", [np.ones((2, 2)), np.outer([1e7, 1e-7], [1e-6, 1e5])])
def test_a_transfer_matrix_gets_no_more_states_than_it_needs(taus, delay, order, units):
    gains = np.array([[12.8, -18.9], [6.6, -19.4]])
    model = design.discretize(lags([*zip((gains * units).flat, taus, strict=True)]), 1, delay=delay)
    assert model.nstates == order
    t = np.maximum(np.arange(80) - np.broadcast_to(delay, (2, 2))[..., None], 0)
    exact = -gains[..., None] * np.expm1(-t / np.reshape(taus, (2, 2, 1)))
    close(steps(model, 80) / units[..., None], exact, 1e-10)


def test_integrators_in_a_row_are_one_state_and_a_zero_entry_has_none():
    system = control.tf([[[1], [2], [0]]], [[[1, 0], [1, 0], [1]]])
    model = design.discretize(system, 1, delay=[0.5, 2, 30])
    assert model.nstates == 3
    close(steps(model, 5), [[[0, 0.5, 1.5, 2.5, 3.5], [0, 0, 0, 2, 4], [0] * 5]])


@pytest.mark.parametrize("fast", [1e3, 1e9, 1e15])
def test_a_slow_mode_keeps_its_digits_beside_a_fast_one(fast):
    model = design.discretize(control.ss([[-fast, 0], [1, -1]], [[fast], [0]], np.eye(2), 0), 2)
    slow = math.exp(-2)
    relative(model.A, [[0, 0], [slow / (fast - 1), slow]], 1e-13)
    relative(model.B, [[1], [1 - slow * fast / (fast - 1)]], 1e-13)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (lags(FIRST_ORDER), {"sample_time": 0}, "'sample_time' must be above zero"),
        (lags(FIRST_ORDER), {"delay": [1, 2, 3]}, "'delay' must be one number.*2 x 2"),
        (lags(FIRST_ORDER), {"delay": -1}, "'delay' must not be negative"),
        (lags(FIRST_ORDER), {"delay": math.nan}, "'delay' must be finite"),
        (lags(FIRST_ORDER), {"delay": 1e9}, "longer 'sample_time'"),
        (control.tf([1, 0], 1), {}, "'system'.*improper"),
        (control.tf(1, [1, 0.5], 0.3), {}, "'sample_time' must be a multiple"),
        (control.tf(1, [1, 0.5], 1), {"delay": 0.5}, "'delay' must be a multiple"),
        (control.tf(1, [1, -1000]), {}, "overflows"),
        ([[1]], {}, "'system' must be a python-control or scipy.signal system"),
    ],
)
def test_what_cannot_be_sampled_is_refused(system, options, message):
    with pytest.raises(hl.DesignError, match=message):
        design.discretize(system, **{"sample_time": 1} | options)
