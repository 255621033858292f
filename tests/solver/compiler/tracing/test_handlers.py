"""An `except` runs when it would in Python. One that no signal can reach is compiled."""

import contextlib
import math
import sys
import warnings

import numpy as np
import pytest
from scipy import interpolate

from method_support import as_in_python, run_over

ROWS = [[293.15, 2], [450, 0], [-12, 1], [350, -3]]
DENSITY = interpolate.interp1d([275, 330, 372], [999.9, 984.8, 959.2])
TRIM = {"gain": 3}


def looked_up(u):
    return DENSITY(u[0])


def guarded(function, errors):
    def method(u):
        try:
            return function(u)
        except errors:
            return -1.0

    return method


@pytest.mark.parametrize(
    ("function", "errors"),
    [
        (looked_up, ValueError),
        (lambda u: np.linalg.svd([[u[0], 1], [1, u[1]]])[1][0] if u[0] > 300 else 0, Exception),
        (lambda u: DENSITY.x[:2][u > 300].sum(), IndexError),
        (lambda u: min(math.log(u[0]), 9), ValueError),
        (lambda u: math.exp(2 * u[0]) > 1, OverflowError),
        (lambda u: min(5 / float(u[1]), 9), ArithmeticError),
        (lambda u: np.linalg.solve([[u[1], 1], [1, 1]], [1, 0])[0], np.linalg.LinAlgError),
        (lambda u: int(u[0] / u[1]), OverflowError),
    ],
)
def test_a_handler_that_a_signal_can_reach_runs_as_python(function, errors):
    as_in_python(guarded(function, errors), ROWS, compiled=False)


def suppressed(u):
    angle = 9.0
    with contextlib.suppress(ValueError):
        angle = math.asin(u[1] / 2)
    return angle


def strict(u):
    try:
        with np.errstate(divide="raise"):
            return u[0] / u[1]
    except FloatingPointError:
        return 0.0


@pytest.mark.parametrize("function", [suppressed, strict])
def test_other_ways_to_catch_an_error_count_too(function):
    as_in_python(function, ROWS, compiled=False)


def with_default(u):
    try:
        offset = TRIM["offset"]
    except KeyError:
        offset = 0.5
    return math.sqrt(abs(u[0])) + offset


def quietly(u):
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return math.sqrt(abs(u[0])) / u[1]


def checked(u):
    if u[0] > 400:
        raise OverflowError
    return u[0]


@pytest.mark.parametrize(
    "function",
    [
        with_default,
        quietly,
        guarded(checked, OverflowError),
        guarded(lambda u: u[0] / u[1], ZeroDivisionError),
        guarded(lambda u: math.sqrt(abs(u[0])), KeyError),
        guarded(lambda u: len(u[0]), TypeError),
    ],
)
def test_a_handler_whose_way_is_known_is_compiled(function):
    as_in_python(function, ROWS)


def test_a_debugger_stays_attached():
    before, debugger = sys.gettrace(), lambda *_: None
    sys.settrace(debugger)
    try:
        run_over(with_default, ROWS)
        assert sys.gettrace() is debugger
    finally:
        sys.settrace(before)


def test_a_table_far_from_zero_is_not_refused_for_its_range():
    as_in_python(lambda u: DENSITY(u), [[280, 300], [371, 330]], compiled=False)
    as_in_python(lambda u: {71: 1.5, 72: 2.5}[int(u[0])], [71, 72], compiled=False)


def test_a_method_that_wants_its_inputs_far_apart_is_not_refused():
    def drop(u):
        return DENSITY([300, 310]) * {True: 2.0}[bool(u[0] > 50 and u[1] < -50)]

    as_in_python(drop, [[60, -70], [900, -51]], compiled=False)
