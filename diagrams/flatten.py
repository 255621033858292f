"""A diagram as a flat list of blocks, with every wire checked and followed to its source."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from holdloop.blocks.block import Block
from holdloop.blocks.general.ports import Inport, Outport
from holdloop.blocks.general.sources import Constant
from holdloop.diagrams.diagram import Diagram, UnknownName
from holdloop.diagrams.signals import Signal
from holdloop.diagrams.subsystem import Subsystem, check_count, count_of
from holdloop.errors import DiagramError, suggest, warn


class Wire(NamedTuple):
    """Some elements of one output port of one part."""

    path: str
    port: int
    signal: Signal  # as it was written, with its slice


class Control(NamedTuple):
    """The enable, trigger or reset of a subsystem. `path` is the part that carries its signal."""

    kind: str
    edge: str
    path: str


@dataclass
class Part:
    """One block of the flat diagram."""

    path: str
    block: Block
    controls: tuple[Control, ...]  # of the subsystems around it, from the outside in
    wires: dict[str, Wire] = field(default_factory=dict)  # by input port, in order
    latched: bool = False  # an Outport that holds its value while its subsystem is not running
    hidden: bool = False  # stands for a default or a control input, and is not the user's

    @property
    def title(self) -> str:
        return f"block {self.path!r} ({type(self.block).__name__})"

    @property
    def triggered(self) -> bool:
        return any(control.kind == "trigger" for control in self.controls)


class _Through(Block):
    """What a port of a subsystem becomes."""

    inputs = ("u",)

    def output(self, t: float, x: object, u: object) -> object:
        return u


class Flat:
    """The parts by path, sorted, so that the order of `add` calls cannot matter."""

    def __init__(self, diagram: Diagram) -> None:
        check_count(sum(count_of(diagram[name]) for name in diagram))
        self.diagram = diagram
        self._subsystems: dict[str, Subsystem] = {}
        self._pending: list[tuple[Part, str, str, str]] = []
        self.parts: dict[str, Part] = {}
        self.inports: list[str] = []  # at the top level, where the user sets their values
        self._add_all(diagram, "", (), None)
        for part, port, prefix, source in self._pending:
            try:
                part.wires[port] = self.wire(prefix + source)
            except DiagramError as error:
                raise DiagramError(
                    f"The input '{part.path}.{port}' is wired to {source!r}. {error}"
                ) from None
        self.added = list(self.parts.values())  # in the order in which the user added them
        self.parts = dict(sorted(self.parts.items()))

    def wire(self, text: str) -> Wire:
        """The wire that a signal's name means."""
        signal = Signal.parse(text)
        owner = self._subsystems.get(signal.block)
        if owner is None and signal.block not in self.parts:
            known = [*self._subsystems, *(p.path for p in self.parts.values() if not p.hidden)]
            raise UnknownName(f"There is no block {signal.block!r}. {suggest(signal.block, known)}")
        ports = self.outputs_of(signal.block)
        if not ports:
            raise UnknownName(f"The block {signal.block!r} has no outputs.")
        port = signal.port or ports[0]
        if port not in ports:
            raise UnknownName(
                f"The block {signal.block!r} has no output {port!r}. {suggest(port, ports)}"
            )
        if owner is not None:
            return Wire(f"{signal.block}/{port}", 0, signal)
        return Wire(signal.block, ports.index(port), signal)

    def outputs_of(self, path: str) -> Sequence[str]:
        return (self._subsystems.get(path) or self.parts[path].block).outputs

    def units_of(self, wire: Wire, width: int) -> tuple[str, ...]:
        """For each element of its port: the unit stated there, or by an input that it feeds."""
        passed, readers = set(), self._fed.get(wire[:2], ())
        while isinstance((block := self.parts[wire.path].block), Outport) and wire not in passed:
            passed.add(wire)
            wire = self.parts[wire.path].wires["u"]
        stated = block.units.get(block.outputs[wire.port], "")
        units = [stated] * width
        for signal, unit in () if stated else readers:
            for element in signal.elements(width):
                units[element] = unit
        return tuple(units)

    @functools.cached_property
    def _fed(self) -> dict[tuple[object, ...], list[tuple[Signal, str]]]:
        fed: dict[tuple[object, ...], list[tuple[Signal, str]]] = {}
        for part in self.parts.values():
            for port, wire in part.wires.items():
                if port in part.block.units:
                    fed.setdefault(wire[:2], []).append((wire.signal, part.block.units[port]))
        return fed

    def top_level_signals(self) -> Iterator[str]:
        for name in self.diagram:
            ports = self.diagram[name].outputs
            yield from (f"{name}.{port}" if len(ports) > 1 else name for port in ports)

    def _add_all(
        self,
        diagram: Diagram,
        prefix: str,
        controls: tuple[Control, ...],
        outer: tuple[str, Mapping[str, str], int] | None,
    ) -> None:
        """`outer` has the outer prefix and sources, and the number of controls out there."""
        for name in diagram:
            path, block, sources = prefix + name, diagram[name], diagram.sources(name)
            if isinstance(block, Subsystem):
                self._add_subsystem(path, block, prefix, sources, controls)
            elif outer is not None and isinstance(block, Inport):
                self._add_inport(path, block, name, controls[: outer[2]], outer[0], outer[1])
            elif isinstance(block, Inport):
                self.inports.append(path)
                self.parts[path] = Part(path, Inport(0.0) if block.value is None else block, ())
            else:
                part = self.parts[path] = Part(path, block, controls)
                if outer is not None and isinstance(block, Outport):
                    part.latched = any(c.kind != "reset" for c in controls[outer[2] :])
                self._wire_all(part, prefix, sources)

    def _add_subsystem(
        self,
        path: str,
        block: Subsystem,
        prefix: str,
        sources: Mapping[str, str],
        controls: tuple[Control, ...],
    ) -> None:
        self._subsystems[path] = block
        if "initial" in block.contents.settings:
            warn(
                f"The subsystem {path!r} has the setting 'initial', but only the top diagram's "
                "settings count. Give its blocks their `initial` values, or set it at the top."
            )
        inside = controls
        for kind in block.controls:
            if kind not in sources:
                raise _unconnected(path, kind)
            carrier = Part(f"{path}.{kind}", _Through(), controls, hidden=True)
            self.parts[carrier.path] = carrier
            self._pending.append((carrier, "u", prefix, sources[kind]))
            inside = (*inside, Control(kind, str(getattr(block, kind)), carrier.path))
        self._add_all(block.contents, f"{path}/", inside, (prefix, sources, len(controls)))

    def _add_inport(
        self,
        path: str,
        block: Inport,
        name: str,
        controls: tuple[Control, ...],
        prefix: str,
        sources: Mapping[str, str],
    ) -> None:
        if name in sources:
            self.parts[path] = Part(path, _Through(), controls)
            self._pending.append((self.parts[path], "u", prefix, sources[name]))
        elif block.value is not None:
            self.parts[path] = Part(path, block, controls)
        else:
            raise _unconnected(path.rpartition("/")[0], name)

    def _wire_all(self, part: Part, prefix: str, sources: Mapping[str, str]) -> None:
        block = part.block
        count = max([int(port[1:]) for port in sources], default=1) if block.variadic else 0
        for port in block.inputs or [f"u{n + 1}" for n in range(count)]:
            default = Part(f"{part.path}.{port}", _Through(), (), hidden=True)
            part.wires[port] = Wire(default.path, 0, Signal(default.path))
            if port in sources:
                self._pending.append((part, port, prefix, sources[port]))
            elif port in block.input_defaults:
                default.block = Constant(block.input_defaults[port])
                self.parts[default.path] = default
            else:
                raise _unconnected(part.path, port)


def _unconnected(path: str, port: str) -> DiagramError:
    return DiagramError(
        f"The input '{path}.{port}' is not connected. Name a source for it: in `add`, with "
        f"connect(source, '{path.rpartition('/')[2]}.{port}'), or under \"inputs\" in a file."
    )
