"""A neural network as a one-step predictor, and its training."""

from __future__ import annotations

import numbers as abstract
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from holdloop.design.arguments import Array, numbers
from holdloop.errors import DesignError, suggest

_METHODS = ("levenberg-marquardt", "conjugate-gradients")
_GENERATIONS = 15
_POPULATION = 30


class Network(NamedTuple):
    """y(k) = output_weights · [tanh(hidden_weights [z, 1]), z, 1], in the units of the data.

    z is y(k-1) ... y(k-n) and then u(k-1) ... u(k-m), and `order` is (n, m).
    """

    order: tuple[int, int]
    hidden_weights: Array
    output_weights: Array

    def step(self, past: Any) -> Any:
        """y(k) from z, or from a matrix with a z in each row."""
        return _features(self.hidden_weights, past) @ self.output_weights

    def predict(self, y: ArrayLike, u: ArrayLike) -> Array:
        """Each y from the measured ones before it, from the sample max(order) on."""
        return np.asarray(self.step(_examples(y, u, self.order)[0]))


def fit_network(
    y: ArrayLike,
    u: ArrayLike,
    order: tuple[int, int] = (3, 3),
    *,
    neurons: int = 5,
    method: Literal["levenberg-marquardt", "conjugate-gradients"] = "levenberg-marquardt",
    weight_decay: float = 1e-6,
    iterations: int = 200,
    seed: int = 0,
) -> Network:
    """Trains a `Network` with one hidden layer to predict y(k) from the samples before it.

    With the data scaled to unit variance, it minimises the mean squared error plus `weight_decay`
    times the sum of the squared weights. A genetic search (differential evolution) finds the
    start, and `method` goes on from there for at most `iterations` steps. The defaults are our own.

    Example:
        >>> u = np.random.default_rng(0).uniform(-1, 1, 100)
        >>> y = np.append(0, u[:-1] ** 2)
        >>> fit_network(y, u, (0, 1), neurons=3).step(np.array([0.5])).round(2)
        np.float64(0.25)
    """
    if method not in _METHODS:
        raise DesignError(f"There is no method {method!r}. {suggest(method, _METHODS)}")
    if np.shape(order) != (2,):
        raise DesignError(f"'order' must be (past outputs, past inputs), but it is {order!r}.")
    order = _whole("order", order[0], 0), _whole("order", order[1], 1)
    neurons, iterations = _whole("neurons", neurons, 1), _whole("iterations", iterations, 1)
    if numbers("weight_decay", weight_decay, 0) < 0:
        raise DesignError(f"'weight_decay' must not be negative, but it is {weight_decay:g}.")
    past, target = _examples(y, u, order)
    weights = (neurons + 1) * (sum(order) + 1) + neurons
    if len(target) < weights:
        raise DesignError(f"{len(target)} examples are too few for {weights} weights.")
    for name, signal in (("y", target), ("u", past[:, -1])):
        if not np.ptp(signal):
            raise DesignError(f"{name!r} never changes, so the data say nothing of the plant.")

    centre = np.repeat([target.mean(), past[:, -1].mean()], order)
    spread = np.repeat([target.std(), past[:, -1].std()], order)
    scaled = (past - centre) / spread, (target - target.mean()) / target.std()
    training = _Training(*scaled, neurons, float(weight_decay))
    hidden, output = training.split(training.refined(training.evolved(seed), method, iterations))

    to_scaled = np.eye(centre.size + 1)
    to_scaled[:-1] = np.column_stack([np.diag(1 / spread), -centre / spread])
    output = target.std() * np.concatenate([output[:neurons], output[neurons:] @ to_scaled])
    output[-1] += target.mean()
    return Network(order, hidden @ to_scaled, output)


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, abstract.Integral) or int(value) < least:
        raise DesignError(f"{name!r} needs a whole number from {least}, but has {value!r}.")
    return int(value)


def _examples(y: ArrayLike, u: ArrayLike, order: tuple[int, int]) -> tuple[Array, Array]:
    """A row z for each sample that has a whole past, and its y."""
    y, u, first = numbers("y", y, 1), numbers("u", u, 1), max(order)
    if y.size != u.size or y.size <= first:
        raise DesignError(
            f"'y' and 'u' must have one length, above {first}, but have {y.size} and {u.size}."
        )
    columns = [
        signal[first - lag : signal.size - lag]
        for signal, count in zip((y, u), order, strict=True)
        for lag in range(1, count + 1)
    ]
    return np.column_stack(columns), y[first:]


def _features(hidden_weights: Array, past: Any) -> Any:
    """What the output is linear in."""
    extended = np.concatenate([past, np.ones((*past.shape[:-1], 1))], axis=-1)
    return np.concatenate([np.tanh(extended @ hidden_weights.T), extended], axis=-1)


class _Training(NamedTuple):
    """The least-squares problem in one vector: the hidden weights, and then the output's."""

    past: Array
    target: Array
    neurons: int
    decay: float

    @property
    def _hidden_count(self) -> int:
        return int(self.neurons * (self.past.shape[1] + 1))

    def split(self, weights: Array) -> tuple[Array, Array]:
        count = self._hidden_count
        return weights[:count].reshape(self.neurons, -1), weights[count:]

    def residuals(self, weights: Array) -> Array:
        hidden, output = self.split(weights)
        errors = _features(hidden, self.past) @ output - self.target
        return np.concatenate([errors / np.sqrt(errors.size), np.sqrt(self.decay) * weights])

    def slopes(self, weights: Array) -> Array:
        hidden, output = self.split(weights)
        features = _features(hidden, self.past)
        through = (1 - features[:, : self.neurons] ** 2) * output[: self.neurons]
        by_hidden = through[:, :, None] * features[:, None, self.neurons :]
        errors = np.hstack([by_hidden.reshape(len(features), -1), features])
        penalty = np.sqrt(self.decay) * np.eye(weights.size)
        return np.vstack([errors / np.sqrt(len(errors)), penalty])

    def cost(self, weights: Array) -> float:
        return float(np.sum(self.residuals(weights) ** 2))

    def completed(self, hidden: Array) -> Array:
        """These hidden weights with the best output weights, which are a linear problem."""
        features = _features(hidden.reshape(self.neurons, -1), self.past)
        normal = features.T @ features + len(features) * self.decay * np.eye(features.shape[1])
        return np.concatenate([hidden, np.linalg.lstsq(normal, features.T @ self.target)[0]])

    def evolved(self, seed: int) -> Array:
        from scipy.optimize import differential_evolution

        random = np.random.default_rng(seed)
        found = differential_evolution(
            lambda hidden: self.cost(self.completed(hidden)),
            [(-1, 1)] * self._hidden_count,
            init=random.uniform(-1, 1, (_POPULATION, self._hidden_count)),
            maxiter=_GENERATIONS,
            polish=False,
            seed=random,
        )
        return self.completed(found.x)

    def refined(self, start: Array, method: str, iterations: int) -> Array:
        from scipy.optimize import least_squares, minimize

        if method == "levenberg-marquardt":
            found = least_squares(
                self.residuals, start, self.slopes, method="lm", x_scale=1.0, max_nfev=iterations
            )
        else:
            found = minimize(
                self.cost,
                start,
                jac=lambda weights: 2 * self.residuals(weights) @ self.slopes(weights),
                method="CG",
                options={"maxiter": iterations, "gtol": 1e-12},
            )
        return np.asarray(found.x)
