"""Deciding whether one method of one block is compiled, runs as plain Python, or is refused."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from types import CodeType
from typing import Any

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array
from holdloop.solver.compiler.expressions.graph import Graph
from holdloop.solver.compiler.tracing.agreement import Comparison
from holdloop.solver.compiler.tracing.calling import ContractError, Convention, Shapes, bound_method
from holdloop.solver.compiler.tracing.exploring import Exploration, describe, line_of
from holdloop.solver.compiler.tracing.paths import Retrace
from holdloop.solver.compiler.tracing.surroundings import libraries
from holdloop.solver.compiler.tracing.surroundings.trial import Trial
from holdloop.solver.compiler.tracing.trace import Trace
from holdloop.solver.compiler.tracing.trying import Trials, made_up
from holdloop.solver.compiler.tracing.tuning import Tuning

_REMEDIES = {
    libraries.RANDOM: "Give the block a sample_time, and draw from the keyword-only argument "
    "`random`",
    libraries.CLOCK: "Use the argument t",
}
_PIECES = {"delays": 4, "sample": 1, "guard": 1, "diffusion": 1}


class MethodTracer:
    """Its errors are ContractErrors, which the caller says the place of.

    A method that is not `at_hits` is called whenever the solver likes.
    """

    def __init__(
        self,
        graph: Graph,
        block: Block,
        convention: Convention,
        tuning: Tuning,
        state: Array,
        *,
        at_hits: bool,
    ) -> None:
        self.graph, self.block, self.convention = graph, block, convention
        self.tuning, self.state, self.at_hits = tuning, state, at_hits
        self.bound = bound_method(block, convention.method)
        self._filled: list[tuple[Any, str]] = []
        self.returns_like: Any = None  # a value of the shapes that it returns, if that is declared

    def trace(self, veto: str | None = None) -> Trace:
        """With a `veto`, it is not compiled, for that reason."""
        if "workspace" in self.convention.wishes:
            return self._plain("it uses a workspace", None)
        found = self._explored()
        if found.converts:
            self.convention = dataclasses.replace(self.convention, converts=True)
        if reason := found.obstacle:
            return self._plain(reason, found)
        if found.unrepeatable:
            raise _unrepeatable(found.unrepeatable)
        trace = found.trace(self._traced_shapes(found))
        if reason := veto or self._disagreement(trace, found):
            return self._plain(reason, found)
        return trace

    def _explored(self) -> Exploration:
        modes: set[str] = set()
        while True:
            try:
                found = Exploration(
                    self.graph, self.block, self.convention, self.tuning, modes, self._filled
                )
            except Retrace as again:
                modes.add(again.mode)
                continue
            if not found.failures or "writable" in modes:
                return found
            modes.add("writable")  # perhaps it fills in an array from np.zeros

    def _traced_shapes(self, found: Exploration) -> Shapes:
        shapes = _shapes_of(found)
        if not shapes:
            return self._unknown_shapes()
        common = self._common(shapes)
        if common is None:
            sizes = sorted([math.prod(shape) for shape in each] for each in shapes)
            listed = " and ".join(map(str, sizes))
            raise ContractError(f"returns different widths on different branches: {listed}")
        return common

    def _common(self, found: Iterable[Shapes]) -> Shapes | None:
        """An output of one number serves for any width."""
        distinct = set(found)
        if len(distinct) == 1:
            return distinct.pop()
        by_port = [set(shapes) - {(1,)} or {(1,)} for shapes in zip(*distinct, strict=False)]
        if self.convention.method == "output" and all(len(shapes) == 1 for shapes in by_port):
            return tuple(shapes.pop() for shapes in by_port)
        return None

    def _unknown_shapes(self) -> Shapes:
        """Shapes for a method that never gets to show its own."""
        return self._declared_shapes() or ((1,),) * _PIECES.get(
            self.convention.method, len(self.convention.ports)
        )

    def _declared_shapes(self) -> Shapes | None:
        convention, widths = self.convention, self.block.output_widths
        if self.returns_like is not None:
            return tuple(piece.shape for piece in convention.pieces(self.returns_like))
        if convention.method in ("derivative", "update", "reset"):
            return ((convention.state_size,),)
        if convention.method == "output" and (widths is not None or not convention.ports):
            if len(widths or ()) != len(convention.ports):
                raise ContractError("has `output_widths` that are not one for each output port")
            return tuple((width,) for width in widths or ())
        return None

    def _disagreement(self, trace: Trace, found: Exploration) -> str | None:
        """A first look, at a made-up point, before a run has its say."""
        arguments = made_up(self.convention, self.state).tolist()
        point = dict(zip(self.convention.sources, arguments, strict=True))
        for name, floats in self.tuning.own_values.items():
            point |= {("parameter", name, i): x for i, x in enumerate(floats)}
        comparison = Comparison(trace, point)
        if comparison.raises or comparison.in_doubt:
            return None
        bound = Trial(self.block, any_time=True).view(self.bound) if trace.code else self.bound
        try:
            agrees = comparison.agrees(bound)
        except (ValueError, ArithmeticError):
            return None  # outside its domain
        except Exception as error:
            found.is_suspect = True
            return describe(error) + line_of(error)
        return None if agrees else "its trace does not give the numbers that it gives itself"

    def _plain(self, reason: str, found: Exploration | None) -> Trace:
        for real, name in self._filled:  # its own calls are to fill them, when their time comes
            vars(real).pop(name, None)
        trace, seen = Trace(self.convention, (), None, reason=reason), list[Shapes]()
        declared, is_wary = self._declared_shapes(), False
        if found:
            trace.code, trace.writes = frozenset(found.code), found.writes
            trace.is_explored = not (found.failures or found.effect)
            trace.returned_as = next((end.returned_as for end in found.returns), None)
            seen, is_wary = _shapes_of(found), found.is_suspect or bool(found.writes)
            is_wary |= self.convention.method == "derivative"
        if is_wary or not (declared is not None or (trace.is_explored and seen)):
            seen = self._tried(trace, found) + seen
        if isinstance(self.returns_like, tuple):
            trace.returned_as = type(self.returns_like)
        if declared is None and seen:
            trace.shapes = self._common(seen) or seen[0]
        else:
            trace.shapes, trace.is_guessed = self._unknown_shapes(), declared is None
        return trace

    def _tried(self, trace: Trace, found: Exploration | None) -> list[Shapes]:
        """The shapes that trial calls return. What else they show is added to the trace."""
        trials = Trials(self.block, self.convention, self.state, at_hits=self.at_hits)
        trace.convention, trace.drifts = trials.convention, trials.drifts
        trace.writes, trace.is_guessed = trace.writes | trials.writes, trials.guesses
        trace.returned_as = trace.returned_as or trials.returned_as
        if not self.at_hits:
            if trials.draws and self.block.sample_time is None:
                raise _unrepeatable(libraries.RANDOM)
            if trials.drifts:
                raise ContractError(needs_sample_time(trace))
            if found and (thresholds := found.flag_thresholds()):
                trace.latches = trials.latches(self.state, thresholds)
        if mistake := trials.mistake:
            raise ContractError(f"fails: {describe(mistake)}{line_of(mistake)}") from mistake
        return trials.shapes


def is_built_in(block: Block) -> bool:
    """Whether all its code is Holdloop's own."""
    if not libraries.is_ours(type(block).__module__):
        return False
    for value in vars(block).values():
        if callable(value) or (isinstance(value, Block) and not is_built_in(value)):
            return False
    return True


def _shapes_of(found: Exploration) -> list[Shapes]:
    return [*dict.fromkeys(tuple(p.shape for p in end.pieces or ()) for end in found.returns)]


def _unrepeatable(cause: str) -> ContractError:
    return ContractError(f"{cause}, so its results cannot be repeated. {_REMEDIES[cause]}")


def needs_sample_time(trace: Trace) -> str:
    names = " and ".join(f"`{name}`" for name in sorted({*trace.writes.values()})[:3])
    places = sorted((c.co_filename, c.co_firstlineno) for c in trace.code if type(c) is CodeType)
    line = f" ({places[0][0]}, line {places[0][1]})" if places else ""
    return (
        f"changes {names}{line}, so its result depends on the calls before. A solver calls a "
        "continuous block at trial points, back and forth in time. Either call it once a hit:\n"
        "    blocks.Function(lambda u: controller.step(u[0]), sample_time=0.1)\n"
        "or keep what changes in the state x, and draw noise from `random`"
    )
