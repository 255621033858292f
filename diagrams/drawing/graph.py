"""A diagram as the nodes and links to draw, with their sizes and sample rates."""

from __future__ import annotations

import functools
import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from holdloop import blocks
from holdloop.blocks.block import Block
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.drawing.faces import SMALL, Face, face_of, input_label, output_label
from holdloop.diagrams.drawing.lettering import shortened, width_of
from holdloop.diagrams.signals import Signal
from holdloop.diagrams.subsystem import Subsystem

ROW = 8  # points. Ports and level wires lie on rows.
RADIUS = 9  # of a summing junction


class Rate(NamedTuple):
    sample_time: float
    offset: float = 0.0


CONTINUOUS, SEVERAL = Rate(0.0), Rate(math.inf)


@dataclass(eq=False)
class Node:
    name: str
    block: Block | None  # None if it is named as a source but is not there
    inputs: list[str] = field(default_factory=list)  # the ports that are shown
    outputs: list[str] = field(default_factory=list)
    incoming: list[Link] = field(default_factory=list, repr=False)
    outgoing: list[Link] = field(default_factory=list, repr=False)
    rate: Rate = CONTINUOUS
    in_loop: bool = False
    flipped: bool = False  # it faces left, as in a feedback path
    column: int = 0
    row: int = 0
    # Of a summing junction's inputs: -1 from above, 0 in line, 1 from below.
    sides: dict[str, int] = field(default_factory=dict)

    @functools.cached_property
    def face(self) -> Face:
        return face_of(self.block)

    @property
    def round(self) -> bool:
        return self.face.shape == "circle"

    @property
    def facing(self) -> int:
        return -1 if self.flipped else 1

    @functools.cached_property
    def margins(self) -> tuple[float, float]:
        """The room that the labels of its inputs take, and those of its outputs."""
        entering = (width_of(input_label(self.block, port), SMALL) for port in self.inputs)
        leaving = (width_of(output_label(self.block, port), SMALL) for port in self.outputs)
        return max(entering, default=0), max(leaving, default=0)

    @functools.cached_property
    def size(self) -> tuple[float, float]:
        """Half its width and half its height."""
        face, ports = self.face, ROW * max(len(self.inputs), len(self.outputs))
        match face.shape:
            case "circle":
                return RADIUS, RADIUS
            case "bar":
                return 2, max(ports, 2 * ROW)
            case "port":
                return 13, ROW
            case "triangle":
                return max(16, 0.75 * face.width + 7), 15 if face.width < 30 else 19
        labels = sum(margin + 4 for margin in self.margins if margin)
        return max(16, (face.width + labels) / 2 + 7), max(16, face.height / 2 + 4, ports + 4)

    @functools.cached_property
    def extent(self) -> range:
        """The rows that it takes, with its name, counted from its own."""
        if self.round:
            return range(-3, 4)
        height = self.size[1]
        return range(-math.ceil(height / ROW), math.ceil((height + 10) / ROW) + 1)

    def input_row(self, port: str) -> int:
        return self.row + (0 if self.round else 2 * self.inputs.index(port) + 1 - len(self.inputs))

    def output_row(self, port: str) -> int:
        return self.row + 2 * self.outputs.index(port) + 1 - len(self.outputs)


@dataclass(eq=False)
class Link:
    source: Node
    output: str
    target: Node
    input: str
    label: str  # its slice
    back: bool = False  # it closes a loop

    @property
    def net(self) -> tuple[str, str]:
        """What the links that branch from one output have in common."""
        return self.source.name, self.output

    @property
    def rows(self) -> tuple[int, int]:
        return self.source.output_row(self.output), self.target.input_row(self.input)


def nodes_of(diagram: Diagram) -> list[Node]:
    nodes = {name: Node(name, diagram[name]) for name in diagram}
    for name in diagram:
        for port, text in diagram.sources(name).items():
            signal = Signal.parse(text)
            top, _, below = signal.block.partition("/")
            source = nodes.setdefault(top, Node(top, None))
            first = next(iter(source.block.outputs if source.block else ()), "")
            output = str(Signal(below, signal.port)) if below else signal.port or first
            part = str(signal._replace(block="", port=None))
            link = Link(source, output, nodes[name], port, shortened(part))
            source.outgoing.append(link)
            nodes[name].incoming.append(link)
    for node in nodes.values():
        _choose_ports(node)
    _find_rates(list(nodes.values()))
    return list(nodes.values())


def has_memory(block: Block | None) -> bool:
    methods = ("derivative", "update", "delays")
    return isinstance(block, Subsystem) or any(hasattr(block, method) for method in methods)


def _choose_ports(node: Node) -> None:
    """Optional inputs and further outputs are left out where nothing is wired to them."""
    wired = dict.fromkeys(link.input for link in node.incoming)
    read = dict.fromkeys(link.output for link in node.outgoing)
    block = node.block
    if block is None:
        node.outputs = list(read)
        return
    every = isinstance(block, Subsystem | blocks.Demux)
    needed = [port for port in block.inputs if port in wired or port not in block.input_defaults]
    node.inputs = list(wired) if block.variadic else needed
    shown = [port for port in block.outputs if every or port in read] or block.outputs[:1]
    shown = [] if isinstance(block, blocks.Outport) and not read else shown
    node.outputs = list(dict.fromkeys([*shown, *read]))


def _find_rates(nodes: list[Node]) -> None:
    """A block without memory or a clock changes only when its inputs do, so has their rate."""
    rates = {node: _own_rates(node.block) for node in nodes}
    passive = {node for node in nodes if not rates[node]}
    waiting = deque(nodes)
    while waiting:
        source = waiting.popleft()
        for link in source.outgoing:
            if link.target in passive and not rates[source] <= rates[link.target]:
                rates[link.target] |= rates[source]
                waiting.append(link.target)
    for node, found in rates.items():
        if found and not (CONTINUOUS in found and node in passive):
            node.rate = min(found) if len(found) == 1 else SEVERAL


def _own_rates(block: Block | None) -> set[Rate]:
    if isinstance(block, Subsystem):
        inner = [block.contents[name] for name in block.contents]
        return set().union(*(_own_rates(b) for b in inner if not isinstance(b, blocks.Inport)))
    if block is None or isinstance(block, blocks.Constant):
        return set()
    if block.sample_time is not None:
        return {Rate(block.sample_time, block.offset)}
    return {CONTINUOUS} if has_memory(block) or not (block.inputs or block.variadic) else set()
