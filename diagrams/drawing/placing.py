"""The row of each block, and of each wire where it passes a column.

Blocks stand in columns. Channel n lies to the left of column n, and wires change rows there.
Chains of blocks go on straight lines, the longest first; each further chain or wire takes the
nearest free rows, the short ones first, so that loops nest.
"""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from holdloop.diagrams.drawing.faces import input_label
from holdloop.diagrams.drawing.graph import Link, Node
from holdloop.diagrams.drawing.lettering import MINUS

_IN_LOOP = 10  # what a block in a loop counts for in the length of a path; others count 1
_ELBOW = 3  # rows from a summing junction to where a wire may turn towards it


class Lane(NamedTuple):
    """A level wire from one channel to another."""

    row: int
    start: int
    stop: int


class Arrival(NamedTuple):
    """The last stretch of a link: level from a channel, then upright if it is off the port."""

    link: Link
    channel: int
    row: int


@dataclass(eq=False)
class Net:
    """The wires from one output."""

    source: Node
    output: str
    lanes: list[Lane] = field(default_factory=list)
    arrivals: list[Arrival] = field(default_factory=list)
    taken: dict[int, int] = field(default_factory=lambda: defaultdict(int))  # columns, by row

    @property
    def channel(self) -> int:
        return self.source.column + (not self.source.flipped)

    def nearest(self, channel: int) -> tuple[int, list[int]]:
        """The channel nearest to this one that it has reached, and its rows there."""
        ends = [(self.channel, self.source.output_row(self.output))]
        ends += [(lane.stop, lane.row) for lane in self.lanes]
        reached = min(max(channel, min(ends)[0]), max(ends)[0])
        passing = [lane.row for lane in self.lanes if _between(reached, lane.start, lane.stop)]
        return reached, passing + [row for at, row in ends[:1] if at == reached]


def place(nodes: Sequence[Node]) -> list[Net]:
    """Set `row` and `sides` of the nodes, which come in the order of flow, and lay the wires."""
    sheet = _Sheet(_chains(nodes))
    for chain in dict.fromkeys(sheet.chains.values()):
        if chain.nodes[0] not in sheet.placed:
            sheet.grow(chain)
    for node in (node for node in nodes if node.round):
        free = (side for side in (0, 1, -1) if side not in node.sides.values())
        for port in (port for port in node.inputs if port not in node.sides):
            node.sides[port] = next(free)
    return list(sheet.nets.values())


@dataclass(eq=False)
class _Chain:
    nodes: list[Node]
    links: list[Link]


def _chains(nodes: Sequence[Node]) -> dict[Node, _Chain]:
    def straight(link: Link) -> bool:
        source, target = link.source, link.target
        onward = (target.column - source.column) * source.facing > 0
        noise = target.flipped and target.in_loop and target.round and not source.in_loop
        return onward and source.flipped == target.flipped and not (link.back or noise)

    weights = {node: _IN_LOOP if node.in_loop else 1 for node in nodes}
    before: dict[Node, int] = {}
    after: dict[Node, int] = {}
    for node, weight in weights.items():
        behind = (before[link.source] for link in node.incoming if straight(link))
        before[node] = weight + max(behind, default=0)
    for node in reversed(nodes):
        ahead = (after[link.target] for link in node.outgoing if straight(link))
        after[node] = weights[node] + max(ahead, default=0)

    chains: dict[Node, _Chain] = {}
    for seed in sorted(weights, key=lambda n: (n.flipped, weights[n] - before[n] - after[n])):
        if seed in chains:
            continue
        chain = chains[seed] = _Chain([seed], [])
        while free := [
            k for k in chain.nodes[0].incoming if straight(k) and k.source not in chains
        ]:
            link = max(free, key=lambda link: before[link.source])
            chain.nodes.insert(0, link.source)
            chain.links.insert(0, link)
            chains[link.source] = chain
        while free := [
            k for k in chain.nodes[-1].outgoing if straight(k) and k.target not in chains
        ]:
            link = max(free, key=lambda link: after[link.target])
            chain.nodes.append(link.target)
            chain.links.append(link)
            chains[link.target] = chain
    return chains


def _between(value: int, one: int, other: int) -> bool:
    return min(one, other) <= value <= max(one, other)


def _columns(channel: int, other: int) -> int:
    """The columns between two channels, as bits."""
    return abs((1 << channel) - (1 << other))


