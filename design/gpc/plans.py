"""What each method of GPC chooses, and the future that follows from its choice.

The future is found as the signals of `design.predictive.prediction`, in the chosen values and in

    [y(k), y(k-1), ...] / C,   [Δu(k-1), Δu(k-2), ...] / C,   u(k-1),   the setpoints

Filtered by 1 / C, the model has white noise, whose future is best taken as zero. So a prediction
is the plain recursion of the model, under a feedback whose input is the choice.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from holdloop.design.arguments import Array
from holdloop.design.gpc.carima import DELTA, Carima, padded
from holdloop.design.polynomial.equations import NEAR
from holdloop.design.polynomial.placement import loop_equation
from holdloop.design.polynomial.spectra import spectral_factor
from holdloop.design.predictive.prediction import unknowns
from holdloop.errors import DesignError

Method = Literal["gpc", "pole-placement", "crhpc", "sgpc", "ykpc"]

# Predictions that grow by more than this over the moves are made under a feedback.
_MOST_GROWTH = 100.0


class Feedback(NamedTuple):
    """(R Δu + S y) / C = T w + the choice. Polynomials ascend in the delay, and R starts with 1."""

    R: Array
    S: Array
    T: float = 0.0


class Future(NamedTuple):
    """Signals. The outputs start at k + 1 and the inputs at k."""

    now: Array  # y(k)
    y: Array
    moves: Array
    u: Array
    filtered_y: Array  # P y
    filtered_moves: Array  # P Δu
    reference: Array
    target: Array  # the setpoint that is furthest ahead
    memory: tuple[int, int]  # how many outputs and moves of the past count


def placing(model: Carima, characteristic: Array) -> Feedback:
    """The feedback with R Δ A + d B S = C `characteristic`, and without offset."""
    a, b, c, _ = model
    order, wanted = len(a), np.convolve(characteristic, c)
    size = max(len(b), len(wanted) - order)
    # With zeros appended, the same lists descend in z.
    R, S = loop_equation(
        np.convolve(a, DELTA),
        np.trim_zeros(padded(b, size), "f"),
        padded(wanted, order + size),
        True,
        NEAR,
    )
    return Feedback(R, np.pad(S, (order - len(S), 0)), characteristic.sum() / b.sum())


def optimal_characteristic(model: Carima, move_weight: float) -> Array:
    """That of the LQ controller: the stable factor of move_weight (Δ A)* Δ A + (P B)* P B."""
    moved, seen = np.convolve(model.a, DELTA), np.convolve(model.p, model.b[model.delay :])
    size = max(len(moved), len(seen))
    moved, seen = padded(moved, size), padded(seen, size)
    spectrum = move_weight * np.convolve(moved, moved[::-1]) + np.convolve(seen, seen[::-1])
    factor = np.trim_zeros(spectral_factor(spectrum, discrete=True), "b")
    return factor / float(factor[0])


def feedbacks(
    model: Carima, method: Method, nu: int, characteristic: Array
) -> tuple[Feedback, Feedback]:
    """The one under which the `nu` values are chosen, and the one that follows."""
    if method in ("sgpc", "ykpc"):
        return (placing(model, characteristic),) * 2
    if method == "pole-placement":
        return (Feedback(np.convolve(model.p / model.p[0], model.c), np.zeros(1)),) * 2
    frozen = Feedback(model.c, np.zeros(1))
    roots = np.roots(model.a)
    if np.abs(roots).max(initial=0.0) <= _MOST_GROWTH ** (1 / nu):
        return frozen, frozen
    # The same plans in other variables, whose effects stay small enough to subtract.
    mirrored = np.poly(np.where(np.abs(roots) > 1, 1 / roots.conj(), roots)).real
    try:
        return placing(model, mirrored), frozen
    except DesignError as error:
        raise DesignError(f"The model is unstable, and cannot be stabilised. {error}") from None


def future(
    model: Carima,
    laws: tuple[Feedback, Feedback],
    nu: int,
    steps: int,
    *,
    n2: int,
    setpoints: int,
    smoothing: float,
    on_filtered: bool,
) -> Future:
    """`steps` of it. With `on_filtered`, the model is taken to hold for P y and P u."""
    a, b, c, p = model
    a, both = np.convolve(a, DELTA), np.convolve(p, c)
    if on_filtered:
        a, b = np.convolve(a, p / p[0]), np.convolve(b, p / p[0])
    outputs = max(len(a) - 1, len(both), len(laws[0].S))
    moves = max(len(b), len(both), len(laws[0].R)) - 1
    chosen, past_y, past_moves, last, w = unknowns(
        (nu, 1), (outputs, 1), (moves, 1), (1, 1), (setpoints, 1)
    )
    ahead = np.zeros((steps, *last.shape[1:]))
    # Oldest first, and filtered by 1 / C.
    y, v = np.concatenate([past_y[::-1], ahead]), np.concatenate([past_moves[::-1], ahead])

    now = _applied(c, y, outputs - 1)
    reference, level = ahead.copy(), now
    for step in range(steps):
        if step < n2:
            level = smoothing * level + (1 - smoothing) * w[min(step, setpoints - 1)]
        reference[step] = level

    for step in range(steps):
        R, S, T = laws[step >= nu]
        at_y, at_move = outputs - 1 + step, moves + step
        v[at_move] = T * level - _applied(S, y, at_y) - _applied(R[1:], v, at_move - 1)
        if step < nu:
            v[at_move] += chosen[step]
        y[at_y + 1] = _applied(b, v, at_move) - _applied(a[1:], y, at_y)

    real_moves = _filtered(c, v, steps)
    return Future(
        now[None],
        _filtered(c, y, steps),
        real_moves,
        last + real_moves.cumsum(axis=0),
        _filtered(both, y, steps),
        _filtered(both, v, steps),
        reference,
        w[-1:],
        (outputs, moves),
    )


def _applied(polynomial: Array, signal: Array, index: int) -> Array:
    return np.tensordot(polynomial[::-1], signal[index + 1 - len(polynomial) : index + 1], 1)


def _filtered(polynomial: Array, signal: Array, steps: int) -> Array:
    """The last `steps` values of the polynomial applied to the signal."""
    end = len(signal)
    delayed = [signal[end - steps - lag : end - lag] for lag in range(len(polynomial))]
    return np.tensordot(polynomial, delayed, 1)
