"""A plant's equations as functions, for estimators and optimisers that use it as their model."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array
from holdloop.diagrams.subsystem import as_diagram
from holdloop.errors import DiagramError
from holdloop.solver.analysis.frozen import Frozen
from holdloop.solver.compiler.expressions.calculus import jacobian
from holdloop.solver.compiler.expressions.graph import Graph, Node, evaluate, in_order
from holdloop.solver.compiler.tracing.standins.arrays import as_traced, path_of
from holdloop.solver.compiler.tracing.standins.scalars import Scalar, as_node
from holdloop.solver.compiler.tracing.surroundings.outside import Reading
from holdloop.solver.compiler.tracing.tuning import Followed


class Expression:
    """An array-valued function of (t, x, u, p), on numbers or inside a traced method."""

    def __init__(
        self,
        graph: Graph,
        nodes: list[Node],
        shape: tuple[int, ...],
        variables: dict[str, list[Node]],
        readings: Sequence[Reading] = (),
    ) -> None:
        self._readings = readings  # the outside values that are part of it
        self._graph, self._nodes, self._variables = graph, nodes, variables
        self.shape = shape
        self._jacobians: dict[str, Expression] = {}

    def __call__(self, t: Any, x: Any, u: Any, p: Any = ()) -> Any:
        given: dict[Node, Any] = {}
        for (name, leaves), values in zip(self._variables.items(), (t, x, u, p), strict=True):
            flat = np.asarray(values, dtype=object).ravel().tolist()
            if len(flat) != len(leaves):
                raise DiagramError(
                    f"the model takes {len(leaves)} values as {name}, not {len(flat)}"
                )
            given.update(zip(leaves, flat, strict=True))
        if path := path_of(list(given.values())):
            path.readings |= {id(reading): reading for reading in self._readings}
            replaced = {leaf: as_node(path.graph, value) for leaf, value in given.items()}
            nodes = path.graph.substitute(self._nodes, replaced)
            return as_traced([Scalar(node, path) for node in nodes]).reshape(self.shape)
        found = evaluate(self._nodes, lambda leaf: float(given[leaf]))
        return np.array([found[node] for node in self._nodes]).reshape(self.shape)

    def jacobian(self, by: Literal["x", "u", "p"]) -> Expression:
        """Its exact derivatives, along a further axis."""
        if by not in self._jacobians:
            columns = range(len(self._variables[by]))
            rows = jacobian(self._graph, self._nodes, self._variables[by])
            entries = [row.get(column, self._graph.zero) for row in rows for column in columns]
            shape = (*self.shape, len(columns))
            self._jacobians[by] = Expression(
                self._graph, entries, shape, self._variables, self._readings
            )
        return self._jacobians[by]

    def reads(self, what: Literal["t", "x", "u", "p"]) -> list[bool]:
        """For each element of that argument, whether the result depends on it."""
        used = set(in_order(self._nodes))
        return [leaf in used for leaf in self._variables[what]]

    def casadi(self) -> Any:
        """The same function as a `casadi.Function`."""
        from holdloop.solver.compiler.expressions.exporting import to_casadi

        return to_casadi(self._nodes, self.shape, self._variables)


class Dynamics:
    """The equations of a traced block, which may be a Subsystem, as `Expression`s of (t, x, u, p).

    p is the named `parameters`, among which may be input ports, and u the other inputs, end to end.
    `inputs` gives ports a value, and so a width, where the block's nominal inputs do not. Resets
    are left out.

    Attributes:
        rate: dx/dt; or the next state, if `sample_time` is not None.
        diffusion: The gains of its white noises, states by noises.
        input_ports, output_ports: Where each port lies in u, and in `all_outputs`.
        initial_state, nominal_inputs, parameters: Values for x, u and p.

    Example:
        >>> from holdloop.library import QuadrupleTank
        >>> plant = Dynamics(QuadrupleTank(), parameters=["gamma"])
        >>> plant.rate.jacobian("p").shape, plant.output("level[0:2]").shape
        ((4, 2), (2,))
    """

    def __init__(
        self,
        block: Block,
        *,
        parameters: Sequence[str] = (),
        inputs: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        diagram, title = as_diagram(block), type(block).__name__
        # A subsystem's parameters go by their inner addresses, or by the names that it exposes.
        places = {
            name: diagram.locate(f"{title}{'/' if '.' in name else '.'}{name}")
            for name in parameters
            if name not in block.inputs
        }
        followed: dict[str, Followed] = {}
        for path, name in (place for own in places.values() for place in own):
            followed[path] = Followed({*followed.get(path, ()), name})
        self._frozen = frozen = Frozen(block, inputs or {}, tunable=followed)
        graph, states = frozen.graph, frozen.states
        self.sample_time = self._period(title)
        self.states = tuple(state.name for state in states)
        self.initial_state: Array = np.array([state.initial for state in states])

        signals = {port: frozen.signal(port) for port in block.inputs}
        wired = {port: nodes for port, nodes in signals.items() if port not in parameters}
        self.input_ports = _spans(wired)
        self.output_ports = _spans({port: frozen.signal(port) for port in block.outputs})
        self._inputs = {n: graph.leaf("input", n.data) for nodes in signals.values() for n in nodes}
        self._fixed = dict[Node, Node]()
        u = [self._inputs[node] for nodes in wired.values() for node in nodes]
        self.nominal_inputs: Array = np.concatenate([np.zeros(0), *map(self._nominal, wired)])
        p, values = list[Node](), list[float]()
        for name in parameters:
            if name in signals:
                p += (self._inputs[node] for node in signals[name])
                values.extend(self._nominal(name))
            else:
                p += (own := self._parameter(name, places[name]))
                values += (frozen.layout.initial[leaf.data] for leaf in own)
        self.parameters: Array = np.array(values)
        time = frozen.equations.schedule.time
        self._variables = {"t": [time], "x": [s.leaf for s in states], "u": u, "p": p}
        self.rate = self._expression([state.law for state in states], (len(states),))

    def output(self, *signals: str) -> Expression:
        """Some signals end to end, such as "level[0:2]". By default, the first port."""
        nodes = [
            n for name in signals or [*self.output_ports][:1] for n in self._frozen.signal(name)
        ]
        return self._expression(nodes, (len(nodes),))

    @functools.cached_property
    def all_outputs(self) -> Expression:
        return self.output(*self.output_ports)

    @functools.cached_property
    def diffusion(self) -> Expression:
        columns, zero = self._frozen.equations.noise_gains, self._frozen.graph.zero
        gains = [
            column.get(state.leaf, zero) for state in self._frozen.states for column in columns
        ]
        return self._expression(gains, (len(self.states), len(columns)))

    def _nominal(self, port: str) -> Array:
        return np.array(self._frozen.flat.parts[port].block.parameter("value"), float, ndmin=1)

    def _period(self, title: str) -> float | None:
        frozen = self._frozen
        for path, template in frozen.equations.widths.templates.items():
            for method, reason in template.untraced().items():
                raise DiagramError(
                    f"`{method}` of {frozen.flat.parts[path].title} is not traced, so it cannot "
                    f"be a model: {reason}."
                )
        periods = {state.period for state in frozen.states}
        periods |= {part.block.sample_time for part in frozen.flat.parts.values() if part.wires} - {
            None
        }
        if len(periods) > 1 or frozen.equations.lines:
            what = "has a dead time" if frozen.equations.lines else "mixes rates"
            raise DiagramError(f"This {title} {what}, so it cannot be a model.")
        return periods.pop() if periods else None

    def _parameter(self, name: str, places: Sequence[tuple[str, str]]) -> list[Node]:
        """Its variables. Where one name stands for several parameters, they share the first's."""
        frozen, leaves = self._frozen, list[Node]()
        for path, field in places:
            slots = (
                frozen.equations.homes[path].parameters.get(field)
                if path in frozen.equations.homes
                else None
            )
            if not slots:
                raise DiagramError(
                    f"The parameter {name!r} cannot be a variable: the block's methods do not "
                    "compute from it by arithmetic that can be traced."
                )
            own = [frozen.layout.read(slot) for slot in slots]
            leaves = leaves or own
            self._fixed.update(zip(own, leaves, strict=True))
        return leaves

    def _expression(self, roots: list[Node], shape: tuple[int, ...]) -> Expression:
        frozen = self._frozen
        nodes = frozen.settled(roots, self._inputs)
        if frozen.loops.found:
            raise DiagramError("A block with an algebraic loop cannot be a model.")
        slots = {n for n in in_order(nodes) if n.op == "slot"} - set(self._variables["x"])
        constants = {n: frozen.graph.constant(frozen.layout.initial[n.data]) for n in slots}
        nodes = frozen.graph.substitute(nodes, constants | self._fixed)
        return Expression(
            frozen.graph, nodes, shape, self._variables, frozen.equations.sharing.readings
        )


def dynamics_of(
    block: Block, parameters: tuple[str, ...], widths: tuple[tuple[str, int], ...] = ()
) -> Dynamics:
    """Equal blocks share one, for as long as the outside values that they read stay the same."""
    if _kept(block, parameters, widths)._frozen.equations.sharing.is_stale(at_start=True):
        _kept.cache_clear()
    return _kept(block, parameters, widths)


@functools.lru_cache(maxsize=32)
def _kept(
    block: Block, parameters: tuple[str, ...], widths: tuple[tuple[str, int], ...]
) -> Dynamics:
    return Dynamics(block, parameters=parameters, inputs={port: np.ones(n) for port, n in widths})


def _spans(signals: Mapping[str, Sequence[Node]]) -> dict[str, slice]:
    ends = np.cumsum([0, *map(len, signals.values())]).tolist()
    return dict(zip(signals, map(slice, ends, ends[1:]), strict=False))
