"""A diagram that starts at an operating point."""

from __future__ import annotations

import collections
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.contract import Delayed
from holdloop.blocks.parameters import Array, OptionalValues, Vector
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.subsystem import Subsystem
from holdloop.errors import DesignError


class _Resting(Block):
    """Another block, with another initial state, initial output, or past for its delays."""

    block: Block
    state: OptionalValues = None
    past: OptionalValues = None
    shown: tuple[Vector, ...] = ()

    def __getattribute__(self, name: str) -> Any:
        own = vars(self) if name != "__dict__" else {}
        if name == "initial_state" and own["state"] is not None:
            return lambda: np.atleast_1d(own["state"])
        if name == "initial_output" and own["shown"]:
            return lambda: own["shown"] if len(own["shown"]) > 1 else own["shown"][0]
        if name == "delays" and own["past"] is not None:
            return _with_past(own["block"].delays, own["past"])
        if name.startswith("_") or name in _OWN or name in own:
            return super().__getattribute__(name)
        return getattr(own["block"], name)


_OWN = {"check", "replace", "parameter_names", "parameter", "parameters", "given_parameters"}


def _with_past(delays: Any, past: Array) -> Any:
    @functools.wraps(delays)
    def changed(*signals: Any, **wishes: Any) -> Delayed:
        line = delays(*signals, **wishes)
        shape = np.broadcast_shapes(np.shape(line.value), np.shape(line.time), (1,))
        return Delayed(line.value, line.time, np.reshape(past, shape), line.longest)

    return changed


class Rest:
    """A plant at the point `at`, or at the steady state for the inputs that `at` gives.

    `held` has the signals beside Inports that the point puts a value in the place of.
    """

    def __init__(self, system: Diagram | Block, at: Any, params: Mapping[str, Any]) -> None:
        from holdloop.solver.analysis import steady
        from holdloop.solver.analysis.frozen import Frozen, with_inputs

        is_point = isinstance(at, steady.OperatingPoint)
        if not (is_point or isinstance(at, Mapping | None)):
            raise DesignError("'at' must be a point from hl.steady_state, or a dict of inputs.")
        given = dict(at.inputs if is_point else at or {})
        plant = with_inputs(system, given).with_params(params)
        self._frozen = frozen = Frozen(plant, {})
        self.held = {name: each for name, each in given.items() if name not in frozen.flat.inports}
        x = at.x if is_point else steady.steady_state(plant, self.held).x
        self._x = steady.checked_states(frozen, x)
        replaced = steady.replaced_signals(frozen, self.held)
        self._settled = functools.partial(
            steady.settled_values, frozen, replaced=replaced, x=self._x
        )
        self._values: dict[str, Array] = {}

    def value(self, signal: str) -> Array:
        if signal not in self._values:
            self._values[signal] = self._settled(self._frozen.signal(signal))
        return self._values[signal]

    def diagram(self) -> Diagram:
        """A copy that starts there, and whose delays have held their values for ever."""
        from holdloop.solver.tracing.template import has_random_start

        states, lines = self._frozen.states, self._frozen.equations.lines
        pasts = self._settled([line.value for line in lines])
        changes: dict[str, dict[str, Any]] = collections.defaultdict(dict)
        for state, value in zip(states, self._x.tolist(), strict=True):
            part = self._frozen.flat.parts[state.path]
            if part.wires or not has_random_start(part.block):  # else its state is its noise
                changes[state.path].setdefault("state", []).append(value)
        for line, value in zip(lines, pasts.tolist(), strict=True):
            changes[line.path].setdefault("past", []).append(value)
        for path, part in self._frozen.flat.parts.items():
            if part.block.offset and part.block.outputs:  # it has no hit at the start
                changes[path]["shown"] = [self.value(f"{path}.{p}") for p in part.block.outputs]
        return _changed(self._frozen.diagram, "", changes)


def _changed(diagram: Diagram, prefix: str, changes: Mapping[str, Any]) -> Diagram:
    copy = diagram.copy()
    copy.exposed = {}
    for name in diagram:
        block = diagram[name]
        if isinstance(block, Subsystem):
            inner = _changed(block.contents, f"{prefix}{name}/", changes)
            copy.replace(name, block.replace(diagram=inner, params={}))
        elif prefix + name in changes:
            copy.replace(name, _Resting(block, **changes[prefix + name]))
    return copy
