"""What must hold in the picture of any diagram, and how the usual loops are laid out."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from holdloop.diagrams.drawing.graph import CONTINUOUS, SEVERAL, Rate
from holdloop.diagrams.drawing.picture import picture_of, port_at
from holdloop.library.examples import example, example_names
from support import wired

LAG = b.TransferFunction([1], [1, 1])
KINDS = [
    *(b.Sum(signs) for signs in ("-", "+-", "+-", "++", "++-", "+-+-+")),
    b.Step(1),
    b.WhiteNoise(1, sample_time=1),
    b.Gain(2),
    b.Integrator(),
    b.UnitDelay(0.5),
    b.Switch(),
    b.Demux(5),
    b.Mux(),
    b.Scope(),
    b.Outport(),
    LAG,
    library.PID(1, 1),
    hl.Subsystem(wired(a=b.Inport(), c=b.Inport(), p=(b.Outport(), "a"), q=(b.Outport(), "c"))),
]


def random_diagram(seed, size, reach=None):
    """With self-loops, open inputs, and sources that are not there."""
    chance = random.Random(seed)
    chosen = {f"{n}{'w' * chance.randrange(12)}": chance.choice(KINDS) for n in range(size)}
    names, diagram = list(chosen), hl.Diagram()
    for n, (name, block) in enumerate(chosen.items()):
        near = names[max(n - reach, 0) : n + 2] if reach else names
        signals = [f"{each}.{port}" for each in near for port in chosen[each].outputs]
        ports = (
            [f"u{k + 1}" for k in range(chance.randrange(5))] if block.variadic else block.inputs
        )
        sources = {
            port: chance.choice([*signals, f"missing {n}"]) + chance.choice(["", "", "[0:2]"])
            for port in ports
            if chance.random() < 0.9
        }
        diagram.add(name, block, **sources)
    return diagram


def touching(boxes, others, gap):
    """Which of the boxes (left, top, right, bottom) come nearer than `gap` to which others."""
    one, other = np.reshape(boxes, (-1, 1, 4)), np.reshape(others, (1, -1, 4))
    return ((one[..., :2] < other[..., 2:] + gap) & (other[..., :2] < one[..., 2:] + gap)).all(-1)


def lies_on(point, segment):
    return all(low <= value <= high for value, low, high in zip(point, *segment, strict=True))


def check_geometry(diagram):
    centres, wires = picture_of(diagram)
    assert {node.name for node in centres} >= set(diagram)
    boxes = [
        (*np.subtract(centre, node.size), *np.add(centre, node.size))
        for node, centre in centres.items()
    ]
    assert touching(boxes, boxes, 10).sum() == len(boxes), "blocks overlap"

    pieces = np.reshape([piece for wire in wires for piece in wire.segments], (-1, 4))
    owner = np.array([n for n, wire in enumerate(wires) for _ in wire.segments])
    upright, level = pieces[:, 0] == pieces[:, 2], pieces[:, 1] == pieces[:, 3]
    assert (upright != level).all(), "a wire is slanted"
    assert not touching(pieces, boxes, -1e-6).any(), "a wire runs through a block"
    foreign = owner[:, None] != owner
    for ends in (pieces[:, [0, 1, 0, 1]], pieces[:, [2, 3, 2, 3]]):
        assert not (touching(ends, pieces, 3) & foreign).any(), "wires meet other than by crossing"

    drawn = []
    for wire in wires:
        start, _ = port_at(wire.source, centres[wire.source], wire.output, output=True)
        ports = [start, *(arrow.tip for arrow in wire.arrows)]
        check_joins(wire, ports)
        for link, tip, _ in wire.arrows:
            distance = np.abs(np.subtract(tip, centres[link.target])) - link.target.size
            assert distance.max() == pytest.approx(0, abs=1e-9), "an arrow is off its block"
            drawn.append((wire.source.name, link.target.name, link.input))
    assert sorted(drawn) == sorted(diagram.graph.edges(keys=True))


def check_joins(wire, ports):
    """It is in one piece, ends at its ports alone, and has a dot wherever it branches."""
    points = {*itertools.chain(*wire.segments), *wire.dots}
    graph = nx.Graph()
    for segment in wire.segments:
        nx.add_path(graph, sorted(point for point in points if lies_on(point, segment)))
    assert nx.is_connected(graph)
    assert sorted(point for point in graph if graph.degree[point] == 1) == sorted(ports)
    assert {point for point in graph if graph.degree[point] > 2} == set(wire.dots)


@pytest.mark.parametrize("size", [0, 1, 2, 3, 5, 8, 13, 30])
def test_random_diagrams(size):
    for seed in range(40):
        check_geometry(random_diagram(seed, size, reach=4 if seed % 2 else None))


def test_hundreds_of_blocks():
    check_geometry(random_diagram(0, 400, reach=8))


def test_wires_that_swap_places():
    ports = [f"split.y{n + 1}" for n in range(24)]
    for seed in range(10):
        random.Random(seed).shuffle(ports)
        check_geometry(wired(split=b.Demux(24), join=(b.Mux(), *ports)))


@pytest.mark.parametrize("name", example_names())
def test_bundled_diagrams(name):
    check_geometry(example(name))


def laid_out(diagram):
    check_geometry(diagram)
    return picture_of(diagram)


def check_loop(picture, forward, feedback=()):
    """One straight line from left to right, and beneath it the feedback from right to left."""
    nodes = {node.name: node for node in picture.centres}
    for path, facing in ((forward, 1), (feedback, -1)):
        for source, target in itertools.pairwise(nodes[name] for name in path):
            (link,) = (link for link in source.outgoing if link.target is target)
            assert link.rows[0] == link.rows[1]
            assert (target.column - source.column) * facing > 0
        assert all(nodes[name].facing == facing for name in path)
    assert all(nodes[low].row > nodes[high].row for low in feedback for high in forward)


def crossings(picture):
    pairs = itertools.combinations(picture.wires, 2)
    return sum(touching(one.segments, other.segments, 1e-6).sum() for one, other in pairs)


def test_pid_with_dead_time():
    picture = laid_out(
        wired(
            sensor=(LAG, "late"),
            scope=(b.Scope(), "r", "late"),
            late=(b.Delay(2), "plant"),
            plant=(LAG, "pid"),
            pid=(library.PID(1, 1), "r", "sensor"),
            r=b.Step(1),
        )
    )
    check_loop(picture, ["r", "pid", "plant", "late", "scope"], ["sensor"])
    assert crossings(picture) == 0


def test_cascade_with_feedforward():
    picture = laid_out(
        wired(
            load=b.Step(5),
            ahead=(LAG, "load"),
            r=b.Step(1),
            e1=(b.Sum("+-"), "r", "y"),
            outer=(LAG, "e1"),
            e2=(b.Sum("++-"), "outer", "ahead", "flow"),
            flow=(LAG, "e2"),
            plant=(LAG, "flow"),
            y=(b.Sum(), "plant", "load"),
            scope=(b.Scope(), "y"),
        )
    )
    check_loop(picture, ["r", "e1", "outer", "e2", "flow", "plant", "y", "scope"])
    (junction,) = (node for node in picture.centres if node.name == "e2")
    assert junction.sides == {"u1": 0, "u2": -1, "u3": 1}
    assert crossings(picture) == 0


def test_observer_with_state_feedback():
    picture = laid_out(
        wired(
            r=b.Step(1),
            u=(b.Sum("+-"), "r", "gain"),
            plant=(LAG, "u"),
            both=(b.Mux(), "u", "plant"),
            observer=(LAG, "both"),
            gain=(b.Gain(2), "observer"),
            scope=(b.Scope(), "plant", "observer"),
        )
    )
    check_loop(picture, ["r", "u", "plant", "scope"], ["both", "observer", "gain"])


def test_a_block_without_memory_has_the_rate_of_its_inputs():
    both = wired(slow=b.WhiteNoise(1, sample_time=2), fast=b.WhiteNoise(1, sample_time=1))
    diagram = wired(
        wave=b.Sine(),
        bias=b.Constant(1),
        held=(b.ZeroOrderHold(0.5, offset=0.1), "wave"),
        shifted=(b.Sum(), "held", "bias"),
        mixed=(b.Sum(), "held", "wave"),
        lag=(LAG, "held"),
        inner=hl.Subsystem(both),
    )
    rates = {node.name: node.rate for node in picture_of(diagram).centres}
    assert rates["held"] == rates["shifted"] == Rate(0.5, 0.1)
    assert rates["mixed"] == rates["lag"] == CONTINUOUS
    assert rates["inner"] == SEVERAL
