"""Polynomial design methods."""

from holdloop.design.polynomial.equations import diophantine, diophantine_family
from holdloop.design.polynomial.placement import dead_beat, place_polynomial
from holdloop.design.polynomial.quadratic import polynomial_lq
from holdloop.design.polynomial.spectra import spectral_factor

__all__ = [
    "dead_beat",
    "diophantine",
    "diophantine_family",
    "place_polynomial",
    "polynomial_lq",
    "spectral_factor",
]
