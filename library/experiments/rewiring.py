"""Putting other signals in the place of a diagram's own."""

from __future__ import annotations

from collections.abc import Mapping

from holdloop import blocks
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.signals import Signal
from holdloop.errors import DesignError


def port_of(diagram: Diagram, name: str) -> str:
    """The whole port that a top-level signal is part of, as "block.port"."""
    signal = Signal.parse(name)
    if "/" in signal.block:
        raise DesignError(f"{name!r} is inside a subsystem: name a signal at the top level.")
    return f"{signal.block}.{signal.port or diagram[signal.block].outputs[0]}"


def put_in_place(
    diagram: Diagram, port: str, width: int, sources: Mapping[int, str], joined: str
) -> bool:
    """Have all that read some elements of a port read the `sources`, and say whether any does.

    `joined` names the block that this adds.
    """
    is_read = False
    for name in diagram:
        for target, text in diagram.sources(name).items():
            source = Signal.parse(text)
            if "/" not in source.block and port_of(diagram, text) == port:
                diagram.disconnect(f"{name}.{target}")
                diagram.connect(str(source._replace(block=joined, port=None)), f"{name}.{target}")
                is_read = True
    diagram.add(joined, blocks.Mux(), *(sources.get(i, f"{port}[{i}]") for i in range(width)))
    return is_read
