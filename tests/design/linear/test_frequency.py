import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from plant_support import printed, relative

import holdloop as hl
from holdloop import blocks, design, library
from support import close, wired

S = control.tf("s")
W = np.array([1e-3, 0.7, 40])


def test_a_lag_under_a_sine():
    found = design.frequency_response(0.4 / (5.2 * S + 1), [0.2])
    printed([5 * abs(found.values[0]), found.phase[0]], "1.3862 -46.12")
    d = wired(
        u=blocks.Sine(5, period=10 * np.pi), y=(blocks.TransferFunction([0.4], [5.2, 1]), "u")
    )
    t = np.linspace(150, 200, 9)
    run = hl.simulate(d, t_eval=t, rtol=1e-10, atol=1e-12)
    close(run["y"], (5 * found.values * np.exp(0.2j * t)).imag, 1e-8)


def test_the_rounded_reactor():
    reactor = control.ss([[-5.93, 0], [0.83, -4.70]], [[3.81], [-1.09]], np.eye(2), 0)
    found = design.frequency_response(reactor, [5])
    assert found.values.shape == (2, 1, 1)
    printed([found.decibels, found.phase], "-6.175 -18.437 -40.14 151.89")


def test_the_error_of_a_lags_asymptote():
    found = design.frequency_response(3 / (2 * S + 1), [0.1, 0.25, 0.5])
    printed(found.decibels - found.asymptote, "-0.17 -1 -3")


def test_the_asymptote_bends_at_each_corner():
    system = 10 * (S + 1) / S / (S**2 / 100 + S / 100 + 1)
    close(design.frequency_response(system, [0.1, 1, 10, 100]).asymptote, [40, 20, 20, -20], 1e-9)


@pytest.mark.parametrize(
    ("system", "radians"),
    [
        (1 / (S + 1) ** 8, -8 * np.arctan(W)),
        ((1 - S) ** 3 / (S + 1) ** 3, -6 * np.arctan(W)),
        (1 / S**3 / (S + 1), -1.5 * np.pi - np.arctan(W)),
        (S**2 / (S + 1) ** 2, np.pi - 2 * np.arctan(W)),
        (-1 / (S + 1), np.pi - np.arctan(W)),
        (1 / (S - 1), np.arctan(W) - np.pi),
        (1 / (S**2 + 1) / (S + 1), -np.pi * (W > 1) - np.arctan(W)),
        (1 / (S**2 - S + 1) ** 2, 2 * np.arctan2(W, 1 - W**2)),
        (1 / (1e-6 * S + 1) / (1e4 * S + 1) ** 2, -np.arctan(1e-6 * W) - 2 * np.arctan(1e4 * W)),
    ],
)
def test_the_phase_has_its_whole_turns_on_any_grid(system, radians):
    found = design.frequency_response(system, W, delay=2)
    close(found.phase, np.degrees(radians - 2 * W), 1e-6)
    relative(found.values, system(1j * W) * np.exp(-2j * W), 1e-9)


def test_a_steep_roll_off_keeps_its_digits():
    w = np.array([40, 1e3, 1e6])
    relative(design.frequency_response(1 / (S + 1) ** 8, w).values, (1 + 1j * w) ** -8, 1e-12)


def test_integrators_are_found_in_rotated_states():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    system = control.similarity_transform(control.ss(1 / S**3 / (S + 1)), turn)
    close(design.frequency_response(system, [1]).phase, -315, 1e-9)


def test_the_phase_of_a_discrete_system():
    z, w = control.tf([1, 0], 1, 0.5), np.array([0.01, 2, 6])
    all_pass = (2 - z) / (2 * z - 1)
    lag = w / 2 + 2 * np.arctan2(np.sin(w / 2), 2 - np.cos(w / 2))
    found = design.frequency_response(all_pass**2 / z**5 / (z - 1), w, delay=0.3)
    close(found.phase, np.degrees(-2 * lag - 2.5 * w - (np.pi + w / 2) / 2 - 0.3 * w), 1e-9)
    assert np.isnan(found.asymptote).all()
    close(design.frequency_response(all_pass).frequencies[-1], 2 * np.pi)


def test_the_phase_through_a_pipe_of_many_cells():
    pipe = hl.linearize(library.DoublePipeExchanger(cells=40), inputs=["inlet_temperature"])
    close(design.frequency_response(pipe, W).phase, -40 * np.degrees(np.arctan(W / 4.1)), 1e-6)


def test_a_hold_is_an_integrator_less_its_delayed_self():
    found = design.frequency_response(control.tf([[[1], [-1]]], [[[1, 0]] * 2]), W, delay=[0, 0.5])
    close(found.values[0].sum(axis=0), 0.5 * np.sinc(W / 4 / np.pi) * np.exp(-0.25j * W))


def test_the_plot_has_a_curve_for_each_entry():
    tanks = library.QuadrupleTank()
    model = hl.linearize(tanks, hl.steady_state(tanks), inputs=["flow"], outputs=["level[2:4]"])
    found = design.frequency_response(model, delay=[0, 10])
    assert np.isneginf(found.decibels[0, 0]).all()  # the first pump does not reach the third tank
    assert found.frequencies[0] < 0.002 < 0.2 < found.frequencies[-1]
    upper, lower = found.plot().axes
    assert upper.get_legend().get_texts()[1].get_text() == "flow[1] to level[2]"
    close(lower.lines[1].get_ydata(), found.phase[0, 1], 0)
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": [-1]}, "'frequencies' must be one or more numbers that are not negative"),
        ({"frequencies": [0, 1]}, "'frequencies' holds 0, where 'system' has a pole"),
        ({"delay": [1, 2]}, "'delay' must be one number"),
    ],
)
def test_bad_frequencies_and_dead_times_are_refused(options, message):
    with pytest.raises(hl.DesignError, match=message):
        design.frequency_response(1 / S, **options)
