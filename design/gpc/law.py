"""The law of generalised predictive control without constraints.

It needs NumPy alone, and is quick enough to be designed anew at every sample:

    law = gpc_law(a, b, n1, n2, nu, move_weight)   # a DesignError if the moves are not determined
    law.G                                          # step-response matrix, rows n1..n2, nu columns
    law.free(outputs, moves)                       # free response, rows n1..n2
    u = u_before + law.move(setpoint, outputs, moves)

`outputs` is [y(k), y(k-1), ...] and `moves` is [Δu(k-1), Δu(k-2), ...], the moves that were really
applied. They may be longer than needed: len(a) + len(c) + len(output_filter) and len(b) + len(c)
values always do. With a C, keep both filtered by 1 / C: yf(k) = y(k) - c[1:] @ [yf(k-1), ...].
A constant in the model drops out, so leave it away. Clipping u meets input limits exactly if
nu = 1; otherwise minimise |G v + free - setpoint|² + move_weight |v|² within them.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from holdloop.design.arguments import Array, count, numbers
from holdloop.design.gpc.carima import DELTA, Carima, CarimaPredictor, added, carima, predictor_of
from holdloop.errors import DesignError

# Moves whose effects differ in size by more than this are no longer found to four digits.
_MOST_SPREAD = 1e11


class GPCPolynomials(NamedTuple):
    """The fixed controller R Δu = T w - S y. All ascend in the delay."""

    R: Array
    S: Array
    T: Array
    characteristic: Array
    """R Δ A + d B S; `np.roots` of it are the loop's poles."""


@dataclasses.dataclass(frozen=True, eq=False)
class GPCLaw:
    """Δu(k) = K (w - free response), or as a fixed controller R Δu = T w - S y."""

    G: Array
    K: Array
    _model: Carima = dataclasses.field(repr=False)
    _predictor: CarimaPredictor = dataclasses.field(repr=False)

    def free(self, outputs: ArrayLike, moves: ArrayLike) -> Array:
        return self._predictor.free(outputs, moves)[-len(self.K) :]

    def move(self, setpoint: ArrayLike, outputs: ArrayLike, moves: ArrayLike) -> float:
        """Δu(k), for one setpoint or one for each of the samples n1..n2 ahead."""
        return float(self.K @ (np.asarray(setpoint) - self.free(outputs, moves)))

    @property
    def R(self) -> Array:
        past = self.K @ self._predictor.from_moves[-len(self.K) :]
        return added(self._model.c, np.append(0.0, past))

    @property
    def S(self) -> Array:
        return self.K @ self._predictor.from_outputs[-len(self.K) :]

    @property
    def T(self) -> Array:
        return self._model.c * float(self.K.sum())

    @property
    def characteristic(self) -> Array:
        """R Δ A + d B S, ascending in the delay; `np.roots` of it are the loop's poles."""
        return closing(self._model, self.R, self.S, self.T).characteristic


def gpc_law(
    a: ArrayLike,
    b: ArrayLike,
    n1: int,
    n2: int,
    nu: int,
    move_weight: float,
    *,
    c: ArrayLike = 1.0,
    output_filter: ArrayLike = 1.0,
) -> GPCLaw:
    """Minimise Σ (P y(k+j) - w)² over j = n1..n2, plus move_weight Σ Δu² over `nu` moves.

    The model is A y(k) = B u(k-1) + C e(k) / Δ, ascending in the delay; P is `output_filter`.

    Example:
        >>> gpc_law([1, -0.5], [0.4, 0.1], 1, 3, 2, 0).K.round(3).tolist()
        [2.055, 0.83, -0.474]
    """
    model = carima(a, b, c, output_filter)
    n1, n2, nu = count("n1", n1), count("n2", n2), count("nu", nu)
    weight = float(numbers("move_weight", move_weight, 0))
    check_horizons(model, n1, n2, nu, weight)
    with np.errstate(over="ignore", invalid="ignore"):
        predictor = predictor_of(model, n2)
    if not np.all(np.abs(predictor.step) < 1e150):
        raise DesignError("The predictions overflow: the model is too unstable for this horizon.")
    G = predictor.forced(nu)[n1 - 1 :]
    orthogonal, upper = np.linalg.qr(np.vstack([G, np.sqrt(weight) * np.eye(nu)]))
    if (rank := np.linalg.matrix_rank(upper, rtol=1 / _MOST_SPREAD)) < nu:
        require_moderate_growth(np.roots(model.a), n2, _MOST_SPREAD**0.5)
        raise DesignError(
            f"The Hessian is singular: the step-response matrix has the rank {rank}, for {nu} "
            "moves. Give 'move_weight' a value above zero, or choose fewer moves."
        )
    return GPCLaw(G, np.linalg.solve(upper, orthogonal[: len(G)].T)[0], model, predictor)


def check_horizons(model: Carima, n1: int, n2: int, nu: int, move_weight: float) -> None:
    if n1 > n2 or nu > n2:
        raise DesignError(f"'n1' and 'nu' must not exceed 'n2', but they are {n1}, {nu} and {n2}.")
    if n2 <= model.delay:
        raise DesignError(
            f"'n2' is {n2}, but a move first shows in the output {model.delay + 1} samples later."
        )
    if move_weight < 0:
        raise DesignError(f"'move_weight' must not be negative, but it is {move_weight:g}.")


def require_moderate_growth(poles: Any, samples: int, most: float = _MOST_SPREAD) -> None:
    radius = np.abs(poles).max(initial=0.0)
    if radius > most ** (1 / max(samples, 1)) and samples:
        raise DesignError(
            f"The model is too unstable for this horizon: its mode at |z| = {radius:.4g} drowns "
            "all else in the predictions. Shorten the horizon."
        )


def closing(model: Carima, R: Array, S: Array, T: Array) -> GPCPolynomials:
    """With the loop that they close, and without last coefficients that are only rounding."""
    own = np.convolve(R, np.convolve(model.a, DELTA))
    fed_back = np.append(0.0, np.convolve(model.b, S))
    characteristic = _shortened(added(own, fed_back), own)
    return GPCPolynomials(_shortened(R, R), _shortened(S, S), T, characteristic)


def _shortened(polynomial: Array, terms: Array) -> Array:
    significant = np.abs(polynomial) > 1e-12 * np.abs(terms).max()
    return polynomial[: np.flatnonzero(significant).max(initial=0) + 1]
