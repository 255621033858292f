"""Predictions, as linear maps of what is to be chosen and what is known.

A predictive controller chooses variables z, given parameters p: its state, the last input, the
setpoints. All that it predicts is linear in both, and is kept as a plain array, a *signal*:

    signal[step, channel] @ [z; p]          of the shape (steps, channels, len(z) + len(p))

So NumPy does the algebra: `y[n1 - 1 : n2]` is a window, `y - setpoint` an error, `C @ x` an output,
`last + moves.cumsum(axis=0)` the inputs. A constant is a parameter that is always 1. `unknowns`
makes the first signals, `predict` runs a model on them, and `Program` takes the results.

    moves, state, setpoint = unknowns((control_horizon, 1), (1, n), (horizon, 1))
    moves = padded(moves, horizon)                  # or any other basis: np.tensordot(basis, ...)
    y = C @ predict(A, B, state[0], moves)          # y(k + 1) ... y(k + horizon)
"""

from __future__ import annotations

import numpy as np

from holdloop.design.arguments import Array


def unknowns(*shapes: tuple[int, int]) -> list[Array]:
    """A signal for each (steps, channels), which stand in that order in [z; p]."""
    ends = np.cumsum([steps * channels for steps, channels in shapes])
    parts = np.split(np.eye(ends[-1]), ends[:-1])
    return [part.reshape(*shape, ends[-1]) for part, shape in zip(parts, shapes, strict=True)]


def padded(signal: Array, steps: int) -> Array:
    """Followed by zeros, as moves are after the control horizon."""
    return np.concatenate([signal, np.zeros((steps - len(signal), *signal.shape[1:]))])


def held(signal: Array, steps: int) -> Array:
    """Cut to that many steps, or continued with its last one."""
    return signal[np.minimum(np.arange(steps), len(signal) - 1)]


def predict(
    A: Array, B: Array, start: Array, inputs: Array, feedback: Array | None = None
) -> Array:
    """x(1) ... x(N) of x(j + 1) = A x(j) + B (inputs[j] - feedback[j] x(j)), from x(0) = start."""
    states: Array = B @ inputs
    for step in range(len(inputs)):
        states[step] += A @ start
        if feedback is not None:
            states[step] -= B @ (feedback[step] @ start)
        start = states[step]
    return states


def flat(signal: Array) -> Array:
    """One row for each step and channel."""
    return signal.reshape(int(np.prod(signal.shape[:-1])), signal.shape[-1])
