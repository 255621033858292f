"""The one realisation that linear controllers share."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, Self

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import (
    Array,
    Limits,
    Matrix,
    NonNegative,
    Positive,
    Values,
    given,
)
from holdloop.design.realization import Realization
from holdloop.errors import DesignError, DiagramError
from holdloop.library.controllers.operating_point import Point, at


def check_width(port: str, signal: Array, count: int) -> None:
    if signal.size != count:
        raise DiagramError(f"{port!r} has the width {signal.size}, but the gains are for {count}")


def check_limits(limits: tuple[Array, Array], count: int) -> None:
    if {np.size(limit) for limit in limits} - {1, count}:
        raise ValueError(f"'limits' must have one value, or one for each of {count} outputs")


class LinearController(Block):
    """Any linear controller, continuous or sampled, with limits and anti-windup.

        x' or the next x = A x + B w + L (u - v)        w = [setpoint - y0, measurement - y0]
        v = u0 + C x + D w                              u = v within `limits`

    u0 and y0 are the plant's input and output at `operating_point`. An unconnected setpoint stays
    at y0. `controlled` lists the measurements that have a setpoint, if not all do.

    L makes the states follow a limited output. It starts from `tracking_gain`, which for an
    observer is the plant's B. Integrators and unstable modes that remain are made to decay with
    `tracking_time`, by default that of the slowest pole or zero (Ti, for a PI).

    Example:
        >>> pi = LinearController(A=0, B=[0.5, -0.5], C=1, D=[2, -2], limits=(0, 1))
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix = given(0.0)
    sample_time: Positive | None = None
    _: dataclasses.KW_ONLY
    offset: NonNegative = 0.0
    limits: Limits = given((None, None))
    anti_windup: bool = True
    tracking_time: Positive | None = None
    tracking_gain: Matrix = given(0.0)
    controlled: tuple[int, ...] | None = None
    operating_point: Point = None
    initial: Values = given(0.0)

    inputs = ("setpoint", "measurement")
    outputs = ("u",)

    @classmethod
    def from_system(cls, feedback: Any, setpoint: Any = None, **options: Any) -> Self:
        """u = feedback (r - y), or with two degrees of freedom u = setpoint r - feedback y.

        Each is a python-control or scipy.signal system. Poles that they share, such as an
        integrator, are realised once.
        """
        from scipy.linalg import block_diag

        from holdloop.design.feedback.systems import matrices_of, minimal

        (A, B, C, D), period = matrices_of("feedback", feedback)
        if setpoint is None:
            joint = Realization(A, np.hstack([B, -B]), C, np.hstack([D, -D]))
        else:
            ahead, own_period = matrices_of("setpoint", setpoint)
            if len(ahead.D) != len(D) or (ahead.A.size and A.size and own_period != period):
                raise DesignError(
                    "'feedback' and 'setpoint' must agree in outputs and sample time."
                )
            period = period or own_period
            joint = Realization(
                block_diag(ahead.A, A),
                block_diag(ahead.B, -B),
                np.hstack([ahead.C, C]),
                np.hstack([ahead.D, -D]),
            )
            joint = minimal(joint)
        if joint.A.size and options.get("sample_time", period) != period:
            raise DesignError(
                f"The system's sample time is {period}, not {options['sample_time']}: "
                "discretise it first, with its method `sample`."
            )
        return cls(*joint, **{"sample_time": period} | options)

    @functools.cached_property
    def matrices(self) -> Realization:
        if not self.A.size:
            return Realization(np.zeros((0, 0)), self.D[:0], self.D[:, :0], self.D)
        order, shape = len(self.A), (len(self.C), self.B.shape[1])
        D = self.D if self.D.any() or self.D.size > 1 else np.zeros(shape)
        needed = ((order, order), (order, shape[1]), (shape[0], order), shape)
        for name, matrix, wanted in zip("ABCD", (self.A, self.B, self.C, D), needed, strict=True):
            if matrix.shape != wanted:
                raise ValueError(f"{name!r} must have the shape {wanted}, not {matrix.shape}")
        return Realization(self.A, self.B, self.C, D)

    @functools.cached_property
    def _at_rest(self) -> tuple[Array, Array, Array]:
        """The setpoint, the measurement and the output at the operating point."""
        outputs, columns = self.matrices.D.shape
        count = columns // 2 if self.controlled is None else columns - len(self.controlled)
        chosen = list(range(count) if self.controlled is None else self.controlled)
        if not chosen or len(chosen) + count != columns or not set(chosen) <= set(range(count)):
            raise ValueError(
                f"'B' and 'D' have {columns} columns, but need one for each setpoint and then one "
                "for each measurement; 'controlled' lists the measurements that have a setpoint"
            )
        y = at(self.operating_point, "y", count)
        return y[chosen], y, at(self.operating_point, "u", outputs)

    @functools.cached_property
    def _tracking(self) -> Array | None:
        A, B, C, D = self.matrices
        if self.tracking_gain.any() and self.tracking_gain.shape != C.T.shape:
            raise ValueError(f"'tracking_gain' must have the shape {C.T.shape}")
        if not (self.anti_windup and A.size and any(np.isfinite(s).any() for s in self.limits)):
            return None
        from holdloop.design.feedback.windup import tracking_gain

        known = self.tracking_gain if self.tracking_gain.any() else np.zeros(C.T.shape)
        measured = slice(self._at_rest[0].size, None)
        saturated = Realization(A - known @ C, (B - known @ D)[:, measured], C, D[:, measured])
        return known + tracking_gain(saturated, self.tracking_time, self.sample_time)

    @property
    def input_defaults(self) -> dict[str, Array]:
        return {"setpoint": self._at_rest[0]}

    @property
    def nominal_inputs(self) -> dict[str, Array]:
        return dict(zip(self.inputs, self._at_rest, strict=False))

    def check(self) -> None:
        check_limits(self.limits, self._at_rest[2].size)
        if self.initial.size not in (1, order := len(self.matrices.A)):
            raise ValueError(f"'initial' has {self.initial.size} values for {order} states")
        self._tracking  # noqa: B018  # so that its errors show now

    def initial_state(self) -> Array:
        return self.initial * np.ones(len(self.matrices.A))

    def initial_output(self) -> Array:
        return np.clip(self._at_rest[2], *self.limits)

    def _signals(self, x: Array, setpoint: Array, measurement: Array) -> tuple[Array, Array]:
        """w and v."""
        r0, y0, u0 = self._at_rest
        check_width("measurement", measurement, y0.size)
        if setpoint.size != 1:
            check_width("setpoint", setpoint, r0.size)
        w = np.concatenate([setpoint - r0, measurement - y0])
        return w, u0 + self.matrices.C @ x + self.matrices.D @ w

    def output(self, t: float, x: Array, setpoint: Array, measurement: Array) -> Array:
        return np.clip(self._signals(x, setpoint, measurement)[1], *self.limits)

    def derivative(self, t: float, x: Array, setpoint: Array, measurement: Array) -> Array:
        w, v = self._signals(x, setpoint, measurement)
        change: Array = self.matrices.A @ x + self.matrices.B @ w
        if self._tracking is None:
            return change
        return change + self._tracking @ (np.clip(v, *self.limits) - v)  # type: ignore[no-any-return]

    update = derivative
