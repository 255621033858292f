"""The Python that can be translated, and its types.

A value is a bool, an int of 64 bits, a float, a complex, a tuple of values, or an address: of an
array (`Pointer`), of a `Struct`, or of a function (`Callable`). Parameters and results are
annotated, and a local keeps the type of its first value. Nothing is allocated, and nothing raised:
a float divided by zero is infinite, and an index or an int's range is not checked. Otherwise the
code does what Python does, or is refused with its line.
"""

from __future__ import annotations

import collections.abc
import ctypes
import functools
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar, overload

T = TypeVar("T")


class Pointer(Protocol[T]):
    """An array that does not know its length. `array[n:]` is a view; no index is negative."""

    @overload
    def __getitem__(self, index: int, /) -> T: ...
    @overload
    def __getitem__(self, index: slice, /) -> Pointer[T]: ...
    def __setitem__(self, index: int, value: T, /) -> None: ...


Floats: TypeAlias = Pointer[float]
Ints: TypeAlias = Pointer[int]
Complexes: TypeAlias = Pointer[complex]


class Struct:
    """Its annotations are the fields of a C structure. A field that is a Struct lies within it."""


def at_address(kind: Any, address: int) -> Any:
    """The Struct or the function at this address."""
    raise TypeError("only translated code follows an address")


def truncated_quotient(a: int, b: int) -> int:
    """The machine's division, which rounds towards zero."""
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


@dataclass(frozen=True)
class Array:
    item: Kind


@dataclass(frozen=True)
class Routine:
    parameters: tuple[Kind, ...]
    result: Kind


#: A type, as the translator holds it: a number's or a Struct's class, an Array, a Routine, a tuple
#: of kinds, or None for no value.
Kind: TypeAlias = Any
#: Each can stand for those before it.
NUMBERS = (bool, int, float, complex)


class Refusal(Exception):
    """Something is outside the language. Whoever knows the line adds it."""


def is_struct(kind: Kind) -> bool:
    return isinstance(kind, type) and issubclass(kind, Struct)


def is_address(kind: Kind) -> bool:
    return isinstance(kind, Array | Routine) or is_struct(kind)


def parts_of(kind: Kind) -> tuple[Kind, ...]:
    """Of a tuple or a complex; anything else has none."""
    return (float, float) if kind is complex else kind if isinstance(kind, tuple) else ()


def name_of(kind: Kind) -> str:
    if isinstance(kind, tuple):
        return f"tuple[{', '.join(map(name_of, kind))}]"
    if isinstance(kind, Array):
        return f"Pointer[{name_of(kind.item)}]"
    return "None" if kind is None else "Callable" if isinstance(kind, Routine) else kind.__name__


def kind_of(annotation: Any, variables: Mapping[Any, Kind]) -> Kind:
    """`variables` has the kind that each TypeVar stands for."""
    origin, args = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is collections.abc.Callable:
        parameters = tuple(kind_of(arg, variables) for arg in args[0])
        return Routine(parameters, kind_of(args[1], variables))
    if origin in (Pointer, tuple):
        kinds = tuple(kind_of(arg, variables) for arg in args)
        return Array(*kinds) if origin is Pointer else kinds
    if annotation in (None, type(None)):
        return None
    if annotation in NUMBERS or is_struct(annotation) or annotation in variables:
        return variables.get(annotation, annotation)
    if isinstance(annotation, type) and issubclass(annotation, int):  # an IntEnum
        return int
    raise Refusal(f"the type {getattr(annotation, '__name__', annotation)} is not known")


@functools.cache
def fields_of(struct: type) -> dict[str, Kind]:
    return {name: kind_of(hint, {}) for name, hint in typing.get_type_hints(struct).items()}


@functools.cache
def c_type(kind: Kind) -> Any:
    """How Python holds a field of this kind, or a whole Struct."""
    if is_struct(kind):
        fields = [(name, c_type(each)) for name, each in fields_of(kind).items()]
        return type(kind.__name__, (ctypes.Structure,), {"__slots__": (), "_fields_": fields})
    scalars = {bool: ctypes.c_bool, int: ctypes.c_int64, float: ctypes.c_double}
    return ctypes.c_void_p if is_address(kind) else scalars[kind]
