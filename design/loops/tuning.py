"""A predictive controller's weights and filter, by optimisation under a bound on robustness."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from holdloop.design.arguments import Array, positive, weight
from holdloop.design.estimation.disturbances import StochasticModel, checked_alpha
from holdloop.design.loops.closed import ClosedLoop, Source
from holdloop.design.loops.predictive import MPCLoops
from holdloop.design.loops.responses import step_response
from holdloop.errors import DesignError

_REACH = math.log(1e8)  # how far a weight may lie from its natural size
_MARGIN = 1e-5  # the search aims this far inside the bound, so that it ends within it
_UNSTABLE = 1e3  # stands for the logarithms of an infinite cost and peak
_MOST_RESTARTS = 5


@dataclass(frozen=True, eq=False)
class MPCTuning:
    """`library.MPC(model, **tuning.settings)` is the tuned controller."""

    output_weight: Array
    move_weight: Array
    alpha: Array
    cost: float
    max_sensitivity: float
    evaluations: int
    loop: ClosedLoop = field(repr=False)
    settings: dict[str, Any] = field(repr=False)


class _Trial(NamedTuple):
    point: Array  # alpha, and the logarithms of the weights over their natural sizes
    cost: float
    peak: float


def tune_mpc(
    model: Any,
    *,
    horizon: int,
    max_sensitivity: float,
    sample_time: float | None = None,
    delay: ArrayLike = 0,
    plant: Any = None,
    preview_start: int | None = None,
    steps: Mapping[Source, ArrayLike] | None = None,
    samples: int = 2000,
    cost: Callable[[ClosedLoop], float] | None = None,
    output_weight: ArrayLike = 1.0,
    move_weight: ArrayLike | None = None,
    alpha: ArrayLike = 0.7,
) -> MPCTuning:
    """The diagonal weights and `alpha` of least cost whose loop is stable and robust enough.

    The loop is that of `mpc_loop`, and the search starts from the settings that are given. The
    optimum is a local one. Scaling all weights alike changes nothing, so the last output keeps its.

    Args:
        max_sensitivity: The bound on the sensitivity's peak, such as 1.2 (robust) to 2 (tight).
        steps: The size of a step for each source of `ClosedLoop.step_errors`. The cost is the sum
            of the absolute errors over so many `samples` after each. Our default is a unit step
            in each setpoint and output, and one in each input that moves the outputs as far.
        cost: Instead, any positive function of the stable loop.

    Example:
        >>> import control
        >>> lag = control.tf(2, [10, 1])
        >>> tuned = tune_mpc(lag, horizon=20, sample_time=1, delay=2, max_sensitivity=1.4)
        >>> round(tuned.max_sensitivity, 3)
        1.4
    """
    if isinstance(model, StochasticModel):
        raise DesignError("'model' must be a system without noises: tuning chooses its 'alpha'.")
    if not (bound := positive("max_sensitivity", max_sensitivity)) > 1:
        raise DesignError(f"'max_sensitivity' must be above 1, but it is {bound:g}.")
    if steps is not None and (cost is not None or not steps):
        raise DesignError("Give either one or more 'steps', or a 'cost'.")
    loops = MPCLoops(model, plant, horizon, sample_time, delay, preview_start)
    A, B, C, _ = loops.model
    response = step_response(A, C, B[None], loops.horizon + 1)
    if not (effects := np.linalg.norm(response, axis=0).max(axis=1)).all():
        raise DesignError(f"Input {effects.argmin()} moves no output within the horizon.")
    if cost is None:
        sizes = steps or {"setpoint": 1.0, "output": 1.0, "input": 1 / effects}
        cost = functools.partial(_absolute_errors, steps=sizes, samples=samples)

    outputs = _diagonal("output_weight", output_weight, loops.outputs)
    natural = np.einsum("ijk,i->j", response**2, outputs)  # a move's price in output errors
    moves = natural if move_weight is None else _diagonal("move_weight", move_weight, loops.inputs)
    search = _Search(loops, cost, bound, np.append(natural, outputs))
    start = np.log(np.append(moves / natural, np.ones(loops.outputs - 1))).clip(-_REACH, _REACH)
    best = search.run(np.append(checked_alpha(alpha, loops.outputs), start))

    alphas, logarithms = np.split(best.point, [loops.outputs])
    outputs, moves = search.weights(logarithms)
    settings: dict[str, Any] = {"output_weight": outputs, "move_weight": moves, "alpha": alphas}
    settings |= {"horizon": loops.horizon, "sample_time": loops.sample_time}
    settings |= {"delay": delay} if np.any(delay) else {}
    loop = search.loop(best.point)
    return MPCTuning(
        outputs, moves, alphas, best.cost, best.peak, len(search.trials), loop, settings
    )


def _absolute_errors(loop: ClosedLoop, steps: Mapping[Source, ArrayLike], samples: int) -> float:
    errors = (loop.step_errors(at, size, samples=samples) for at, size in steps.items())
    return sum(float(each.iae.sum()) for each in errors)


def _diagonal(name: str, value: ArrayLike, size: int) -> Array:
    matrix = weight(name, value, size, definite=True)
    if np.count_nonzero(matrix) > size:
        raise DesignError(f"{name!r} must be diagonal here.")
    return matrix.diagonal()


class _Search:
    """Sequential quadratic programming, which keeps the best of all its trials within the bound."""

    def __init__(
        self, loops: MPCLoops, cost: Callable[[ClosedLoop], float], bound: float, natural: Array
    ) -> None:
        self._loops, self._cost, self._bound, self._natural = loops, cost, bound, natural
        self._law = functools.lru_cache(maxsize=64)(
            lambda at: loops.law(*self.weights(np.array(at)))
        )
        self.trials: dict[bytes, _Trial] = {}

    def weights(self, logarithms: Array) -> tuple[Array, Array]:
        """Of the outputs, and of the moves."""
        moves, outputs = np.split(self._natural * np.exp([*logarithms, 0]), [self._loops.inputs])
        return outputs, moves

    def loop(self, point: Array) -> ClosedLoop:
        alpha, logarithms = np.split(point, [self._loops.outputs])
        return self._loops.loop(self._law(tuple(logarithms)), alpha)

    def run(self, start: Array) -> _Trial:
        count = self._loops.outputs
        limits = [(0.0, 1.0)] * count + [(-_REACH, _REACH)] * (start.size - count)
        target = math.log((self._bound - 1) * (1 - _MARGIN))
        robust: Any = {"type": "ineq", "fun": lambda point: target - self._logarithms(point)[1]}
        options: Any = {"ftol": 1e-6, "eps": 1e-6, "maxiter": 100}
        best = self._cautious(start)
        for _ in range(_MOST_RESTARTS):
            found = optimize.minimize(
                self._objective,
                best.point,
                method="SLSQP",
                bounds=limits,
                constraints=robust,
                options=options,
            )
            before, best = best, min(self.trials.values(), key=self._rank)
            stalled = before.peak <= self._bound and best.cost > (1 - 1e-3) * before.cost
            if stalled or (found.success and math.log(best.cost) < found.fun + 1e-3):
                break
        if best.peak > self._bound:
            raise DesignError(
                f"No tuning was found with a sensitivity of at most {self._bound:g}; the least "
                f"was {best.peak:.4g}. Raise 'max_sensitivity', or lengthen the horizon."
            )
        return best

    def _objective(self, point: Array) -> float:
        return float(self._logarithms(point)[0])

    def _rank(self, trial: _Trial) -> tuple[float, float]:
        return max(trial.peak, self._bound), trial.cost

    def _cautious(self, point: Array) -> _Trial:
        """Ever slower tunings, until one is stable and near the bound."""
        count, inputs = self._loops.outputs, self._loops.inputs
        tried = [self._trial(point)]
        while tried[-1].peak > 2 * self._bound - 1 and len(tried) < 8:
            alpha, moves, outputs = np.split(tried[-1].point, [count, count + inputs])
            slower = ((1 + alpha) / 2, np.minimum(moves + math.log(10), _REACH), outputs)
            tried.append(self._trial(np.concatenate(slower)))
        if (best := min(tried, key=self._rank)).peak == math.inf:
            raise DesignError(
                "No tuning was found that makes the loop stable, however slow. The plant may be "
                "unstable, its gains may differ in sign from the model's, or the horizon may end "
                "within an inverse response."
            )
        return best

    def _trial(self, point: Array) -> _Trial:
        point = np.append(point[: self._loops.outputs].clip(0, 1), point[self._loops.outputs :])
        if (key := point.tobytes()) not in self.trials:
            loop = self.loop(point)
            cost = positive("cost", self._cost(loop)) if loop.stable else math.inf
            self.trials[key] = _Trial(point, cost, loop.max_sensitivity)
        return self.trials[key]

    def _logarithms(self, point: Array) -> Array:
        """Of the cost and of the peak's excess over 1, which are nearly linear in the point."""
        _, cost, peak = self._trial(point)
        return np.minimum(np.log([cost, max(peak - 1, 1e-9)]), _UNSTABLE)
