"""Exact sparse derivatives, by the forward mode."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from holdloop.solver.compiler.expressions.graph import Graph, Node, in_order
from holdloop.solver.compiler.expressions.terms import Term

#: A derivative: its entries that are not always zero, by column.
Tangent = dict[int, Node]

_FLAT = {"lt", "le", "eq", "sign", "floor", "rint", "floordiv", "isnan"}
_FLAT |= {"search", "lookup", "mode", "uniform"}

# The slope of y = f(a), written with `Term`.
_SLOPES: dict[str, Callable[[Term, Term], Term]] = {
    "sqrt": lambda a, y: 0.5 / y,
    "cbrt": lambda a, y: 1 / (y * y * 3),
    "exp": lambda a, y: y,
    "expm1": lambda a, y: y + 1,
    "log": lambda a, y: 1 / a,
    "log1p": lambda a, y: 1 / (a + 1),
    "log2": lambda a, y: 1 / math.log(2) / a,
    "log10": lambda a, y: 1 / math.log(10) / a,
    "erf": lambda a, y: (0 - a * a)("exp") * (2 / math.sqrt(math.pi)),
    "erfc": lambda a, y: (0 - a * a)("exp") * (-2 / math.sqrt(math.pi)),
    "sin": lambda a, y: a("cos"),
    "cos": lambda a, y: a("sin")("neg"),
    "tan": lambda a, y: y * y + 1,
    "asin": lambda a, y: 1 / (1 - a * a)("sqrt"),
    "acos": lambda a, y: -1 / (1 - a * a)("sqrt"),
    "atan": lambda a, y: 1 / (a * a + 1),
    "sinh": lambda a, y: a("cosh"),
    "cosh": lambda a, y: a("sinh"),
    "tanh": lambda a, y: 1 - y * y,
    "asinh": lambda a, y: 1 / (a * a + 1)("sqrt"),
    "acosh": lambda a, y: 1 / (a * a + -1)("sqrt"),
    "atanh": lambda a, y: 1 / (1 - a * a),
    "abs": lambda a, y: a("sign"),
}
# The slopes of y = f(a, b) by a and by b.
_SLOPE_PAIRS: dict[str, tuple[Callable[[Term, Term, Term], Term], ...]] = {
    "mul": (lambda a, b, y: b, lambda a, b, y: a),
    "chain": (lambda a, b, y: b, lambda a, b, y: a),
    "div": (lambda a, b, y: 1 / b, lambda a, b, y: (y / b)("neg")),
    "pow": (lambda a, b, y: a("pow", b + -1)("chain", b), lambda a, b, y: a("log")("chain", y)),
    "atan2": (lambda a, b, y: b / (a * a + b * b), lambda a, b, y: a("neg") / (a * a + b * b)),
    "mod": (lambda a, b, y: a.constant(1), lambda a, b, y: a("floordiv", b)("neg")),
}


def differentiate(
    graph: Graph, roots: Sequence[Node], seeds: Mapping[Node, Tangent]
) -> list[Tangent]:
    """The tangent of each root, given those of the nodes that vary."""
    tangents = dict(seeds)
    calls: dict[Node, list[Tangent]] = {}
    for node in in_order(roots, seeds):
        if node.op == "result":
            if node.args[0] in tangents:
                call = node.args[0]
                if call not in calls:
                    calls[call] = _through_call(graph, call, tangents)
                tangents[node] = calls[call][node.data]
        elif node.op not in _FLAT and any(tangents.get(arg) for arg in node.args):
            given = [tangents.get(arg, {}) for arg in node.args]
            # A call is only marked here: its partials are made if a result turns out to be used.
            tangents[node] = {} if node.op == "call" else _through(graph, node, given)
    return [tangents.get(root, {}) for root in roots]


def jacobian(graph: Graph, roots: Sequence[Node], variables: Sequence[Node]) -> list[Tangent]:
    """Row by row, the derivatives of the roots by the variables."""
    seeds = {variable: {column: graph.one} for column, variable in enumerate(variables)}
    return differentiate(graph, roots, seeds)


def dependence(roots: Sequence[Node], variables: Sequence[Node]) -> tuple[list[list[int]], float]:
    """For each root, the variables that it may depend on; and the size of the Jacobian's graph.

    That size is rough, and is given as a multiple of the graph of the roots.
    """
    masks = {variable: 1 << column for column, variable in enumerate(variables)}
    nodes, entries = in_order(roots, set(variables)), 0
    for node in nodes:
        mask = 0
        for arg in node.args if node.op not in _FLAT else ():
            mask |= masks[arg]
        masks[node] = mask
        entries += mask.bit_count() * (
            math.isqrt(len(node.args[0].args)) if node.op == "result" else 1
        )
    return [_set_bits(masks[root]) for root in roots], entries / (len(nodes) + 1000)


def factors(roots: Sequence[Node], variables: Sequence[Node]) -> list[list[int]]:
    """For each root, the variables that it is a multiple of."""
    masks = {variable: 1 << column for column, variable in enumerate(variables)}
    for node in in_order(roots, set(variables)):
        op, own = node.op, [masks[arg] for arg in node.args]
        if op in ("add", "sub", "select", "min", "max"):
            masks[node] = own[-2] & own[-1]
        elif op == "mul":
            masks[node] = own[0] | own[1]
        elif op in ("neg", "abs", "div", "same", "twin"):
            masks[node] = own[0 if op == "div" else -1]
        else:
            masks[node] = -1 if node.equals(0) else 0
    return [_set_bits(max(masks[root], 0)) for root in roots]


def _set_bits(mask: int) -> list[int]:
    found = []
    while mask:
        found.append(mask.bit_length() - 1)
        mask ^= 1 << found[-1]
    return found


def _through(graph: Graph, node: Node, given: list[Tangent]) -> Tangent:
    op, args = node.op, node.args
    if op in ("same", "twin"):
        return given[-1]
    if op in ("add", "sub"):
        return _sum(graph, given[0], given[1] if op == "add" else _negated(graph, given[1]))
    if op == "neg":
        return _negated(graph, given[0])
    if op in ("select", "gate"):
        return _chosen(graph, args[0], given[1], given[2])
    if op in ("min", "max"):
        first_wins = graph.apply("le", *(args if op == "min" else args[::-1]))
        return _chosen(graph, first_wins, given[0], given[1])
    terms = [Term(graph, arg) for arg in (*args, node)]
    rules: Sequence[Callable[..., Term]] = _SLOPE_PAIRS.get(op) or [_SLOPES[op]]
    result: Tangent = {}
    for rule, tangent in zip(rules, given, strict=True):
        if tangent:
            result = _sum(graph, result, _scaled(graph, rule(*terms).node, tangent))
    return result


def _through_call(graph: Graph, call: Node, tangents: Mapping[Node, Tangent]) -> list[Tangent]:
    args = call.args[1:]
    wanted = [position for position, arg in enumerate(args) if tangents.get(arg)]
    results = []
    for partials in call.data.partials(graph, call, wanted):
        total: Tangent = {}
        for position, slope in partials.items():
            for column, entry in _scaled(graph, slope, tangents[args[position]]).items():
                total[column] = graph.apply("add", total.get(column, graph.zero), entry)
        results.append(total)
    return results


def _scaled(graph: Graph, slope: Node, tangent: Tangent) -> Tangent:
    if slope.equals(0):
        return {}
    op = "mul" if slope.op == "const" else "chain"
    return {column: graph.apply(op, slope, entry) for column, entry in tangent.items()}


def _negated(graph: Graph, tangent: Tangent) -> Tangent:
    return {column: graph.apply("neg", entry) for column, entry in tangent.items()}


def _sum(graph: Graph, a: Tangent, b: Tangent) -> Tangent:
    result = a | b
    for column in sorted(a.keys() & b.keys()):
        result[column] = graph.apply("add", a[column], b[column])
    return result


def _chosen(graph: Graph, condition: Node, a: Tangent, b: Tangent) -> Tangent:
    zero = graph.zero
    return {
        column: graph.apply("select", condition, a.get(column, zero), b.get(column, zero))
        for column in a | b
    }
