"""Diagrams as the plain data of a JSON document, and back."""

from __future__ import annotations

import math
import os
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from holdloop.blocks import registry
from holdloop.blocks.block import Block, parameters_of
from holdloop.blocks.parameters import fingerprint
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.subsystem import Subsystem
from holdloop.errors import DiagramError, suggest

FORMAT, VERSION = "holdloop", 1

_DIAGRAM_FIELDS = ("name", "description", "settings", "exposed", "blocks")
_JSON_NAMES: dict[type, str] = {dict: "an object", list: "a list", str: "text"}
_BLOCK_FIELDS = ("type", "params", "inputs")


def to_document(diagram: Diagram, folder: Path) -> dict[str, Any]:
    """Paths in it are relative to `folder`."""
    return {"format": FORMAT, "version": VERSION, **_written_diagram(diagram, folder)}


def from_document(document: Any, folder: Path) -> Diagram:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DiagramError(f'it is not a diagram: it lacks "format": "{FORMAT}".')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise DiagramError(f'"version" must be a whole number from 1, but it is {version!r}.')
    if version > VERSION:
        raise DiagramError(
            f"it has the format version {version}, and this Holdloop reads up to {VERSION}. "
            "Upgrade Holdloop."
        )
    body = {key: value for key, value in document.items() if key not in ("format", "version")}
    return _read_diagram(body, folder)


def written(value: Any, folder: Path) -> Any:
    """A parameter's value as JSON data."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        return repr(value).strip("()") if value.imag else value.real
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, list | tuple):
        return [written(item, folder) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: written(item, folder) for key, item in value.items()}
    if isinstance(value, Path):
        return _relative(value, folder)
    if isinstance(value, Block):
        return _written_block(value, folder)
    if isinstance(value, Diagram):
        return _written_diagram(value, folder)
    remedy = " Write it as text, in an Equations block." if callable(value) else ""
    raise DiagramError(f"is a {type(value).__name__}, which a file cannot hold.{remedy}")


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _written_diagram(diagram: Diagram, folder: Path) -> dict[str, Any]:
    blocks = {}
    for name in diagram:
        try:
            blocks[name] = _written_block(diagram[name], folder)
        except DiagramError as error:
            raise DiagramError(f"block {name!r}: {error}") from None
        if sources := diagram.sources(name):
            ports = diagram[name].inputs or [f"u{n + 1}" for n in range(len(sources))]
            in_order = list(sources) == list(ports[: len(sources)])
            blocks[name]["inputs"] = list(sources.values()) if in_order else sources
    values = (diagram.name, diagram.description, diagram.settings, diagram.exposed)
    fields = zip(_DIAGRAM_FIELDS, values, strict=False)
    return {key: written(value, folder) for key, value in fields if value} | {"blocks": blocks}


def _written_block(block: Block, folder: Path) -> dict[str, Any]:
    cls = type(block)
    if cls.__name__.startswith("_"):
        raise DiagramError(f"its class {cls.__name__} is private, so no file can name it.")
    params = {}
    for name, value in block.given_parameters().items():
        try:
            params[name] = written(value, folder)
            _check_comes_back(cls, name, value, params[name])
        except DiagramError as error:
            raise DiagramError(f"parameter {name!r} {error}") from None
    return {"type": registry.type_name(cls)} | ({"params": params} if params else {})


def _check_comes_back(cls: type[Block], name: str, value: Any, data: Any) -> None:
    parameter = parameters_of(cls)[name]
    if isinstance(value, Block | Diagram | Path):
        same = isinstance(value, _classes_in(parameter.annotation))
    else:
        try:
            same = fingerprint(parameter.validate(data)) == fingerprint(value)
            same |= cls is Subsystem  # the inner blocks check the values in its `params`
        except ValueError:
            same = False
    if not same:
        raise DiagramError(
            f"would not load as the {type(value).__name__} that it is. "
            "Annotate it with its type, such as np.ndarray or float."
        )


def _classes_in(annotation: Any) -> tuple[type, ...]:
    options = typing.get_args(annotation) or (annotation,)
    return tuple(option for option in options if isinstance(option, type) and option is not Any)


def _fields(data: Any, known: tuple[str, ...]) -> dict[str, Any]:
    for key in _expect(data, dict, "it"):
        if key not in known:
            raise DiagramError(f"there is no field {key!r}. {suggest(key, known)}")
    return dict(data)


def _expect(data: Any, kind: type, what: str) -> Any:
    if not isinstance(data, kind):
        raise DiagramError(f"{what} must be {_JSON_NAMES[kind]}, but it is {data!r:.60}.")
    return data


def _read_diagram(data: Any, folder: Path) -> Diagram:
    fields = _fields(data, _DIAGRAM_FIELDS)
    diagram = Diagram(
        _expect(fields.get("name", ""), str, '"name"'),
        description=_expect(fields.get("description", ""), str, '"description"'),
        settings=_expect(fields.get("settings", {}), dict, '"settings"'),
    )
    for name, entry in _expect(fields.get("blocks"), dict, '"blocks"').items():
        try:
            block = _read_block(_fields(entry, _BLOCK_FIELDS), folder)
            inputs = entry.get("inputs", [])
            if isinstance(inputs, dict):
                diagram.add(name, block, **inputs)
            else:
                diagram.add(name, block, *_expect(inputs, list, '"inputs"'))
        except DiagramError as error:
            raise DiagramError(f"block {name!r}: {error}") from None
    for name, addresses in _expect(fields.get("exposed", {}), dict, '"exposed"').items():
        addresses = _expect(addresses, list, f"the exposed {name!r}")
        diagram.expose(name, *(_expect(address, str, "a parameter") for address in addresses))
    return diagram


def _read_block(fields: Mapping[str, Any], folder: Path) -> Block:
    cls = registry.find(_expect(fields.get("type"), str, '"type"'))
    params = _expect(fields.get("params", {}), dict, '"params"')
    block: Block = cls(**{name: read(cls, name, data, folder) for name, data in params.items()})
    return block


def read(cls: type[Block], name: str, data: Any, folder: Path) -> Any:
    """A parameter's value. Its annotation says whether data mean a block, a diagram or a path."""
    parameter = parameters_of(cls).get(name)
    for kind in _classes_in(parameter.annotation) if parameter else ():
        if isinstance(data, dict) and issubclass(kind, Block):
            return _read_block(_fields(data, _BLOCK_FIELDS[:2]), folder)
        if isinstance(data, dict) and kind is Diagram:
            return _read_diagram(data, folder)
        if isinstance(data, str) and kind is Path:
            return Path(os.path.normpath(folder / data))
    return data
