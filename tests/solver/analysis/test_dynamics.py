import functools

import numpy as np
import pytest
from scipy import special

import holdloop as hl
from holdloop import blocks as b
from holdloop.solver.analysis.dynamics import Dynamics
from support import Tank, close, values_at, wired


def test_values_and_slopes_on_numbers_and_in_casadi():
    rate = Dynamics(Tank(), parameters=["outlet", "area"]).rate
    point = (0, [4], [1], [0.3, 2])
    expected = {None: [0.2], "x": [[-0.0375]], "u": [[0.5]], "p": [[-1, -0.1]]}
    for by, value in expected.items():
        expression = rate.jacobian(by) if by else rate
        close(expression(*point), value)
        close(np.array(expression.casadi()(*point)), np.atleast_2d(value))


def test_it_is_compiled_inside_another_block():
    slope = Dynamics(Tank()).rate.jacobian("x")
    d = wired(h=b.Ramp(initial=1), y=(b.Function(lambda h: slope(0, h, [0])), "h"))
    close(values_at(d, "y", [0, 3]), [-0.15 / 1.44, -0.075 / 1.44])


class Derived(hl.Block):
    radius: float = 2.0
    order: float = 1.0
    noise_step: float = 0.1

    @functools.cached_property
    def area(self):
        return np.pi * self.radius**2

    @functools.cached_property
    def bessel(self):
        return float(special.jv(self.order, 1))

    def initial_state(self):
        return [1.0, 0.0]

    def derivative(self, t, x):
        return [self.area * x[0], self.bessel]

    def diffusion(self, t, x):
        return np.array([[x[0]], [3]])


def test_a_parameter_is_followed_through_what_is_derived_from_it():
    plant = Dynamics(Derived(), parameters=["radius"])
    close(plant.parameters, [2])
    close(plant.rate(0, [1, 0], [], [3]), [9 * np.pi, special.j1(1)])
    close(plant.rate.jacobian("p")(0, [1, 0], [], [3]), [[6 * np.pi], [0]])
    close(plant.diffusion(0, [5, 0], [], [3]), [[5], [3]])


def test_a_subsystem_and_a_discrete_block_are_models_too():
    inner = wired(
        u=b.Inport(), gain=(b.Gain(2), "u"), tank=(Tank(), "gain"), y=(b.Outport(), "tank")
    )
    close(Dynamics(hl.Subsystem(inner), parameters=["gain.k"]).rate(0, [1], [1], [5]), 4.7 / 1.44)
    plant = Dynamics(b.StateSpace(0.5, 1, 3, sample_time=2))
    close([plant.sample_time, *plant.rate(0, [4], [1]), *plant.output()(0, [4], [1])], [2, 3, 12])


@pytest.mark.parametrize(
    ("block", "parameters", "message"),
    [
        (Derived(), ["order"], "'order' cannot be a variable"),
        (Tank(), ["aera"], "Did you mean 'area'"),
        (b.TransferFunction([1], [1, 1], delay=1), [], "dead time"),
        (b.Function(special.j0), [], "not traced"),
    ],
)
def test_what_cannot_be_a_model_is_refused(block, parameters, message):
    with pytest.raises(hl.DiagramError, match=message):
        Dynamics(block, parameters=parameters)


def test_a_constant_of_equations_can_be_a_variable():
    decay = b.Equations("x' = -k * x**2", outputs=["x"], constants={"k": 2})
    plant = Dynamics(decay, parameters=["k"])
    close([*plant.parameters, *plant.rate(0, [3], [], [5])], [2, -45])
    assert plant.states == ("x",)
