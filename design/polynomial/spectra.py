"""Spectral factorisation of a polynomial."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from holdloop.design.arguments import Array, numbers
from holdloop.design.polynomial.scalars import nonzero, root_size, stretched, vanishes
from holdloop.errors import DesignError


def spectral_factor(polynomial: ArrayLike, *, discrete: bool = False) -> Array:
    """The stable f, with a positive first coefficient, for which f(-s) f(s) is the polynomial.

    If `discrete`, f(1 / z) f(z) is: the coefficients then run from z^n to z^-n. The polynomial
    must be positive on all of the imaginary axis, or of the unit circle.

    Example:
        >>> spectral_factor([1, 0, -5, 0, 4]).round(6)
        array([1., 3., 2.])
    """
    if discrete:
        return _on_the_circle(numbers("polynomial", polynomial, 1))
    return _on_the_axis(nonzero("polynomial", polynomial))


def mirrored(polynomial: Array, discrete: bool) -> Array:
    """p(-s), or z^n p(1 / z)."""
    return polynomial[::-1] if discrete else stretched(polynomial, -1.0)


def _on_the_axis(spectrum: Array) -> Array:
    unit = root_size(spectrum)
    spectrum = stretched(spectrum, unit)
    if spectrum.size % 2 == 0 or np.abs(spectrum[1::2]).sum() > 1e-10 * np.abs(spectrum).sum():
        raise DesignError("'polynomial' must have only even powers of s to have a spectral factor.")
    even = spectrum[::2]
    squares = np.roots(even).astype(complex)
    negative = (squares.imag == 0) & (squares.real <= 0)
    for square in np.abs(squares)[vanishes(even, -np.abs(squares), 1e-12) | negative]:
        raise DesignError(
            "There is no stable spectral factor: the polynomial has roots on the imaginary axis, "
            f"at the frequency {unit * np.sqrt(square):.4g}."
        )
    if even[-1] < 0:
        raise DesignError("There is no spectral factor: the polynomial is negative on the axis.")
    factor = np.sqrt(abs(even[0])) * np.atleast_1d(np.poly(-np.sqrt(squares)).real)
    return stretched(factor, 1 / unit)


def _on_the_circle(spectrum: Array) -> Array:
    size = np.abs(spectrum).max(initial=0.0)
    if spectrum.size % 2 == 0 or np.abs(spectrum - spectrum[::-1]).max() > 1e-10 * size:
        raise DesignError(
            "'polynomial' must be symmetric about its middle coefficient to have a spectral factor."
        )
    half = nonzero("polynomial", spectrum[: spectrum.size // 2 + 1])
    whole = np.concatenate([half, half[-2::-1]])
    roots = np.roots(whole)
    angles = np.abs(np.angle(roots))
    for angle in angles[vanishes(whole, np.exp(1j * angles), 1e-13)]:
        raise DesignError(
            "There is no stable spectral factor: the polynomial has roots on the unit circle, or "
            f"within rounding of it, at the angle {angle:.4g}."
        )
    if whole.sum() < 0:
        raise DesignError("There is no spectral factor: the polynomial is negative on the circle.")
    factor = np.zeros(spectrum.size // 2 + 1)
    factor[: half.size] = np.poly(roots[np.argsort(np.abs(roots))[: half.size - 1]]).real
    return factor * float(np.sqrt(half[-1] / (factor @ factor)))
