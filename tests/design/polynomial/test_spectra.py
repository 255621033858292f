import numpy as np
import pytest
from numpy.testing import assert_allclose

import holdloop as hl
from holdloop.design import PolynomialMatrix, spectral_factor
from support import close

entries = PolynomialMatrix.from_entries


def test_the_textbook_factor():
    close(spectral_factor([1, 0, -5, 0, 4]), [1, 3, 2])


@pytest.mark.parametrize(
    "roots", [[], [-2], [-1, -1, -1], [-1e-3, -1, -1e3], [-1e-3 + 1j, -1e-3 - 1j], [-1e-9, -2e-9]]
)
def test_a_factor_is_recovered(roots):
    f, mirror = (3 * np.atleast_1d(np.poly(sign * np.array(roots))) for sign in (1, -1))
    assert_allclose(spectral_factor((-1) ** len(roots) * np.convolve(f, mirror)), f, rtol=1e-8)


@pytest.mark.parametrize(
    ("given", "stable"), [([1, -2], [2, -1]), ([1, -1, 0.5], [1, -1, 0.5]), ([0, 3], [3, 0])]
)
def test_in_z_roots_are_mirrored_into_the_circle(given, stable):
    close(spectral_factor(np.convolve(given, given[::-1]), discrete=True), stable)


@pytest.mark.parametrize(
    "rows",
    [
        [[[1, 3, 2], [1]], [[0.5], [1, 4]]],
        [[[1, 1], [2]], [[0], [3]]],
        [[[2], [1]], [[0], [3]]],
        [[[1, 1], [1, 1, 5]], [[0], [1, 2]]],  # not column-reduced
        [[[1], [1, 0, 0]], [[0], [1]]],  # unimodular
    ],
)
def test_a_matrix_factor_is_recovered_up_to_a_rotation(rows):
    F = entries(rows)
    found = spectral_factor(F.adjoint @ F)
    rotation = found(0) @ np.linalg.inv(F(0))
    close(rotation.T @ rotation, np.eye(2), 1e-9)
    close((found - rotation @ F).coefficients, 0, 1e-9)


@pytest.mark.parametrize(
    ("polynomial", "options", "message"),
    [
        ([1, 0, 8, 0, 16], {}, "imaginary axis, at the frequency 2"),
        (np.poly([1j, -1j] * 4), {}, "imaginary axis"),
        ([1, 0, 1], {}, "imaginary axis"),
        ([-1, 0, 0], {}, "imaginary axis, at the frequency 0"),
        ([1, 0, -1, 0, 1e-33], {}, "imaginary axis"),
        ([1, 0, -1], {}, "negative"),
        ([1, 1, 1], {}, "even powers"),
        ([-1, 2, -1], {"discrete": True}, "unit circle"),
        ([1, 1, 1], {"discrete": True}, "unit circle"),
        ([1, -3, 1], {"discrete": True}, "negative"),
        ([1, 3, 2], {"discrete": True}, "symmetric"),
        (entries([[[-1, 0, 0], 0], [0, 1]]), {}, "imaginary axis"),
        (entries([[-1, 0], [0, -1]]), {}, "indefinite"),
        (entries([[1, 1], [1, 1]]), {}, "singular"),
        (entries([[1, [1, 0]], [[1, 0], 1]]), {}, "adjoint"),
        (entries([[1]]), {"discrete": True}, "must be in s"),
    ],
)
def test_errors(polynomial, options, message):
    with pytest.raises(hl.DesignError, match=message):
        spectral_factor(polynomial, **options)
