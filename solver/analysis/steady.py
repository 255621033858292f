"""Operating points."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array
from holdloop.diagrams.diagram import Diagram
from holdloop.errors import DesignError, DiagramError
from holdloop.solver.analysis import roots
from holdloop.solver.analysis.frozen import Evaluator, Frozen, checked_values
from holdloop.solver.compiler.expressions.graph import Node


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """States, and the inputs and outputs that go with them, each a 1-D array by its name.

    `x` has the states of all blocks, in the order in which they were added.
    """

    x: Array
    inputs: dict[str, Array] = field(default_factory=dict)
    outputs: dict[str, Array] = field(default_factory=dict)
    states: tuple[str, ...] = ()  # the name of each element of x
    time: float = 0.0


def steady_state(
    system: Diagram | Block,
    inputs: Mapping[str, ArrayLike] | None = None,
    *,
    outputs: Mapping[str, ArrayLike] | None = None,
    free: Sequence[str] | None = None,
    guess: ArrayLike | None = None,
    time: float = 0.0,
) -> OperatingPoint:
    """Where a block or a diagram is at rest, without noise, with its sources as at `time`.

    Args:
        inputs: Values for a block's ports or a diagram's Inports, or to put in place of any other
            signal. A port that is not given has its default, or else its nominal value.
        outputs: Values that signals or states must have, such as {"level[0:2]": [30, 25]}.
        free: The inputs to find for that. By default: all that have neither a value in `inputs`
            nor a default. A value in `inputs` is then the first guess.
        guess: The states to search from. Without one, the search follows the system from its
            initial state; give one to find an unstable point.

    Example:
        >>> from holdloop.blocks import StateSpace
        >>> lag = StateSpace(A=-2, B=1, C=1)
        >>> steady_state(lag, {"u": 3}).x, steady_state(lag, outputs={"y": 4}).inputs
        (array([1.5]), {'u': array([8.])})
    """
    given, wanted = dict(inputs or {}), dict(outputs or {})
    frozen = Frozen(system, given, time)
    graph, states = frozen.graph, frozen.states
    free = _free_inputs(frozen, given, wanted, free)
    replaced = replaced_signals(frozen, given)
    loose = list(dict.fromkeys(node for name in free for node in frozen.signal(name)))
    start = [state.initial for state in states] if guess is None else checked_states(frozen, guess)
    start = np.concatenate([start, settled_values(frozen, loose, replaced, np.array(start))])
    replaced |= {node: frozen.variable() for node in loose}

    names = [
        f"the derivative of {s.name!r}" if s.period is None else f"the change of {s.name!r}"
        for s in states
    ]
    equations = [
        s.law
        if s.period is None
        else graph.apply("div", graph.apply("sub", s.law, s.leaf), graph.constant(s.period))
        for s in states
    ]
    for name, value in wanted.items():
        for index, (node, target) in enumerate(_paired(frozen, name, value, or_state=True)):
            equations.append(graph.apply("sub", node, target))
            names.append(f"the distance of {name!r} (element {index}) from its wanted value")
    variables = [*(state.leaf for state in states), *(replaced[node] for node in loose)]
    with contextlib.closing(
        Evaluator(frozen, frozen.settled(equations, replaced), variables)
    ) as evaluator:
        solution = _solved(evaluator, start, len(states), names, guessed=guess is not None)

    x, found = np.split(solution, [len(states)])
    replaced |= {
        node: graph.constant(float(value)) for node, value in zip(loose, found, strict=True)
    }
    input_names = [*frozen.flat.inports, *given, *(name.partition("[")[0] for name in free)]
    shown = [_values_by_name(frozen, group, replaced, x) for group in (input_names, _shown(frozen))]
    return OperatingPoint(x, shown[0], shown[1], tuple(state.name for state in states), float(time))


def checked_states(frozen: Frozen, x: Any) -> Array:
    values = checked_values("x", x) if np.size(x) else np.zeros(0)
    if values.size != len(frozen.states):
        raise DiagramError(f"There are {len(frozen.states)} states, but {values.size} were given.")
    return values


def replaced_signals(frozen: Frozen, inputs: Mapping[str, Any]) -> dict[Node, Node]:
    return dict(pair for name, value in inputs.items() for pair in _paired(frozen, name, value))


def settled_values(
    frozen: Frozen, nodes: Sequence[Node], replaced: Mapping[Node, Node], x: Array
) -> Array:
    if not nodes:
        return np.zeros(0)
    leaves = [state.leaf for state in frozen.states]
    with contextlib.closing(
        Evaluator(frozen, frozen.settled(nodes, replaced), leaves)
    ) as evaluator:
        return evaluator.values(x)


def _paired(
    frozen: Frozen, name: str, value: Any, *, or_state: bool = False
) -> list[tuple[Node, Node]]:
    try:
        nodes = frozen.signal(name)
    except DiagramError:
        if not (nodes := [s.leaf for s in frozen.states if or_state and s.name == name]):
            raise
    values = checked_values(name, value)
    if values.size not in (1, len(nodes)):
        raise DiagramError(f"{name!r} has the width {len(nodes)}, but got {values.size} values.")
    constants = map(frozen.graph.constant, np.broadcast_to(values, len(nodes)).tolist())
    return list(zip(nodes, constants, strict=True))


def _free_inputs(
    frozen: Frozen, given: Mapping[str, Any], wanted: Mapping[str, Any], free: Sequence[str] | None
) -> list[str]:
    block = frozen.lone
    unset = [
        n
        for n in frozen.flat.inports
        if n not in given and not (block and n in block.input_defaults)
    ]
    free = (
        [free]
        if isinstance(free, str)
        else list((unset if wanted else []) if free is None else free)
    )
    if bool(free) != bool(wanted):
        raise DiagramError("`outputs` and `free` go together: what must hold, and what may move.")
    for name in unset:
        if block and name not in block.nominal_inputs and name not in free:
            raise DiagramError(f"Give the input {name!r} a value: inputs={{{name!r}: ...}}.")
    return free


def _shown(frozen: Frozen) -> list[str]:
    if frozen.lone is not None:
        return frozen.output_names
    ports = {name: frozen.diagram[name].outputs for name in frozen.diagram}
    return [s for name, own in ports.items() if own for s in (name, *(f"{name}.{p}" for p in own))]


def _values_by_name(
    frozen: Frozen, names: Sequence[str], replaced: Mapping[Node, Node], x: Array
) -> dict[str, Array]:
    signals = {name: frozen.signal(name) for name in names}
    values = settled_values(frozen, [n for nodes in signals.values() for n in nodes], replaced, x)
    ends = np.cumsum([len(nodes) for nodes in signals.values()], dtype=int)
    return dict(zip(signals, np.split(values, ends), strict=False))


def _solved(
    evaluator: Evaluator, start: Array, size: int, names: Sequence[str], *, guessed: bool
) -> Array:
    if not names:
        return start
    with np.errstate(all="ignore"):
        typical = np.nan_to_num(np.abs(evaluator.values(start)), nan=0.0, posinf=0.0)
        whole = roots.Problem(evaluator.values, evaluator.slopes, typical)
        at_rest = roots.Problem(
            lambda x: evaluator.values(np.append(x, start[size:]))[:size],
            lambda x: evaluator.slopes(np.append(x, start[size:]))[:size, :size],
            typical[:size],
        )
        is_search = len(names) > size
        solution = roots.newton(whole, start) if is_search and guessed else start
        if size and not (is_search and whole.is_met(solution)):
            solution = np.append(
                roots.find_rest(at_rest, start[:size], guessed=guessed), start[size:]
            )
        if is_search:
            if size and not at_rest.is_nearly_met(solution[:size]):
                # The first inputs let an integrator run away, which says nothing of its place.
                unread = ~whole.slopes(solution).any(axis=0) & ~whole.slopes(start).any(axis=0)
                solution = np.where(unread, start, solution)
            # An empty tank or an idle reactor gives no slope to follow: then try from ones.
            for origin in (solution, start, np.where(start == 0, 1.0, start)):
                if whole.is_nearly_met(reached := roots.follow(whole, origin)):
                    return reached
            solution = roots.follow(whole, solution)
        if whole.is_nearly_met(solution):
            return solution
        misses, values = whole.misses(solution), evaluator.values(solution)
    worst = int(misses.argmax())
    remedy = "Check that the inputs can reach it" if is_search else "Check the inputs"
    if len(names) > start.size:
        remedy = (
            f"{len(names) - size} values are wanted of {start.size - size} free ones: free more"
        )
    raise DesignError(
        f"No steady state was found: {names[worst]} stays at {values[worst]:.4g}. "
        f"{remedy}, or give a `guess`."
    )
