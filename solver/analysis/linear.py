"""Linear models of diagrams."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array
from holdloop.design.realization import Realization, realize
from holdloop.diagrams.diagram import Diagram
from holdloop.errors import DesignError, DiagramError, warn
from holdloop.solver.analysis.frozen import Evaluator, Frozen, StateElement
from holdloop.solver.analysis.rest import JUST_BEFORE_THE_START
from holdloop.solver.analysis.sampled import Hybrid, Lifted, needs_pade
from holdloop.solver.analysis.steady import (
    OperatingPoint,
    checked_states,
    replaced_signals,
    settled_values,
    steady_state,
)
from holdloop.solver.compiler.expressions.graph import Node
from holdloop.solver.compiler.model.schedule import Clock


class LinearPoint(NamedTuple):
    """What a linear model's states, inputs and outputs are deviations from.

    `drift` is the derivative there, or the change over a sample; it is zero at a steady state.
    """

    x: Array
    u: Array
    y: Array
    drift: Array


def linearize(
    system: Diagram | Block,
    at: OperatingPoint | Literal["steady"] | None = None,
    *,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    openings: Sequence[str] = (),
    pade: int | None = None,
) -> Any:
    """The python-control StateSpace of small deviations from a point, by exact derivatives.

    A diagram with sampled blocks gives its exact discrete model, dead times included, at the
    period after which all its hits repeat; inputs are held over that period. The result has the
    attribute `operating_point`, with the flat arrays `x`, `u`, `y` and `drift`, which sampling and
    indexing keep. In its signal names, "_" stands for ".", which python-control reserves.

    Args:
        at: A point from `steady_state`, or "steady" for the one before t = 0. By default, the
            initial state, with default or nominal inputs.
        inputs: Signals to which a deviation is added. By default a block's ports, or the Inports.
        outputs: Signals to show, before any deviation is added to them. By default a block's first
            port, or the Outports.
        openings: Signals at which loops are cut: their readers keep the value at the point. With
            one signal in all three, the result is the loop gain with its sign.
        pade: The order of a Padé approximation of each dead time. Without it, a dead time that
            no finite model can hold is an error.

    Example:
        >>> from holdloop.blocks import Equations
        >>> tank = Equations("h' = q - sqrt(h)", inputs=["q"], outputs=["h"], initial={"h": 4})
        >>> linearize(tank).A
        array([[-0.25]])
    """
    import control

    from holdloop.design.linearized import at_point

    if at is None and isinstance(system, Diagram) and system.settings.get("initial") == "steady":
        at = "steady"
    if isinstance(at, str) and at == "steady":
        at = steady_state(system, time=JUST_BEFORE_THE_START)
    if at is not None and not isinstance(at, OperatingPoint):
        raise DiagramError(
            f"`at` must be an OperatingPoint, as from steady_state, or 'steady', not {at!r:.60}."
        )
    if pade is not None and (not isinstance(pade, int) or not 1 <= pade <= 20):
        raise DiagramError(f"`pade` must be a whole number from 1 to 20, but it is {pade!r}.")
    frozen = Frozen(system, at.inputs if at else {}, at.time if at else 0.0)
    default_outputs = frozen.output_names[: 1 if frozen.lone else None]
    groups = (
        frozen.flat.inports if inputs is None else inputs,
        outputs or default_outputs,
        openings,
    )
    into, out_of, cut = (_elements(frozen, [g] if isinstance(g, str) else g) for g in groups)
    model = _Linearization(frozen, at, [*into.values()], [*out_of.values()], [*cut.values()], pade)
    matrices, states, period, point = model.sampled() if model.clocks else model.continuous()
    if not into and 1 in (len(states), len(out_of)):  # python-control cannot hold such a model
        raise DiagramError("The linear model would have no inputs. Name some signals in `inputs`.")
    if at is None and into and out_of and point.drift.any() and not _has_a_path(matrices):
        warn(
            "No input reaches an output of the linear model, as happens at a limit. It was taken "
            "at the initial state, which is not at rest: give at='steady', or another point."
        )
    result = control.ss(
        *matrices,
        period,
        inputs=[name.replace(".", "_") for name in into],
        outputs=[name.replace(".", "_") for name in out_of],
        states=states,
    )
    return at_point(result, point)


def _has_a_path(matrices: Realization) -> bool:
    A, B, C, D = (matrix != 0 for matrix in matrices)
    reached = new = B.any(axis=1)
    while new.any():
        new = A[:, new].any(axis=1) & ~reached
        reached = reached | new
    return bool(D.any() or C[:, reached].any())


def _elements(frozen: Frozen, names: Sequence[str]) -> dict[str, Node]:
    elements = {}
    for name in names:
        wire = frozen.flat.wire(name)
        width = frozen.equations.widths.templates[wire.path].output_widths[wire.port]
        stem = name.partition("[")[0]
        for index, node in zip(wire.signal.elements(width), frozen.signal(name), strict=True):
            elements[f"{stem}[{index}]" if width > 1 else stem] = node
    return elements


class _Linearization:
    """Holds and delays become variables of their own, with the values that they settle to."""

    def __init__(
        self,
        frozen: Frozen,
        at: OperatingPoint | None,
        inputs: list[Node],
        outputs: list[Node],
        openings: list[Node],
        pade: int | None,
    ) -> None:
        self.frozen, self.graph, equations = frozen, frozen.graph, frozen.equations
        self.clocks = self._clocks_by_path()
        x = (
            np.array([s.initial for s in frozen.states])
            if at is None
            else checked_states(frozen, at.x)
        )
        self.states = [
            s._replace(initial=v) for s, v in zip(frozen.states, x.tolist(), strict=True)
        ]
        replaced = replaced_signals(frozen, at.inputs if at else {})
        self.held = [node for node in equations.held if node not in replaced]
        self.lines = list(equations.lines)
        needed = [*inputs, *outputs, *openings, *self.held]
        needed += [node for line in self.lines for node in (line.value, line.time)]
        self.known = dict(
            zip(needed, settled_values(frozen, needed, replaced, x).tolist(), strict=True)
        )
        self.u, self.y = (np.array([self.known[n] for n in nodes]) for nodes in (inputs, outputs))

        own = dict(replaced)
        for node in self.held:  # a source without inputs or states is a constant
            if node.data[0] not in self.clocks:
                own[node] = self.graph.constant(self.known[node])
        self.held = [node for node in self.held if node not in own]
        for line in self.lines:
            own[line.output] = self._approximated(line, pade) if pade else frozen.variable()
        self.lines = [] if pade else self.lines
        self.between, self.at_instant = (
            equations.between | own,
            equations.between | equations.at_instant | own,
        )
        self.samples = [self.at_instant[node] for node in self.held]
        self.delayed = [own[line.output] for line in self.lines]
        self.shown = [self.between[node] for node in outputs]
        self.deviations = [frozen.variable() for _ in inputs]
        for definitions in (self.between, self.at_instant):
            definitions |= {node: self.graph.constant(self.known[node]) for node in openings}
            for node, deviation in zip(inputs, self.deviations, strict=True):
                definitions[node] = self.graph.apply("add", definitions[node], deviation)
        for position, node in enumerate(outputs):
            if node.data[0] in frozen.flat.inports:
                self.shown[position] = node

    def _clocks_by_path(self) -> dict[str, Clock]:
        frozen, clocks = self.frozen, {}
        with_state = {state.path for state in frozen.states}
        for path, part in frozen.flat.parts.items():
            block, matters = part.block, part.wires or path in with_state
            if block.sample_time is not None and matters and block.outputs and not part.triggered:
                if block.mixed:
                    raise DesignError(f"There is no linear model of {part.title}: it is mixed.")
                clocks[path] = frozen.equations.schedule.clock(
                    block.sample_time, block.offset, path
                )
        return clocks

    def _approximated(self, line: Any, order: int) -> Node:
        import control

        graph, time = self.graph, self.known[line.time]
        A, B, C, D = realize(*control.pade(time, order))
        start = np.linalg.solve(A, -B[:, 0] * self.known[line.value]).tolist()
        leaves = [self.frozen.variable() for _ in start]

        def combined(row: Array) -> Node:
            pairs = zip(row.tolist(), [*leaves, line.value], strict=True)
            return graph.total(
                graph.apply("mul", graph.constant(k), node) for k, node in pairs if k
            )

        for i, row in enumerate(np.hstack([A, B])):
            name = f"{line.path}.pade[{line.element * order + i}]"
            self.states.append(
                StateElement(line.path, name, leaves[i], combined(row), start[i], None)
            )
        return combined(np.append(C, D))

    def _evaluator(
        self, roots: list[Node], at_instant: bool, flags: Mapping[int, Node]
    ) -> Evaluator:
        frozen = self.frozen
        rewriter = frozen.rewriter(self.at_instant if at_instant else self.between, flags)
        variables = [state.leaf for state in self.states]
        variables += [frozen.equations.between[node] for node in self.held]
        variables += [*self.deviations, *self.delayed, *flags.values()]
        return Evaluator(frozen, frozen.joined(rewriter, roots), variables)

    def _slopes(
        self, evaluator: Evaluator, names: Sequence[str], flags: Sequence[float] = ()
    ) -> tuple[Array, Array]:
        """The slopes by states, held signals, inputs and delayed signals; and the values."""
        point = [state.initial for state in self.states] + [self.known[node] for node in self.held]
        point += [0.0] * len(self.deviations) + [self.known[line.value] for line in self.lines]
        whole = np.array([*point, *flags])
        slopes, values = evaluator.slopes(whole)[:, : len(point)], evaluator.values(whole)
        for row in np.flatnonzero(~np.isfinite(slopes).all(axis=1) | ~np.isfinite(values)).tolist():
            raise DesignError(
                f"There is no linear model at this point: {names[row]} is not finite there, or its "
                "slope is not, as for an empty tank. Give `at` a point from `steady_state`."
            )
        return slopes, values

    def _flow(self) -> tuple[Array, Array]:
        """For the continuous states' derivatives, the outputs, and the delays' inputs."""
        moving = [state for state in self.states if state.period is None]
        roots = [
            *(state.law for state in moving),
            *self.shown,
            *(line.value for line in self.lines),
        ]
        names = [f"the derivative of {state.name!r}" for state in moving]
        names += ["an output"] * len(self.shown) + [
            f"the input of {line.path!r}" for line in self.lines
        ]
        with contextlib.closing(self._evaluator(roots, False, {})) as evaluator:
            return self._slopes(evaluator, names)

    def continuous(self) -> tuple[Realization, list[str], float, LinearPoint]:
        (slopes, values), size = self._flow(), len(self.states)
        rows, columns = size + len(self.shown), size + len(self.deviations)
        for index, line in enumerate(self.lines):
            if slopes[:, columns + index].any() and slopes[rows + index].any():
                raise needs_pade(self.frozen.flat.parts[line.path].title)
        top, bottom = slopes[:size, :columns], slopes[size:rows, :columns]
        matrices = Realization(top[:, :size], top[:, size:], bottom[:, :size], bottom[:, size:])
        x = np.array([state.initial for state in self.states])
        return (
            matrices,
            [s.name for s in self.states],
            0,
            LinearPoint(x, self.u, self.y, values[:size]),
        )

    def sampled(self) -> tuple[Realization, list[str], float, LinearPoint]:
        frozen, (flow, values) = self.frozen, self._flow()
        discrete = [state for state in self.states if state.period is not None]
        flags = {clock.slot: frozen.variable() for clock in self.clocks.values()}
        roots = [*(state.law for state in discrete), *self.samples]
        names = [f"the next value of {state.name!r}" for state in discrete]
        names += [f"the output of {node.data[0]!r}" for node in self.held]
        with contextlib.closing(self._evaluator(roots, True, flags)) as evaluator:
            hybrid = Hybrid(
                states=self.states,
                held=[
                    (f"{n.data[0]}.held[{n.data[1]}]", self.clocks[n.data[0]]) for n in self.held
                ],
                clocks=list(self.clocks.values()),
                inputs=len(self.deviations),
                outputs=len(self.shown),
                delays=[
                    (frozen.flat.parts[line.path].title, self.known[line.time])
                    for line in self.lines
                ],
                flow=flow,
                rates=values,
                levels=np.array([*(self.known[node] for node in self.held), *self.u]),
                hit=lambda due: self._slopes(
                    evaluator, names, [float(slot in due) for slot in flags]
                ),
            )
            lifted = Lifted(hybrid)
        return (
            lifted.matrices,
            lifted.names,
            float(lifted.period),
            LinearPoint(lifted.x, self.u, self.y, lifted.drift),
        )
