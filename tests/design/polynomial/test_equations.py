import numpy as np
import pytest
from numpy.testing import assert_allclose

import holdloop as hl
from holdloop import design
from support import close

A, B = [1, 5, 6], [1, 6]


def left_side(a, x, b, y):
    return np.trim_zeros(np.polyadd(np.convolve(a, x), np.convolve(b, y)).round(9), "f")


@pytest.mark.parametrize(
    ("power", "options", "x", "y"),
    [
        (1, {}, [-0.416667], [0.416667, 0.583333]),
        (1, {"least": "x"}, [-0.416667], [0.416667, 0.583333]),
        (2, {}, [2.083333], [-1.083333, -1.916667]),
        (2, {"least": "x"}, [2.083333], [-1.083333, -1.916667]),
        (3, {}, [1, -4.416667], [2.416667, 4.583333]),
        (3, {"least": "x"}, [-125 / 12], [1, 7.416667, 10.583333]),
        (4, {"least": "x"}, [52.083333], [1, -2, -34.083333, -51.916667]),
        (4, {}, [1, -1, 10.083333], [-5.083333, -9.916667]),
        (4, {"degrees": (2, 2)}, [1, -2.458754, 1.330808], [1.458754, 2.210438, -1.164141]),
    ],
)
def test_the_textbook_solutions(power, options, x, y):
    found = design.diophantine(A, B, np.poly([-1] * power), **options)
    close(found.x, x, 1e-6)
    close(found.y, y, 1e-6)
    assert (found.x.shape, found.y.shape) == ((len(x),), (len(y),))


@pytest.mark.parametrize("shared", [[1], [1, 0.3], [1, 0], [1, 2, 1], [1, 0.2, 7]])
def test_a_common_factor_that_divides_c_is_taken_out(shared):
    a, b, c = (np.convolve(each, shared) for each in (A, B, [1, 2, 1]))
    x, y, x_step, y_step = design.diophantine_family(a, b, c)
    close(np.r_[x, y], [25 / 12, -13 / 12, -23 / 12], 1e-9)
    close(np.r_[x_step, -y_step], B + A, 1e-9)
    x, y = (np.polyadd(p, np.convolve(step, [2, -1])) for p, step in ((x, x_step), (y, y_step)))
    close(left_side(a, x, b, y), c, 1e-8)


@pytest.mark.parametrize(
    ("a", "b", "c", "x", "y"),
    [
        ([2], [1, 1], [4, 6], [2, 3], [0]),
        ([1, 1], [2], [3], [0], [1.5]),
        (A, B, [0], [0], [0]),
        (A, B, np.convolve(A, [1, 7]), [1, 7], [0]),
        (A, B, [3, 18], [0], [3]),
        ([0, 1, 2], [0, 0, 1], [0, 1, 3], [1], [1]),
        (A, A, [2, 10, 12], [2], [0]),
    ],
)
def test_degenerate_equations_give_no_leading_rounding(a, b, c, x, y):
    found = design.diophantine(a, b, c)
    assert (found.x.shape, found.y.shape) == ((len(x),), (len(y),))
    close(np.r_[found], np.r_[x, y])


@pytest.mark.parametrize("unit", [1e-5, 1, 1e4])
@pytest.mark.parametrize("spread", [1, 8])
def test_a_known_solution_is_found_in_any_unit_of_time(unit, spread):
    roots = -unit * spread ** np.arange(5.0)
    a, b = np.poly(roots * [1, 2, 3, 4, 5]), 1e-7 * np.poly(roots[:3] * [1.5, -2.5, 3.5])
    x, y = np.poly(7 * roots[1:]), 1e10 * unit**2 * spread**7 * np.poly(roots[:4] * 6)
    found = design.diophantine(a, b, np.polyadd(np.convolve(a, x), np.convolve(b, y)))
    assert_allclose(np.r_[found], np.r_[x, y], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((A, [1, 2], [1, 1]), {}, "common factor, with the root -2, that 'c' lacks"),
        ((A, [1, 2 + 1e-7], [1, 1]), {}, "near-common factor: each has a root near -2"),
        ((A, [1, 2.001], [1, 1]), {"tolerance": 1e-3}, "near-common"),
        ((np.poly([-1] * 4), [1, 1 + 1e-7], [1, 2]), {}, "common factor"),
        (([1, 1, 0], [1, 1e-12], [1, 2]), {}, "common factor"),
        (([1, 0, 4], [1, 1e-8, 4], [1]), {}, "0 ± 2j"),
        (([0], B, [1]), {}, "'a' must not be the zero"),
        ((A, [1, np.nan], [1]), {}, "'b' must be finite"),
        ((A, B, [1]), {"least": "z"}, "'least'"),
        ((A, B, [1, 0, 0, 0]), {"degrees": (0, 1)}, "no solution of the degrees"),
        ((A, B, [1]), {"degrees": (1.5, 1)}, "whole numbers"),
    ],
)
def test_errors(arguments, options, message):
    with pytest.raises(hl.DesignError, match=message):
        design.diophantine(*arguments, **options)
