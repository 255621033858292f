"""The diagram of a saved result. It is built only when asked for, so the signals always load."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from holdloop.blocks.block import Block
from holdloop.diagrams.building import from_document
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.documents import relative, to_document
from holdloop.diagrams.subsystem import Subsystem
from holdloop.errors import DiagramError, warn

if TYPE_CHECKING:
    from holdloop.solver.results.result import Result


class SavedDiagram(NamedTuple):
    document: dict[str, Any] | None  # without its settings, which the result keeps
    unsaved: str  # why there is none
    folder: str  # that its paths start from: in a file, relative to that file
    digests: dict[str, str]  # of the files that it reads, by their paths

    @classmethod
    def of(cls, result: Result, folder: Path) -> SavedDiagram:
        if (saved := result._origin.saved) is not None:
            return saved._replace(folder=relative(Path(saved.folder), folder))
        try:
            diagram = result.diagram
            diagram.settings = {}
            return cls(to_document(diagram, folder), "", ".", _digests(diagram, folder))
        except DiagramError as error:
            return cls(None, str(error), ".", {})

    def built(self) -> Diagram:
        if self.document is None:
            raise DiagramError(f"This result was saved without its diagram: {self.unsaved}")
        try:
            diagram = from_document(copy.deepcopy(self.document), Path(self.folder))
        except (DiagramError, RecursionError) as error:
            raise DiagramError(f"The diagram of this result cannot be built: {error}") from None
        for path, digest in _digests(diagram, Path(self.folder)).items():
            if self.digests.get(path) != digest:
                warn(f"{Path(self.folder, path)} has changed since this result was saved.")
        return diagram


def _digests(diagram: Diagram, folder: Path) -> dict[str, str]:
    return {relative(path, folder): _digest(path) for path in sorted(set(_paths(diagram)))}


def _digest(path: Path) -> str:
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Diagram):
        yield from _paths([value[name] for name in value])
    elif isinstance(value, Subsystem):
        yield from _paths([value.contents, isinstance(value.diagram, Path) and value.diagram])
    elif isinstance(value, Block):
        yield from _paths(list(value.parameters().values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths(item)
