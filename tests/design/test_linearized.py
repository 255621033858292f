import control
import numpy as np
import pytest

import holdloop as hl
from holdloop import library
from support import close


@pytest.fixture(scope="module")
def model():
    tanks = library.QuadrupleTank()
    return hl.linearize(tanks, hl.steady_state(tanks, inputs={"flow": [300, 250]}))


def test_sampling_keeps_the_point(model):
    for sampled in (model.sample(4), control.c2d(model, 4), model.copy()):
        close(np.concatenate(sampled.operating_point), np.concatenate(model.operating_point), 1e-9)
    close(model.sample(4).A, control.ss(model.A, model.B, model.C, model.D).sample(4).A)
    assert model.sample(4).state_labels == model.state_labels


def test_states_that_lose_their_meaning_are_zero_at_the_point(model):
    point = model.sample(4, "bilinear").operating_point
    close([*point.x, *point.u[:2]], [0, 0, 0, 0, 300, 250])


def test_a_channel_keeps_its_part_of_the_point(model):
    point = model[2, 1].sample(4).operating_point
    close([*point.u, *point.y], [250, model.operating_point.y[2]])
