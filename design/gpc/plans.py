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
from holdloop.design.gpc.carima import DELTA, Carima, padded, with_roots_mirrored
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
    try:
        return placing(model, with_roots_mirrored(roots)), frozen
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
    now = np.tensordot(c, past_y[: len(c)], 1)
    reference, level = np.empty((steps, *now.shape)), now
    for step in range(steps):
        if step < n2:
            level = smoothing * level + (1 - smoothing) * w[min(step, setpoints - 1)]
        reference[step] = level

    # One more move is kept, so that P Δu can be read after each step.
    y, v, wanted, choice = np.split(np.eye(outputs + moves + 3), [outputs, -2, -1])

    def stepping(law: Feedback) -> Array:
        move = law.T * wanted + choice - _applied(law.S, y) - _applied(law.R[1:], v)
        later = np.vstack([move, v[:-1]])
        return np.vstack([_applied(b, later) - _applied(a[1:], y), y[:-1], later, wanted])

    read = np.array([_applied(by, history)[:-1] for history in (y, v) for by in (c, both)])
    from_state, from_choice = _responses(read, stepping(laws[0]), stepping(laws[1]), nu, steps)
    start = np.concatenate([past_y, past_moves, 0 * last, level[None]])
    signals = from_state @ start[:, 0] + from_choice @ chosen[:, 0]
    real_y, filtered_y, real_moves, filtered_moves = np.split(signals, 4, axis=1)
    u = last + real_moves.cumsum(axis=0)
    return Future(
        now[None], real_y, real_moves, u, filtered_y, filtered_moves, reference, w[-1:],
        (outputs, moves),
    )  # fmt: skip


def _applied(polynomial: Array, history: Array) -> Array:
    return polynomial @ history[: len(polynomial)]


def _responses(read: Array, first: Array, then: Array, nu: int, steps: int) -> tuple[Array, Array]:
    """How what is read after each step depends on the first state, and on the choices.

    The products run backwards, as in long division. Forwards, each past value would be simulated
    alone, and at short sample times their large responses cancel to little but rounding.
    """
    from_state = np.tile(read, (steps, 1, 1))
    from_choice = np.zeros((steps, len(read), nu))
    for step in range(nu, steps):
        from_state[step] = from_state[step - 1] @ then[:, :-1]
    for step in reversed(range(nu)):
        both = from_state[step:] @ first
        from_state[step:], from_choice[step:, :, step] = both[..., :-1], both[..., -1]
    return from_state, from_choice
