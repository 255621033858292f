"""The stand-in for one number, and NumPy's element-wise functions on it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Hashable
from typing import Any, NoReturn

import numpy as np

from holdloop.solver.expressions.graph import Graph, Node, compute
from holdloop.solver.expressions.operations import C_FUNCTIONS
from holdloop.solver.tracing.paths import Path

_NUMBERS = (float, int, np.floating, np.integer, np.bool_)


def as_node(graph: Graph, value: Any) -> Node:
    if isinstance(value, Scalar):
        return value.node
    if not isinstance(value, _NUMBERS):
        raise TypeError(f"expected a real number, not {type(value).__name__}")
    return graph.constant(float(value))


def apply(op: str, *operands: Any, truth: bool = False, data: Hashable = None) -> Any:
    """One graph operation, on stand-ins or plain numbers alike."""
    for operand in operands:
        if isinstance(operand, Scalar):
            graph = operand.path.graph
            node = graph.apply(op, *[as_node(graph, each) for each in operands], data=data)
            return Scalar(node, operand.path, truth)
    value = compute(op, data, [float(operand) for operand in operands])
    return np.bool_(value) if truth else np.float64(value)


def is_truth(value: Any) -> bool:
    return value.truth if isinstance(value, Scalar) else isinstance(value, bool | np.bool_)


def as_truth(value: Any) -> Any:
    return value if is_truth(value) else logical_not(apply("eq", value, 0, truth=True))


def as_real(value: Any) -> Any:
    return Scalar(value.node, value.path) if isinstance(value, Scalar) else np.float64(value)


def logical_not(a: Any) -> Any:
    return apply("sub", 1, as_truth(a), truth=True)


def where(condition: Any, a: Any, b: Any) -> Any:
    return apply("select", as_truth(condition), a, b, truth=is_truth(a) and is_truth(b))


def _logical_and(a: Any, b: Any) -> Any:
    return where(a, as_truth(b), False)


def _logical_or(a: Any, b: Any) -> Any:
    return where(a, True, as_truth(b))


def _logical_xor(a: Any, b: Any) -> Any:
    return where(a, logical_not(b), as_truth(b))


def _on_truths(function: Callable[..., Any]) -> Callable[..., Any]:
    def bitwise(*operands: Any) -> Any:
        if not all(map(is_truth, operands)):
            raise TypeError("bitwise operators need truth values")
        return function(*operands)

    return bitwise


def _arithmetic(op: str, on_truths: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: on_truths(a, b) if is_truth(a) and is_truth(b) else apply(op, a, b)


def _direct(op: str, *, truth: bool = False) -> Callable[..., Any]:
    return lambda *operands: apply(op, *operands, truth=truth)


def _ceil(a: Any) -> Any:
    return -apply("floor", -a)


def _trunc(a: Any) -> Any:
    return apply("sign", a) * apply("floor", abs(a))


def _copysign(a: Any, b: Any) -> Any:
    return where(apply("lt", b, 0, truth=True), -abs(a), abs(a))


def _ignoring_nan(op: str) -> Callable[[Any, Any], Any]:
    return lambda a, b: where(a != a, b, where(b != b, a, apply(op, a, b)))


def _equal(a: Any, b: Any) -> Any:
    if isinstance(a, Scalar) and isinstance(b, Scalar) and a.node is b.node:
        return logical_not(apply("isnan", a, truth=True))
    return apply("eq", a, b, truth=True)


def _expit(a: Any) -> Any:
    return 1 / (1 + apply("exp", -a))


def _logaddexp(a: Any, b: Any) -> Any:
    return apply("max", a, b) + apply("log1p", apply("exp", -abs(a - b)))


#: By the name of the NumPy or scipy.special ufunc.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: _direct(name) for name in C_FUNCTIONS},
    **{f"arc{name[1:]}": _direct(name) for name in C_FUNCTIONS if name.startswith("a")},
    "add": _arithmetic("add", _logical_or),
    "multiply": _arithmetic("mul", _logical_and),
    "maximum": _arithmetic("max", _logical_or),
    "minimum": _arithmetic("min", _logical_and),
    "subtract": _direct("sub"),
    "divide": _direct("div"),
    "floor_divide": _direct("floordiv"),
    "remainder": _direct("mod"),
    "power": _direct("pow"),
    "float_power": _direct("pow"),
    "negative": _direct("neg"),
    "absolute": _direct("abs"),
    "fabs": _direct("abs"),
    "sign": _direct("sign"),
    "floor": _direct("floor"),
    "rint": _direct("rint"),
    "ceil": _ceil,
    "trunc": _trunc,
    "copysign": _copysign,
    "fmax": _ignoring_nan("max"),
    "fmin": _ignoring_nan("min"),
    "expit": _expit,
    "logaddexp": _logaddexp,
    "fmod": lambda a, b: apply("sign", a) * apply("mod", abs(a), abs(b)),
    "clip": lambda a, lower, upper: apply("min", apply("max", a, lower), upper),
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: apply("pow", 2, a),
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "heaviside": lambda a, at_zero: where(a == 0, at_zero, (apply("sign", a) + 1) / 2),
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "less": _direct("lt", truth=True),
    "less_equal": _direct("le", truth=True),
    "greater": lambda a, b: apply("lt", b, a, truth=True),
    "greater_equal": lambda a, b: apply("le", b, a, truth=True),
    "equal": _equal,
    "not_equal": lambda a, b: logical_not(_equal(a, b)),
    "isnan": _direct("isnan", truth=True),
    "isfinite": lambda a: logical_not(apply("isnan", a - a, truth=True)),
    "isinf": lambda a: _logical_and(apply("isnan", a - a, truth=True), _equal(a, a)),
    "logical_not": logical_not,
    "logical_and": _logical_and,
    "logical_or": _logical_or,
    "logical_xor": _logical_xor,
    "invert": _on_truths(logical_not),
    "bitwise_and": _on_truths(_logical_and),
    "bitwise_or": _on_truths(_logical_or),
    "bitwise_xor": _on_truths(_logical_xor),
}


def _operator(name: str, *, reflected: bool = False) -> Callable[..., Any]:
    function = ELEMENTWISE[name]

    def method(self: Scalar, other: Any) -> Any:
        operands = (other, self) if reflected else (self, other)
        if isinstance(other, (Scalar, *_NUMBERS)):
            return function(*operands)
        if isinstance(other, np.ndarray | list | tuple):
            return getattr(np, name)(*operands)
        return NotImplemented

    return method


def _both_ways(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(name), _operator(name, reflected=True)


@numbers.Real.register
class Scalar:
    """Behaves like a `np.float64`, or a `np.bool_` if `truth`, and records what is done to it."""

    __slots__ = ("node", "path", "truth")
    shape, ndim, size = (), 0, 1

    def __init__(self, node: Node, path: Path, truth: bool = False) -> None:
        self.node, self.path, self.truth = node, path, truth

    __add__, __radd__ = _both_ways("add")
    __sub__, __rsub__ = _both_ways("subtract")
    __mul__, __rmul__ = _both_ways("multiply")
    __truediv__, __rtruediv__ = _both_ways("divide")
    __floordiv__, __rfloordiv__ = _both_ways("floor_divide")
    __mod__, __rmod__ = _both_ways("remainder")
    __pow__, __rpow__ = _both_ways("power")
    __and__, __rand__ = _both_ways("bitwise_and")
    __or__, __ror__ = _both_ways("bitwise_or")
    __xor__, __rxor__ = _both_ways("bitwise_xor")
    __lt__, __gt__ = _both_ways("less")
    __le__, __ge__ = _both_ways("less_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__ = ELEMENTWISE["negative"], ELEMENTWISE["positive"]
    __abs__, __invert__ = ELEMENTWISE["absolute"], ELEMENTWISE["invert"]
    __floor__, __ceil__, __trunc__ = ELEMENTWISE["floor"], _ceil, _trunc

    def __round__(self, digits: int | None = None) -> Any:
        scale = 10.0 ** (digits or 0)
        return apply("rint", self * scale) / scale

    def __bool__(self) -> bool:
        return self.path.decide(as_truth(self).node)

    def __float__(self) -> NoReturn:
        self.path.refuse("it hands a signal to code that needs a real number")

    def __index__(self) -> NoReturn:
        self.path.refuse("it uses a signal as an index or a count; np.take can look one up")

    def __hash__(self) -> NoReturn:
        self.path.refuse("it uses a signal as a key")

    def __format__(self, specification: str = "") -> str:
        self.path.made_text = True
        return "<signal>"

    __repr__ = __format__

    def __deepcopy__(self, memo: object) -> Scalar:
        return self

    def __getattr__(self, name: str) -> Any:
        # NumPy applies np.sqrt to a plain object array by calling each element's `sqrt`.
        if name in ELEMENTWISE and name != "clip":
            return lambda *others: ELEMENTWISE[name](self, *others)
        if name.startswith("_") or name == "dtype":
            raise AttributeError(name)
        return getattr(_arrays().as_traced(self), name)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        return _arrays().call_ufunc(ufunc, method, operands, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _arrays().call_function(function, args, options)


def _arrays() -> Any:
    from holdloop.solver.tracing import arrays  # which imports this module

    return arrays
