"""From a self-tuner's estimator to the polynomials of its model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.library.estimators.recursive_models import RecursiveARX, RecursiveTransferFunction


class ModelFit:
    """One copy of the estimator for each measurement, which takes the other ones as inputs.

    Together they fit a y = b u, with the matrix polynomials a and b. The state is theirs in turn.
    """

    def __init__(
        self, estimator: RecursiveARX | RecursiveTransferFunction, outputs: int, inputs: int
    ) -> None:
        self.outputs, self.inputs, self._order = outputs, inputs, estimator.order
        self._lag = dead_samples(estimator)
        self._continuous = estimator.mixed
        n, m = estimator.order
        if outputs > 1 and (self._lag or m + self._continuous != n):
            needed = "(n, n - 1)" if self._continuous else "(n, n), and no 'delay'"
            raise ValueError(f"with several measurements, the estimator needs the order {needed}")
        self._widths = (1, outputs - 1 + inputs)
        self._terms = m + self._continuous  # of b, for each input
        size = n + self._terms * self._widths[1] + getattr(estimator, "constant", 0)
        self._rows: list[Any] = [estimator] * outputs
        if outputs > 1 and (initial := np.asarray(estimator.initial)).size == outputs * size:
            starts = initial.reshape(outputs, size)
            self._rows = [estimator.replace(initial=start) for start in starts]
        self.initial_state = np.concatenate(
            [part for row in self._rows for part in row.initial_state(widths=self._widths)]
        )
        self.initial_estimate = np.concatenate([row.initial * np.ones(size) for row in self._rows])

    def derivative(self, t: float, x: Array, y: Array, u: Array) -> list[Array]:
        return [part for row, *its in self._each(x, y, u) for part in row.derivative(t, *its)]

    def sample(self, t: float, x: Array, y: Array) -> tuple[Array, list[Any]]:
        """The estimate, which does not depend on this hit's u, and what `update` needs."""
        estimates, fits = [], []
        for row, *its in self._each(x, y, np.zeros(self.inputs)):
            fits.append(row.sample(t, *its))
            estimates.append(row.output(t, *its, sampled=fits[-1])[0])
        return np.concatenate(estimates), fits

    def update(self, t: float, x: Array, y: Array, u: Array, fits: list[Any]) -> Array:
        pairs = zip(self._each(x, y, u), fits, strict=True)
        parts = [p for (row, *its), fit in pairs for p in row.update(t, *its, sampled=fit)]
        return np.concatenate(parts, axis=None)

    def _each(self, x: Array, y: Array, u: Array) -> Iterator[tuple[Any, Array, Array, Array]]:
        states = x.reshape(self.outputs, -1)
        for i, row in enumerate(self._rows):
            yield row, states[i], y[i : i + 1], np.concatenate([y[:i], y[i + 1 :], u])

    def polynomials(self, estimate: Array) -> tuple[Array, Array]:
        """a and b, in the form that `SelfTuner.redesign` takes."""
        n, others = self._order[0], self.outputs - 1
        skipped = 0 if self._continuous else 1 + self._lag
        end = skipped + self._terms
        sizes = (n + 1, end) if self._continuous else (max(n + 1, end),) * 2
        a = np.zeros((sizes[0], self.outputs, self.outputs))
        b = np.zeros((sizes[1], self.outputs, self.inputs))
        a[0] = np.eye(self.outputs)
        for i, row in enumerate(estimate.reshape(self.outputs, -1)):
            terms = row[n : n + self._terms * self._widths[1]].reshape(self._widths[1], -1).T
            a[1 : n + 1, i, i], b[skipped:end, i] = row[:n], terms[:, others:]
            if others:
                a[1:, i, np.arange(self.outputs) != i] = -terms[:, :others]
        return (a[:, 0, 0], b[:, 0, 0]) if b.shape[1:] == (1, 1) else (a, b)


def dead_samples(estimator: RecursiveARX | RecursiveTransferFunction) -> int:
    return round(getattr(estimator, "delay", 0.0) / estimator.sample_time)
