import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks
from holdloop.library import RecursiveARX, RecursiveLeastSquares, RecursiveTransferFunction
from support import close, wired

SQUARE_WAVE = {
    "pulse": blocks.Pulse(0, 5, amplitude=2, period=10),
    "one": blocks.Constant(1),
    "u": (blocks.Sum("+-"), "pulse", "one"),
}
SAMPLED = blocks.TransferFunction([0.4, 0.2], [1, 0.5, 0.1], sample_time=1)
CONTINUOUS = blocks.TransferFunction([-1, 1], [1, 3, 2])


class Gap(hl.Block):
    inputs = ("y",)

    def output(self, t, x, y):
        return np.where((t >= 3) & (t < 4.5), np.nan, y)


def fitted(estimator, plant, times, sensor=None, **options):
    diagram = wired(**SQUARE_WAVE, plant=(plant, "u"), y=(sensor or blocks.Gain(1), "plant"))
    diagram.add("fit", estimator, "y", "u")
    result = hl.simulate(diagram, t_eval=times, **options)
    assert not result.stats["python_blocks"]
    return result


def test_a_second_order_difference_equation():
    estimator = RecursiveARX((2, 2), sample_time=1, initial=[0.01, 0.02, 0.03, 0.04])
    result = fitted(estimator, SAMPLED, [20, 21, 10000])
    close(result["fit"][0], [0.499947, 0.099997, 0.400000, 0.199979], 1e-6)
    close(result["fit.previous"][1], result["fit"][0], 0)
    close(result["fit"][2], [0.5, 0.1, 0.4, 0.2], 1e-6)


def test_a_second_order_transfer_function():
    estimator = RecursiveTransferFunction(
        (2, 1), 0.25, sample_time=1, initial=[0.02, 0.01, 0.04, 0.03]
    )
    a1, a0, b1, b0 = fitted(estimator, CONTINUOUS, [20], rtol=1e-9)["fit"][0]
    close([a0, a1, b0, b1], [1.9989, 2.9985, 0.9994, -0.9982], 1e-4)


def test_it_equals_state_filters_wired_to_least_squares():
    A, B = [[0, 1], [-16, -8]], [0, 16]
    state_filter = blocks.StateSpace(A, B, [[-16, -8], [0, -1], [-1, 0]], [[16], [0], [0]])
    options = {"sample_time": 0.5, "offset": 0.3, "initial_covariance": 10, "initial": 2}
    diagram = wired(
        **SQUARE_WAVE,
        y=(CONTINUOUS, "u"),
        yf=(state_filter, "y"),
        uf=(blocks.StateSpace(A, B, [[0, 1], [1, 0]]), "u"),
        z=(blocks.Mux(), "yf[1:3]", "uf"),
        rls=(RecursiveLeastSquares(**options), "yf[0]", "z"),
        fit=(RecursiveTransferFunction((2, 1), 0.25, **options), "y", "u"),
    )
    result = hl.simulate(diagram, t_eval=np.linspace(0, 12, 50), rtol=1e-9)
    for port in RecursiveLeastSquares.outputs:
        close(result[f"fit.{port}"], result[f"rls.{port}"], 1e-6)


@pytest.mark.parametrize(
    ("estimator", "plant", "truth"),
    [
        (RecursiveARX((2, 2), sample_time=1), SAMPLED, [0.5, 0.1, 0.4, 0.2]),
        (RecursiveTransferFunction((2, 1), 0.25, sample_time=0.5), CONTINUOUS, [3, 2, -1, 1]),
    ],
)
def test_a_gap_in_the_data_pauses_the_fit_and_leaves_no_bias(estimator, plant, truth):
    result = fitted(estimator.replace(initial_covariance=1e10), plant, [2.9, 6, 60], Gap())
    close(result["fit"][1], result["fit"][0], 0)
    close(result["fit"][2], truth, 1e-4)


def test_two_inputs_a_delay_and_an_operating_point_in_a_loop_without_a_hidden_delay(tmp_path):
    point = {"u": [10, 20], "y": 5}
    estimator = RecursiveARX(
        (1, 1), sample_time=0.1, delay=0.2, operating_point=point, initial_covariance=1e10
    )
    diagram = wired(
        noise=blocks.WhiteNoise([1, 1], sample_time=0.1),
        change=(blocks.Sum("++"), "noise", "fit[1:3]"),
        plant=(blocks.StateSpace(0.8, [[2, -1]], 1, sample_time=0.1, delay=0.2), "change"),
        y0=blocks.Constant(5),
        u0=blocks.Constant([10, 20]),
        y=(blocks.Sum("++"), "plant", "y0"),
        u=(blocks.Sum("++"), "change", "u0"),
        fit=(estimator, "y", "u"),
    )
    diagram.save(tmp_path / "fit.json")
    close(hl.simulate(hl.load(tmp_path / "fit.json"), t_eval=[3])["fit"], [[-0.8, 2, -1]], 1e-8)


def test_a_constant_term_takes_up_an_unknown_level():
    estimator = RecursiveARX((2, 2), sample_time=1, offset=0, constant=True, forgetting=0.8)
    result = fitted(estimator.replace(operating_point={"y": -3}), SAMPLED, [200])
    close(result["fit"], [[0.5, 0.1, 0.4, 0.2, 3 * 1.6]], 1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RecursiveARX((0, 0), sample_time=1), "nothing to estimate"),
        (lambda: RecursiveARX((1, 1), sample_time=1, delay=0.5), "whole number of samples"),
        (lambda: RecursiveARX((1, 1), sample_time=1, operating_point={"u": [1, 2]}), "of 'u'"),
        (lambda: RecursiveTransferFunction((2, 2), 1, sample_time=1), "m below n"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(hl.DiagramError, match=message):
        fitted(make(), SAMPLED, [1])
