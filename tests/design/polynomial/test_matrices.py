import control
import numpy as np
import pytest

import holdloop as hl
from holdloop.design import MatrixFraction, PolynomialMatrix, common_divisor
from support import close

entries = PolynomialMatrix.from_entries
M = entries([[[1, 0, 1], [1, 0]], [[1, 2], 3]])
U = entries([[1, [0.3, 1]], [0, 1]]) @ entries([[1, 0], [[0.7, 0, -1], 2]])
V = entries([[[1, 0], 1], [-1, 0]])


def same(found, expected, tolerance=1e-9):
    close((found - expected).coefficients, 0, tolerance)


def random_matrix(random, degree, rows, columns):
    return PolynomialMatrix(random.normal(size=(degree + 1, rows, columns)))


def test_arithmetic_agrees_with_values():
    point, constant = 0.4 + 2j, np.array([[1, 2], [3, 4]])
    close(M(point), [[point**2 + 1, point], [point + 2, 3]])
    found = constant @ M @ U.T - [1, 2] * M + 2 * M.adjoint
    expected = constant @ M(point) @ U(point).T - (point + 2) * M(point) + 2 * M(-point).T
    close((constant - found)(point), constant - expected)
    close(M[1, 0], [1, 2])


def test_degrees():
    assert (M.degree, M.row_degrees, M.column_degrees, (M - M).degree) == (2, (2, 1), (2, 1), -1)
    assert (M.is_row_reduced(), M.is_column_reduced()) == (False, False)
    half = entries([[[1, 0, 0], [1, 0]], [[1, 0, 1], 1]])
    assert (half.is_row_reduced(), half.is_column_reduced()) == (False, True)


def test_determinant_rank_and_unimodularity():
    close(M.determinant(), [2, -2, 3])
    close((U @ V).determinant(), [2])
    thin = entries([[[0.1, 1]], [[0.7, 0, 3]], [1]]) @ entries([[[1, 0.3], 1, [1, 0]]])
    assert thin.determinant().tolist() == [0]
    assert [each.rank() for each in (M, thin, M - M, entries([[1e-12, 0], [0, 1]]))] == [2, 1, 0, 2]
    assert [each.is_unimodular() for each in (U, U @ V, M, thin)] == [True, True, False, False]


@pytest.mark.parametrize(
    ("rows", "diagonal"),
    [
        ([[[1, 1], 0], [0, [1, 2]]], [[1], [1, 3, 2]]),
        ([[[1, 1], 0], [0, [1, 3, 2]]], [[1, 1], [1, 3, 2]]),
        ([[[1, 2], 1], [0, [1, 2]]], [[1], [1, 4, 4]]),
        ([[0, [2, 0]], [0, 0]], [[1, 0], [0]]),
    ],
)
@pytest.mark.parametrize("mixed", [False, True])
def test_the_smith_form_is_the_same_for_equivalent_matrices(rows, diagonal, mixed):
    given = U @ entries(rows) @ V if mixed else entries(rows)
    left, found, right = given.smith_form()
    same(found, entries([[diagonal[0], 0], [0, diagonal[1]]]))
    same(left @ given @ right, found)
    assert left.is_unimodular()
    assert right.is_unimodular()


def test_the_smith_form_of_a_wide_matrix():
    wide = entries([[[1, 0, -1], [1, 2, 1], [1, 1]], [0, [1, 1, 0], [1, 1, 0]]])
    same(wide.smith_form().diagonal, entries([[[1, 1], 0, 0], [0, [1, 1, 0], 0]]))


@pytest.mark.parametrize("divisor", [M, entries([[[1, 0, 1], 2], [1, [1, 3]]])])
def test_division(divisor):
    quotient, remainder = entries([[[1, 2, 3], [4, 5]]]), entries([[1, 0]])
    dividend = quotient @ divisor + remainder
    for found, expected in zip(dividend.divide(divisor), (quotient, remainder), strict=True):
        same(found, expected)
    same(dividend.T.divide(divisor.T, side="left").quotient, quotient.T)


