"""The Diophantine equation a x + b y = c."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from holdloop.design.arguments import Array, numbers, positive
from holdloop.design.polynomial.scalars import (
    nonzero,
    padded,
    root_size,
    stretched,
    trimmed,
    vanishes,
)
from holdloop.design.systems import shown
from holdloop.errors import DesignError

# Roots this near to each other, relative to their size, count as one.
NEAR = 1e-6
# A relative error this small in the coefficients counts as rounding.
_ROUNDING = 1e-12


class Solution(NamedTuple):
    x: Array
    y: Array


class Family(NamedTuple):
    """x + x_step t and y + y_step t solve the equation for every polynomial t."""

    x: Array
    y: Array
    x_step: Array
    y_step: Array


class CommonFactorError(DesignError):
    """Carries the root, so that a design can say what it means for the plant."""

    root: complex


def diophantine(
    a: ArrayLike,
    b: ArrayLike,
    c: ArrayLike,
    *,
    least: Literal["x", "y"] = "y",
    degrees: tuple[int, int] | None = None,
    tolerance: float = NEAR,
) -> Solution:
    """x and y with a x + b y = c, and y of the least degree. Coefficients descend.

    `least="x"` makes x the least. With `degrees` for x and y, the solution is the one of those
    degrees whose coefficients have the least norm. A factor that a and b share must divide c.
    Roots of a and b that differ, but by less than `tolerance` of their size, are an error.

    Example:
        >>> x, y = diophantine([1, 2, 0], [1], [1, 6, 9])
        >>> x.round(6), y.round(6)
        (array([1.]), array([4., 9.]))
    """
    if least not in ("x", "y"):
        raise DesignError(f"'least' must be 'x' or 'y', but it is {least!r}.")
    a, b, c = _coprime_equation(a, b, c, tolerance)
    if degrees is not None:
        return _least_norm(a, b, c, degrees)
    return _least_second(a, b, c) if least == "y" else Solution(*_least_second(b, a, c)[::-1])


def diophantine_family(
    a: ArrayLike, b: ArrayLike, c: ArrayLike, *, tolerance: float = NEAR
) -> Family:
    """All solutions of a x + b y = c, from that of `diophantine`.

    Example:
        >>> found = diophantine_family([1, 2], [1], [1, 3])
        >>> found.x_step, found.y_step
        (array([1.]), array([-1., -2.]))
    """
    a, b, c = _coprime_equation(a, b, c, tolerance)
    return Family(*_least_second(a, b, c), b, -a)


def solved(matrix: Array, known: Array) -> Array:
    """The least-squares solution, by the SVD of the equilibrated matrix, refined twice."""
    if not matrix.size:
        return np.zeros((matrix.shape[1], *known.shape[1:]))
    columns = np.abs(matrix).max(axis=0)
    columns[columns == 0] = 1
    rows = np.abs(matrix / columns).max(axis=1)
    # A row of rounding errors must not be blown up into an equation.
    rows[rows < (1e-9 if len(matrix) > len(columns) else 1e-300)] = 1
    inverse = np.linalg.pinv(matrix / columns / rows[:, None], 1e-16) / columns[:, None] / rows
    found: Array = inverse @ known
    for _ in range(2):
        found = found + inverse @ (known - matrix @ found)
    return found


def _products(polynomial: Array, count: int, size: int) -> Array:
    """The matrix that multiplies `count` coefficients by the polynomial, giving `size`."""
    matrix = np.zeros((size, count))
    for power in range(count):
        matrix[size - power - polynomial.size : size - power, count - 1 - power] = polynomial
    return matrix


def _sylvester(a: Array, b: Array, x_count: int, y_count: int, size: int = 1) -> Array:
    size = max(size, a.size + x_count - 1, b.size + y_count - 1)
    return np.hstack([_products(a, x_count, size), _products(b, y_count, size)])


def _least_second(a: Array, b: Array, c: Array) -> Solution:
    unit = root_size(c) if np.count_nonzero(c) > 1 else root_size(a)
    a, b, c = (stretched(each, unit) for each in (a, b, c))
    count = max(c.size - a.size + 1, b.size - 1)
    matrix = _sylvester(a, b, count, a.size - 1, c.size)
    known = padded(c, len(matrix))
    found = solved(matrix, known)
    if not np.abs(matrix @ found - known).max() <= 1e-7 * np.abs(known).max():
        raise DesignError(
            "The equation a x + b y = c is too ill-conditioned to solve: a and b nearly share a "
            "factor, or their roots are too far from those of c."
        )
    # Tiny coefficients are rounding if each equation holds as well without them.
    tidy = found * (np.abs(matrix * found).max(axis=0) > _ROUNDING * np.abs(known).max())
    if np.all(np.abs(matrix @ tidy - known) <= _ROUNDING * (np.abs(matrix) @ np.abs(tidy))):
        found = tidy
    return Solution(*(stretched(trimmed(part), 1 / unit) for part in np.split(found, [count])))


def _least_norm(a: Array, b: Array, c: Array, degrees: tuple[int, int]) -> Solution:
    counts = numbers("degrees", degrees, 1) + 1
    if counts.size != 2 or (counts < 1).any() or (counts % 1).any():
        raise DesignError(f"'degrees' must be two whole numbers from zero, not {degrees!r}.")
    x_count, y_count = map(int, counts)
    matrix = _sylvester(a, b, x_count, y_count, c.size)
    known = padded(c, len(matrix))
    found = np.asarray(np.linalg.lstsq(matrix, known)[0], dtype=float)
    if np.abs(matrix @ found - known).max() > 1e-9 * np.abs(known).max():
        raise DesignError(f"a x + b y = c has no solution of the degrees {tuple(degrees)}.")
    return Solution(found[:x_count], found[x_count:])


def _coprime_equation(
    a: ArrayLike, b: ArrayLike, c: ArrayLike, tolerance: float
) -> tuple[Array, Array, Array]:
    """The same equation, divided by the greatest common divisor of a and b."""
    a, b, c = nonzero("a", a), nonzero("b", b), trimmed(numbers("c", c, 1))
    tolerance = positive("tolerance", tolerance)
    unit = root_size(c) if np.count_nonzero(c) > 1 else root_size(a)
    root = _shared_root(a, b, tolerance, unit)
    if root is None:
        return a, b, c
    divisor = _common_divisor(stretched(a, unit), stretched(b, unit))
    parts = [_quotient(stretched(each, unit), divisor) for each in (a, b, c)]
    exact = [stretched(part, 1 / unit) for part in parts if part is not None]
    if len(exact) == 3:
        a, b, c = (part / unit ** (divisor.size - 1) for part in exact)
        if (root := _shared_root(a, b, tolerance, unit)) is None:
            return a, b, c
    if parts[2] is None:
        message = f"'a' and 'b' have a common factor, with the root {shown(root)}, that 'c' lacks."
    else:
        message = f"'a' and 'b' have a near-common factor: each has a root near {shown(root)}."
    error = CommonFactorError(message)
    error.root = root
    raise error


def _shared_root(a: Array, b: Array, tolerance: float, unit: float) -> complex | None:
    """The rightmost, if there is one."""
    if min(a.size, b.size) < 2:
        return None
    of_a, of_b = np.roots(a), np.roots(b)
    near = np.abs(of_a[:, None] - of_b).min(axis=1) <= tolerance * (np.abs(of_a) + 1e-3 * unit)
    # Rounding scatters a repeated root widely, but hardly changes the polynomial's value there.
    shared = [*of_a[near | vanishes(b, of_a, _ROUNDING)], *of_b[vanishes(a, of_b, _ROUNDING)]]
    return complex(max(shared, key=lambda root: root.real)) if shared else None


def _common_divisor(a: Array, b: Array) -> Array:
    """The monic one of the greatest degree, from the null space of a u + b v = 0."""
    a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    for degree in range(min(a.size, b.size) - 1, 0, -1):
        _, strengths, directions = np.linalg.svd(_sylvester(a, b, b.size - degree, a.size - degree))
        if strengths[-1] < 0.1 * _ROUNDING:
            cofactor = directions[-1, b.size - degree :]
            divisor = np.linalg.lstsq(_products(cofactor, degree + 1, a.size), a)[0]
            return np.asarray(divisor / divisor[0], dtype=float)
    return np.ones(1)


def _quotient(dividend: Array, divisor: Array) -> Array | None:
    """None if there is a remainder."""
    if dividend.size < divisor.size:
        return None if dividend.any() else dividend
    matrix = _products(divisor, dividend.size - divisor.size + 1, dividend.size)
    found = np.asarray(np.linalg.lstsq(matrix, dividend)[0], dtype=float)
    found[1:][np.abs(found[1:]) < 1e-15 * np.abs(found).max()] = 0
    exact = np.abs(matrix @ found - dividend).max() <= 100 * _ROUNDING * np.abs(dividend).max()
    return found if exact else None
