"""The diagrams that come with Holdloop."""

from __future__ import annotations

import json
from pathlib import Path

from holdloop.diagrams import Diagram, load
from holdloop.errors import DiagramError, suggest

FOLDER = Path(__file__).with_name("bundled")


def example_names() -> list[str]:
    """The names that `example` takes."""
    return sorted(file.stem for file in FOLDER.glob("*.json"))


def example(name: str) -> Diagram:
    """A bundled diagram.

    Example:
        >>> example("quadruple-tank")["pi"].sample_time
        4.0
    """
    return load(example_file(name))


def example_file(name: str) -> Path:
    if name not in example_names():
        raise DiagramError(
            f"There is no bundled diagram {name!r}. {suggest(name, example_names())}"
        )
    return FOLDER / f"{name}.json"


def example_descriptions() -> dict[str, str]:
    """A line for each. No diagram is built for it, since some take a design to build."""
    documents = {name: json.loads(example_file(name).read_bytes()) for name in example_names()}
    return {name: " ".join(each.get("description", "").split()) for name, each in documents.items()}
