"""Where everything in the picture of a diagram lies, in points, with y down the page."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.drawing.channels import Trunk, assign_tracks
from holdloop.diagrams.drawing.faces import SMALL, Point
from holdloop.diagrams.drawing.flow import arrange
from holdloop.diagrams.drawing.graph import RADIUS, ROW, Link, Node, nodes_of
from holdloop.diagrams.drawing.lettering import shortened, width_of
from holdloop.diagrams.drawing.placing import Net, place

Segment = tuple[Point, Point]

NAME_SIZE = 8.0
STUB = 12  # the least length of wire at a port
_TRACK = 10


class Arrow(NamedTuple):
    link: Link
    tip: Point
    direction: Point


class Wire(NamedTuple):
    """All that is joined to one output."""

    source: Node
    output: str
    segments: list[Segment]
    dots: list[Point]
    arrows: list[Arrow]


class Picture(NamedTuple):
    centres: dict[Node, Point]
    wires: list[Wire]


def picture_of(diagram: Diagram) -> Picture:
    nodes = nodes_of(diagram)
    nets = place(arrange(nodes))
    count = max((node.column + 1 for node in nodes), default=0)
    channels = [assign_tracks(trunks) for trunks in _trunks(nets, count + 1)]
    reaches = [(0.0, 0.0)] * (count + 1)
    for node in nodes:
        left, right = map(max, reaches[node.column], _reach(node))
        reaches[node.column] = left, right

    starts, middles = [0], []
    for trunks, (left, right) in zip(channels, reaches, strict=True):
        tracks = max((trunk.track for trunk in trunks), default=0)
        middles.append(starts[-1] + _TRACK * tracks + round(left + 5))
        starts.append(middles[-1] + round(right + 5))
    centres: dict[Node, Point] = {node: (middles[node.column], ROW * node.row) for node in nodes}

    ends: dict[Net, dict[tuple[int, float, bool], float]] = defaultdict(dict)
    uprights: dict[Net, list[Segment]] = defaultdict(list)
    for channel, trunks in enumerate(channels):
        for trunk in trunks:
            x = starts[channel] + _TRACK * trunk.track
            uprights[trunk.net].append(((x, ROW * trunk.span[0]), (x, ROW * trunk.span[1])))
            for rightward, rows in ((False, trunk.left), (True, trunk.right)):
                ends[trunk.net].update({(channel, row, rightward): x for row in rows})
            if trunk.bridge:
                row, second = trunk.bridge
                other = starts[channel] + _TRACK * second.track
                uprights[trunk.net].append(((x, ROW * row), (other, ROW * row)))
    return Picture(centres, [_wire(net, centres, ends[net], uprights[net]) for net in nets])


def port_at(node: Node, centre: Point, port: str, *, output: bool) -> tuple[Point, Point]:
    """Where a port lies on a block's outline, and the direction in which its signal runs."""
    x, y = centre
    if output:
        return (x + node.facing * node.size[0], ROW * node.output_row(port)), (node.facing, 0)
    if side := node.sides.get(port, 0):
        return (x, y + side * RADIUS), (0, -side)
    return (x - node.facing * node.size[0], ROW * node.input_row(port)), (node.facing, 0)


def _reach(node: Node) -> tuple[float, float]:
    """How far it reaches to the left and to the right, with its name and the slices it reads."""
    name = width_of(shortened(node.name), NAME_SIZE)
    label = max((width_of(link.label, SMALL) for link in node.incoming), default=0)
    behind = node.size[0] + STUB + (label + 2 if label else 0) + (4 if node.round else 0)
    ahead = node.size[0] + STUB / 2
    if node.round:
        ahead = max(ahead, label + 4, name + 14 if len(node.inputs) == 3 else 0)
    behind, ahead = max(behind, name / 2), max(ahead, name / 2)
    return (ahead, behind) if node.flipped else (behind, ahead)


def _trunks(nets: Sequence[Net], count: int) -> Iterator[Iterable[Trunk]]:
    channels: list[dict[Net, Trunk]] = [{} for _ in range(count)]

    def add(net: Net, channel: int, row: int, rightward: bool) -> None:
        trunk = channels[channel].setdefault(net, Trunk(net))
        (trunk.right if rightward else trunk.left).add(row)

    for net in nets:
        add(net, net.channel, net.source.output_row(net.output), net.source.flipped)
        for link, channel, row in net.arrivals:
            add(net, channel, row, link.target.column == channel)
        for row, start, stop in net.lanes:
            for channel in range(min(start, stop), max(start, stop)):
                add(net, channel, row, True)
                add(net, channel + 1, row, False)
    return (trunks.values() for trunks in channels)


def _wire(
    net: Net,
    centres: dict[Node, Point],
    ends: dict[tuple[int, float, bool], float],
    uprights: list[Segment],
) -> Wire:
    """`ends` has the x at which a level wire starts, by its channel, row and direction."""
    source, segments, arrows = net.source, list(uprights), []
    start, _ = port_at(source, centres[source], net.output, output=True)
    x = ends[net.channel, source.output_row(net.output), source.flipped]
    segments.append((start, (x, start[1])))
    for row, *channels in net.lanes:
        for channel in range(min(channels), max(channels)):
            left, right = ends[channel, row, True], ends[channel + 1, row, False]
            segments.append(((left, ROW * row), (right, ROW * row)))
    for link, channel, row in net.arrivals:
        tip, direction = port_at(link.target, centres[link.target], link.input, output=False)
        x, corner = ends[channel, row, link.target.column == channel], (tip[0], ROW * row)
        segments += [((x, corner[1]), corner), (corner, tip)]
        arrows.append(Arrow(link, tip, direction))
    joined = _joined(segments)
    return Wire(source, net.output, joined, _branches(joined), arrows)


def _joined(segments: Iterable[Segment]) -> list[Segment]:
    """The same lines in the fewest pieces, each running right or down."""
    ordered = [(min(a, b), max(a, b)) for a, b in segments if a != b]
    joined: list[Segment] = []
    for axis in (0, 1):
        along = sorted(
            (piece for piece in ordered if piece[0][axis] == piece[1][axis]),
            key=lambda piece: (piece[0][axis], piece),
        )
        for _, pieces in itertools.groupby(along, key=lambda piece: piece[0][axis]):
            joined.append(next(pieces))
            for start, stop in pieces:  # noqa: B031
                if start <= joined[-1][1]:
                    joined[-1] = joined[-1][0], max(stop, joined[-1][1])
                else:
                    joined.append((start, stop))
    return joined


def _branches(segments: Sequence[Segment]) -> list[Point]:
    """Where an upright and a level piece meet other than in a corner."""
    level = [piece for piece in segments if piece[0][1] == piece[1][1]]
    return [
        (x, y)
        for (x, top), (other, bottom) in segments
        if x == other
        for (left, y), (right, _) in level
        if left <= x <= right and top <= y <= bottom and (left < x < right or top < y < bottom)
    ]
