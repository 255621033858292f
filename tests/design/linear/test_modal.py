import control
import numpy as np
import pytest
from plant_support import printed, relative
from scipy import linalg

import holdloop as hl
from holdloop import design, library
from support import close

SPIRAL = control.ss([[-0.1, 0.5], [-0.5, -0.1]], [[1], [1]], np.eye(2), 0)


@pytest.mark.parametrize("system", [SPIRAL, design.discretize(SPIRAL, 2)])
def test_the_modes_of_a_spiral(system):
    found = design.modes(system)
    printed([*found.frequencies, *found.dampings], "0.5099 0.5099 0.1961 0.1961")
    close(found.time_constants, [10, 10])


def test_the_time_constants_of_the_four_tanks():
    tanks = library.QuadrupleTank()
    model = hl.linearize(tanks, hl.steady_state(tanks, {"disturbance": 70}))
    printed(design.modes(model).time_constants, "99.0595 91.3406 64.3244 60.4649")


def test_modes_that_grow_stay_or_vanish_at_once():
    found = design.modes(control.ss(np.diag([0, 1, np.e]), np.ones((3, 1)), np.ones(3), 0, 2))
    close(found.poles, [np.e, 1, 0])
    close(found.time_constants, [-2, np.inf, 0])
    close(found.frequencies, [0.5, 0, np.inf])
    close(found.dampings, [-1, 1, 1])


def test_the_modal_states_are_those_of_the_eigenvectors():
    reactor = library.VanDeVusseReactor()
    model = hl.linearize(reactor, hl.steady_state(reactor))
    found, T, sizes = design.modal_form(model)
    assert sizes == (1, 1, 1, 1)
    close(found.A, np.diag(np.sort(model.poles().real)[::-1]), 1e-10)
    close(T @ model.A, found.A @ T, 1e-9)
    relative(found.C @ found.operating_point.x, model.operating_point.y, 1e-12)
    assert found.output_labels == model.output_labels


def test_a_pair_has_a_real_block():
    found = design.modal_form(control.tf(1, np.polymul([1, 2, 5], [1, 3])))
    close(found.system.A, linalg.block_diag([[-1, 2], [-2, -1]], -3))


@pytest.mark.parametrize(
    ("poles", "sizes"),
    [
        ([-1, -1, -3], (2, 1)),
        ([0, 0, 0, -2], (3, 1)),
        ([-1, -2, -2, -2, -2, -5], (1, 4, 1)),
        ([-1 + 2j, -1 - 2j, -1 + 2j, -1 - 2j, -4], (4, 1)),
        ([-1, -1.001, -1e6], (1, 1, 1)),
    ],
)
def test_repeated_poles_share_a_block(poles, sizes):
    system = control.zpk([], poles, 1)
    found = design.modal_form(system)
    assert found.sizes == sizes
    relative(found.system(0.5j), system(0.5j), 1e-8)


def test_equal_poles_that_do_not_interact_stay_apart():
    assert design.modal_form(control.ss(-np.eye(2), np.eye(2), np.eye(2), 0)).sizes == (1, 1)
