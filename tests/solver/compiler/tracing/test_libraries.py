"""Which calls of libraries are compiled, and that the others give their own answers."""

import logging
import operator
import statistics
import warnings

import control
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from scipy import integrate, signal

from method_support import as_in_python, run_over

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass")

A = np.array([[1.5, 2, 0], [3, 4, 1], [0, 1, 5]])
MATRIX = A.view(np.matrix)
SHEET = pd.DataFrame({"speed": [0, 900, 3000], "torque": [0, 210, 140]})
PLANT = control.ss(A, np.ones((3, 1)), np.ones((1, 3)), 0)
CURVE = np.polynomial.Polynomial([1, 2, 3])
ROWS = [[0.5, -2, 3], [1500, 0.2, -7], [-300, 400, 2.5]]


@pytest.mark.parametrize(
    "function",
    [
        lambda u: scipy.linalg.expm(A / 9) @ u,
        lambda u: np.interp(u, SHEET["speed"], SHEET.torque.to_numpy()) * SHEET.loc[1, "torque"],
        lambda u: [PLANT.A @ u, PLANT.dynamics(0, u, u[:1]), CURVE(u), np.poly1d([1, 2])(u)],
        lambda u: [np.r_[u, 1], scipy.linalg.block_diag(u, u), integrate.trapezoid(u)],
        lambda u: [np.asarray(MATRIX @ u), np.asarray(MATRIX * u.reshape(3, 1))],
        lambda u: [np.kron(u, [1, 2]), np.unwrap(u), np.gradient(u), np.convolve(u, [1, 2])],
        lambda u: [u.std(ddof=1), np.average(u, weights=[1, 2, 3]), statistics.median(u)],
        lambda u: [np.sin([u[0], 1.0]), np.full(2, u[0]), np.digitize(u, [0, 1000])],
        lambda u: [np.piecewise(u, [u < 0], [np.negative, 1]), signal.square(u[0])],
        lambda u: np.vectorize(lambda v: v if v > 1 else 0)(u),  # integers, if the first is
        lambda u: [(1 - (u > 0)) & (u < 9), (1 - (u > 1)) | 1 * (u > 450), (1 - (u > 0)) ^ 1],
        lambda u: np.random.default_rng(4).random(3) * operator.itemgetter(1)(u),
    ],
)
def test_what_is_known_is_compiled(function):
    as_in_python(function, ROWS)


def halved(value):
    return value / 2


@pytest.mark.parametrize(
    "function",
    [
        lambda u: np.asarray(u.reshape(1, 3) * MATRIX),
        lambda u: np.ma.masked_outside(u, -10, 500).mean(),
        lambda u: pd.isna(np.where(u > 1000, np.nan, u)),
        lambda u: np.percentile(u, 30),
        lambda u: u.astype(np.float32),
        lambda u: np.frompyfunc(halved, 1, 1)(u).astype(float),
        lambda u: int(u[0]) & 6,
        lambda u: (2 - (u > 0)) & (u < 9),
    ],
)
def test_the_rest_runs_as_python(function):
    assert as_in_python(function, ROWS, compiled=False).startswith("`output`: ")


def test_a_ufunc_is_not_known_by_its_name_alone():
    def sqrt(value):
        return value if value > 1000 else np.sqrt(abs(value))

    impostor = np.frompyfunc(sqrt, 1, 1)
    as_in_python(lambda u: impostor(u).astype(float), ROWS, compiled=False)


def test_messages_come_when_their_branch_is_taken(caplog, capsys, tmp_path):
    log, notes = logging.getLogger("boiler"), tmp_path / "notes.txt"

    def watch(u):
        if u[0] > 180:
            log.warning("%s bar", u[0])
            print("vent")
            warnings.warn("vent", stacklevel=1)
            with notes.open("a") as file:
                file.write("vent\n")
        return u

    run_over(watch, [0.5, 170])
    assert (caplog.messages, capsys.readouterr().out, notes.exists()) == ([], "", False)
    with pytest.warns(UserWarning, match="vent"):
        run_over(watch, [190, 170, 185])
    assert caplog.messages == ["190.0 bar", "185.0 bar"]
    assert capsys.readouterr().out == notes.read_text() == "vent\n" * 2


def test_a_log_that_is_switched_off_costs_nothing(caplog):
    log = logging.getLogger("boiler")
    as_in_python(lambda u: log.debug("%s", u) or u, ROWS)
    with caplog.at_level(logging.DEBUG, "boiler"):
        run_over(lambda u: log.debug("hit") or u, ROWS)
    assert caplog.messages == ["hit"] * 3
