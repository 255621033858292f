import numpy as np
import pytest

from holdloop.solver.compiler.expressions import matrices
from holdloop.solver.compiler.expressions.calculus import jacobian
from holdloop.solver.compiler.expressions.graph import Graph, evaluate
from holdloop.solver.native.c_library import C_FUNCTIONS

BINARY = ("add", "sub", "mul", "div", "pow", "atan2", "mod", "min", "max")


def slopes_and_differences(build, point):
    graph = Graph()
    variables = [graph.leaf("state", i) for i in range(len(point))]
    roots = build(graph, variables)
    rows = jacobian(graph, roots, variables)

    def at(nodes, x):
        values = evaluate(nodes, lambda leaf: float(x[leaf.data]))
        return np.array([values[node] for node in nodes])

    exact = at([row.get(j, graph.zero) for row in rows for j in range(len(point))], point)
    steps = 1e-6 * np.eye(len(point))
    return exact, np.transpose(
        [at(roots, point + h) - at(roots, point - h) for h in steps]
    ).ravel() / 2e-6


@pytest.mark.parametrize("op", sorted({*C_FUNCTIONS, *BINARY, "neg", "abs"}))
def test_each_slope_agrees_with_differences(op):
    point = [0.7, 0.3] if op in BINARY else [1.7 if op == "acosh" else 0.4]
    found = slopes_and_differences(lambda graph, x: [graph.apply(op, *x)], point)
    np.testing.assert_allclose(*found, atol=1e-8)


@pytest.mark.parametrize(("operation", "order"), [(matrices.solve, 3), (matrices.multiply, 11)])
def test_the_slopes_of_a_kernel_agree_with_differences(operation, order):
    def build(graph, x):
        a, b = np.array(x).reshape(2, order, order).tolist()
        return operation(graph, a, b)[1]

    point = np.random.default_rng(0).normal(size=2 * order**2)
    np.testing.assert_allclose(*slopes_and_differences(build, point), atol=1e-5)
