import numpy as np
import pytest

import holdloop as hl
from holdloop import design
from support import close


def plant(y, u):
    return 0.6 * y + np.tanh(1.5 * u - 0.5 * y)


def recorded(seed, count=300):
    """In units that are far from one."""
    u, y = np.random.default_rng(seed).uniform(-1, 1, count), np.zeros(count)
    for k in range(1, count):
        y[k] = plant(y[k - 1], u[k - 1])
    return {"t": 0.5 * np.arange(count), "u": 0.02 + 1e-3 * u, "y": 300 + 40 * y}


@pytest.mark.parametrize("method", ["levenberg-marquardt", "conjugate-gradients"])
def test_it_finds_a_plant_that_is_a_network(method):
    options = {"neurons": 1, "method": method, "weight_decay": 0, "iterations": 2000}
    network = design.fit_network(recorded(0), "u", "y", order=(1, 1), **options)
    assert network.sample_time == 0.5
    close(
        network.step(np.array([300 + 40 * 0.3, 0.02 - 0.7e-3])), 300 + 40 * plant(0.3, -0.7), 1e-5
    )
    assert network.prediction_rms(recorded(1), "u", "y") < 1e-5


def test_the_seed_alone_decides():
    one, same, other = (
        design.fit_network(recorded(0), "u", "y", order=(1, 1), iterations=5, seed=seed)
        for seed in (1, 1, 2)
    )
    assert np.array_equal(one.hidden_weights, same.hidden_weights)
    assert not np.allclose(one.hidden_weights, other.hidden_weights)


def test_several_tests_and_missing_values_make_no_false_examples():
    tests = [recorded(0, 60), recorded(1, 60)]
    tests[0]["y"][20] = tests[1]["u"][30] = np.nan
    network = design.fit_network(tests, "u", "y", order=(1, 1), neurons=1, weight_decay=0)
    assert network.prediction_rms(recorded(2), "u", "y") < 1e-5


def test_on_noisy_data_the_error_is_the_noise():
    random = np.random.default_rng(0)
    u = random.uniform(-1, 1, (2, 600))
    y = np.roll(u, 1, axis=1) ** 2 + 0.1 * random.normal(size=u.shape)
    network = design.fit_network(range(600), u[0], y[0], order=(0, 1))
    close(network.prediction_rms(range(600), u[1], y[1]), 0.1, 0.01)


def test_a_binary_input_gets_a_warning():
    data = recorded(0)
    with pytest.warns(hl.HoldloopWarning, match="only two levels"):
        design.fit_network(data, data["u"] > 0.02, "y", order=(1, 1), iterations=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"order": (1, 0)}, "'order'"),
        ({"neurons": 0}, "'neurons'"),
        ({"neurons": 90}, "299 whole samples are too few for 363 weights"),
        ({"method": "conjugate"}, "conjugate-gradients"),
        ({"weight_decay": -1}, "'weight_decay'"),
        ({"measurement": np.ones(300)}, "'measurement' never changes"),
        ({"measurement": ["y", "u"]}, "one input and one output"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(hl.DesignError, match=message):
        design.fit_network(recorded(0), **{"u": "u", "measurement": "y", "order": (1, 1)} | change)
