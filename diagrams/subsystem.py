"""A diagram as a block."""

from __future__ import annotations

import dataclasses
import functools
from pathlib import Path
from typing import Any, Self

from holdloop.blocks.block import Block
from holdloop.blocks.contract import Edge
from holdloop.blocks.general.ports import Inport, Outport
from holdloop.blocks.limits import MOST_BLOCKS, MOST_NESTING
from holdloop.blocks.parameters import plain
from holdloop.diagrams.diagram import Diagram
from holdloop.errors import DiagramError


class Subsystem(Block):
    """A diagram inside another. Its ports are its Inport and Outport blocks, in the order added.

    It is flattened before a run, so it adds no delay and costs nothing. `diagram` is copied, or
    is the path of a diagram file. `params` changes inner parameters for this use alone, by
    "block.name" or by a name that the diagram exposes.

    Three options each add an input of their name, which is "on" while it is above zero:

        enable   while it is off, inner states stand still and the outputs hold
        trigger  the inner blocks run once at each such edge, whatever their sample times
        reset    at each such edge, inner states go back to their initial values

    Example:
        >>> from holdloop import blocks
        >>> inner = Diagram()
        >>> _ = inner.add("u", blocks.Inport())
        >>> _ = inner.add("gain", blocks.Gain(2), "u")
        >>> _ = inner.add("y", blocks.Outport(), "gain")
        >>> Subsystem(inner, params={"gain.k": 3}, enable=True).inputs
        ('u', 'enable')
    """

    diagram: Diagram | Path
    _: dataclasses.KW_ONLY
    params: dict[str, Any] = dataclasses.field(default_factory=dict)
    enable: bool = False
    trigger: Edge | None = None
    reset: Edge | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "params", plain(self.params))
        if isinstance(self.diagram, Diagram):
            object.__setattr__(self, "diagram", self.diagram.copy())
        else:
            object.__setattr__(self, "diagram", self.diagram.absolute())

    def check(self) -> None:
        for control in self.controls:
            if control in self._ports(Inport):
                raise ValueError(f"its Inport {control!r} has the name of its {control} input")
        check_count(self._count)
        if self._depth > MOST_NESTING:
            raise ValueError(f"subsystems are past their nesting limit of {MOST_NESTING}")

    def replace(self, **changes: Any) -> Self:
        """A file is not read again, so that a change of a parameter changes nothing else."""
        from holdloop.diagrams.files import real_path, reusing

        if isinstance(self.diagram, Diagram) or "diagram" in changes:
            return super().replace(**changes)
        with reusing({real_path(self.diagram): self._original}):
            return super().replace(**changes)

    @functools.cached_property
    def _original(self) -> Diagram:
        from holdloop.diagrams.files import load

        return self.diagram if isinstance(self.diagram, Diagram) else load(self.diagram)

    @functools.cached_property
    def contents(self) -> Diagram:
        """The inner diagram, with `params` applied."""
        return self._original.with_params(self.params) if self.params else self._original

    @functools.cached_property
    def _count(self) -> int:
        return 1 + sum(count_of(self.contents[name]) for name in self.contents)

    @functools.cached_property
    def _depth(self) -> int:
        inner = (self.contents[name] for name in self.contents)
        return 1 + max((each._depth for each in inner if isinstance(each, Subsystem)), default=0)

    @property
    def controls(self) -> tuple[str, ...]:
        return tuple(name for name in ("enable", "trigger", "reset") if getattr(self, name))

    @functools.cached_property
    def inputs(self) -> tuple[str, ...]:
        return (*self._ports(Inport), *self.controls)

    @functools.cached_property
    def input_defaults(self) -> dict[str, Any]:
        values = {name: self.contents[name].parameter("value") for name in self._ports(Inport)}
        return {name: value for name, value in values.items() if value is not None}

    @functools.cached_property
    def outputs(self) -> tuple[str, ...]:
        return self._ports(Outport)

    def _ports(self, kind: type[Block]) -> tuple[str, ...]:
        return tuple(name for name in self.contents if isinstance(self.contents[name], kind))


def count_of(block: Block) -> int:
    """How many blocks it is, with all those inside it."""
    return block._count if isinstance(block, Subsystem) else 1


def check_count(count: int) -> None:
    if count > MOST_BLOCKS:
        raise DiagramError(
            f"The diagram is past the limit of {MOST_BLOCKS:,} blocks, with those in subsystems."
        )


def as_diagram(system: Diagram | Block) -> Diagram:
    """A diagram as it is, or one for a lone block, whose ports and parameters go by bare name."""
    if isinstance(system, Diagram):
        return system
    if not isinstance(system, Block):
        raise DiagramError(f"Expected a Diagram or a Block, but got {system!r:.60}.")
    name = type(system).__name__
    diagram = Diagram(name)
    for port in system.inputs:
        diagram.add(port, Inport(system.input_defaults.get(port)))
    diagram.add(name, system, *system.inputs)
    for port in system.outputs:
        if port not in diagram:
            diagram.add(port, Outport(), f"{name}.{port}")
    for parameter in system.parameter_names():
        diagram.expose(parameter, f"{name}.{parameter}")
    return diagram
