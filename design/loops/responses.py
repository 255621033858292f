"""Responses of a stable sampled system, quick enough for an optimiser to ask again and again."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from holdloop.design.arguments import Array
from holdloop.design.realization import Realization

_ACCURACY = 1e-10  # of the peak gain


def step_response(A: Array, C: Array, pushes: Array, samples: int) -> Array:
    """C x(k) from x(0) = 0, where x(k + 1) = A x(k) + pushes[k], and the last push lasts.

    A push has a column for each run, and the result's axes are outputs, runs and samples. Each pass
    doubles the samples that are done.
    """
    count, size, runs = pushes.shape
    x = np.zeros((runs, size, max(samples, count + 1)))
    x[..., 1 : count + 1] = pushes.T
    power, done = A, 1
    while done < count:
        x[..., done : count + 1] += power @ x[..., : count + 1 - done]
        power, done = power @ power, 2 * done
    # From here on the push is constant: x(k + done) = A^done x(k) + what `done` pushes add.
    later, added, power, done = x[..., count:], pushes[-1].T[..., None], A, 1
    while (more := min(done, later.shape[2] - done)) > 0:
        later[..., done : done + more] = power @ later[..., :more] + added
        added, power, done = added + power @ added, power @ power, 2 * done
    return np.asarray(C @ x[..., :samples]).transpose(1, 0, 2)


def peak_gain(system: Realization) -> float:
    """The largest singular value on the unit circle, however narrow its peak.

    A pencil's eigenvalues tell where the gain crosses a level. Between them it is higher, which
    gives the next level: the method of Boyd, Balakrishnan, Bruinsma and Steinbuch.
    """
    A, B, C, D = system
    (outputs, inputs), size = D.shape, len(A)
    poles = np.linalg.eigvals(A)
    angles = np.concatenate([[0, np.pi], np.abs(np.angle(poles)), 1 - np.abs(poles)])
    level = _highest(system, np.unique(angles.round(6)))
    same, none = np.eye(size), np.zeros
    right = np.block(
        [
            [same, none((size, size + inputs + outputs))],
            [none((size, size)), A.T, none((size, inputs)), C.T],
            [none((inputs + outputs, 2 * size + inputs + outputs))],
        ]
    )
    while size:
        above = level * (1 + _ACCURACY)
        left = np.block(
            [
                [A, none((size, size)), B, none((size, outputs))],
                [none((size, size)), same, none((size, inputs + outputs))],
                [C, none((outputs, size)), D, -above * np.eye(outputs)],
                [none((inputs, size)), B.T, -above * np.eye(inputs), D.T],
            ]
        )
        top, bottom = linalg.eigvals(left, right, homogeneous_eigvals=True)
        # Rounding moves crossings off the circle, and a false one does no harm.
        near = np.abs(np.abs(top) - np.abs(bottom)) < 0.05 * np.abs(bottom)
        crossings = np.unique(np.append(np.abs(np.angle(top[near] / bottom[near])), [0, np.pi]))
        if (higher := _highest(system, (crossings[1:] + crossings[:-1]) / 2)) <= above:
            return max(level, higher)
        level = higher
    return level


def _highest(system: Realization, angles: Array) -> float:
    A, B, C, D = system
    points = np.exp(1j * angles)[:, None, None]
    responses = C @ np.linalg.solve(points * np.eye(len(A)) - A, B + 0 * points) + D
    return float(np.linalg.svd(responses, compute_uv=False).max())
