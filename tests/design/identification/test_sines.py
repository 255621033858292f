import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import holdloop as hl
from holdloop import design

T = np.arange(0, 200, 0.5)


def test_noisy_sines_with_gaps_and_a_broken_number_of_periods():
    noise = np.random.default_rng(0).normal(0, 0.05, (2, T.size))
    y = 20 + 3 * np.sin(0.23 * T - 2) + noise[0]
    y[::9] = np.nan
    fit = design.fit_sines(T, 5 + 2 * np.sin(0.23 * T) + noise[1], y)
    assert fit.frequencies == approx([0.23], rel=1e-3)
    assert fit.response == approx([1.5 * np.exp(-2j)], abs=0.02)
    assert fit.rms == approx(0.05, rel=0.15)


def test_python_control_draws_the_points():
    lines = control.bode_plot(design.fit_sines(T, np.sin(T), 3 * np.sin(T - 1)).system).lines
    assert lines[0, 0][0].get_ydata() == approx([3])
    plt.close("all")


def test_a_response_that_has_not_settled_gets_a_warning():
    with pytest.warns(hl.HoldloopWarning, match="'y' still drifts"):
        design.fit_sines(T, np.sin(T), 0.1 * np.sin(T) + np.exp(-T / 200))


@pytest.mark.parametrize(
    "u", [1.0 * (T > 10), 1.0 * (T > 150), np.sin(0.03 * T), np.outer(np.sin(T), [1, 1])]
)
def test_an_input_that_is_no_lone_sine_is_refused(u):
    with pytest.raises(hl.DesignError, match="one input in 'u' must be a sine"):
        design.fit_sines(T, u, np.sin(T))


def test_each_input_needs_each_frequency():
    tests = [
        {"t": T, "u": np.outer(np.sin(w * T), own), "y": np.sin(w * T)}
        for w, own in ((1, [1, 0]), (2, [0, 1]))
    ]
    with pytest.raises(hl.DesignError, match=r"'u\[1\]' has none at 1"):
        design.fit_sines(tests, "u", "y")
