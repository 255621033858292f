"""Formulas as text: parsed against a whitelist, and worked out with NumPy. Nothing is executed."""

from __future__ import annotations

import ast
import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from holdloop.blocks import limits
from holdloop.errors import DiagramError, suggest

_ONE_ARGUMENT = (
    *("sqrt", "cbrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan"),
    *("arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("abs", "sign", "floor", "ceil", "round", "isnan", "sum", "prod", "mean"),
)

# A product of matrices runs as a loop, which does about this many for the price of one operation.
_PRODUCTS_AT_ONCE = 100


def _extreme(choose: np.ufunc, *values: Any) -> Any:
    return functools.reduce(choose, values if len(values) > 1 else values[0])


def _joined(*values: Any) -> Any:
    if sum(map(np.size, values)) > limits.MOST_WIDTH:
        raise DiagramError(f"a vector is past the width limit of {limits.MOST_WIDTH:,}")
    if len({value.ndim for value in values}) > 1:
        values = tuple(map(np.ravel, values))
    return np.concatenate(values)


def _matrix(row_length: int, *items: Any) -> Any:
    """Items that are matrices lie as its blocks. Rows of unequal widths are joined."""
    flat = _joined(*map(np.ravel, items))
    rows = [list(items[start : start + row_length]) for start in range(0, len(items), row_length)]
    if any(item.ndim > 1 for item in items):
        return np.vstack([np.hstack([np.atleast_2d(item) for item in row]) for row in rows])
    widths = {sum(item.size for item in row) for row in rows}
    return flat.reshape(len(rows), -1) if len(widths) == 1 else flat


def _cross(a: Any, b: Any) -> Any:
    if a.shape == b.shape == (2,):
        return a[0] * b[1] - a[1] * b[0]
    if not a.shape == b.shape == (3,):
        raise ValueError(f"cross takes two vectors of 3, or of 2, not {a.shape} and {b.shape}")
    return np.cross(a, b)


def _interp(x: Any, points: Any, values: Any) -> Any:
    if points.ndim > 1 or points.shape != values.shape or np.any(np.diff(points) < 0):
        raise ValueError("interp(x, points, values) takes rising points, and a value for each")
    return np.interp(x, points, values)


def _inverse(a: Any) -> Any:
    """NaN if there is none, as 0 / 0 is."""
    a = np.atleast_2d(a)
    if a.shape[0] != a.shape[1]:
        raise ValueError(f"inv takes a square matrix, not one of the shape {a.shape}")
    try:
        return np.linalg.inv(a)
    except np.linalg.LinAlgError:
        return np.full(a.shape, np.nan)


#: Each function, and how many arguments it takes (None for any number).
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _ONE_ARGUMENT},
    **{f"a{name[3:]}": (getattr(np, name), 1) for name in _ONE_ARGUMENT if name[:3] == "arc"},
    **dict.fromkeys(("arctan2", "atan2"), (np.arctan2, 2)),
    "hypot": (np.hypot, 2),
    "mod": (np.mod, 2),
    "cross": (_cross, 2),
    "norm": (np.linalg.norm, 1),
    "interp": (_interp, 3),
    "inv": (_inverse, 1),
    "clip": (np.clip, 3),
    "where": (lambda condition, a, b: np.where(condition != 0, a, b), 3),
    "min": (functools.partial(_extreme, np.minimum), None),
    "max": (functools.partial(_extreme, np.maximum), None),
}
CONSTANTS = {"pi": np.pi, "inf": np.inf}

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.MatMult: np.matmul,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


class Known(dict[str, Any]):
    """Values by name, and a count of the work done with them: a short text can ask for any."""

    operations = 0

    def spend(self, operations: int) -> None:
        self.operations += operations
        if self.operations > limits.MOST_OPERATIONS:
            raise DiagramError(
                f"its formulas are past the limit of {limits.MOST_OPERATIONS:,} operations"
            )


