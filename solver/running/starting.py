"""The option `initial`: values that take the place of the blocks' own at the start of a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from holdloop.diagrams.diagram import Diagram
from holdloop.errors import DiagramError, suggest

if TYPE_CHECKING:
    from holdloop.solver.running.run import Run


#: The option `initial` that starts a diagram at rest, with these parameters changed.
FindRest = Callable[[Diagram, Mapping[str, Any]], Mapping[str, Any]]


def _wanted(run: Run, find_rest: FindRest) -> Any:
    setup, variant = run.setup, run.variant
    if setup.options.initial != "steady":
        return setup.options.initial
    changes, found = setup.latest_rest
    if changes is not variant.changes:
        found = find_rest(variant.diagram, variant.params)
        setup.latest_rest = variant.changes, found
    return found


def put_initial(run: Run, find_rest: FindRest) -> None:
    homes = run.model.equations.homes
    for name, values in _wanted(run, find_rest).items():
        path, _, part = name.partition(".")
        if path not in homes:
            raise DiagramError(
                f"The option 'initial' names no block: {path!r}. {suggest(path, homes)}"
            )
        home = homes[path]
        slots = {"": home.state, "past": home.past, "output": home.shown}.get(part)
        if slots is None:
            raise DiagramError(
                f"The option 'initial' has {name!r}. Write {path!r} for its whole state, or add "
                "'.past' for its delays or '.output' for its held outputs."
            )
        if not slots or np.size(values) not in (1, len(slots)):
            raise DiagramError(
                f"The option 'initial' has {np.size(values)} values for {name!r}, whose "
                f"{part or 'state'} has {len(slots)}."
            )
        (run.x if home.continuous and not part else run.memory)[slots.start : slots.stop] = values
