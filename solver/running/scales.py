"""The option `atol`: the tolerances that are given, and those that the run finds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.errors import DiagramError, suggest, warn
from holdloop.solver.compiler.expressions.calculus import factors
from holdloop.solver.compiler.expressions.graph import AFFINE, CURVED, Node, in_order
from holdloop.solver.compiler.model.compiled import Model
from holdloop.solver.native.loop.tolerances import LEAST_ATOL, SMALL
from holdloop.solver.results.options import Options

if TYPE_CHECKING:
    from holdloop.solver.running.run import Run

# A state is held to `rtol` down to this part of its peak. One whose rate is a multiple of itself,
# as a population's is, may come back from far below, and bring its relative error with it.
_DEPTH, _DEPTH_OF_A_POPULATION = 1e-6, 1e-60
# In `rtol` of its size: an early error that shows in a state.
_VISIBLE_ERROR = 100
# A state below this part of the largest may hold nothing but rounding.
_NOISE = 1e-12


class Tolerances(NamedTuple):
    atol: Array  # by state, to begin with
    shares: Array  # the part of each one's peak that its atol grows to
    signal_atol: float
    signal_share: float

    @classmethod
    def of(cls, model: Model, options: Options) -> Tolerances:
        size, given = len(model.assembly.derivatives), options.atol
        if isinstance(given, float):
            return cls(np.full(size, given), np.zeros(size), given, 0.0)
        atol = _by_state(model, {} if isinstance(given, str) else given)
        shares = options.rtol * np.where(_populations(model), _DEPTH_OF_A_POPULATION, _DEPTH)
        shares[atol > 0] = 0.0
        return cls(np.where(atol > 0, atol, LEAST_ATOL), shares, LEAST_ATOL, SMALL * options.rtol)


def state_names(model: Model) -> list[str]:
    """Of the continuous states, in their order."""
    return [
        f"{path}.{name}"
        for path, home in model.equations.homes.items()
        if home.continuous
        for name in home.state_names(model.blocks[path].states)
    ]


def take_up_sizes(run: Run) -> None:
    """Work out what follows from the sizes that a snapshot has brought."""
    scales, sizes, atol = run.step.scales, run.array("step.scales.sizes"), run.array("step.atol")
    np.maximum(atol, run.setup.tolerances.shares * run.array("step.scales.peaks"), out=atol)
    scales.largest = sizes.max(initial=0.0)
    scales.borrowed = SMALL * run.step.rtol * scales.largest
    scales.has_emerging = True
    scales.stirred_at = run.array("step.scales.emerged_at").max(initial=0.0)


def warn_of_unresolved(run: Run) -> None:
    """A state may have borrowed a size that it never came near."""
    if not run.step.scales.has_doubts:
        return
    run.step.scales.has_doubts = False
    sizes, coarsest = run.array("step.scales.sizes"), run.array("step.scales.coarsest")
    is_coarse = coarsest > _VISIBLE_ERROR * run.step.rtol * sizes
    is_coarse &= (run.array("step.scales.emerged_at") < 0) & (sizes > _NOISE * sizes.max())
    if is_coarse.any():
        i = int(np.argmax(np.where(is_coarse, sizes, 0.0)))
        name, atol = state_names(run.model)[i], f"{run.step.rtol * SMALL * sizes[i]:.0e}"
        warn(
            f"The scale of the state {name!r} was found too late: it reaches {sizes[i]:.3g}, and "
            f"a step had an error of {coarsest[i]:.1g} before that was known. "
            f"Give `atol={{{name!r}: {atol}}}`."
        )
        coarsest[is_coarse] = 0.0


def _by_state(model: Model, given: Mapping[str, Array]) -> Array:
    """0 where none is given. A state wins over its block, and a block over its subsystem."""
    atol = np.zeros(len(model.assembly.derivatives))
    members: dict[str, list[int]] = {}
    for i, name in enumerate(state_names(model) if given else ()):
        path = name.partition(".")[0]
        outer = [path.rsplit("/", depth)[0] for depth in range(path.count("/") + 1)]
        for key in {name, name.partition("[")[0], *outer}:
            members.setdefault(key, []).append(i)
    for key in sorted(given, key=len):
        if key not in members:
            raise DiagramError(
                f"The option 'atol' has {key!r}, which is neither a continuous state nor a block "
                f"with one. {suggest(key, sorted(members))}"
            )
        if given[key].size not in (1, len(members[key])):
            raise DiagramError(
                f"The option 'atol' has {given[key].size} values for {key!r}, whose state has "
                f"{len(members[key])}."
            )
        atol[members[key]] = given[key]
    return atol


def _populations(model: Model) -> list[bool]:
    """The states whose rate is themselves times a factor that may change."""
    equations, rates = model.equations, model.assembly.derivatives
    states = [equations.graph.leaf("state", i, AFFINE) for i in range(len(rates))]
    homes = (home for path, home in equations.homes.items() if path not in model.flat.inports)
    fixed = {slot for home in homes for slots in home.parameters.values() for slot in slots}

    def may_change(rate: Node) -> bool:
        slots = (node.data for node in in_order([rate]) if node.op == "slot")
        return rate.motion == CURVED or not fixed.issuperset(slots)

    return [i in own and may_change(rates[i]) for i, own in enumerate(factors(rates, states))]
