"""The stand-in for one number. It records what is done to it, and knows the type that it has."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Hashable
from importlib import import_module
from typing import Any, NoReturn

import numpy as np

from holdloop.solver.compiler.expressions.graph import Graph, Node, compute
from holdloop.solver.compiler.expressions.terms import Term
from holdloop.solver.compiler.tracing.paths import Path
from holdloop.solver.compiler.tracing.standins import kinds as types, recipes
from holdloop.solver.compiler.tracing.standins.kinds import NUMBERS, REAL, Kinds, families, only

_REAL_NUMBERS = (float, int, np.floating, np.integer, np.bool_)


@functools.cache
def _module(name: str) -> Any:
    """One of those that give a stand-in its behaviour, and so import this one."""
    return import_module(f"{__package__}.{name}")


def _operator(name: str, function: Any, *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Scalar, other: Any) -> Any:
        operands = (other, self) if reflected else (self, other)
        if isinstance(other, _OPERANDS):
            return _module("arithmetic").operate(name, function, *operands)
        is_numpy = self.kinds.isdisjoint(types.PYTHON_NUMBERS) and name != "multiply"
        if isinstance(other, np.ndarray) or (is_numpy and isinstance(other, list | tuple)):
            return getattr(np, name)(*operands)
        return NotImplemented

    return method


def _both_ways(name: str, function: Any) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(name, function), _operator(name, function, reflected=True)


def _unary(name: str, function: Any) -> Callable[[Any], Any]:
    return lambda self: _module("arithmetic").operate(name, function, self)


class Scalar:
    """Behaves as a number of its `kinds` does. `imaginary` is None unless that is complex."""

    __slots__ = ("imaginary", "kinds", "node", "path")
    shape, ndim, size = (), 0, 1

    def __init__(
        self, node: Node, path: Path, kinds: Kinds = REAL, imaginary: Node | None = None
    ) -> None:
        self.node, self.path, self.kinds, self.imaginary = node, path, kinds, imaginary

    __add__, __radd__ = _both_ways("add", operator.add)
    __sub__, __rsub__ = _both_ways("subtract", operator.sub)
    __mul__, __rmul__ = _both_ways("multiply", operator.mul)
    __truediv__, __rtruediv__ = _both_ways("divide", operator.truediv)
    __floordiv__, __rfloordiv__ = _both_ways("floor_divide", operator.floordiv)
    __mod__, __rmod__ = _both_ways("remainder", operator.mod)
    __pow__, __rpow__ = _both_ways("power", operator.pow)
    __and__, __rand__ = _both_ways("bitwise_and", operator.and_)
    __or__, __ror__ = _both_ways("bitwise_or", operator.or_)
    __xor__, __rxor__ = _both_ways("bitwise_xor", operator.xor)
    __lt__, __gt__ = _operator("less", operator.lt), _operator("greater", operator.gt)
    __le__, __ge__ = _operator("less_equal", operator.le), _operator("greater_equal", operator.ge)
    __eq__, __ne__ = _operator("equal", operator.eq), _operator("not_equal", operator.ne)
    __neg__, __pos__ = _unary("negative", operator.neg), _unary("positive", operator.pos)
    __abs__, __invert__ = _unary("absolute", abs), _unary("invert", operator.invert)
    __floor__, __ceil__ = _unary("floor", math.floor), _unary("ceil", math.ceil)
    __trunc__ = _unary("trunc", math.trunc)
    real = property(_unary("real", operator.attrgetter("real")))
    imag = property(_unary("imag", operator.attrgetter("imag")))
    conjugate = _unary("conjugate", operator.methodcaller("conjugate"))

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> tuple[Any, Any]:
        return other // self, other % self

    def __round__(self, digits: int | None = None) -> Any:
        return _module("arithmetic").rounded(self, digits)

    def __bool__(self) -> bool:
        return self.path.decide(truth_of(self.path.graph, self).node)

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
        if name.startswith("_") or name == "dtype":
            raise AttributeError(name)
        # NumPy applies np.sqrt to a plain object array by calling each element's `sqrt`.
        if name in recipes.NAMES and name != "clip" and hasattr(np, name):
            return functools.partial(getattr(np, name), self)
        found = getattr(_module("arrays").as_traced(self), name)
        if not callable(found):
            return _lone(found)
        return lambda *args, **options: _lone(found(*args, **options))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        return _module("arrays").call_ufunc(ufunc, method, operands, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _module("functions").call_function(function, args, options)


_OPERANDS = (Scalar, *NUMBERS)


def _lone(value: Any) -> Any:
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value


def kinds_of(number: Any) -> Kinds:
    return number.kinds if type(number) is Scalar else only(type(number))


def as_node(graph: Graph, value: Any) -> Node:
    if type(value) is Scalar and value.imaginary is None:
        return value.node
    if not isinstance(value, _REAL_NUMBERS):
        raise TypeError(f"expected a real number, not {types.widest(kinds_of(value)).__name__}")
    return graph.constant(float(value))


def as_pair(graph: Graph, value: Any) -> recipes.Pair:
    if type(value) is Scalar:
        return Term(graph, value.node), Term(graph, value.imaginary or graph.zero)
    zero = Term(graph, graph.zero)
    return zero.constant(value.real), zero.constant(value.imag)


def truth_of(graph: Graph, value: Any) -> Term:
    family = families(kinds_of(value))
    if family == "c":
        return recipes.either(*map(recipes.truth, as_pair(graph, value)))
    term = Term(graph, as_node(graph, value))
    return term if family == "b" else recipes.truth(term)


def apply(op: str, *operands: Any, data: Hashable = None) -> Any:
    """One graph operation, on stand-ins or plain numbers alike. Its result is a NumPy float."""
    for operand in operands:
        if type(operand) is Scalar:
            graph = operand.path.graph
            node = graph.apply(op, *[as_node(graph, each) for each in operands], data=data)
            return Scalar(node, operand.path)
    return np.float64(compute(op, data, [float(operand) for operand in operands]))
