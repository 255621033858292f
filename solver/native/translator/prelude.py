"""What Python has and the machine lacks, written in the language itself."""

import math
from typing import TypeVar

from holdloop.solver.native.translator.language import truncated_quotient

Real = TypeVar("Real", int, float)


def smaller(a: Real, b: Real) -> Real:
    return b if b < a else a


def larger(a: Real, b: Real) -> Real:
    return b if b > a else a


def is_nan(a: float) -> bool:
    return a != a


def is_finite(a: float) -> bool:
    return abs(a) < math.inf


def square(a: Real) -> Real:
    return a * a


def floor_divide(a: int, b: int) -> int:
    quotient = truncated_quotient(a, b)
    return quotient - 1 if quotient * b != a and (a < 0) != (b < 0) else quotient


def modulo(a: int, b: int) -> int:
    return a - b * (a // b)


def add(a: complex, b: complex) -> complex:
    return complex(a.real + b.real, a.imag + b.imag)


def subtract(a: complex, b: complex) -> complex:
    return complex(a.real - b.real, a.imag - b.imag)


def multiply(a: complex, b: complex) -> complex:
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def conjugate(a: complex) -> complex:
    return complex(a.real, -a.imag)
