"""Kalman filters whose model is a plant block."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import (
    Array,
    Covariance,
    NonNegative,
    OptionalCovariance,
    OptionalValues,
    Positive,
    given,
)
from holdloop.design.arguments import weight
from holdloop.library.estimators.common import as_names, check_count, check_width, held
from holdloop.library.estimators.covariances import (
    as_matrix,
    factored,
    gain_of,
    packed,
    symmetric,
    unpacked,
)
from holdloop.library.estimators.plant_model import JointEquations, JointFunction, PlantModel

# Deviations far smaller than the estimate or its initial spread are rounding. Scaled up to 1, they
# would hold the solver back, so the scale keeps above this share of the squares of those two.
_LEAST_SCALE = 1e-12


class _Moments(NamedTuple):
    """What a function makes of a Gaussian with the covariance L L'."""

    shift: Any  # its mean, less its value at the mean
    slopes: Array  # the regression of its values on the columns of L
    scatter: Any  # the covariance that this regression leaves


class _Prediction(NamedTuple):
    """A filter's state, in the plant's units."""

    centre: Array  # of the states and the parameters, end to end
    scale: Array
    deviations: Array
    noise: Array  # the covariance that process noise has added since the last hit


class _PlantFilter(Block):
    """What both filters do, but for how they carry a distribution through a function.

    They carry a few deviations from the mean. For a continuous plant, the state has the mean,
    those deviations and the covariance of the noise since the last hit, so the diagram's solver
    makes the prediction under its own error control. The last two are scaled to about 1 at each
    hit, which makes that control independent of the units. Covariances are only ever formed as
    sums of squares.
    """

    plant: Block
    process_noise: Covariance
    measurement_noise: Covariance
    _: dataclasses.KW_ONLY
    sample_time: Positive
    initial_covariance: Covariance
    offset: NonNegative = 0.0
    initial: OptionalValues = None
    measured: str | tuple[str, ...] = ()
    estimated: str | tuple[str, ...] = ()
    initial_parameters: OptionalValues = None
    parameter_covariance: OptionalCovariance = None
    parameter_drift: Covariance = given(0.0)

    mixed = True

    @property
    def inputs(self) -> Sequence[str]:
        return ("measurement", *self._model.ports)

    @property
    def input_defaults(self) -> Mapping[str, Any]:
        defaults = self.plant.input_defaults
        return {port: defaults[port] for port in self._model.ports if port in defaults}

    @property
    def outputs(self) -> Sequence[str]:
        ports = ("estimate", "y", "innovation", "covariance", "innovation_covariance")
        return (*ports, "parameters") if self.estimated else ports

    @functools.cached_property
    def _model(self) -> PlantModel:
        return PlantModel(self.plant, as_names(self.measured), as_names(self.estimated))

    def check(self) -> None:
        if "measurement" in self.plant.inputs:
            raise ValueError("the plant has an input 'measurement', which is the filter's own")
        if self.estimated and self.parameter_covariance is None:
            raise ValueError("give 'parameter_covariance': how uncertain the parameters are")
        about_parameters = {"initial_parameters", "parameter_covariance", "parameter_drift"}
        for name in () if self.estimated else about_parameters & self.given_parameters().keys():
            raise ValueError(f"{name!r} is given, but 'estimated' names no parameter")
        weight(
            "measurement_noise",
            self.measurement_noise,
            len(np.atleast_1d(self.measurement_noise)),
            definite=True,
        )

    def _deviations(self, root: Array) -> Array:
        """As columns, for the covariance root @ root.T."""
        raise TypeError("a filter says which deviations it carries")

    def _carried(self, f: JointFunction, t: float, z: Array, u: Array, deviations: Array) -> Array:
        """What they become, as deviations from f at z."""
        raise TypeError("a filter says how it carries its deviations")

    def _moments(self, deviations: Array) -> _Moments:
        raise TypeError("a filter says what its deviations stand for")

    def initial_state(self, *, widths: Sequence[int]) -> list[Array]:
        equations = self._model.at(widths[1:])
        self._check_against(equations)
        centre, covariance = self._prior(equations)
        scale = self._scale(equations, centre, covariance)
        deviations = self._deviations(_root(covariance))
        return _stored(_Prediction(centre, scale, deviations, 0 * covariance), scale)

    def _check_against(self, equations: JointEquations) -> None:
        if not equations.states:
            raise ValueError("the plant has no state to estimate")
        period = equations.sample_time
        if period and not math.isclose(period, self.sample_time, rel_tol=1e-12):
            raise ValueError(f"'sample_time' must be the plant's own, {period:g}")
        if self.plant.sample_time and self.offset != self.plant.offset:
            raise ValueError(f"'offset' must be the plant's own, {self.plant.offset:g}")
        for name in ("process_noise", "initial", "initial_covariance"):
            check_count(name, getattr(self, name), equations.states, "states")
        for name in ("initial_parameters", "parameter_covariance", "parameter_drift"):
            check_count(name, getattr(self, name), equations.parameters.size, "parameters")
        check_count(
            "measurement_noise",
            self.measurement_noise,
            equations.measurement.size,
            "measured outputs",
        )

    def _prior(self, equations: JointEquations) -> tuple[Array, Array]:
        own = (equations.initial_state, equations.parameters)
        pairs = zip((self.initial, self.initial_parameters), own, strict=True)
        centre = [usual if value is None else value * np.ones(usual.size) for value, usual in pairs]
        spread = _joined(equations, self.initial_covariance, self.parameter_covariance)
        return np.concatenate(centre), spread

    def _noise(self, equations: JointEquations, gains: Array) -> Array:
        """The intensity of the process noise, or its covariance if the plant is discrete."""
        noise = _joined(equations, self.process_noise, self.parameter_drift)
        if gains.size:
            noise[: equations.states, : equations.states] += gains @ gains.T
        return noise

    def _scale(self, equations: JointEquations, centre: Array, covariance: Array) -> Array:
        at_first = np.diagonal(self._prior(equations)[1])
        least = _LEAST_SCALE * (np.where(at_first > 0, at_first, 1.0) + centre**2)
        return np.sqrt(np.abs(np.diagonal(covariance)) + least)

    def _problem(self, inputs: Sequence[Array]) -> tuple[JointEquations, Array]:
        """The equations, and their u: the inputs end to end, each as wide as the plant takes it."""
        equations = self._model.at([u.size for u in inputs])
        wide = (u * np.ones(width) for u, width in zip(inputs, equations.widths, strict=True))
        return equations, np.concatenate([np.zeros(0), *wide])

    def sample(self, t: float, x: Array, measurement: Array, *inputs: Array) -> tuple[Any, ...]:
        equations, u = self._problem(inputs)
        h, predicted = equations.measurement, _loaded(x, equations.size)
        check_width("measurement", measurement, h.size, "measured outputs; see 'measured'")
        state = self._moments(predicted.deviations)
        mean = predicted.centre + state.shift
        root = _root(state.slopes @ state.slopes.T + state.scatter + predicted.noise)

        seen = self._moments(self._carried(h, t, mean, u, self._deviations(root)))
        innovation = measurement - h(t, mean, u) - seen.shift
        unexplained = as_matrix(self.measurement_noise, h.size) + seen.scatter
        spread = symmetric(seen.slopes @ seen.slopes.T + unexplained)
        missing = np.isnan(measurement)
        gain = gain_of(root @ seen.slopes.T, spread, missing)
        estimate = mean + gain @ np.where(missing, 0.0, innovation)
        kept = root - gain @ seen.slopes
        covariance = symmetric(kept @ kept.T + gain @ unexplained @ gain.T)
        return 1.0, estimate, h(t, estimate, u), innovation, covariance, spread

    def output(self, t: float, x: Array, y: Array, *inputs: Array, sampled: Any) -> list[Array]:
        equations, u = self._problem(inputs)
        (centre, covariance), h = self._prior(equations), equations.measurement
        at_first = (
            centre,
            h(t, centre, u),
            0.0,
            covariance,
            as_matrix(self.measurement_noise, h.size),
        )
        joint, *others = held(sampled, at_first)
        return [joint[: equations.states], *others, joint[equations.states :]][: len(self.outputs)]

    def update(self, t: float, x: Array, y: Array, *inputs: Array, sampled: Any) -> list[Array]:
        equations, u = self._problem(inputs)
        _, centre, _, _, covariance, _ = sampled
        deviations, n = self._deviations(_root(covariance)), equations.states
        noise = self._noise(equations, equations.diffusion(t, centre, u))
        if equations.sample_time is None:
            scale = self._scale(equations, centre, covariance + self.sample_time * noise)
            noise = np.zeros(noise.shape)
        else:
            scale = np.ones(equations.size)
            carried = self._carried(equations.rate, t, centre, u, deviations)
            deviations = np.vstack([carried, deviations[n:]])
            centre = np.concatenate([equations.rate(t, centre, u), centre[n:]])
        return _stored(_Prediction(centre, scale, deviations, noise), scale)

    def derivative(self, t: float, x: Array, y: Array, *inputs: Array) -> Any:
        equations, u = self._problem(inputs)
        if equations.sample_time is not None:
            return np.zeros(x.size)
        centre, scale, deviations, noise = _loaded(x, equations.size)
        f = equations.rate.blurred(scale)

        def joint(rates: Array) -> Array:
            return np.concatenate([rates, np.zeros((equations.size - f.size, *rates.shape[1:]))])

        growth = joint(f.slopes(t, centre, u) @ noise)
        rates = _Prediction(
            joint(f(t, centre, u)),
            np.zeros(scale.size),
            joint(self._carried(f, t, centre, u, deviations)),
            growth + growth.T + self._noise(equations, equations.diffusion(t, centre, u)),
        )
        return _stored(rates, scale)


