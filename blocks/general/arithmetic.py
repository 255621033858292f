"""Blocks without memory that compute with their inputs."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array, Count, NonNegative, Numbers, Positive


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"u{number + 1}" for number in range(count))


def _check_symbols(name: str, text: str, symbols: str) -> None:
    if not text or set(text) - set(symbols):
        raise ValueError(
            f"{name!r} must have a {symbols[0]!r} or a {symbols[1]!r} for each input, "
            f"but it is {text!r}"
        )


class Gain(Block):
    """y = k * u, element by element; or y = k @ u, if k is a matrix (a list of lists).

    Example:
        >>> Gain([[1, 2], [3, 4]])
        Gain(k=[[1.0, 2.0], [3.0, 4.0]])
    """

    k: Numbers

    inputs = ("u",)

    def output(self, t: float, x: Array, u: Array) -> Array:
        return self.k @ u if np.ndim(self.k) == 2 else self.k * u


class Sum(Block):
    """y = ±u1 ± u2 ± ..., with one input for each of the signs.

    Example:
        >>> Sum("+-").inputs
        ('u1', 'u2')
    """

    signs: str = "++"

    def check(self) -> None:
        _check_symbols("signs", self.signs, "+-")

    @property
    def inputs(self) -> tuple[str, ...]:
        return _numbered(len(self.signs))

    def output(self, t: float, x: Array, *terms: Array) -> Array:
        total = terms[0] if self.signs[0] == "+" else -terms[0]
        for sign, term in zip(self.signs[1:], terms[1:], strict=True):
            total = total + term if sign == "+" else total - term
        return total


class Product(Block):
    """y = 1, multiplied ("*") or divided ("/") by each input in turn, element by element.

    Example:
        >>> Product("*/").inputs
        ('u1', 'u2')
    """

    ops: str = "**"

    def check(self) -> None:
        _check_symbols("ops", self.ops, "*/")

    @property
    def inputs(self) -> tuple[str, ...]:
        return _numbered(len(self.ops))

    def output(self, t: float, x: Array, *factors: Array) -> Any:
        product: Any = 1.0
        for op, factor in zip(self.ops, factors, strict=True):
            product = product * factor if op == "*" else product / factor
        return product


class MatrixProduct(Block):
    """y = a @ b, for matrices that travel row after row. `a` has `rows` rows.

    With one row and two vectors it is their dot product.

    Example:
        >>> MatrixProduct(rows=2)
        MatrixProduct(rows=2)
    """

    rows: Count = 1

    inputs = ("a", "b")

    def output(self, t: float, x: Array, a: Array, b: Array) -> Array:
        left = a.reshape(self.rows, -1)
        return left @ b.reshape(left.shape[1], -1)


class Abs(Block):
    """y = |u|.

    Example:
        >>> Abs()
        Abs()
    """

    inputs = ("u",)

    def output(self, t: float, x: Array, u: Array) -> Array:
        return np.abs(u)


class Sign(Block):
    """y = 1, 0 or -1, as u is above, at or below zero.

    Example:
        >>> Sign()
        Sign()
    """

    inputs = ("u",)

    def output(self, t: float, x: Array, u: Array) -> Array:
        return np.sign(u)


class MinMax(Block):
    """y = min or max of its inputs, element by element; of a lone input, over its elements.

    Example:
        >>> MinMax("max")
        MinMax(choice='max')
    """

    choice: Literal["min", "max"]

    variadic = True

    def output(self, t: float, x: Array, *inputs: Array) -> Any:
        choose = np.minimum if self.choice == "min" else np.maximum
        return functools.reduce(choose, inputs if len(inputs) > 1 else inputs[0])


_RELATIONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class Compare(Block):
    """y = 1 where `a relation b` holds, else 0. `b` is 0 if it is not connected.

    Example:
        >>> Compare(">=")
        Compare(relation='>=')
    """

    relation: Literal["<", "<=", ">", ">=", "==", "!="]

    inputs = ("a", "b")
    input_defaults = {"b": 0.0}

    def output(self, t: float, x: Array, a: Array, b: Array) -> Any:
        return _RELATIONS[self.relation](a, b)


class Logic(Block):
    """y = 1 or 0: a logical operation on its inputs, each true where it is not zero.

    It works element by element; on a lone input, over its elements. "not" takes one input.

    Example:
        >>> Logic("and")
        Logic(operation='and')
    """

    operation: Literal["and", "or", "xor", "nand", "nor", "not"]

    variadic = True

    def output(self, t: float, x: Array, *inputs: Array) -> Any:
        truths = [u != 0 for u in inputs]
        if self.operation == "not":
            (truth,) = truths
            return np.logical_not(truth)
        join = getattr(np, f"logical_{self.operation.removeprefix('n')}")
        joined = functools.reduce(join, truths if len(truths) > 1 else truths[0])
        return np.logical_not(joined) if self.operation.startswith("n") else joined


class Function(Block):
    """y = fn(u1, u2, ...), with an input for each argument of `fn` that has no default.

    Each argument is a 1-D array. With a `sample_time`, it runs at the hits alone. Code cannot be
    saved in a diagram file: `Equations` can.

    Example:
        >>> Function(lambda level, valve: valve * np.sqrt(level)).inputs
        ('level', 'valve')
    """

    fn: Callable[..., Any]
    _: dataclasses.KW_ONLY
    sample_time: Positive | None = None
    offset: NonNegative = 0.0

    @functools.cached_property
    def inputs(self) -> tuple[str, ...]:
        if isinstance(self.fn, np.ufunc):
            return ("u",) if self.fn.nin == 1 else _numbered(self.fn.nin)
        try:
            arguments = inspect.signature(self.fn).parameters.values()
        except ValueError:  # written in C
            return ("u",)
        return tuple(
            each.name
            for each in arguments
            if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
        )

    def output(self, t: float, x: Array, *inputs: Array) -> Any:
        return self.fn(*inputs)
