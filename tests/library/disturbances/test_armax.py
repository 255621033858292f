"""Difference equations against SciPy's filters."""

import numpy as np
import pytest
from noise_support import has_mean
from scipy import signal

import holdloop as hl
from holdloop import blocks as b, library
from support import close, wired

A, B, C = [1, -1.2, 0.5], [0.4, 0.1], [1, 0.3, -0.2, 0.1]


def run(block, samples=60):
    d = wired(u=b.PRBS(sample_time=1, order=5), plant=(block, "u"))
    result = hl.simulate(d, t_eval=np.arange(samples))
    return result["u"], result["plant"], result["plant.noise"]


@pytest.mark.parametrize("integrated", [False, True])
@pytest.mark.parametrize(
    "given",
    [
        {},
        {"a": A},
        {"c": C},
        {"a": A, "c": C},
        {"b": [0, 0, 1, 2]},
        {"a": A, "b": B},
        {"a": A, "b": B, "c": C},
    ],
    ids=["white", "AR", "MA", "ARMA", "FIR", "ARX", "ARMAX"],
)
def test_each_structure_is_its_difference_equation(given, integrated):
    u, y, e = run(library.ARMAX(**given, variance=0.3, sample_time=1, integrated=integrated))
    a = given.get("a", [1])
    forced = signal.lfilter([0, *given.get("b", [])], a, u)
    close(y, forced + signal.lfilter(given.get("c", [1]), a, e.cumsum() if integrated else e))


def test_an_output_error_is_white_noise_of_its_variance():
    u, y, _ = run(library.ARMAX(A, B, A, variance=0.3, sample_time=1), 10_000)
    error = y - signal.lfilter([0, *B], A, u)
    has_mean(error**2, 0.3)
    has_mean(error[1:] * error[:-1], 0)


def test_it_closes_a_loop_without_feedthrough():
    plant = library.ARMAX([1, -0.5], [1], variance=1, sample_time=1)
    d = wired(plant=(plant, "u"), u=(b.Gain(-0.5), "plant"))
    result = hl.simulate(d, t_eval=np.arange(20))
    close(result["plant"], result["plant.noise"])  # minimum variance


@pytest.mark.parametrize("bad", [{"a": [2, 1]}, {"c": []}])
def test_polynomials_that_are_not_monic_are_refused(bad):
    with pytest.raises(hl.DiagramError, match=f"'{next(iter(bad))}' must begin with 1"):
        library.ARMAX(**bad, variance=1, sample_time=1)
