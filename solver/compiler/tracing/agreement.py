"""Comparing a trace with the plain call of its method, at one point."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from holdloop.solver.compiler.expressions.graph import Node, compute, evaluate, in_order
from holdloop.solver.compiler.expressions.operations import uniform
from holdloop.solver.compiler.tracing.calling import Source
from holdloop.solver.compiler.tracing.trace import Trace
from holdloop.solver.native.c_library import C_FUNCTIONS

_ROUNDED = {"add", "sub", "mul", "div", "chain", "result", *C_FUNCTIONS}
_CLOSE = 1e-9
# Far more than one operation rounds away, and far less than any fault.
_NUDGE, _NUDGED_RUNS = 1e-12, 12
#: What compiled code answers with NaN or infinity, outside a handler.
_KEPT_FROM_RAISING = (ValueError, ZeroDivisionError, OverflowError)


class Comparison:
    """The trace's values at a point, which has the method's arguments and the block's variables."""

    def __init__(self, trace: Trace, point: Mapping[Source, float]) -> None:
        assert trace.values is not None
        self.trace, self.point, self.roots = trace, point, trace.values
        flags = [node for node in (trace.raises, trace.doubt) if node]
        self.values = evaluate([*self.roots, *flags], self._leaf)
        self.raises = bool(trace.raises and self.values[trace.raises])
        self.in_doubt = bool(trace.doubt and self.values[trace.doubt])

    def _leaf(self, node: Node) -> float:
        return self.point[node.data]

    def agrees(self, bound: Callable[..., Any]) -> bool:
        """It passes on what the plain call raises, unless compiled code is to give NaN there."""
        trace, convention = self.trace, self.trace.convention
        flat = np.array([self.point[source] for source in convention.sources])
        try:
            with np.errstate(all="ignore"):
                pieces = convention.pieces(convention.call(bound, flat))
        except _KEPT_FROM_RAISING as error:
            if not self._is_kept(error):
                raise
            return True
        plain: list[float] = []
        for piece, shape in zip(pieces, trace.shapes, strict=False):
            if piece.shape != shape and piece.size != 1:
                return False
            plain += piece.astype(float).ravel().tolist() * (
                math.prod(shape) if piece.size == 1 else 1
            )
        traced = [self.values[node] for node in self.roots]
        return len(plain) == len(traced) and (plain == traced or self._close(plain, traced))

    def _is_kept(self, error: Exception) -> bool:
        if isinstance(error, np.linalg.LinAlgError) or "convert" in str(error):
            return False
        values = evaluate(self.trace.fragile, self._leaf)
        return not all(math.isfinite(values[node]) for node in self.trace.fragile)

    def _close(self, plain: Sequence[float], traced: Sequence[float]) -> bool:
        wanted = np.array(plain)
        with np.errstate(all="ignore"):
            close = np.isclose(traced, wanted, rtol=_CLOSE, atol=0, equal_nan=True)
            if self.trace.skips_zeros and not np.isfinite([*self.point.values()]).all():
                close |= np.isnan(wanted)
            if close.all() or self.in_doubt:  # which is often of the very rounding
                return bool(close.all())
            # Sums in another order differ by what their terms round away, and a branch or a
            # cancellation may magnify that. So see how far rounding moves the trace itself.
            runs = np.array([traced, *map(self._nudged, range(_NUDGED_RUNS))])
            lowest, highest = np.fmin.reduce(runs), np.fmax.reduce(runs)
            spread = np.nan_to_num(highest - lowest, posinf=0.0)
            close |= (lowest - spread <= wanted) & (wanted <= highest + spread)
            return bool((close | (np.isnan(wanted) & np.isnan(runs).any(0))).all())

    def _nudged(self, run: int) -> list[float]:
        values: dict[Node, Any] = {}
        for number, node in enumerate(in_order(self.roots)):
            args = [values[arg] for arg in node.args]
            if node.op == "call":
                nudged = [x * _factor(run, number, k) for k, x in enumerate(args[1:])]
                values[node] = node.data.evaluate(nudged)
                continue
            value = compute(node.op, node.data, args) if args else self.values[node]
            if node.op in _ROUNDED and (
                node.op == "result" or not all(map(_is_exact, (*args, value)))
            ):
                value *= _factor(run, number, 0)
                if node.op in ("add", "sub") and math.isfinite(value):
                    value += args[0] * (_factor(run, number, 1) - 1)
            values[node] = value
        return [values[node] for node in self.roots]


def _factor(run: int, node: int, argument: int) -> float:
    return 1 + _NUDGE * (2 * uniform(run, node, argument) - 1)


def _is_exact(value: float) -> bool:
    """Counts are not rounded, so a wrong one is never put down to rounding."""
    return abs(value) < 2**53 and value == int(value)
