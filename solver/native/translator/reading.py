"""Reading functions, with all that they call."""

from __future__ import annotations

import ast
import linecache
import re
import typing
from collections.abc import Sequence
from types import FunctionType
from typing import Any, TypeVar

from holdloop.solver.native.translator.language import Array, Kind, Refusal, kind_of, name_of
from holdloop.solver.native.translator.scope import Scope, located
from holdloop.solver.native.translator.statements import Statements
from holdloop.solver.native.translator.tree import Function, Program
from holdloop.solver.native.translator.values import widest


def read_program(*entries: Any) -> Program:
    """Raises a TranslationError, with the line, for whatever is outside the language."""
    reader = _Reader()
    for entry in entries:
        with located(entry, entry.__code__.co_firstlineno):
            reader.program.entries.append(reader.version(entry, ()))
    return reader.program


def _variables(hints: Sequence[Any], kinds: Sequence[Kind]) -> dict[Any, Kind]:
    """What each TypeVar stands for, given the kinds of the arguments."""
    found: dict[Any, Kind] = {}
    for hint, kind in zip(hints, kinds, strict=False):
        if isinstance(kind, Array) and typing.get_args(hint):
            hint, kind = typing.get_args(hint)[0], kind.item
        if isinstance(hint, TypeVar):
            found[hint] = widest(found.get(hint, kind), kind)
    return found


class _Reader:
    def __init__(self) -> None:
        self.program = Program()
        self._versions: dict[Any, Function] = {}
        self._definitions: dict[str, dict[int, ast.FunctionDef]] = {}

    def version(self, source: FunctionType, kinds: Sequence[Kind]) -> Function:
        """A function with a TypeVar is translated once for each kind that it meets."""
        definition, hints = self._definition(source), typing.get_type_hints(source)
        names = [parameter.arg for parameter in definition.args.args]
        if ast.unparse(definition.args) != ", ".join(map(ast.unparse, definition.args.args)):
            raise Refusal(f"{source.__name__} has a default, or a parameter that is not plain")
        if hints.keys() != {*names, "return"}:
            raise Refusal(f"{source.__name__} must annotate its parameters and its result")
        variables = _variables([hints[name] for name in names], kinds)
        key = (source, *variables.values())
        if key not in self._versions:
            parameters = {name: kind_of(hints[name], variables) for name in names}
            name, result = self._new_name(source, variables), kind_of(hints["return"], variables)
            self._versions[key] = Function(name, parameters, result)
            self._read(source, definition, self._versions[key])
        elif self._versions[key] not in self.program.functions:
            raise Refusal(f"{source.__name__} calls itself")
        return self._versions[key]

    def _read(self, source: FunctionType, definition: ast.FunctionDef, function: Function) -> None:
        scope = Scope(source, function, self.program, self.version)
        function.body = Statements(scope).block(definition.body)
        with located(source, definition.body[-1].lineno):
            if scope.assigned is not None and function.result is not None:
                raise Refusal(f"{source.__name__} may end without a result")
        self.program.functions.append(function)

    def _new_name(self, source: FunctionType, variables: dict[Any, Kind]) -> str:
        module = source.__module__.rpartition(".")[2]
        words = [module, source.__name__.lstrip("_"), *map(name_of, variables.values())]
        name = re.sub(r"\W+", "_", "_".join(words))
        while any(name == function.name for function in self._versions.values()):
            name += "_"
        return name

    def _definition(self, source: FunctionType) -> ast.FunctionDef:
        file = source.__code__.co_filename
        if file not in self._definitions:
            module = ast.parse("".join(linecache.getlines(file, source.__globals__)))
            found = (node for node in module.body if isinstance(node, ast.FunctionDef))
            self._definitions[file] = {node.lineno: node for node in found}
        definition = self._definitions[file].get(source.__code__.co_firstlineno)
        if definition is None or definition.name != source.__code__.co_name:
            raise Refusal(f"{source.__name__} is not a plain function of a module with its source")
        return definition
