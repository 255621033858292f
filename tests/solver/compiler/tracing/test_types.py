"""Truths, integers and complex numbers follow Python's rules or NumPy's, as their types have it."""

import cmath
import math
import numbers

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from method_support import as_in_python, run_over
from support import close, wired

READINGS = [[20, 30, 40], [512.5, 30, -7], [512.5, 700, 41000], [-33000.25, 700, 900], [0, 0, 0]]
WITH_GAPS = [[np.nan, 8, 3], [5, np.nan, -1], [2, 2, np.nan], [np.inf, -np.inf, 1], [9, 4, 6]]


def votes_in_floats(u):
    flags = np.zeros(3)
    for k in range(3):
        flags[k] = u[k] > 500
    return flags[0] + flags[1] + flags[2]


def votes_in_truths(u):
    flags = u > 500
    flags[0] = u[2]
    return [flags[0] + flags[1], flags.sum(), flags.mean()]


def whole_counts(u):
    counts = u.astype(int)
    counts[0] = u[1] / 7
    return counts


def matched(u):
    match float(u[0]) > 500, u[1] > 500:
        case True, True:  # never, as NumPy's truth is not True itself
            return 3
        case True, _:
            return 2
    return 1


def limited_in_place(u):
    same = np.asarray(u, dtype=float)
    same[same > 600] = 600
    np.flip(u)[0] += 1
    np.array(u)[1] = 0
    return u


def stored_after_max(u):
    both = np.array([max(u[0], 0), 1])  # of integers if the 0 wins
    both[1] = 0.5
    return both


