"""NumPy's element-wise functions, in the operations of a graph."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from holdloop.solver.compiler.expressions.terms import Term
from holdloop.solver.native.c_library import C_FUNCTIONS

#: A complex number: its real part, and its imaginary part.
Pair = tuple[Term, Term]

_MOST_MULTIPLICATIONS = 100


def truth(a: Term) -> Term:
    return 1 - a("eq", 0)


def both(a: Term, b: Term) -> Term:
    return a("select", b, 0)


def either(a: Term, b: Term) -> Term:
    return a("select", 1, b)


def not_finite(a: Term) -> Term:
    return (a - a)("isnan")


def trunc(a: Term) -> Term:
    return a("sign") * abs(a)("floor")


def _isinf(a: Term) -> Term:
    return both(not_finite(a), 1 - a("isnan"))


def _equal(a: Term, b: Term) -> Term:
    return 1 - a("isnan") if a.node is b.node else a("eq", b)


def _copysign(a: Term, b: Term) -> Term:
    return b("lt", 0)("select", -abs(a), abs(a))


def _hypot(a: Term, b: Term) -> Term:
    return either(_isinf(a), _isinf(b))("select", math.inf, (a * a + b * b)("sqrt"))


def _logaddexp(a: Term, b: Term) -> Term:
    larger = a("max", b)
    return not_finite(larger)("select", larger, larger + (-abs(a - b))("exp")("log1p"))


def _ignoring_nan(op: str) -> Callable[[Term, Term], Term]:
    return lambda a, b: a("isnan")("select", b, b("isnan")("select", a, a(op, b)))


#: By the name of the ufunc: the operation that is the same.
DIRECT = {
    **{name: name for name in (*C_FUNCTIONS, "sign", "floor", "rint", "isnan")},
    **{f"arc{name[1:]}": name for name in C_FUNCTIONS if name.startswith("a")},
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "div",
    "negative": "neg",
    "floor_divide": "floordiv",
    "remainder": "mod",
    "power": "pow",
    "float_power": "pow",
    "maximum": "max",
    "minimum": "min",
    "absolute": "abs",
    "fabs": "abs",
    "less": "lt",
    "less_equal": "le",
}

#: The other functions of real numbers.
REAL: dict[str, Callable[..., Term]] = {
    **dict.fromkeys(("positive", "conjugate", "real"), lambda a: a),
    "imag": lambda a: a.constant(0),
    "ceil": lambda a: -(-a)("floor"),
    "trunc": trunc,
    "copysign": _copysign,
    "fmax": _ignoring_nan("max"),
    "fmin": _ignoring_nan("min"),
    "expit": lambda a: 1 / (1 + (-a)("exp")),
    "logaddexp": _logaddexp,
    "fmod": lambda a, b: a("sign") * abs(a)("mod", abs(b)),
    "clip": lambda a, lower, upper: a("max", lower)("min", upper),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: a.constant(2)("pow", a),
    "hypot": _hypot,
    "heaviside": lambda a, at_zero: a("eq", 0)("select", at_zero, (a("sign") + 1) / 2),
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "greater": lambda a, b: b("lt", a),
    "greater_equal": lambda a, b: b("le", a),
    "equal": _equal,
    "not_equal": lambda a, b: 1 - _equal(a, b),
    "isfinite": lambda a: 1 - not_finite(a),
    "isinf": _isinf,
    "invert": lambda a: -1 - a,
}

#: What a function does where its operands and its result are truths.
LOGICAL: dict[str, Callable[..., Term]] = {
    **dict.fromkeys(("logical_and", "bitwise_and", "multiply", "minimum", "fmin"), both),
    **dict.fromkeys(("logical_or", "bitwise_or", "add", "maximum", "fmax"), either),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), lambda a, b: a("select", 1 - b, b)),
    **dict.fromkeys(("logical_not", "invert"), lambda a: 1 - a),
}


def _times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _over(a: Pair, b: Pair) -> Pair:
    if b[1].node.equals(0):
        return a[0] / b[0], a[1] / b[0]
    (real, imaginary), size = _times(a, (b[0], -b[1])), b[0] * b[0] + b[1] * b[1]
    return real / size, imaginary / size


def _one(like: Pair) -> Pair:
    return like[0].constant(1), like[0].constant(0)


def _exp(z: Pair) -> Pair:
    return z[0]("exp") * z[1]("cos"), z[0]("exp") * z[1]("sin")


def _log(z: Pair) -> Pair:
    return _hypot(*z)("log"), z[1]("atan2", z[0])


def _sqrt(z: Pair) -> Pair:
    size, angle = _hypot(*z)("sqrt"), z[1]("atan2", z[0]) / 2
    return size * angle("cos"), size * angle("sin")


def _power(z: Pair, w: Pair) -> Pair:
    count = w[0].node.data if w[0].node.op == "const" and w[1].node.equals(0) else math.inf
    if not (abs(count) < _MOST_MULTIPLICATIONS and count.is_integer()):
        return _exp(_times(w, _log(z)))
    product = z if count else _one(z)
    for _ in range(abs(int(count)) - 1):
        product = _times(product, z)
    return product if count >= 0 else _over(_one(z), product)


def _same(a: Pair, b: Pair) -> Term:
    return both(_equal(a[0], b[0]), _equal(a[1], b[1]))


#: Functions of pairs that give NumPy's infinities and NaNs too.
COMPLEX: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "subtract": lambda a, b: (a[0] - b[0], a[1] - b[1]),
    "multiply": _times,
    "square": lambda z: _times(z, z),
    "negative": lambda z: (-z[0], -z[1]),
    "positive": lambda z: z,
    "conjugate": lambda z: (z[0], -z[1]),
    "real": lambda z: z[0],
    "imag": lambda z: z[1],
    "absolute": lambda z: _hypot(*z),
    "equal": _same,
    "not_equal": lambda a, b: 1 - _same(a, b),
    "isnan": lambda z: either(z[0]("isnan"), z[1]("isnan")),
    "isinf": lambda z: either(_isinf(z[0]), _isinf(z[1])),
    "isfinite": lambda z: 1 - either(not_finite(z[0]), not_finite(z[1])),
}
#: Those that are right where their result is finite.
COMPLEX_IF_FINITE: dict[str, Callable[..., Pair]] = {
    "divide": _over,
    "reciprocal": lambda z: _over(_one(z), z),
    "power": _power,
    "exp": _exp,
    "log": _log,
    "log10": lambda z: (_log(z)[0] / math.log(10), _log(z)[1] / math.log(10)),
    "sqrt": _sqrt,
    "sin": lambda z: (z[0]("sin") * z[1]("cosh"), z[0]("cos") * z[1]("sinh")),
    "cos": lambda z: (z[0]("cos") * z[1]("cosh"), -z[0]("sin") * z[1]("sinh")),
    "sinh": lambda z: (z[0]("sinh") * z[1]("cos"), z[0]("cosh") * z[1]("sin")),
    "cosh": lambda z: (z[0]("cosh") * z[1]("cos"), z[0]("sinh") * z[1]("sin")),
}

NAMES = {*DIRECT, *REAL, *LOGICAL}
