"""Expressions for CasADi's optimisers. They follow its arithmetic, which differs for NaN alone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi

from holdloop.solver.compiler.expressions.graph import Node, in_order
from holdloop.solver.compiler.expressions.matrices import Product
from holdloop.solver.compiler.expressions.operations import EVALUATE
from holdloop.solver.native.c_library import C_FUNCTIONS

_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(casadi, name) for name in C_FUNCTIONS if hasattr(casadi, name)},
    **{name: EVALUATE[name] for name in ("add", "sub", "mul", "neg", "same")},
    **dict.fromkeys(("select", "gate"), casadi.if_else),
    "div": lambda a, b: a / b,
    "pow": lambda a, b: a**b,
    "abs": casadi.fabs,
    "min": casadi.fmin,
    "max": casadi.fmax,
    "sign": casadi.sign,
    "floor": casadi.floor,
    "rint": lambda a: casadi.floor(a + 0.5),
    "floordiv": lambda a, b: casadi.floor(a / b),
    "mod": lambda a, b: a - b * casadi.floor(a / b),
    "cbrt": lambda a: casadi.sign(a) * casadi.fabs(a) ** (1 / 3),
    "log2": lambda a: casadi.log(a) / math.log(2),
    "erfc": lambda a: 1 - casadi.erf(a),
    "isnan": lambda a: casadi.SX(0),
    "lt": lambda a, b: a < b,
    "le": lambda a, b: a <= b,
    "eq": lambda a, b: a == b,
    "chain": lambda slope, tangent: casadi.if_else(tangent, slope * tangent, 0),
}


def to_casadi(
    roots: Sequence[Node], shape: tuple[int, ...], variables: Mapping[str, Sequence[Node]]
) -> Any:
    symbols = {name: casadi.SX.sym(name, len(leaves)) for name, leaves in variables.items()}
    known = {
        leaf: symbols[name][i] for name, own in variables.items() for i, leaf in enumerate(own)
    }
    for node in in_order(roots, set(known)):
        known[node] = _converted(node, [known[arg] for arg in node.args])
    result = _matrix([known[root] for root in roots], shape[0], math.prod(shape[1:]))
    return casadi.Function("model", [*symbols.values()], [result], [*symbols], ["result"])


def _matrix(entries: Sequence[Any], rows: int, columns: int) -> Any:
    return casadi.reshape(casadi.vertcat(casadi.SX(0, 1), *entries), columns, rows).T


def _converted(node: Node, args: list[Any]) -> Any:
    match node.op:
        case "const":
            return casadi.SX(node.data)
        case "search":
            return sum((args[0] >= edge for edge in node.data.values), casadi.SX(0))
        case "lookup":
            steps = enumerate(itertools.pairwise(node.data.values), 1)
            return sum(
                ((b - a) * (args[0] >= k) for k, (a, b) in steps), casadi.SX(node.data.values[0])
            )
        case "result":
            return args[0][divmod(node.data, args[0].shape[1])]
        case "call":
            kernel, multiplies = node.data, isinstance(node.data, Product)
            rows, inner = (kernel.rows, kernel.inner) if multiplies else (kernel.order,) * 2
            a = _matrix(args[1 : 1 + rows * inner], rows, inner)
            b = _matrix(args[1 + rows * inner :], inner, kernel.columns)
            return casadi.mtimes(a, b) if multiplies else casadi.solve(a, b)
    return _OPERATIONS[node.op](*args)