@pytest.mark.parametrize(
    "function",
    [
        lambda u: sum([float(u[0]) > 500, float(u[1]) > 500]) + (u[2].item() > 500),
        lambda u: (u[0] > 500) + (u[1] > 500),
        lambda u: (u[0] > 500) + (float(u[1]) > 500),
        lambda u: [-(float(u[0]) > 500), ~(u[0] > 500), (float(u[0]) > 5) - (float(u[1]) > 500)],
        lambda u: (max(u[0], 100.0) > 50) + (max(u[1], 100.0) > 50),
        lambda u: [(v > 500) + (v > 600) for v in u.tolist()],
        lambda u: np.array([u[0] > 500, u[1] > 500, 0.5]) @ [1, 1, 1],
        lambda u: (u > 500) @ (u > 600),
        lambda u: np.sum([u[0] > 500, u[1] > 500]),
        votes_in_floats,
        votes_in_truths,
        whole_counts,
        matched,
        limited_in_place,
        stored_after_max,
        lambda u: u.astype(np.int64).astype(np.int16),
        lambda u: u.astype(np.int64).astype(np.uint8) * np.uint8(3) + 100,
        lambda u: np.int32(u[2]) * np.int32(70000),
        lambda u: [int(u[0]) // 7, int(u[0]) % -7, round(u[0]), math.ceil(u[0]), int(u[0]) / 2],
        lambda u: [isinstance(int(u[0]), int), isinstance(u[0], int), isinstance(u[0], float)],
        lambda u: [isinstance(u[0] > 1, bool), isinstance(round(u[0]), numbers.Integral)],
        lambda u: [type(u[0]) is np.float64, type(float(u[0])) is float, u.dtype == float],
        lambda u: [getattr(u[0], "sqrt", 2), hasattr(float(u[0]), "shape"), np.isscalar(u[0])],
    ],
)
def test_a_value_has_the_type_that_it_has_in_python(function):
    as_in_python(function, READINGS)


@pytest.mark.parametrize(
    "function",
    [
        *(np.sort, np.median, np.argmax, np.argmin, np.nanmax, np.nansum, np.nanmean),
        lambda u: np.argsort(u, kind="stable"),
        lambda u: u[u.argmax()],
        lambda u: np.sort(np.outer(u, [1, -1]), axis=0),
        lambda u: np.max([u[2], u[0]]),
        lambda u: [np.hypot(u[0], u[1]), np.logaddexp(u[0], u[0]), np.isclose(u, np.inf)],
    ],
)
def test_a_missing_value_goes_where_numpy_puts_it(function):
    as_in_python(function, WITH_GAPS)


def park(u):
    turn = np.exp(2j * np.pi / 3)
    dq = 2 / 3 * (u[0] + turn * u[1] + turn**2 * u[2]) * cmath.exp(-1j * u[1] / 1000)
    return [dq.real, dq.imag, abs(dq), np.angle(dq), cmath.phase(dq + 1)]


def network(u):
    admittance = np.array([[2 - 1j, -1], [-1, 3 + 0.5j]]) + 1j * np.diag(u[:2]) / 1000
    currents = np.zeros(2, dtype=complex)
    currents[0] = complex(u[2], 1)
    voltages = np.linalg.solve(admittance, currents)
    power = voltages @ np.conj(currents)
    return [voltages.real, np.imag(voltages), power.real, np.linalg.norm(voltages)]


def functions_of(u):
    z = complex(u[0] / 4e4 + 0.1, u[1] / 1e3 - 0.2)
    values = [1 / z, z**3, z**-2, z**0.3, np.sqrt(z), np.log(z), np.sin(z), cmath.cosh(z)]
    return [np.real(values), np.imag(values), cmath.rect(*cmath.polar(z)).imag]


@pytest.mark.parametrize("function", [park, network, functions_of])
def test_complex_arithmetic_is_compiled(function):
    as_in_python(function, READINGS[:4])


def test_a_space_vector_turns_and_decays_in_continuous_time():
    class Stator(hl.Block):
        def initial_state(self):
            return [1.0, 0.0]

        def derivative(self, t, x):
            rate = (-0.7 + 31.4j) * (x[0] + 1j * x[1])
            return [rate.real, rate.imag]

    exact = cmath.exp((-0.7 + 31.4j) * 0.83)
    close(hl.simulate(Stator(), 0.83, rtol=1e-9)["y"][-1], [exact.real, exact.imag], 1e-7)


def test_a_complex_result_is_refused():
    with pytest.raises(hl.DiagramError, match="returns complex numbers"):
        hl.Simulator(wired(t=b.Clock(), y=(b.Function(lambda u: 1j * u), "t")))


@pytest.mark.parametrize(
    ("function", "good", "bad", "error"),
    [
        (lambda u: int(u[0]), 3.5, np.nan, ValueError),
        (lambda u: math.floor(u[0]), 3.5, np.inf, OverflowError),
        (lambda u: int(u[0]) // (int(u[0]) - 700), 3.5, 700, ZeroDivisionError),
        (lambda u: np.linalg.inv([[u[0], 6], [3, 2]]), 3.5, 9, np.linalg.LinAlgError),
        (lambda u: np.linalg.cholesky([[9, 3], [3, u[0]]]), 3.5, -400, np.linalg.LinAlgError),
    ],
)
def test_an_error_of_python_is_raised_at_its_hit(function, good, bad, error):
    with pytest.raises(hl.SimulationError, match=f"At t = 2, .*'y'.*{error.__name__}") as caught:
        run_over(function, [good, good, bad, good])
    assert not caught.value.result.stats["python_blocks"]


def test_a_domain_error_outside_a_handler_gives_nan_or_infinity():
    def unguarded(u):
        return [math.sqrt(u[0]), 1 / float(u[0] + 4), math.exp(-250 * u[0])]

    with pytest.warns(hl.HoldloopWarning, match="is NaN"):
        result = run_over(unguarded, [-4, -4])
    np.testing.assert_array_equal(result["y"][-1], [np.nan, np.inf, np.inf])
    assert not result.stats["python_blocks"]


@pytest.mark.parametrize(
    ("function", "rows"),
    [
        (lambda u: (int(u[0]) * 6364136223846793005 + 1) % 1000, [0, 12345]),
        (lambda u: round(float(u[0]), 1), [0.26, 0.15]),
        (lambda u: abs(float(u[0]) ** 0.5), [4, -4]),
    ],
)
def test_what_floats_cannot_follow_is_run_again_in_python(function, rows):
    with pytest.warns(hl.HoldloopWarning, match="'y'.*at t = 1.*starts again"):
        as_in_python(function, rows, compiled=False)
