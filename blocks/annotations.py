"""What a parameter's annotation allows, as far as a file has to know."""

from __future__ import annotations

from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin


def options_of(annotation: Any) -> list[Any]:
    """The members of a union, without their constraints."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return options_of(arguments[0])
    if origin in (Union, UnionType):
        return [option for argument in arguments for option in options_of(argument)]
    return [annotation]


def classes_in(annotation: Any) -> tuple[type, ...]:
    return tuple(o for o in options_of(annotation) if isinstance(o, type) and o is not Any)


def words_in(annotation: Any) -> list[str]:
    """The texts that it lists as a Literal."""
    literals = (option for option in options_of(annotation) if get_origin(option) is Literal)
    return [word for literal in literals for word in get_args(literal) if isinstance(word, str)]


def item_of(annotation: Any, index: int = -1) -> Any:
    """The annotation of an item of its tuple or list, or of a value of its dict."""
    for option in options_of(annotation):
        arguments = [argument for argument in get_args(option) if argument is not ...]
        if arguments and get_origin(option) is not Literal:
            in_place = get_origin(option) is tuple and index < len(arguments)
            return arguments[index if in_place else -1]
    return Any
