"""Block classes by the name that a diagram file calls them."""

from __future__ import annotations

import functools
from importlib import import_module
from typing import Any

from holdloop.blocks.reading import meant
from holdloop.errors import DiagramError, suggest, warn

_HOMES = ("holdloop.blocks", "holdloop.diagrams", "holdloop.library")
# By class name, then by module: defining a class again, as notebooks do, replaces it.
_classes: dict[str, dict[str, Any]] = {}


def register(cls: type) -> None:
    _classes.setdefault(cls.__name__, {})[cls.__module__] = cls


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("holdloop.")


def registered() -> list[Any]:
    """Every block class known so far: built in, imported, or offered by an installed package."""
    _import_offered()
    return [cls for by_module in _classes.values() for cls in by_module.values()]


def type_name(cls: type) -> str:
    """What a file calls this class: its name, after its module if the name is taken twice."""
    if is_built_in(cls):
        return cls.__name__
    _import_offered()
    is_unique = len(_classes.get(cls.__name__, ())) == 1
    return cls.__name__ if is_unique else f"{cls.__module__}.{cls.__name__}"


def find(name: str) -> Any:
    """The class that a file's `type` means. No module is imported because a file names it."""
    # A built-in keeps its bare name, so that no import can change what a saved file means.
    for home in map(import_module, _HOMES):
        if name in home.__all__ and getattr(home, name) in _classes.get(name, {}).values():
            return getattr(home, name)
    _import_offered()
    module, _, bare = name.rpartition(".")
    if bare not in _classes:  # "transfer function" can mean one thing only
        bare = meant("".join(bare.split()), _classes)
    candidates = _classes.get(bare, {})
    if module in candidates:
        return candidates[module]
    if module or not candidates:
        raise DiagramError(
            f"there is no block type {name!r:.200}. {suggest(bare[:200], _classes)} "
            "A block of your own must be imported before its file is loaded."
        )
    found = [cls for cls in candidates.values() if is_built_in(cls)] or list(candidates.values())
    if len(found) > 1:
        options = " or ".join(repr(f"{home}.{bare}") for home in candidates)
        raise DiagramError(f"the block type {name!r} could mean {options}. Write one of those.")
    return found[0]


@functools.cache
def _import_offered() -> None:
    from importlib.metadata import entry_points

    for home in map(import_module, _HOMES):
        for name in home.__all__:
            getattr(home, name)
    for entry in entry_points(group="holdloop.blocks"):
        try:
            entry.load()
        except Exception as error:
            warn(f"The blocks of {entry.value!r} are left out: importing them raised {error!r}.")
