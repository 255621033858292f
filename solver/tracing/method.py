"""Tracing one method of one block, and deciding whether the trace can stand in for it."""

from __future__ import annotations

import dataclasses
import dis
import functools
import gc
import math
import traceback
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.errors import DiagramError
from holdloop.solver.expressions.graph import Graph, Node, evaluate
from holdloop.solver.expressions.operations import uniform
from holdloop.solver.tracing.arrays import as_traced
from holdloop.solver.tracing.calling import ContractError, Convention, Shape
from holdloop.solver.tracing.isolation import CLOCK, RANDOM, Copies, Isolation, is_library
from holdloop.solver.tracing.paths import Path, Untraceable, explore, merge
from holdloop.solver.tracing.scalars import Scalar, as_node
from holdloop.solver.tracing.tuning import Tuning
from holdloop.solver.tracing.workspaces import opened

_KEEPS_STATE = "changes its own block"
_REMEDIES = {
    RANDOM: "Give the block a sample_time, and draw from the keyword-only argument `random`",
    CLOCK: "Use the argument t",
    _KEEPS_STATE: "Keep what changes in the state x, or in a `workspace`",
}
_UNSTEADY = "gives a different result each time that it is called"


@dataclass
class Trace:
    """What is known of a method. `values` is None if it has to run as plain Python."""

    convention: Convention
    shapes: tuple[Shape, ...]
    returned_as: type | None  # the kind of tuple that it returns, if it returns one
    values: list[Node] | None = None
    raises: Node | None = None  # set where the method would raise
    raised: str = ""  # what it raises there, for when the plain call does not say
    reason: str | None = None  # why there are no values


@dataclass
class _End:
    """How one path through a method ended."""

    pieces: list[np.ndarray[Any, Any]] | None  # of nodes; None if it raised
    returned_as: type | None = None
    raised: str = ""


class _Failure(Exception):
    """No trace. `suspect` says that plain numbers may well fail too."""

    def __init__(self, reason: str, *, suspect: bool = False) -> None:
        super().__init__(reason)
        self.suspect = suspect