class Formula(NamedTuple):
    """A function of other formulas; or, without one, a name or a number."""

    function: Callable[..., Any] | None
    parts: tuple[Formula, ...] = ()
    leaf: Any = None

    def names(self) -> Iterator[str]:
        if isinstance(self.leaf, str):
            yield self.leaf
        for part in self.parts:
            yield from part.names()

    def value(self, known: Known) -> Any:
        """An array of at least one dimension. A truth is 1 or 0."""
        if self.function is None:
            value = known[self.leaf] if isinstance(self.leaf, str) else self.leaf
            known.spend(np.size(value))
        else:
            values = [part.value(known) for part in self.parts]
            rows = max(len(value) if value.ndim > 1 else 1 for value in values)
            work = rows * max(value.shape[-1] for value in values)
            is_cubic = self.function in (_inverse, np.matmul) and values[-1].ndim > 1
            known.spend(work * (1 + len(values[-1]) // _PRODUCTS_AT_ONCE if is_cubic else 1))
            value = self.function(*values)
        return np.atleast_1d(value) * 1.0


def parse(text: str) -> Formula:
    """Raises a ValueError that says what is wrong with the text."""
    if len(text) > limits.MOST_FORMULA_CHARACTERS:
        raise ValueError(f"a formula may have at most {limits.MOST_FORMULA_CHARACTERS} characters")
    text = " ".join(text.split()).replace("^", "**").replace("\u2212", "-")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise ValueError(f"it is not a formula ({getattr(error, 'msg', error)})") from None
    typed = text.encode()
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):  # Python respells some letters, such as the micro sign
            node.id = typed[node.col_offset : node.end_col_offset].decode()
    return _converted(tree.body, 0)


def _converted(node: ast.expr, depth: int) -> Formula:
    if depth > limits.MOST_FORMULA_DEPTH:
        raise ValueError(f"a formula may nest at most {limits.MOST_FORMULA_DEPTH} operations")

    def of(function: Callable[..., Any], *parts: ast.expr) -> Formula:
        return Formula(function, tuple(_converted(part, depth + 1) for part in parts))

    match node:
        case ast.Constant(int() | float() as number) if abs(number) < 1e308:
            return Formula(None, leaf=float(number))
        case ast.Name(name):
            return Formula(None, leaf=name)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return of(_OPERATORS[type(op)], operand)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return of(_OPERATORS[type(op)], left, right)
        case ast.BoolOp(op, values):
            return of(functools.partial(_extreme, _OPERATORS[type(op)]), *values)  # type: ignore[arg-type]
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            relations = [_OPERATORS[type(op)] for op in ops]
            return of(functools.partial(_chained, relations), left, *others)
        case ast.IfExp(condition, yes, no):
            return of(FUNCTIONS["where"][0], condition, yes, no)
        case ast.List(items) if items:
            rows = [item.elts if isinstance(item, ast.List) else [] for item in items]
            if rows[0] and all(len(row) == len(rows[0]) for row in rows):
                return of(functools.partial(_matrix, len(rows[0])), *itertools.chain(*rows))
            return of(_joined, *items)
        case ast.Subscript(array, index):
            axes = index.elts if isinstance(index, ast.Tuple) and index.elts else [index]
            return of(functools.partial(_element, tuple(map(_index_or_slice, axes))), array)
        case ast.Attribute(matrix, "T"):
            return of(np.transpose, matrix)
        case ast.Call(ast.Name(name), arguments, []):
            if name not in FUNCTIONS:
                raise ValueError(f"there is no function {name!r}. {suggest(name, FUNCTIONS)}")
            function, count = FUNCTIONS[name]
            if not arguments or count not in (None, len(arguments)):
                raise ValueError(f"{name} takes {count or 'one or more'} arguments")
            return of(function, *arguments)
    raise ValueError(f"a formula cannot contain this kind of {type(node).__name__}")


def _index_or_slice(node: ast.expr) -> int | slice:
    if isinstance(node, ast.Slice) and node.step is None:
        return slice(*(None if end is None else _index(end) for end in (node.lower, node.upper)))
    return _index(node)


def _index(node: ast.expr) -> int:
    match node:
        case ast.Constant(int() as index):
            return int(index)
        case ast.UnaryOp(ast.USub(), ast.Constant(int() as index)):
            return -index
    raise ValueError("an index must be a whole number")


def _element(index: tuple[int | slice, ...], array: Any) -> Any:
    return array[index]


def _chained(relations: list[Callable[..., Any]], *values: Any) -> Any:
    pairs = zip(relations, itertools.pairwise(values), strict=True)
    return functools.reduce(np.logical_and, [relation(a, b) for relation, (a, b) in pairs])
