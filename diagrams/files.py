"""Diagram files."""

from __future__ import annotations

import contextlib
import contextvars
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NoReturn

from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.documents import from_document, to_document
from holdloop.errors import DiagramError

_LINE = 100
_being_loaded: contextvars.ContextVar[tuple[Path, ...]] = contextvars.ContextVar(
    "being_loaded", default=()
)


def load(path: str | os.PathLike[str]) -> Diagram:
    """Read a diagram file. That runs no code, and imports no module that the file names."""
    file = Path(path).resolve()
    if file in _being_loaded.get():
        raise DiagramError(f"{path} includes itself.")
    token = _being_loaded.set((*_being_loaded.get(), file))
    try:
        text = file.read_bytes()
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_constant=_refuse)
        return from_document(document, file.parent)
    except OSError as error:
        raise DiagramError(f"Cannot read {path}: {error.strerror}.") from None
    except json.JSONDecodeError as error:
        raise DiagramError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}.") from None
    except (DiagramError, ValueError, RecursionError) as error:
        raise DiagramError(f"{path}: {error}") from None
    finally:
        _being_loaded.reset(token)


def save(diagram: Diagram, path: str | os.PathLike[str]) -> None:
    try:
        document = to_document(diagram, Path(path).resolve().parent)
    except DiagramError as error:
        raise DiagramError(f"Cannot save {path}: {error}") from None
    with replacing(path) as file:
        file.write(f"{_laid_out(document, '')}\n".encode())


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file to write, which takes the place of `path` only once it is whole."""
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise DiagramError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _laid_out(data: Any, indent: str, key: str = "") -> str:
    """JSON with a line for each block and each matrix row, where they fit."""
    flat = key + json.dumps(data, ensure_ascii=False, allow_nan=False)
    inner = indent + "  "
    fits = len(indent + flat) < _LINE and indent and '"blocks": {"' not in flat
    if isinstance(data, dict) and data and not fits:
        keys = (json.dumps(name, ensure_ascii=False) + ": " for name in data)
        items, ends = map(_laid_out, data.values(), [inner] * len(data), keys), "{}"
    elif isinstance(data, list) and not fits and any(isinstance(x, list | dict) for x in data):
        items, ends = map(_laid_out, data, [inner] * len(data)), "[]"
    else:
        return flat
    lines = ",\n".join(inner + item for item in items)
    return f"{key}{ends[0]}\n{lines}\n{indent}{ends[1]}"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise DiagramError(f"the key {key!r} is there twice.")
        found[key] = value
    return found


def _refuse(constant: str) -> NoReturn:
    raise DiagramError(f'{constant} is not JSON. Write infinity as "inf" or "-inf".')
