import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import holdloop as hl
from holdloop import design

A, B = [1, -0.5], [0.4, 0.1]
LAGS = [1, -2 / np.e, np.e**-2], [1 - 2 / np.e, np.e**-2]  # 1 / (s + 1)², sampled at 1


def test_the_textbook_example():
    law = design.gpc_law(A, B, 1, 3, 2, 0)
    assert_allclose(law.G, [[0.4, 0], [0.7, 0.4], [0.85, 0.7]], atol=1e-14)
    assert_allclose(law.K, [2.055336, 0.830040, -0.474308], atol=1e-6)
    assert_allclose(law.S, [3.646245, -1.235178], atol=1e-6)
    assert_allclose(law.R, [1, 0.247036], atol=1e-6)
    assert_allclose(law.T, [2.055336 + 0.830040 - 0.474308], atol=2e-6)
    assert_allclose(law.characteristic, [1, 0.205534], atol=1e-6)
    expected = 2.055336 + 2 * 0.830040 - 3 * 0.474308 - 3.646245 * 4 + 1.235178 * 5 - 0.247036 * 6
    assert law.move([1, 2, 3], [4, 5, 99], [6, 99]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("c", [[1], [1, -0.8], [1, -0.9, 0.5, -0.2, 0.1]])
@pytest.mark.parametrize("p", [[1], [2, -1], [2.5, -2, 0.5]])
@pytest.mark.parametrize(("a", "b"), [(A, B), ([1], [0, 2]), ([1, -2.1, 1.1], [0, 0, 1, -3, 1])])
def test_predictions_are_exact_if_no_more_noise_comes(a, b, c, p):
    now, horizon, random = 20, 7, np.random.default_rng(1)
    moves, noise = random.normal(size=(2, now + horizon + 1))
    noise[now + 1 :] = 0
    integrating = np.convolve(a, [1, -1])
    y = lfilter([0, *b], integrating, moves) + lfilter(c, integrating, noise)
    predictor = design.carima_predictor(a, b, horizon, c=c, output_filter=p)
    free = predictor.free(lfilter([1], c, y)[now::-1], lfilter([1], c, moves)[now - 1 :: -1])
    found = free + predictor.forced(horizon) @ moves[now:-1]
    assert_allclose(found, lfilter(p, 1, y)[now + 1 :], rtol=1e-9)


def test_c_adds_its_roots_to_the_poles_and_changes_no_other():
    c = [1, -1.6, 0.64]
    plain, filtered = (design.gpc_law(*LAGS, 1, 8, 3, 0.2, c=each) for each in (1, c))
    assert_allclose(filtered.characteristic, np.convolve(plain.characteristic, c), atol=1e-12)
    assert_allclose(filtered.T, plain.T * c)


@pytest.mark.parametrize(
    ("settings", "first_move"),
    [
        ((1, 2, 1, 0), 2.030594),
        ((1, 5, 1, 0), 1.255178),
        ((1, 20, 1, 0), 1.042050),
        ((3, 5, 3, 0), 2.502650),
        ((3, 5, 3, 0.1), 0.742244),
        ((3, 5, 3, 1), 0.462428),
    ],
)
def test_the_first_moves_of_the_linear_study(settings, first_move):
    law = design.gpc_law(*LAGS, *settings)
    assert law.move(1, [0, 0, 0], [0]) == pytest.approx(first_move, abs=1e-6)


def test_a_filter_in_the_cost_alone_places_no_pole():
    law = design.gpc_law(*LAGS, 3, 5, 3, 0, output_filter=[2, -1])
    assert_allclose(law.characteristic, [1])


def test_the_model_of_two_lags():
    a, b = design.gpc_model(control.tf(1, [1, 2, 1]), 1)
    assert_allclose(a, [1, -0.735759, 0.135335], atol=1e-6)
    assert_allclose(b, [0.264241, 0.135335], atol=1e-6)


@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_the_model_of_a_lag_with_dead_time(form):
    a, b = design.gpc_model(form(control.tf(2, [10, 1])), 1, delay=3.5)
    half = np.exp(-0.05)
    assert_allclose(a, [1, -(half**2)])
    assert_allclose(b, [0, 0, 0, 2 * (1 - half), 2 * (half - half**2)])


def test_a_sampled_model_loses_one_sample_of_its_delay():
    a, b = design.gpc_model(control.tf([0.4, 0.1], [1, -0.5, 0, 0], 2), 2)
    assert_allclose(a, A)
    assert_allclose(b, [0, *B])
    with pytest.raises(hl.DesignError, match="at once"):
        design.gpc_model(control.tf([1, 2], [1, 1]), 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"n1": 3}, "rank 1, for 2 moves"),
        ({"b": [0, 0, 0, 1], "move_weight": 1}, "first shows in the output 4 samples"),
        ({"n1": 4}, "must not exceed 'n2'"),
        ({"nu": 1.5}, "'nu' must be a whole number"),
        ({"move_weight": -1}, "must not be negative"),
        ({"a": [0, 1]}, "first coefficient"),
        ({"b": [0]}, "'b' must have a coefficient"),
        ({"c": [1, -1]}, "'c' must be stable"),
        ({"output_filter": [0.6, -2 / 3]}, "'output_filter' must be stable"),
        ({"a": [1, -50], "n2": 500}, "overflow"),
        ({"a": [1, -2], "n2": 40, "move_weight": 1}, "too unstable for this horizon"),
    ],
)
def test_bad_settings_are_refused(changes, words):
    settings = {"a": A, "b": B, "n1": 1, "n2": 3, "nu": 2, "move_weight": 0} | changes
    with pytest.raises(hl.DesignError, match=words):
        design.gpc_law(**settings)


def test_a_short_history_is_refused():
    with pytest.raises(hl.DesignError, match="'outputs' needs 2 values"):
        design.gpc_law(A, B, 1, 3, 2, 0).free([1], [1])
