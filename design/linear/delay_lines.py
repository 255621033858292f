"""Whole samples of dead time around a discrete model."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from holdloop.design.arguments import Array
from holdloop.design.realization import Realization

Counts = NDArray[np.int_]


def with_input_lines(core: Realization, inputs: Counts, ages: Counts) -> Realization:
    """The model whose input inputs[i], as it was ages[i] samples ago, feeds the core's input i.

    The core's states are followed by each input's past values, the newest first.
    """
    A, B, C, D = core
    depths = [ages[inputs == each].max() for each in range(inputs.max(initial=-1) + 1)]
    shift = linalg.block_diag(np.zeros((0, 0)), *(np.eye(depth, k=-1) for depth in depths))
    newest = linalg.block_diag(np.zeros((0, 0)), *(np.eye(depth, 1) for depth in depths))
    past, starts = len(shift), np.cumsum([0, *depths])
    places = np.where(ages > 0, starts[inputs] + ages - 1, past + inputs)
    from_past, from_present = np.hsplit(np.eye(past + len(depths))[places], [past])
    return Realization(
        np.block([[A, B @ from_past], [np.zeros((past, len(A))), shift]]),
        np.vstack([B @ from_present, newest]),
        np.hstack([C, D @ from_past]),
        D @ from_present,
    )


def with_shared_lines(entries: list[Realization], lags: Counts) -> Realization:
    """The transfer matrix of the entries, given row by row, each late by its lag.

    Entries share a line at each input and one at each output, and these are as short as can be.
    """
    rows, columns = np.indices(lags.shape).reshape(2, -1)
    core = Realization(*(linalg.block_diag(*each) for each in zip(*entries, strict=True)))
    before = np.minimum(lags, _input_depths(lags, rows, columns))
    fed = with_input_lines(core, columns, before.ravel())
    return _transposed(with_input_lines(_transposed(fed), rows, (lags - before).ravel()))


def _input_depths(lags: Counts, rows: Counts, columns: Counts) -> Counts:
    """The dual of an assignment problem, so its vertices are whole numbers."""
    outputs, inputs = lags.shape
    covers: Array = np.hstack([np.eye(outputs)[rows], np.eye(inputs)[columns]])
    found = optimize.linprog(np.ones(outputs + inputs), -covers, -lags.ravel(), method="highs-ds")
    depths: Counts = np.rint(np.asarray(found.x, dtype=float)[outputs:]).astype(int)
    return depths


def _transposed(system: Realization) -> Realization:
    A, B, C, D = system
    return Realization(A.T, C.T, B.T, D.T)
