"""Linear models that are fitted while a plant runs."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from holdloop.blocks.operating_point import Point, at
from holdloop.blocks.parameters import Array, Count, NonNegative, Positive
from holdloop.library.estimators.common import held
from holdloop.library.estimators.least_squares import Fit, _LeastSquares, check_single

Degree = Annotated[int, Field(ge=0)]

# After a gap in the data, a filter counts as recovered once the gap's trace in it is below this.
_RECOVERED = 1e-5


class _PlantFit(_LeastSquares):
    _: dataclasses.KW_ONLY
    operating_point: Point = None

    inputs = ("measurement", "u")

    def _size(self, inputs: int) -> int:
        raise TypeError("a model says how many parameters it has")

    def _deviations(self, y: Array, u: Array) -> tuple[Array, Array]:
        check_single(y)
        return y - at(self.operating_point, "y", 1), u - at(self.operating_point, "u", u.size)

    def _fit_at_start(self, inputs: int) -> Array:
        self._deviations(np.zeros(1), np.zeros(inputs))  # a point that does not fit shows now
        return self.start(self._size(inputs))


class RecursiveARX(_PlantFit):
    """Fits a difference equation to the `measurement` y and the input `u` of a plant.

        y(k) + a1 y(k-1) + ... + an y(k-n) = b1 u(k-1-d) + ... + bm u(k-m-d) + c

    `order` is (n, m), and d samples are the dead time `delay`. `estimate` is a1 ... an, then
    b1 ... bm for each input in turn, then c if `constant` is set. y and u count from the
    operating point, where the plant is taken to have rested before the first hit. No output
    reads this hit's u. A missing value pauses the fit until it has left the regressor. The other
    parameters and ports are those of `RecursiveLeastSquares`.

    Example:
        >>> RecursiveARX((2, 2), sample_time=1, forgetting=0.98).inputs
        ('measurement', 'u')
    """

    order: tuple[Degree, Degree]
    _: dataclasses.KW_ONLY
    delay: NonNegative = 0.0
    constant: bool = False

    def check(self) -> None:
        super().check()
        if not (any(self.order) or self.constant):
            raise ValueError("'order' leaves nothing to estimate")
        if not math.isclose(self.delay, self._lag * self.sample_time, rel_tol=1e-9):
            raise ValueError(
                f"'delay' must be a whole number of samples of {self.sample_time:g}, "
                f"but it is {self.delay:g}"
            )

    @functools.cached_property
    def _lag(self) -> int:
        return round(self.delay / self.sample_time)

    def _size(self, inputs: int) -> int:
        return self.order[0] + self.order[1] * inputs + self.constant

    def _remembered(self, inputs: int) -> int:
        return self.order[0] + (self.order[1] + self._lag) * inputs

    def initial_state(self, *, widths: Sequence[int]) -> list[Array]:
        return [np.zeros(2 * self._remembered(widths[1])), self._fit_at_start(widths[1])]

    def initial_output(self, *, widths: Sequence[int]) -> tuple[Any, ...]:
        return self._before_data(self._size(widths[1]))

    def _parts(self, x: Array, inputs: int) -> tuple[Array, Array, Array]:
        """Past outputs, past inputs (a row for each), and the fit's state.

        A state must be finite, so missing values are kept as flags beside the values.
        """
        count = self._remembered(inputs)
        past = np.where(x[count : 2 * count] > 0, np.nan, x[:count])
        return past[: self.order[0]], past[self.order[0] :].reshape(inputs, -1), x[2 * count :]

    def sample(self, t: float, x: Array, measurement: Array, u: Array) -> Fit:
        past_y, past_u, state = self._parts(x, u.size)
        regressor = [-past_y, past_u[:, self._lag :].ravel(), np.ones(int(self.constant))]
        return self.fit(state, self._deviations(measurement, u)[0], np.concatenate(regressor))

    def output(self, t: float, x: Array, y: Array, u: Array, *, sampled: Fit) -> tuple[Any, ...]:
        return *sampled[:3], self._parts(x, u.size)[2][: self._size(u.size)]

    def update(self, t: float, x: Array, y: Array, u: Array, *, sampled: Fit) -> list[Array]:
        past_y, past_u, _ = self._parts(x, u.size)
        y, u = self._deviations(y, u)
        past_y, past_u = np.concatenate([y, past_y]), np.column_stack([u, past_u])
        past = np.concatenate([past_y[:-1], past_u[:, :-1].ravel()])
        return [np.where(np.isnan(past), 0.0, past), np.isnan(past) * 1.0, sampled.state]


class RecursiveTransferFunction(_PlantFit):
    """Fits a continuous transfer function to the `measurement` y and the input `u` of a plant.

        y / u = (bm s^m + ... + b0) / (s^n + a(n-1) s^(n-1) + ... + a0)

    `order` is (n, m), with m below n. Both signals pass through 1 / (1 + filter_time s)^n, whose
    states give their derivatives, and each hit regresses the n-th one of y on the others. Take
    `filter_time` below the plant's fastest time constant. `estimate` descends in s: a(n-1) ... a0,
    then bm ... b0 for each input in turn. y and u count from the operating point, where the plant
    is taken to rest at the start. After a missing value, the fit pauses until the filters have
    forgotten it. The other parameters and ports are those of `RecursiveLeastSquares`.

    Example:
        >>> RecursiveTransferFunction((2, 1), filter_time=0.25, sample_time=1).outputs
        ('estimate', 'innovation', 'covariance', 'previous')
    """

    order: tuple[Count, Degree]
    filter_time: Positive

    mixed = True

    def check(self) -> None:
        super().check()
        if self.order[1] >= self.order[0]:
            raise ValueError(f"'order' must be (n, m) with m below n, but it is {self.order}")

    def _size(self, inputs: int) -> int:
        return self.order[0] + (self.order[1] + 1) * inputs

    def initial_state(self, *, widths: Sequence[int]) -> list[Array]:
        return [np.zeros((2 + widths[1]) * self.order[0]), self._fit_at_start(widths[1])]

    def _parts(self, x: Array, inputs: int) -> tuple[Array, Array]:
        """The filters, and the fit's state.

        The filters' rows are the gaps in the data, y, and each input. Column i is the i-th
        derivative times filter_time^i, so that one tolerance suits them all.
        """
        count = (2 + inputs) * self.order[0]
        return x[:count].reshape(2 + inputs, -1), x[count:]

    def _highest(self, filters: Array, signal: Any) -> Any:
        """The column that would follow the last."""
        n = self.order[0]
        return signal - filters @ np.array([float(math.comb(n, i)) for i in range(n)])

    def derivative(self, t: float, x: Array, measurement: Array, u: Array) -> list[Array]:
        filters, state = self._parts(x, u.size)
        signals = np.concatenate(self._deviations(measurement, u))
        missing = np.isnan(signals)
        signals = np.append(np.any(missing) * 1.0, np.where(missing, filters[1:, 0], signals))
        shifted = np.column_stack([filters[:, 1:], self._highest(filters, signals)])
        return [shifted / self.filter_time, np.zeros(state.size)]

    def sample(self, t: float, x: Array, measurement: Array, u: Array) -> tuple[Any, ...]:
        (n, m), (filters, state) = self.order, self._parts(x, u.size)
        slopes = filters / self.filter_time ** np.arange(n)
        regressor = np.concatenate([-slopes[1, ::-1], slopes[2:, m::-1].ravel()])
        highest = self._highest(filters[1], self._deviations(measurement, u)[0])
        highest = np.where(np.max(np.abs(filters[0])) < _RECOVERED, highest, np.nan)
        fit = self.fit(state, highest / self.filter_time**n, regressor)
        return 1.0, *fit[:3], state[: regressor.size], fit.state

    def output(self, t: float, x: Array, y: Array, u: Array, *, sampled: Any) -> list[Array]:
        return held(sampled, self._before_data(self._size(u.size)))

    def update(self, t: float, x: Array, y: Array, u: Array, *, sampled: Any) -> list[Array]:
        return [self._parts(x, u.size)[0], sampled[-1]]
