"""The matrix exponential and its integrals, for stiff matrices and long spans too.

Van Loan's block exponentials hold e^(-A t), which overflows or cancels there. Here a series covers
a short step, and that step is doubled until it is the span.
"""

from __future__ import annotations

import math

import numpy as np

from holdloop.design.arguments import Array
from holdloop.errors import DesignError

# The series' arguments are at most 1 in size, and 1 / 22! is far below rounding.
_TERMS = 22


def with_held_inputs(A: Array, B: Array) -> Array:
    """F = [A B; 0 0], which moves (x, u) while u is held."""
    return np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], sum(B.shape)))])


def exponential(F: Array, span: float) -> Array:
    """e^(F span)."""
    return exponential_and_gramian(F, np.zeros(F.shape), span)[0]


def exponential_and_gramian(F: Array, W: Array, span: float) -> tuple[Array, Array]:
    """e^(F span), and the integral of e^(F' t) W e^(F t) from 0 to span for a symmetric W."""
    size = max(np.abs(F).sum(axis=axis).max(initial=0.0) for axis in (0, 1))
    doublings = max(0, math.frexp(2 * size * span)[1])
    step = math.ldexp(span, -doublings)
    change, gramian = _series(F * step, W * step)
    flow, from_one = np.eye(len(F)) + change, np.diagonal(change)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            gramian = gramian + flow.T @ gramian @ flow
            flow, from_one = _squared(flow, from_one)
    if not (np.isfinite(flow).all() and np.isfinite(gramian).all()):
        raise DesignError(
            f"The system is so unstable that it overflows within a time of {span:g}: it grows "
            f"as exp({np.linalg.eigvals(F).real.max():.4g} t)."
        )
    return flow, gramian / 2 + gramian.T / 2


def _series(F: Array, W: Array) -> tuple[Array, Array]:
    """e^F - I and the Gramian over a span of 1, for a small F."""
    change, gramian = F, W
    for order in range(_TERMS, 1, -1):
        change = F + F @ change / order
        turned = gramian @ F
        gramian = W + (turned + turned.T) / order
    return change, gramian


def _squared(flow: Array, from_one: Array) -> tuple[Array, Array]:
    """The square, and its diagonal less 1.

    Over a step that suits the fastest mode, a slow state moves by less than 1 can show. So the
    diagonal's distance from 1 is carried apart, for as long as it is small.
    """
    own = np.diagonal(flow)
    others = flow - np.diag(own)
    from_one = from_one * (own + 1) + (others * others.T).sum(axis=1)
    square, near = flow @ flow, np.abs(from_one) < 0.5
    np.fill_diagonal(square, np.where(near, 1 + from_one, np.diagonal(square)))
    return square, np.where(near, from_one, np.diagonal(square) - 1)