@pytest.mark.parametrize("seed", range(8))
def test_a_planted_common_divisor_is_found(seed):
    random = np.random.default_rng(seed)
    a, b, planted = (random_matrix(random, *size) for size in ((2, 2, 2), (1, 1, 2), (1, 2, 2)))
    divisor, x, y, coprime = common_divisor(a, b)
    assert coprime
    same(x @ a + y @ b, np.eye(2))
    divisor, x, y, coprime = common_divisor((a @ planted).T, (b @ planted).T, side="left")
    assert not coprime
    close(
        divisor.determinant() / divisor.determinant()[0],
        planted.determinant() / planted.determinant()[0],
        1e-7,
    )
    same(planted.T.divide(divisor, side="left").remainder, np.zeros((2, 2)), 1e-7)
    same((a @ planted).T @ x + (b @ planted).T @ y, divisor, 1e-7)


@pytest.mark.parametrize("roots", [[-300], [0], [-1, -1, -1], [-1e-3, 1j, -1j, 50]])
def test_common_roots_may_be_far_out_or_repeated(roots):
    a, b = (entries([[np.poly([*own, *roots])]]) for own in ([-2, -3, 0.7, 1.3], [-0.4, 2.1, -5]))
    np.testing.assert_allclose(common_divisor(a, b).divisor[0, 0], np.poly(roots), 1e-7, 1e-10)


def test_the_common_divisor_of_matrices_that_are_not_reduced():
    planted = entries([[[1, 2], 0], [3, 1]])
    found = common_divisor(M @ planted @ V, U @ planted @ V)
    close(found.divisor.determinant(), [1, 2], 1e-9)
    assert (planted @ V).divide(found.divisor).quotient.is_unimodular()
    same(common_divisor(M, 2 * M).divisor.divide(M).remainder, np.zeros((2, 2)))


def test_a_smith_form_that_rounding_spoils_is_refused():
    far = [[np.poly([*own, -1e4 / 3]) for own in ([-2.1, -3, 0.7, 1.3], [-0.4, 2.1, -5, 0.9])]]
    with pytest.raises(hl.DesignError, match="near-common"):
        entries(far).smith_form()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("side", ["left", "right"])
def test_fractions_to_and_from_state_space(seed, side):
    random, n, inputs, outputs = np.random.default_rng(seed), 1 + seed, 1 + seed % 3, 2 + seed % 2
    shapes = (n, n), (n, inputs), (outputs, n), (outputs, inputs)
    system = control.ss(*(random.normal(size=shape) for shape in shapes))
    found = MatrixFraction.from_system(system, side=side)
    other = found.coprime("left" if side == "right" else "right")
    for each in (found, other, found.system):
        close(each(1 + 2j), system(1 + 2j), 1e-8)
    assert (found.den.is_row_reduced(), found.den.is_column_reduced()) == (True, True)
    close(found.den.determinant(), np.poly(system.A), 1e-7)
    assert found.system.nstates == n


def test_a_common_factor_leaves_a_fraction():
    num, den = entries([[1, 2]]), entries([[[1, 1], 0], [1, [1, 2]]])
    padded = MatrixFraction(num @ M, den @ M, side="right", sample_time=0.1)
    found = padded.coprime("right")
    assert (padded.poles.size, found.system.dt) == (4, 0.1)
    same(found.num, num)
    same(found.den, den)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PolynomialMatrix([1, 2, 3]), "list of matrices"),
        (lambda: entries([[1, 2], [3]]), "equally long"),
        (lambda: entries([1, 2]), "equally long"),
        (lambda: M @ np.eye(3), "must be 2 x 3"),
        (lambda: M + 1, "must be 2 x 2"),
        (lambda: entries([[1, 2]]).determinant(), "must be 1 x 1"),
        (lambda: M.divide(np.ones((2, 2))), "singular"),
        (lambda: M.divide(M, side="up"), "'side'"),
        (lambda: common_divisor([[1, 1]], [[2, 2]]), "full rank"),
        (lambda: common_divisor(entries([[[1, 3, 2]]]), entries([[[1, 1 + 1e-8]]])), "near-common"),
        (lambda: MatrixFraction(M, np.eye(2), side="left").system, "improper"),
        (lambda: MatrixFraction(M, np.ones((2, 2)), side="left").system, "singular"),
        (lambda: MatrixFraction(M, np.eye(3), side="left"), "'den' must be 2 x 2"),
    ],
)
def test_errors(make, message):
    with pytest.raises(hl.DesignError, match=message):
        make()