class MethodTracer:
    """Traces one method. Its errors are ContractErrors, which the caller says the place of."""

    def __init__(
        self, graph: Graph, block: Block, convention: Convention, tuning: Tuning, state: Any
    ) -> None:
        self.graph, self.block, self.convention = graph, block, convention
        self.tuning, self.state = tuning, state
        self.bound = bound_method(block, convention.method)
        self.returns_like: Any = None  # a value of the shapes that it returns, if that is declared
        self.effect: str | None = None
        self.unrepeatable: str | None = None
        self.changed_block: Copies | None = None

    def trace(self) -> Trace:
        if "workspace" in self.convention.wishes:
            return self._untraced(_Failure("it uses a workspace"))
        try:
            try:
                return self._checked(writable=False)
            except _Failure:  # perhaps it fills in an array from np.zeros
                return self._checked(writable=True)
        except _Failure as failure:
            return self._untraced(failure)

    def _checked(self, *, writable: bool) -> Trace:
        trace = self._explored(writable, None)
        if self.effect and not self.changed_block:
            return dataclasses.replace(trace, values=None, raises=None, reason=self.effect)
        again = self._explored(writable, self.changed_block)
        if (again.values, again.raises) != (trace.values, trace.raises) or self.unrepeatable:
            cause = self.unrepeatable or (_KEEPS_STATE if self.changed_block else _UNSTEADY)
            raise _unrepeatable(cause)
        if self.changed_block:
            return dataclasses.replace(trace, values=None, raises=None, reason=f"it {_KEEPS_STATE}")
        self._compare_with_plain(trace)
        return dataclasses.replace(trace, convention=self.convention)

    def _explored(self, writable: bool, copies: Copies | None) -> Trace:
        graph = self.graph
        try:
            tree, ends = explore(functools.partial(self._follow, writable, copies))
        except Untraceable as error:
            raise _Failure(str(error)) from None
        good = [end for end in ends if end.pieces is not None]
        shapes = self._common_shapes(good) if good else self._unknown_shapes()

        def values(end: _End) -> list[Node] | None:
            if end.pieces is None:
                return None
            pairs = zip(end.pieces, shapes, strict=True)
            return [
                node
                for piece, shape in pairs
                for node in (piece if piece.shape == shape else np.broadcast_to(piece, shape)).flat
            ]

        trace = Trace(self.convention, shapes, good[0].returned_as if good else None)
        trace.values = merge(graph, tree, values) or [graph.zero] * sum(map(math.prod, shapes))
        if len(good) < len(ends):
            flags = merge(graph, tree, lambda end: [graph.one if end.raised else graph.zero])
            trace.raises = flags[0] if flags else None
            trace.raised = next(end.raised for end in ends if end.raised)
        return trace

    def _follow(
        self, writable: bool, copies: Copies | None, choices: Sequence[bool]
    ) -> tuple[dict[Node, bool], _End]:
        path = Path(self.graph, choices)
        end, decided, alive = self._run(path, writable, copies), path.decided, weakref.ref(path)
        del path
        # A stand-in that outlives the call was put somewhere, so the call has an effect.
        if alive() and not self.effect and (gc.collect(), alive())[1]:
            self.effect = "it keeps a signal's value outside itself"
        return decided, end

    def _run(self, path: Path, writable: bool, copies: Copies | None) -> _End:
        graph, convention = self.graph, self.convention
        stand_in = functools.partial(self.tuning.stand_in, path)
        isolation = Isolation(self.block, stand_in, writable=writable, copies=copies)
        flat = as_traced([Scalar(graph.leaf("source", s), path) for s in convention.sources])
        try:
            returned = convention.call(isolation.view(self.bound), flat)
            pieces = [_as_nodes(graph, piece) for piece in convention.pieces(returned)]
            end = _End(pieces, type(returned) if isinstance(returned, tuple) else None)
            if path.made_text:
                self.effect = "it turns a signal into text"
        except dataclasses.FrozenInstanceError:
            raise _unrepeatable(_KEEPS_STATE) from None
        except ContractError:
            if not path.refusal:
                raise
        except Exception as error:
            if path.refusal or not _is_deliberate(error):
                reason = path.refusal or _describe(error)
                suspect = not path.refusal and not isinstance(error, TypeError | Untraceable)
                raise _Failure(reason + _line_of(error), suspect=suspect) from None
            if isinstance(error, DiagramError):
                raise ContractError(f"says: {str(error).rstrip('.')}") from None
            end = _End(None, raised=f"{type(error).__name__}: {error}")
        finally:
            isolation.attribute = None  # its hold on the path would pass for an effect
        if path.refusal:
            raise _Failure(path.refusal)
        self.effect = self.effect or isolation.effect()
        self.unrepeatable = self.unrepeatable or isolation.unrepeatable
        if isolation.changed_block():
            self.changed_block = isolation.copies
        return end

    def _common_shapes(self, ends: Sequence[_End]) -> tuple[Shape, ...]:
        found = {tuple(piece.shape for piece in end.pieces or ()) for end in ends}
        if len(found) == 1:
            return found.pop()
        if self.convention.method == "output":
            by_port = [set(shapes) - {(1,)} or {(1,)} for shapes in zip(*found, strict=True)]
            if all(len(shapes) == 1 for shapes in by_port):
                return tuple(shapes.pop() for shapes in by_port)
        listed = " and ".join(str([math.prod(s) for s in shapes]) for shapes in sorted(found))
        raise ContractError(f"returns different widths on different branches: {listed}")

    def _unknown_shapes(self) -> tuple[Shape, ...]:
        """Shapes for a method that always raises, and so never gets to show its own."""
        return self._declared_shapes() or ((1,),) * _PIECES.get(
            self.convention.method, len(self.convention.ports)
        )

    def _declared_shapes(self) -> tuple[Shape, ...] | None:
        convention, widths = self.convention, self.block.output_widths
        if convention.method in ("derivative", "update", "reset"):
            return ((convention.state_size,),)
        if convention.method == "output" and (widths is not None or not convention.ports):
            if len(widths or ()) != len(convention.ports):
                raise ContractError("has `output_widths` that are not one for each output port")
            return tuple((width,) for width in widths or ())
        return None

    def _point(self, number: int) -> np.ndarray[Any, Any]:
        """Made-up arguments near the initial state: positive at first, then of either sign."""
        sources = self.convention.sources
        flat: np.ndarray[Any, Any] = _noise(number, len(sources)) * (1 + 3 * number) + (
            0.2 if number == 0 else -2.0
        )
        flat[0] = abs(flat[0])
        states = slice(1, 1 + self.convention.state_size)
        flat[states] = self.state + 0.05 * flat[states] * (1 + np.abs(self.state))
        whole = [kind in ("random", "passed", "fired") for kind, _, _ in sources]
        flat[whole] = 1.0 + number
        return flat

    def _plain_call(self, bound: Any, flat: Any, workspace: Any = None) -> Any:
        try:
            return self.convention.call(bound, flat.copy(), workspace)
        except (TypeError, DeprecationWarning):  # perhaps it uses a signal of width 1 as a number
            if self.convention.converts:
                raise
        self.convention = dataclasses.replace(self.convention, converts=True)
        return self.convention.call(bound, flat, workspace)

    def _compare_with_plain(self, trace: Trace) -> None:
        assert trace.values is not None
        for number in range(2):
            flat = self._point(number)
            known = dict(zip(self.convention.sources, flat.tolist(), strict=True))
            for name, attribute in self.tuning.attributes.items():
                known |= {("parameter", name, i): x for i, x in enumerate(attribute.floats)}
            roots = [*trace.values, trace.raises or self.graph.zero]
            traced = evaluate(roots, lambda leaf: known[leaf.data])  # noqa: B023
            if traced[roots[-1]]:
                continue
            try:
                pieces = self.convention.pieces(self._plain_call(self.bound, flat))
            except (ValueError, ArithmeticError):
                continue  # outside its domain, where the trace gives NaN
            except Exception as error:
                raise _Failure(_describe(error) + _line_of(error), suspect=True) from None
            if not _agree([traced[node] for node in trace.values], pieces, trace.shapes, traced):
                raise _Failure("its trace does not give the numbers that it gives itself")

    def _untraced(self, failure: _Failure) -> Trace:
        shapes, returned_as = self._declared_shapes(), None
        if (like := self.returns_like) is not None:
            shapes = tuple(piece.shape for piece in self.convention.pieces(like))
            returned_as = type(like) if isinstance(like, tuple) else None
        if shapes is None or failure.suspect or self.convention.method == "derivative":
            shapes, tried_as = self._tried(shapes)
            returned_as = returned_as or tried_as
        return Trace(self.convention, shapes, returned_as, reason=str(failure))

    def _tried(self, declared: tuple[Shape, ...] | None) -> tuple[tuple[Shape, ...], type | None]:
        """The shapes that a trial call with plain numbers returns."""
        convention, errors = self.convention, []
        at_rest = np.zeros(len(convention.sources))
        at_rest[1 : 1 + convention.state_size] = self.state
        if "workspace" in convention.wishes and declared is not None:
            return declared, None
        for flat in (at_rest, self._point(0)):
            isolation = Isolation(self.block, tracing=False)
            try:
                with opened(self.block, "workspace" in convention.wishes) as workspace:
                    returned = self._plain_call(isolation.view(self.bound), flat, workspace)
                shapes = tuple(piece.shape for piece in convention.pieces(returned))
            except dataclasses.FrozenInstanceError:
                raise _unrepeatable(_KEEPS_STATE) from None
            except ContractError:
                raise
            except Exception as error:
                errors.append(error)
                continue
            if isolation.unrepeatable == RANDOM and self.block.sample_time is None:
                raise _unrepeatable(RANDOM)
            return declared or shapes, type(returned) if isinstance(returned, tuple) else None
        first = errors[0]
        if _is_deliberate(first) or not isinstance(first, _MISTAKES):
            return declared or self._unknown_shapes(), None  # the run will report it, with its time
        raise ContractError(f"fails: {_describe(first)}{_line_of(first)}") from first


