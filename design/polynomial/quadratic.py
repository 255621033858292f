"""Linear-quadratic control of one loop, by spectral factorisation."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from holdloop.design.arguments import Array, weight
from holdloop.design.feedback.systems import matrices_of
from holdloop.design.polynomial.equations import NEAR
from holdloop.design.polynomial.placement import PolynomialDesign, loop_equation, placed
from holdloop.design.polynomial.scalars import Plant, integrator, padded, plant_of, stable_monic
from holdloop.design.polynomial.spectra import mirrored, spectral_factor
from holdloop.errors import DesignError


def polynomial_lq(
    plant: Any,
    *,
    observer: ArrayLike = 1.0,
    output_weight: float | None = None,
    Q: ArrayLike | None = None,
    R: float = 1.0,
    integral: bool = False,
    sample_time: float | None = None,
    tolerance: float = NEAR,
) -> PolynomialDesign:
    """`place_polynomial` with the poles that make output_weight y² + x' Q x + R u² least.

    Without either weight, `output_weight` is 1. The states x are those of a state-space plant.
    Those of num / den are v, v', v''... (or v(k), v(k + 1)...), where den v = u. With `integral`
    action R weighs the change of u, and there is one more state: u, or one more derivative of v.

    Example:
        >>> polynomial_lq(([1], [1, 2]), output_weight=5).poles.round(6)
        array([-3.])
    """
    model = plant_of(plant, sample_time)
    discrete = bool(model.sample_time)
    wanted = _regulator(plant, model, output_weight, Q, R, integral, tolerance)
    return placed(model, wanted, stable_monic("observer", observer, discrete), integral, tolerance)


def _regulator(
    plant: Any,
    model: Plant,
    output_weight: float | None,
    Q: ArrayLike | None,
    R: float,
    integral: bool,
    tolerance: float,
) -> Array:
    b, a, period = model
    driven = np.convolve(a, integrator(bool(period))) if integral else a
    if output_weight is None:
        output_weight = float(Q is None)
    terms = [
        (driven[None], weight("R", R, 1, definite=True)),
        (b[None], weight("output_weight", output_weight, 1)),
    ]
    if Q is not None:
        states = np.eye(driven.size - 1)[::-1]
        if hasattr(plant, "A"):
            A, B, _, _ = matrices_of("plant", plant)[0]
            states = _adjugate_times(A, B[:, 0], a)
            states = np.vstack([np.pad(states, ((0, 0), (1, 0))), a]) if integral else states
        terms.append((states, weight("Q", Q, len(states))))
    try:
        return _factor_of_sum(terms, bool(period))
    except DesignError as error:
        loop_equation(driven, b, np.ones(1), bool(period), tolerance)  # the likelier cause
        raise DesignError(f"{error} The cost must weigh each mode that is there.") from None


def _adjugate_times(A: Array, column: Array, den: Array) -> Array:
    """adj(s I - A) column, with a polynomial in each row."""
    coefficients = [column]
    for coefficient in den[1:-1]:
        coefficients.append(A @ coefficients[-1] + coefficient * column)
    return np.column_stack(coefficients)


def _factor_of_sum(terms: list[tuple[Array, Array]], discrete: bool) -> Array:
    """The monic spectral factor of the sum of rows* weights rows. The first is the longest."""
    size = terms[0][0].shape[1]
    spectrum = np.zeros(2 * size - 1)
    for rows, weights in terms:
        for row, weighted in zip(rows, weights @ rows, strict=True):
            spectrum += np.convolve(mirrored(padded(row, size), discrete), padded(weighted, size))
    factor = spectral_factor(spectrum, discrete=discrete)
    return factor / float(factor[0])
