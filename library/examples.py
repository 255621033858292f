"""The diagrams that come with Holdloop."""

from __future__ import annotations

from pathlib import Path

from holdloop.diagrams import Diagram, load
from holdloop.errors import DiagramError, suggest

FOLDER = Path(__file__).with_name("bundled")


def example_names() -> list[str]:
    return sorted(file.stem for file in FOLDER.glob("*.json"))


def example(name: str) -> Diagram:
    """A bundled diagram.

    Example:
        >>> example("quadruple-tank")["pi"].sample_time
        4.0
    """
    if name not in example_names():
        raise DiagramError(
            f"There is no bundled diagram {name!r}. {suggest(name, example_names())}"
        )
    return load(FOLDER / f"{name}.json")
