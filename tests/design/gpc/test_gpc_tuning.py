import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import holdloop as hl
from holdloop import design, library

A, B = [1, -2 / np.e, np.e**-2], [1 - 2 / np.e, np.e**-2]


def preset(name, b=B, **options):
    return design.gpc_law(A, b, **design.gpc_preset(name, A, b, **options))


def test_mean_level_control_tends_to_one_step_of_the_input():
    assert design.gpc_preset("mean-level", A, B) == {"n1": 1, "n2": 40, "nu": 1, "move_weight": 0}
    law = preset("mean-level", n2=5000)
    assert pytest.approx(1, abs=1e-3) == law.T
    assert_allclose(law.characteristic, A, atol=1e-3)


def test_the_horizon_is_the_time_to_ninety_percent():
    # 1 - (1 + t) exp(-t) is 0.80 at 3 and 0.91 at 4
    assert design.gpc_preset("horizon", A, B)["n2"] == 4
    assert design.gpc_preset("horizon", A, [0, 0, *B])["n2"] == 6
    assert design.gpc_preset("horizon", [1], [0, 1])["n2"] == 3


@pytest.mark.parametrize("n2", [None, 6])
def test_model_following_has_the_zeros_of_p_and_b_as_poles(n2):
    law = preset("model-following", [0, 0, *B], n2=n2, output_filter=[2, -1])
    assert_allclose(law.characteristic, np.convolve([1, -0.5], B) / B[0])


def test_the_detuned_model_following_horizons():
    found = design.gpc_preset("detuned-model-following", A, [0, *B], output_filter=[1, -0.5])
    assert_allclose(found.pop("output_filter"), [2, -1])
    assert found == {"n1": 1, "n2": 5, "nu": 3, "move_weight": 0}


@pytest.mark.parametrize("b", [B, [0, 0, 1, -3]])
@pytest.mark.parametrize("n2", [None, 9])
def test_dead_beat_has_all_poles_at_zero(b, n2):
    assert_allclose(preset("dead-beat", b, n2=n2).characteristic, [1])


def test_pole_placement_has_the_poles_of_p():
    p = np.poly([0.5, 0.3 + 0.4j, 0.3 - 0.4j]).real
    settings = design.gpc_preset("pole-placement", A, B, output_filter=p)
    found = library.GPC(A, B, **settings, sample_time=1).polynomials
    assert_allclose(found.characteristic, p)
    dead_beat = preset("dead-beat")
    assert_allclose(found.R, np.convolve(dead_beat.R, p))
    assert_allclose(found.S, np.convolve(dead_beat.S, p))


def test_detuning_follows_the_trace_and_the_square_of_the_gain():
    a, b = [1, -0.5], np.array([0.4, 0.1])
    trace = 0.7**2 + 0.4**2 + 0.85**2 + 0.7**2
    for gain in (1, 7):
        found = design.gpc_preset("dead-beat", a, gain * b, detuning=3)["move_weight"]
        assert found == pytest.approx(3 * trace / 2 * gain**2)


def test_detuning_shrinks_a_single_move_by_one_more_than_itself():
    assert pytest.approx(preset("horizon").T / 4) == preset("horizon", detuning=3).T


def test_the_first_order_rule():
    expected = {"n1": 1, "n2": 54, "nu": 4, "move_weight": 1.136, "sample_time": 1}
    assert design.gpc_tuning(2, 10, 3, nu=4) == pytest.approx(expected)
    assert design.gpc_tuning(2, 10, 3, nu=1)["move_weight"] == 0
    assert design.gpc_tuning(2, 10, 1)["sample_time"] == 0.5
    assert design.gpc_tuning(2, 3)["n2"] == 51  # although 3 / (0.1 * 3) is not quite 10
    assert design.gpc_tuning(2, 10, 3, sample_time=2)["n2"] == 25 + 3


def test_the_multivariable_rule():
    gain, lag, delay = [[2, 1], [0.5, 3]], [[10, 20], [30, 10]], [[1, 4], [2, 3]]
    found = design.mpc_tuning(gain, lag, delay, output_weight=[1, 2])
    assert (found["sample_time"], found["horizon"], found["control_horizon"]) == (1, 153, 33)
    first = 4 * (153 - 2 - 15 + 2 - 16) + 2 * 0.25 * (153 - 3 - 45 + 2 - 16)
    second = 1 * (153 - 5 - 30 + 2 - 16) + 2 * 9 * (153 - 4 - 15 + 2 - 16)
    assert_allclose(found["move_weight"], 33 / 500 * np.array([first, second]))
    plant = control.tf([[[2], [1]], [[0.5], [3]]], [[[10, 1], [20, 1]], [[30, 1], [10, 1]]])
    assert library.MPC(plant, delay=delay, **found).horizon == 153


def test_the_output_filters():
    pole = np.exp(-0.25)
    assert_allclose(design.gpc_output_filter(2, 0.5), np.array([1, -pole]) / (1 - pole))
    p = np.array([1, -2 * pole**0.6 * np.cos(0.25 * 0.8), pole**1.2])
    assert_allclose(design.gpc_output_filter(2, 0.5, damping=0.6), p / p.sum())
    overshoot = 100 * np.exp(-np.pi * 0.6 / 0.8)
    assert_allclose(design.gpc_output_filter(2, 0.5, overshoot=overshoot), p / p.sum())
    fine = lfilter([1], design.gpc_output_filter(2, 0.02, overshoot=10), np.ones(1000))
    assert fine.max() == pytest.approx(1.1, abs=1e-4)


def test_the_noise_filters():
    assert_allclose(design.gpc_noise_filter(), np.convolve([1, -0.8], [1, -0.8]))
    assert_allclose(design.gpc_noise_filter(np.poly([2, 0.3])), np.poly([0.5, 0.3]))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: design.gpc_preset("deadbeat", A, B), "The presets are"),
        (lambda: design.gpc_preset("mean-level", [1, -1], B), "stable plant"),
        (lambda: design.gpc_preset("dead-beat", A, B, n2=3), "at least 4"),
        (lambda: design.gpc_preset("pole-placement", A, B), "needs 'output_filter'"),
        (lambda: design.gpc_tuning(0, 1), "'gain' must not be zero"),
        (lambda: design.gpc_tuning(1, 1, nu=90), "so many moves"),
        (lambda: design.mpc_tuning([[1, 2]], [[1], [2]]), "shape of 'gain'"),
        (lambda: design.gpc_output_filter(1, 1, damping=1, overshoot=5), "either"),
        (lambda: design.gpc_noise_filter([1, -1]), "unit circle"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(hl.DesignError, match=words):
        call()
