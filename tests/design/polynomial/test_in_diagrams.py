"""Each kind of design closes a loop around a nonlinear plant, in real units."""

import control
import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, design
from holdloop.library import PID, LinearController, QuadrupleTank
from support import Tank, close, values_at, wired

TANK = control.ss(-0.15 / 1.44, 1 / 1.44, 1, 0)  # at the level 1, with the inflow 0.3
POINT = {"u": [0.3], "y": [1]}


class FilledTank(Tank):
    def initial_state(self):
        return [1.0]


@pytest.mark.parametrize(
    "make",
    [
        lambda: design.place_polynomial(TANK, [1, 2, 1], observer=[1, 2], integral=True),
        lambda: design.dead_beat(TANK.sample(2)),
        lambda: design.polynomial_lqg(TANK, [1, 0], 1, 1, 0.1, integral=True),
        lambda: design.Youla.from_polynomials(TANK, [1, 1]).controller(1.44),
    ],
)
def test_one_loop_reaches_its_setpoint(make):
    found = make()
    controller = LinearController.from_system(
        found.feedback, found.setpoint, operating_point=POINT, limits=(0, 0.6)
    )
    d = wired(r=b.Step(4, 1, 1.44), u=(controller, "r", "level"), level=(FilledTank(), "u"))
    result = hl.simulate(d, t_eval=[3, 60], rtol=1e-9)
    close([result["level"], result["u"]], [[1, 1.44], [0.3, 0.36]], 1e-6)
    assert not result.stats["python_blocks"]


def test_an_unstable_controller_is_realised_once_for_both_degrees_of_freedom():
    found = design.place_polynomial(
        ([1, 1], [1, 4, 4]), [1, 6, 9], observer=[1, 6, 9], integral=True
    )
    controller = LinearController.from_system(found.feedback, found.setpoint)
    d = wired(
        r=b.Constant(1), u=(controller, "r", "y"), y=(b.TransferFunction([1, 1], [1, 4, 4]), "u")
    )
    t = np.linspace(0, 10, 21)
    close(values_at(d, "y", t, rtol=1e-9), 1 + (6 * t - 1) * np.exp(-3 * t), 1e-6)


def test_pid_terms_fit_the_pid_block():
    terms = design.place_polynomial(([1], [1, 3, 2]), np.poly([-3] * 4), integral=True).pid(
        filtered="derivative"
    )
    pid = PID(terms.kp, terms.ki, terms.kd, filter_time=terms.filter[0])
    d = wired(r=b.Inport(), u=(pid, "r", "y"), y=(b.TransferFunction([1], [1, 3, 2]), "u"))
    close(np.poly(hl.linearize(d, inputs=["r"], outputs=["y"]).A), np.poly([-3] * 4), 1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda model: design.place_polynomial_matrix(
            model, np.poly([-0.01] * 2), observer=np.poly([-0.02] * 2), integral=True
        ),
        lambda model: design.polynomial_matrix_lqg(
            model, np.pad(model.C.T @ model.C, (0, 2)), 1, [0, 0, 0, 0, 1, 1], 1, integral=True
        ),
    ],
)
def test_four_tanks_reach_their_setpoints(make):
    tanks = QuadrupleTank()
    point = hl.steady_state(tanks, {"flow": [300, 300]})
    model = hl.linearize(tanks, point, inputs=["flow"], outputs=["level[0:2]"])
    found, start = make(model), point.outputs["level"]
    controller = LinearController.from_system(found.feedback, found.setpoint, operating_point=model)
    target = start[:2] + np.array([3, -1])
    d = wired(r=b.Constant(target), tanks=(tanks.replace(initial=start), "u"))
    d.add("u", controller, "r", "tanks.level[0:2]")
    close(values_at(d, "tanks.level", [8000], rtol=1e-9)[0, :2], target, 1e-5)
