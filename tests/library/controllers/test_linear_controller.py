import control
import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from holdloop.library import LinearController, QuadrupleTank
from support import close, values_at, wired

s = control.tf("s")
TIMES = np.linspace(0, 10, 51)


def step_response(controller, plant):
    d = wired(r=b.Constant(1), u=(controller, "r", "y"), y=(plant, "u"))
    return values_at(d, "y", TIMES, rtol=1e-9)


def test_one_degree_of_freedom():
    lead = (2 * s + 1) / (s * (0.1 * s + 1))
    found = step_response(LinearController.from_system(lead), b.TransferFunction([1], [1, 2, 1]))
    close(found, control.step_response(control.feedback(lead / (s + 1) ** 2), TIMES).outputs, 1e-7)


def test_two_degrees_of_freedom_share_their_integrator():
    feedback, ahead = (3 * s + 2) / (s * (0.1 * s + 1)), (s + 2) / s
    controller = LinearController.from_system(feedback, ahead)
    expected = control.step_response(ahead * control.feedback(1 / (s + 1), feedback), TIMES)
    assert len(controller.A) == 2
    close(step_response(controller, b.TransferFunction([1], [1, 1])), expected.outputs, 1e-7)


def test_a_sampled_controller_keeps_its_sample_time():
    digital = control.tf([0.6, -0.4], [1, -1], 0.2)
    loop = control.feedback(digital * control.c2d(1 / (s + 1), 0.2))
    found = step_response(LinearController.from_system(digital), b.TransferFunction([1], [1, 1]))
    close(found, control.step_response(loop, TIMES).outputs, 1e-7)


def test_a_static_gain():
    found = step_response(LinearController.from_system(control.tf(3, 1)), b.Integrator())
    close(found, 1 - np.exp(-3 * TIMES), 1e-7)


@pytest.mark.parametrize(("protected", "expected"), [(True, 0.4751065), (False, 1)])
def test_a_pi_tracks_its_limit_with_its_integral_time(protected, expected):
    pi = LinearController.from_system(1 + 1 / s, limits=(-1, 1), anti_windup=protected)
    d = wired(e=b.Step(4, 0.5, -0.5), zero=b.Constant(0), u=(pi, "e", "zero"))
    close(values_at(d, "u", [4], rtol=1e-9), expected, 1e-7)


@pytest.mark.parametrize("period", [None, 0.1])
def test_an_unstable_controller_leaves_its_limit_as_soon_after_a_long_stay(period):
    unstable = (s + 3) * (s + 2) / (s * (s - 1))
    unstable = control.c2d(unstable, period) if period else unstable
    controller = LinearController.from_system(unstable, limits=(-1, 1))

    def after(stay):
        d = wired(e=b.Step(stay, 1, -1), zero=b.Constant(0), u=(controller, "e", "zero"))
        return values_at(d, "u", stay + np.arange(20) / 10)

    close(after(200), after(20), 1e-4)
    assert after(200)[-1] == -1


def test_it_works_in_real_units_and_saves_its_point(tmp_path):
    tanks = QuadrupleTank()
    point = hl.steady_state(tanks, {"flow": [300, 300]})
    model = hl.linearize(tanks, point, inputs=["flow"], outputs=["level[0:2]"])
    both = control.tf([[[10, 0.1], [0]], [[0], [10, 0.1]]], [[[1, 0], [1]], [[1], [1, 0]]])
    controller = LinearController.from_system(both, operating_point=model, limits=(0, 600))
    d = wired(tanks=(tanks.replace(initial=point.outputs["level"]), "u"))
    d.add("u", controller, measurement="tanks.level[0:2]")
    d.save(tmp_path / "loop.json")
    loaded = hl.load(tmp_path / "loop.json")
    assert loaded["u"] == controller
    close(hl.simulate(loaded, 500)["u"], 300, 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"B": [1, 2, 3]}, "3 columns"),
        ({"C": [1, 2]}, "'C' must have the shape"),
        ({"operating_point": {"y": [1, 2]}}, "2 values of 'y'"),
        ({"operating_point": hl.OperatingPoint(np.zeros(1))}, "hl.linearize"),
        ({"limits": ([0, 0], [1, 1])}, "'limits'"),
        ({"limits": (0, 1)}, "'tracking_time'"),
    ],
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(hl.DiagramError, match=message):
        LinearController(**{"A": 0, "B": [1, -1], "C": 1} | options)


def test_a_continuous_system_is_not_taken_for_a_sampled_one():
    with pytest.raises(hl.DiagramError, match="discretise"):
        LinearController.from_system(1 / s, sample_time=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_a_design_with_two_degrees_of_freedom_keeps_each_pole_once(seed):
    random = np.random.default_rng(seed)
    plant = control.ss(*(random.normal(size=shape) for shape in ((5, 5), (5, 2), (2, 5))), 0)
    wanted = np.poly(-np.linspace(1, 3, 6))
    found = hl.design.place_polynomial_matrix(plant, wanted, integral=True, side="right")
    controller = LinearController.from_system(found.feedback, found.setpoint)
    assert len(controller.A) == found.feedback.nstates
