"""Polynomial design methods, for one loop and for several."""

from holdloop.design.polynomial.divisors import common_divisor
from holdloop.design.polynomial.equations import diophantine, diophantine_family
from holdloop.design.polynomial.fractions import MatrixFraction
from holdloop.design.polynomial.h2 import h2_control
from holdloop.design.polynomial.matrices import PolynomialMatrix
from holdloop.design.polynomial.multivariable import place_polynomial_matrix, polynomial_gains
from holdloop.design.polynomial.placement import dead_beat, place_polynomial
from holdloop.design.polynomial.quadratic import (
    polynomial_lq,
    polynomial_lqg,
    polynomial_matrix_lqg,
)
from holdloop.design.polynomial.spectra import spectral_factor
from holdloop.design.polynomial.youla import Youla

__all__ = [
    "MatrixFraction",
    "PolynomialMatrix",
    "Youla",
    "common_divisor",
    "dead_beat",
    "diophantine",
    "diophantine_family",
    "h2_control",
    "place_polynomial",
    "place_polynomial_matrix",
    "polynomial_gains",
    "polynomial_lq",
    "polynomial_lqg",
    "polynomial_matrix_lqg",
    "spectral_factor",
]
