"""Predictive control, with a plant block as the model."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import (
    Array,
    Count,
    Covariance,
    Limits,
    NonNegative,
    OptionalValues,
    Positive,
    Values,
    given,
)
from holdloop.design.arguments import weight
from holdloop.errors import DiagramError, suggest
from holdloop.library.estimators.common import as_names, check_width
from holdloop.library.predictive.nonlinear.plant import WiredPlant, check_counts
from holdloop.library.predictive.preview import Preview
from holdloop.library.predictive.receding import OnFailure

if TYPE_CHECKING:
    from holdloop.library.predictive.nonlinear.planner import Planner


class NonlinearMPC(Block):
    """Predictive control of `plant`, any traced block or subsystem, from its own equations.

    At each hit it finds the inputs with the least sum, over `horizon` samples, of

        (y - setpoint)' output_weight (y - setpoint) + move' move_weight move

    and applies the first. y is the plant's `controlled` signals, by default its first output.
    Only the first `control_horizon` inputs move. They keep to `limits` and `move_limits`, and
    start from `initial`, by default the plant's nominal input. `output_limits` and `state_limits`
    hold at the samples; `soft` makes the former a cost, with that weight on the squared excess.
    The optimum is a local one.

    `u` has the `manipulated` ports end to end, by default those without a default value. The
    plant's other ports are inputs here too, for disturbances that are measured or estimated.
    `setpoint` takes one sample, or the horizon's from `preview`.

    `estimator` says where predictions start from. `alpha`, whose default is our choice, is the
    share of an error that it puts off to the next sample: 0 corrects at once.

        "output"    the plant runs alongside, and its error in `measurement` is taken to last
        "outside"   the port `state`, in place of `measurement`, as it is
        "velocity"  that port, and what the model misses of the state's change is taken to last

    "output" needs a stable plant. It leaves no offset, whatever the model's errors; nor does
    "velocity", if `state` has no bias. A filter that lacks the disturbances gives it one.

    `status` is a `design.SolverStatus`. If no plan is found, `on_failure` says what follows: "stop"
    ends the run; "hold" keeps the last input; "soften" gives up as little of the output and state
    limits as it must, and else holds.

    Example:
        >>> from holdloop.library import IsothermalVanDeVusseReactor
        >>> NonlinearMPC(
        ...     IsothermalVanDeVusseReactor(), controlled="concentration[1]", horizon=3,
        ...     sample_time=0.1, move_weight=0.1, limits=(0, 5),
        ... ).inputs
        ('setpoint', 'measurement', 'feed_concentration')
    """

    plant: Block
    _: dataclasses.KW_ONLY
    horizon: Count
    sample_time: Positive
    offset: NonNegative = 0.0
    control_horizon: Count | None = None
    controlled: str | tuple[str, ...] = ()
    manipulated: str | tuple[str, ...] = ()
    output_weight: Covariance = given(1.0)
    move_weight: Covariance = given(1.0)
    limits: Limits = given((None, None))
    move_limits: Limits = given((None, None))
    output_limits: Limits = given((None, None))
    soft: OptionalValues = None
    state_limits: Limits = given((None, None))
    initial: OptionalValues = None
    estimator: Literal["output", "outside", "velocity"] = "output"
    alpha: Values = given(0.7)
    on_failure: OnFailure = "stop"

    outputs = ("u", "status")

    @functools.cached_property
    def _wired(self) -> WiredPlant:
        plant = self.plant
        ports = as_names(self.manipulated) or tuple(
            port for port in plant.inputs if port not in plant.input_defaults
        )
        for port in set(ports) - set(plant.inputs):
            raise ValueError(f"the plant has no input {port!r}. {suggest(port, plant.inputs)}")
        if not ports:
            raise ValueError("name the plant's inputs that it may move, in 'manipulated'")
        return WiredPlant(plant, ports, self.sample_time, self.offset)

    @functools.cached_property
    def _controlled(self) -> Any:
        return self._wired.dynamics.output(*as_names(self.controlled))

    @property
    def _own_inputs(self) -> tuple[str, ...]:
        return ("setpoint", "measurement" if self.estimator == "output" else "state")

    @property
    def _readings(self) -> tuple[int, str]:
        if self.estimator == "output":
            return self._controlled.shape[0], "outputs; see 'controlled'"
        return self._wired.states, "states"

    @property
    def inputs(self) -> Sequence[str]:
        return (*self._own_inputs, *self._wired.ports)

    @property
    def input_defaults(self) -> Mapping[str, Any]:
        return self._wired.defaults

    @property
    def output_widths(self) -> Sequence[int]:
        return (self._wired.unknown.size, 1)

    def check(self) -> None:
        wired = self._wired
        wired.check_ports(*self._own_inputs)
        of_outputs = ("output_weight", "output_limits", "soft")
        check_counts(self, of_outputs, self._controlled.shape[0], "controlled outputs")
        of_inputs = ("move_weight", "limits", "move_limits", "initial")
        check_counts(self, of_inputs, wired.unknown.size, "manipulated inputs")
        check_counts(self, ["state_limits"], wired.states, "states")
        weight("move_weight", self.move_weight, wired.unknown.size, definite=True)
        if (self.control_horizon or 0) > self.horizon:
            raise ValueError("'control_horizon' must not be longer than 'horizon'")
        check_counts(self, ["alpha"], *self._readings)
        if np.any((self.alpha < 0) | (self.alpha > 1)):
            raise ValueError(f"'alpha' must be from 0 to 1, but it is {self.alpha.tolist()}")
        if self.soft is not None and np.any(self.soft <= 0):
            raise ValueError("'soft' must be above zero")
        if np.any(self.move_limits[0] > 0) or np.any(self.move_limits[1] < 0):
            raise ValueError("'move_limits' must allow the input to stay where it is")
        if self.initial is not None and np.any(self.initial != np.clip(self.initial, *self.limits)):
            raise ValueError("'initial' must lie within 'limits'")

    def preview(self, source: Block) -> Block:
        """The block that shows this controller the future of a source, for its setpoint."""
        return Preview(source, self.horizon, self.sample_time, offset=self.offset)

    def workspace(self) -> Planner:
        from holdloop.library.predictive.nonlinear.planner import Planner

        return Planner(self, self._wired, self._controlled)

    def _first_input(self) -> Array:
        nominal = self._wired.nominal[self._wired.unknown]
        u = nominal if self.initial is None else self.initial * np.ones(nominal.size)
        return np.asarray(np.clip(u, *self.limits))

    def initial_state(self, *, widths: Sequence[int]) -> list[Array]:
        """The last input, the predicted state, and the lasting errors in state and output."""
        wired, (count,) = self._wired, self._controlled.shape
        if widths[0] not in (1, count, count * self.horizon):
            raise DiagramError(
                f"'setpoint' has the width {widths[0]}, but must have {count}, or "
                f"{count * self.horizon} for a preview of the whole horizon"
            )
        check_width(self.inputs[1], np.empty(widths[1]), *self._readings)
        wired.check_widths(widths[2:])
        return [self._first_input(), wired.dynamics.initial_state, np.zeros(wired.states + count)]

    def initial_output(self) -> list[Any]:
        return [self._first_input(), 0.0]

    def output(
        self, t: float, x: Array, *inputs: Array, first: bool, workspace: Planner
    ) -> tuple[Array, float]:
        return workspace.plan(t, x, inputs, first)

    def update(self, t: float, x: Array, *inputs: Array, workspace: Planner) -> list[Array]:
        return workspace.next_state