def _entrance(node: Node) -> int:
    return node.column + node.flipped


class _Sheet:
    """What is taken so far. Each table gives a row's columns as the bits of an integer."""

    def __init__(self, chains: dict[Node, _Chain]) -> None:
        self.chains = chains
        self.placed: set[Node] = set()
        self.nets: dict[tuple[str, str], Net] = {}
        self.blocks: dict[int, int] = defaultdict(int)
        self.lanes: dict[int, int] = defaultdict(int)
        self.risers: dict[int, int] = defaultdict(int)  # upright wires into summing junctions
        self.in_line: dict[Node, str] = {}  # the input by which a chain enters a node

    def grow(self, first: _Chain) -> None:
        """Place a chain below all else, and then everything that is joined to it."""
        waiting: list[tuple[tuple[int, ...], int, Link]] = []
        count = itertools.count()

        def settle(chain: _Chain, row: int, way: int) -> None:
            self._put(chain, row, way)
            for node in chain.nodes:
                for link in (*node.incoming, *node.outgoing):
                    heapq.heappush(waiting, (self._urgency(link), next(count), link))

        self._line_up(first)
        used = [row for table in (self.blocks, self.lanes) for row, bits in table.items() if bits]
        top = min(node.row + node.extent.start for node in first.nodes)
        settle(first, max(used, default=0) + 3 - top, 1)
        done = set(first.links)
        while waiting:
            link = heapq.heappop(waiting)[2]
            if new := [end for end in (link.source, link.target) if end not in self.placed]:
                chain = self.chains[new[0]]
                done.update(chain.links)
                self._line_up(chain)
                feeding = (k for k in chain.nodes[-1].outgoing if k.target.outputs)
                anchor = next((k for k in feeding if k.target in self.placed), link)
                settle(chain, *self._wish(anchor))
            elif link not in done:
                done.add(link)
                self._lay(link)

    def _urgency(self, link: Link) -> tuple[int, ...]:
        """The forward paths first, then feedback from the inside out, then wires to scopes."""
        source, target = link.source, link.target
        columns = [source.column, target.column]
        if not target.outputs:
            return 2, columns[1] - columns[0]
        if not (link.back or source.flipped or target.flipped):
            return 0, columns[1] - columns[0]
        for end in (source, target):
            if end.flipped and end not in self.placed:
                nodes = self.chains[end].nodes
                columns += [k.source.column for k in nodes[0].incoming]
                columns += [k.target.column for k in nodes[-1].outgoing if k.target.outputs]
        whole = source in self.placed and target in self.placed
        return 1, 0 if whole and source.flipped != target.flipped else max(columns) - min(columns)

    def _line_up(self, chain: _Chain) -> None:
        for link in chain.links:
            start, end = link.rows
            link.target.row += start - end
            self.in_line[link.target] = link.input
        head = chain.nodes[0]
        if head.round and head.incoming:
            main = max(head.incoming, key=lambda k: (k.source.in_loop, k.source.column))
            self.in_line[head] = main.input
        for node in chain.nodes:
            if node.round and node in self.in_line:
                node.sides[self.in_line[node]] = 0

    def _wish(self, link: Link) -> tuple[int, int]:
        """How far to move the chain of a link's new end, and which way to look for room."""
        start, end = link.rows
        if link.target not in self.placed:
            lower = link.source.outputs.index(link.output) > 0
            return start - end, 1 if link.target.flipped or lower else -1
        way = self._side(link)
        beside = link.target.round and link.input not in link.target.sides
        return end - start + (way * (_ELBOW + 2) if beside else 0), way

    def _side(self, link: Link) -> int:
        """Whether a link should come from above (-1) or from below (1)."""
        target = link.target
        way = 1 if link.back or link.source.flipped or target.flipped else -1
        if target.round:
            way = 1 if input_label(target.block, link.input) == MINUS else way
            return -way if way in target.sides.values() else way
        main = self.in_line.get(target, target.inputs[0])
        return 1 if target.inputs.index(link.input) > target.inputs.index(main) else way

    def _put(self, chain: _Chain, shift: int, way: int) -> None:
        shape = [(n.row + row, 1 << n.column) for n in chain.nodes for row in n.extent]
        wires = list(self._clearances(chain))
        while any(self._near(r + shift, bits, self.risers) for r, bits in shape) or any(
            self._near(r + shift, bits) for r, bits in (*shape, *wires)
        ):
            shift += way
        for row, bits in shape:
            self.blocks[row + shift] |= bits
        for node in chain.nodes:
            node.row += shift
            self.placed.add(node)
        for link in chain.links:
            self._lay(link)

    def _clearances(self, chain: _Chain) -> Iterator[tuple[int, int]]:
        """The rows and columns that a chain's own wires need, and those that join it to others."""
        head, tail = chain.nodes[0], chain.nodes[-1]
        leaving = [k for k in tail.outgoing if k.target in self.placed and k.target.outputs]
        for link in (*chain.links, *leaving):
            yield link.rows[0], self._passed(link)
        top = min(node.row + node.extent.start for node in chain.nodes)
        for node in chain.nodes:
            for link in (link for link in node.incoming if link.source in self.placed):
                if node.flipped and self._net(link).channel <= node.column:
                    yield top - 2, self._passed(link)  # it has to pass over the chain
                elif node is head:
                    yield link.rows[1], self._passed(link)

    def _net(self, link: Link) -> Net:
        return self.nets.setdefault(link.net, Net(link.source, link.output))

    def _passed(self, link: Link) -> int:
        return _columns(self._net(link).channel, _entrance(link.target))

    def _near(self, row: int, columns: int, table: Mapping[int, int] | None = None) -> bool:
        """Whether anything lies in these columns, on this row or the next to either side."""
        tables = (self.blocks, self.lanes) if table is None else (table,)
        return any(each[r] & columns for each in tables for r in (row - 1, row, row + 1))

    def _is_free(self, net: Net, row: int, columns: int) -> bool:
        return not self._near(row, columns & ~net.taken[row])

    def _take(self, net: Net, row: int, columns: int) -> None:
        self.lanes[row] |= columns
        net.taken[row] |= columns

    def _lay(self, link: Link) -> None:
        net, target = self._net(link), link.target
        start, end = link.rows
        if target.round and link.input not in target.sides:
            way = self._side(link) if start == end or link.back else 1 if start > end else -1
            free = [side for side in (0, way, -way) if side not in target.sides.values()]
            target.sides[link.input] = free[0]
        side = target.sides.get(link.input, 0)
        if side and self._rise(net, link, side):
            return
        channel = _entrance(target)
        if side:
            end += side * _ELBOW
            channel = target.column + (net.nearest(target.column + 1)[0] > target.column)
        reached, rows = net.nearest(channel)
        if reached != channel:
            columns = _columns(reached, channel)
            options = self._rows_for(link, rows, end, side, leftward=channel < reached)
            row = next(row for row in options if self._is_free(net, row, columns))
            self._take(net, row, columns)
            net.lanes.append(Lane(row, reached, channel))
        net.arrivals.append(Arrival(link, channel, end))

    def _rows_for(
        self, link: Link, rows: list[int], end: int, side: int, *, leftward: bool
    ) -> Iterator[int]:
        """The rows to try for a lane, the best first."""
        start = min(rows, key=lambda row: abs(row - end))
        yield from (end, start) if link.target.outputs else (start, end)
        way = side or (1 if leftward or start > end + 2 else self._side(link))
        yield from itertools.count(min(start, end) if way > 0 else max(start, end), way)

    def _rise(self, net: Net, link: Link, side: int) -> bool:
        """Run level to the middle of a junction's column and straight into it, if there is room."""
        target = link.target
        column = 1 << target.column
        reached, rows = net.nearest(target.column + (net.channel > target.column))
        channel = target.column + (reached > target.column)
        columns = _columns(reached, channel) | column
        first = target.row + side * (_ELBOW + 1)
        limit = max(map(abs, [*self.blocks, *self.lanes])) + abs(first) + 4
        clear = list(
            itertools.takewhile(
                lambda row: not (self.blocks[row] | self.risers[row]) & column,
                range(first, first + side * limit, side),
            )
        )
        options = [row for row in rows if row in clear] + clear
        row = next((row for row in options if self._is_free(net, row, columns)), None)
        if row is None:
            return False
        self._take(net, row, columns)
        for passed in range(first, row + side, side):
            self.risers[passed] |= column
        if reached != channel:
            net.lanes.append(Lane(row, reached, channel))
        net.arrivals.append(Arrival(link, channel, row))
        return True