def _stored(parts: _Prediction, scale: Array) -> list[Array]:
    noise = packed(parts.noise) / packed(np.outer(scale, scale))
    return [parts.centre, parts.scale, parts.deviations / scale[:, None], noise]


def _loaded(x: Array, size: int) -> _Prediction:
    scale, end = x[size : 2 * size], len(x) - size * (size + 1) // 2
    deviations = x[2 * size : end].reshape(size, -1) * scale[:, None]
    noise = unpacked(x[end:] * packed(np.outer(scale, scale)))
    return _Prediction(x[:size], scale, deviations, noise)


def _root(covariance: Array) -> Array:
    lower, diagonal = factored(covariance)
    return lower * np.sqrt(diagonal)


def _joined(equations: JointEquations, of_states: Array, of_parameters: Array) -> Array:
    joint, n = np.zeros((equations.size, equations.size)), equations.states
    joint[:n, :n] = as_matrix(of_states, n)
    if equations.size > n:
        joint[n:, n:] = as_matrix(of_parameters, equations.size - n)
    return joint


class ExtendedKalmanFilter(_PlantFilter):
    """Estimates the state of `plant`, any traced block or subsystem, from its own equations.

        dx = f(t, x, u) dt + dw,   y(k) = h(t, x, u) + v(k)

    are linearised along the estimate. `process_noise` is the intensity of w, to which the plant's
    own `diffusion` is added; `measurement_noise` is the covariance of v. The diagram's solver
    predicts between hits, as accurately as it moves the plant. A discrete plant,
    x(k + 1) = f + w(k), must have the filter's `sample_time`, and `process_noise` is then the
    covariance of w(k). The plant's resets are ignored.

    The inputs are `measurement`, which has the plant's `measured` signals (by default its first
    output) and NaN for what is missing, and then the plant's own inputs with their defaults.
    The outputs are those of `KalmanFilter`, without `gain`, and are held between hits.

    `estimated` names parameters of the plant, or input ports that nobody measures. They follow the
    states in `covariance`, and come out at the port `parameters`. They start at
    `initial_parameters` with `parameter_covariance`, and take a random walk of `parameter_drift`,
    in the sense of `process_noise`. The plant's own values stand in for `initial` and
    `initial_parameters` where these are not given.

    Example:
        >>> from holdloop.blocks import StateSpace
        >>> ExtendedKalmanFilter(
        ...     StateSpace(A=-1, B=1, C=1), process_noise=0.01, measurement_noise=0.1,
        ...     sample_time=0.5, initial_covariance=1, estimated="B", parameter_covariance=0.1,
        ... ).inputs
        ('measurement', 'u')
    """

    def _deviations(self, root: Array) -> Array:
        return root

    def _carried(self, f: JointFunction, t: float, z: Array, u: Array, deviations: Array) -> Any:
        return f.slopes(t, z, u) @ deviations

    def _moments(self, deviations: Array) -> _Moments:
        return _Moments(0.0, deviations, 0.0)


