"""Which blocks lie on the forward path and which in the feedback, and the column of each.

Each tangle of loops is read as an engineer would: it is entered at a comparator, runs forward
through its plant to a take-off point, and all else in it is feedback.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence

import networkx as nx

from holdloop import blocks
from holdloop.diagrams.drawing.faces import SUM_BOX
from holdloop.diagrams.drawing.graph import Link, Node, has_memory

_NOISES = (blocks.WhiteNoise, blocks.UniformNoise)


def arrange(nodes: Sequence[Node]) -> list[Node]:
    """Find loops, directions, columns and the order of ports. Returns the nodes as they flow."""
    number = {node: n for n, node in enumerate(nodes)}
    for loop in nx.strongly_connected_components(_graph(nodes, lambda link: True)):
        _open_loops(sorted(loop, key=number.__getitem__), number)
    flow = _graph(nodes, lambda link: not link.back)
    order = list(nx.lexicographical_topological_sort(flow, key=number.__getitem__))
    for node in reversed(order):
        readers = [link.target for link in node.outgoing if link.target.outputs]
        fed_forward = any(link.source.incoming for link in node.incoming)
        if readers and not (node.in_loop or fed_forward):
            node.flipped = all(reader.flipped for reader in readers)
        if node.round and sum(link.back for link in node.incoming) > 1:
            node.face = SUM_BOX  # a circle has room for one wire from below
    _set_columns(order)
    for node in order:
        _order_ports(node)
    return order


def _graph(nodes: Sequence[Node], wanted: Callable[[Link], bool]) -> nx.DiGraph[Node]:
    graph: nx.DiGraph[Node] = nx.DiGraph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from((n, link.target) for n in nodes for link in n.outgoing if wanted(link))
    return graph


def _open_loops(members: list[Node], number: dict[Node, int]) -> None:
    inside = set(members)
    entries = sorted(members, key=lambda node: _entry_rank(node, inside), reverse=True)
    entry = entries[0]
    take_off = _take_off(members, entry, number)
    others = [node for node in entries[1:] if _entry_rank(node, inside)[0]]

    ahead = _graph(members, lambda link: link.target in inside and link.source is not take_off)
    ahead.remove_edges_from(list(ahead.in_edges(entry)))
    order = _depth_first(ahead, [entry, *others])
    place = {node: n for n, node in enumerate(order)}
    forward = {take_off}
    for node in reversed(order):
        if any(after in forward and place[after] > place[node] for after in ahead[node]):
            forward.add(node)

    returning = _graph(members, lambda link: link.target in inside and link.target not in forward)
    path = [node for node in order if node in forward]
    feedback = [node for node in _depth_first(returning, path) if node not in forward]
    place = {node: n for n, node in enumerate([*path, *feedback])}
    for node in members:
        node.in_loop, node.flipped = len(members) > 1, node not in forward
        for link in node.outgoing:
            link.back = link.target in inside and place[link.target] <= place[node]


def _depth_first(graph: nx.DiGraph[Node], starts: Iterable[Node]) -> list[Node]:
    """What can be reached, in an order in which only the links that close loops lead back."""
    root = Node("", None)
    graph.add_node(root)
    graph.add_edges_from((root, start) for start in starts)
    return list(nx.dfs_postorder_nodes(graph, root))[-2::-1]


def _entry_rank(node: Node, inside: set[Node]) -> tuple[bool, bool, bool]:
    """A comparator is best, then a controller without a setpoint, then any that has a source."""
    outer = [link.source.block for link in node.incoming if link.source not in inside]
    commanded = any(not isinstance(block, _NOISES) for block in outer)
    subtracts = isinstance(node.block, blocks.Sum) and "-" in node.block.signs
    compares = commanded and (subtracts or "setpoint" in node.inputs)
    return compares, "u" in node.outputs, commanded


def _take_off(members: list[Node], entry: Node, number: dict[Node, int]) -> Node:
    """Where the plant's output is read.

    The plant is the block with memory that lies behind the most others. An observer also reads
    the plant's input, so it lies no deeper than the plant.
    """
    inside = set(members)
    graph = _graph(members, lambda link: link.target in inside and link.target is not entry)
    depth = nx.single_source_dijkstra_path_length(
        graph, entry, weight=lambda _, node, __: int(has_memory(node.block))
    )
    steps = nx.single_source_shortest_path_length(graph, entry)

    def watchers(node: Node) -> list[tuple[int, int]]:
        links = (link for link in node.outgoing if link.target not in inside)
        return [(-number[k.target], -k.target.inputs.index(k.input)) for k in links]

    def shown_at(node: Node) -> Node | None:
        """The nearest that is read from outside, of it and the static blocks after it."""
        line = [node]
        for each in line:
            if watchers(each):
                return each
            line += [n for n in graph[each] if not has_memory(n.block) and n not in line]
        return None

    def rank(node: Node) -> tuple[object, ...]:
        shown = shown_at(node)
        controls = "u" in node.outputs or not {"setpoint", "measurement"}.isdisjoint(node.inputs)
        continuous = node.block is not None and node.block.sample_time is None
        first_seen = max(watchers(shown)) if shown else ()
        return not controls, bool(shown), continuous, depth[node], shown is node, first_seen

    dynamic = [node for node in members if has_memory(node.block)]
    if not dynamic:
        return max(members, key=lambda node: (bool(watchers(node)), steps[node]))
    plant = max(dynamic, key=rank)
    return shown_at(plant) or plant


def _set_columns(order: Sequence[Node]) -> None:
    forward = [node for node in order if not node.flipped]
    feedback = [node for node in order if node.flipped]
    for node in order:
        # For now, a feedback block has the column of the take-off that it comes from.
        sources = [link.source for link in node.incoming if not link.back]
        node.column = max((each.column + (not node.flipped) for each in sources), default=0)
    for node in reversed(forward):
        # Sources and feedforward move up to what they feed.
        ahead = [link.target for link in node.outgoing if not link.back]
        nearest = [each.column - 1 for each in ahead if not each.flipped and each.outputs]
        if nearest and not any(link.back for link in (*node.incoming, *node.outgoing)):
            limit = min(each.column - (not each.flipped) for each in ahead if each.outputs)
            node.column = max(node.column, limit)
    for node in forward:
        sources = [k.source for k in node.incoming if not (k.back or k.source.flipped)]
        node.column = max([node.column, *(each.column + 1 for each in sources)])
    for node in feedback:
        sources = [link.source for link in node.incoming if not link.back]
        before = [each.column - 1 for each in sources if each.flipped and each.incoming]
        taken = max((each.column for each in sources if not each.flipped), default=0)
        node.column = min(before, default=taken)
    for node in reversed(feedback):
        for link in node.outgoing:
            target = link.target
            if link.back != target.flipped:
                gap = target.flipped or target.round
                node.column = max(node.column, target.column + gap)
        if not node.incoming:
            node.column = max(k.target.column + 1 for k in node.outgoing if k.target.flipped)
    used = dict(zip(sorted({node.column for node in order}), itertools.count()))
    for node in order:
        node.column = used[node.column]


def _order_ports(node: Node) -> None:
    """Move ports to the side from which their wires come, where the order carries no meaning."""

    def height(link: Link) -> tuple[int, ...]:
        source = link.source
        if link.back or (source.flipped and not node.flipped):
            return 2, -source.column
        if node.flipped:
            return source.flipped, source.column
        return source.in_loop, source.column if not node.outputs else 0

    def leaves_below(port: str) -> bool:
        links = [link for link in node.outgoing if link.output == port]
        return any(link.back or link.target.flipped for link in links) != node.flipped

    if node.block is None or node.face.shape in ("bar", "circle"):
        return
    if node.in_loop or node.block.display == "time":
        heights = {link.input: height(link) for link in node.incoming}
        node.inputs.sort(key=lambda port: heights.get(port, (3,)))
        node.outputs.sort(key=leaves_below)