_PIECES = {"delays": 4, "sample": 1, "guard": 1, "diffusion": 1}
_MISTAKES = (ValueError, LookupError, TypeError, NameError, AttributeError)


def bound_method(block: Block, method: str) -> Any:
    return getattr(block, method, _state_as_output)


def _state_as_output(t: Any, x: Any, *inputs: Any) -> Any:
    return x


def _unrepeatable(cause: str) -> ContractError:
    remedy = _REMEDIES.get(cause, "Keep what changes in the state x, and draw from `random`")
    return ContractError(f"{cause}, so its results cannot be repeated. {remedy}")


def _as_nodes(graph: Graph, piece: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    nodes = np.empty(piece.size, dtype=object)
    nodes[:] = [as_node(graph, value) for value in piece.flat]
    return nodes.reshape(piece.shape)


@functools.lru_cache(maxsize=64)
def _noise(number: int, size: int) -> np.ndarray[Any, Any]:
    return np.array([uniform(number, size, index) for index in range(size)])


def _agree(
    traced: Sequence[float], pieces: Sequence[Any], shapes: Sequence[Shape], nodes: dict[Node, Any]
) -> bool:
    plain: list[float] = []
    for piece, shape in zip(pieces, shapes, strict=True):
        if piece.shape != shape and piece.size != 1:
            return False
        plain += piece.ravel().tolist() * (math.prod(shape) if piece.size == 1 else 1)
    if plain == traced:
        return True
    # Sums in another order differ by the rounding of their largest term.
    largest = max(abs(x) for x in (0.0, *nodes.values()) if type(x) is float and math.isfinite(x))
    return np.allclose(traced, plain, rtol=1e-7, atol=1e-13 * largest, equal_nan=True)


def _is_deliberate(error: Exception) -> bool:
    """Whether a `raise` or an `assert` in the block's own code is behind it."""
    step = error.__traceback__
    while step and step.tb_next:
        step = step.tb_next
    if step is None or is_library(step.tb_frame.f_globals.get("__name__")):
        return False
    return dis.opname[step.tb_frame.f_code.co_code[step.tb_lasti]] == "RAISE_VARARGS"


def _describe(error: BaseException) -> str:
    text = str(error).strip().partition("\n")[0]
    return text if isinstance(error, Untraceable) else f"{type(error).__name__}: {text}"


def _line_of(error: BaseException) -> str:
    """Where in the user's own code an exception passed last."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        module = frame.f_globals.get("__name__") or ""
        if not is_library(module) and not module.startswith("holdloop."):
            return f" ({frame.f_code.co_filename}, line {line})"
    return ""