class UnscentedKalmanFilter(_PlantFilter):
    """An `ExtendedKalmanFilter` that sends 2 n + 1 sigma points through the plant's equations.

    They lie at the mean, and alpha sqrt(n + kappa) standard deviations to each side of it along
    n axes, where n counts states and parameters. The plant must be defined there. `beta` is 2 for
    Gaussian errors. The noise that enters between two hits follows the equations as linearised at
    the middle point. The defaults are our choice: they keep all weights positive.

    Example:
        >>> from holdloop.blocks import StateSpace
        >>> UnscentedKalmanFilter(
        ...     StateSpace(A=-1, B=1, C=1), process_noise=0.01, measurement_noise=0.1,
        ...     sample_time=0.5, initial_covariance=1,
        ... ).outputs
        ('estimate', 'y', 'innovation', 'covariance', 'innovation_covariance')
    """

    _: dataclasses.KW_ONLY
    alpha: Positive = 1.0
    beta: NonNegative = 2.0
    kappa: NonNegative = 0.0

    def _reach(self, size: int) -> Any:
        return self.alpha * np.sqrt(size + self.kappa)

    def _deviations(self, root: Array) -> Any:
        return np.hstack([root, -root]) * self._reach(len(root))

    def _carried(self, f: JointFunction, t: float, z: Array, u: Array, deviations: Array) -> Any:
        return np.column_stack([f(t, z + step, u) for step in deviations.T]) - f(t, z, u)[:, None]

    def _moments(self, deviations: Array) -> _Moments:
        # The usual weighted sums, regrouped into the odd and even parts of each pair of points.
        size = deviations.shape[1] // 2
        plus, minus, reach = deviations[:, :size], deviations[:, size:], self._reach(size)
        even = (plus + minus) / (2 * reach)
        shift = np.sum(even, axis=1) / reach
        scatter = even @ even.T + (self.beta - self.alpha**2) * np.outer(shift, shift)
        return _Moments(shift, (plus - minus) / (2 * reach), scatter)
