"""Diagram files."""

from __future__ import annotations

import contextlib
import contextvars
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

from holdloop.blocks.limits import MOST_DIAGRAM_BYTES, MOST_NESTING
from holdloop.blocks.reading import checked_path, decoded, meant, read_bytes
from holdloop.diagrams import jsontext
from holdloop.diagrams.building import from_document
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.documents import to_document
from holdloop.errors import DiagramError

# While a file is loaded: those that it includes, so that each is read once. None until it is read.
_included: contextvars.ContextVar[dict[Path, Diagram | None]] = contextvars.ContextVar("included")
_depth = contextvars.ContextVar("depth", default=0)


def load(path: str | os.PathLike[str], *, encoding: str | None = None) -> Diagram:
    """Read a diagram file. That runs no code, and imports no module that the file names.

    Only a file that is neither Unicode nor Windows-1252 needs its `encoding`.
    """
    file = real_path(path)
    with reusing({}) as known:
        if file not in known:
            known[file] = None
            known[file] = _read(path, file.parent, encoding)
        if (diagram := known[file]) is None:
            raise DiagramError(f"{path} includes itself.")
        return diagram


@contextlib.contextmanager
def reusing(loaded: Mapping[Path, Diagram]) -> Iterator[dict[Path, Diagram | None]]:
    """Within it, `load` returns these diagrams for their files, and reads no other file twice."""
    known = _included.get({})
    known.update(loaded)
    token = _included.set(known)
    try:
        yield known
    finally:
        _included.reset(token)


def _read(path: str | os.PathLike[str], folder: Path, encoding: str | None) -> Diagram:
    if _depth.get() > MOST_NESTING:
        raise DiagramError(f"{path}: subsystems are past their nesting limit of {MOST_NESTING}.")
    text = decoded(read_bytes(path, MOST_DIAGRAM_BYTES), path, encoding)
    token = _depth.set(_depth.get() + 1)
    try:
        return from_document(jsontext.parse(text), folder)
    except jsontext.BadText as error:
        raise DiagramError(f"{path}, {error}") from None
    except DiagramError as error:
        raise DiagramError(f"{path}: {error}") from None
    except RecursionError:
        raise DiagramError(f"{path}: it is past the limit of nesting.") from None
    finally:
        _depth.reset(token)


def save(diagram: Diagram, path: str | os.PathLike[str]) -> None:
    try:
        document = _schema_line(path) | to_document(diagram, real_path(path).parent)
    except DiagramError as error:
        raise DiagramError(f"Cannot save {path}: {error}") from None
    data = f"{jsontext.laid_out(document)}\n".encode()
    if len(data) > MOST_DIAGRAM_BYTES:
        raise DiagramError(
            f"Cannot save {path}: it would be past the limit of {MOST_DIAGRAM_BYTES // 2**20} MiB "
            "for its file size. Keep long tables in files of their own, with FromFile."
        )
    with replacing(path) as file:
        file.write(data)


def _schema_line(path: str | os.PathLike[str]) -> dict[str, str]:
    """A file's "$schema" is for its editor, not the diagram's, so it stays with the file."""
    with contextlib.suppress(DiagramError):
        text = read_bytes(path, MOST_DIAGRAM_BYTES).decode(errors="replace").lstrip("\ufeff")
        old = jsontext.parse(text) if "$schema" in text else None
        if isinstance(old, dict) and isinstance(schema := old.get(meant("$schema", old)), str):
            return {"$schema": schema}
    return {}


def real_path(path: str | os.PathLike[str]) -> Path:
    try:
        return Path(os.path.realpath(checked_path(path)))
    except (OSError, ValueError):
        raise DiagramError(f"{path!r:.80} is not the path of a file.") from None


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file to write, which takes the place of `path` only once it is whole."""
    target = real_path(path)
    draft = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            cause = "read-only" if target.is_file() else "a folder or a device"
            raise DiagramError(f"Cannot write {path}: it is {cause}.")
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise DiagramError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
