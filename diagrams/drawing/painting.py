"""The picture of a diagram as SVG, PNG or PDF."""

from __future__ import annotations

import io
import math
import os
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import matplotlib.style
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from holdloop.blocks.reading import checked_path
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.drawing.faces import NORMAL, SMALL, Point, Text, input_label, output_label
from holdloop.diagrams.drawing.graph import CONTINUOUS, SEVERAL, Node, Rate
from holdloop.diagrams.drawing.lettering import FONT, number, shortened, width_of
from holdloop.diagrams.drawing.picture import NAME_SIZE, STUB, Picture, Wire, picture_of, port_at
from holdloop.diagrams.files import replacing
from holdloop.errors import DiagramError

_FORMATS = ("svg", "png", "pdf")

_INK, _GREY, _FAULT, _MIXED = "#1a1a1a", "#555555", "#d00000", "#8a6d3b"
_RATE_COLOURS = ("#0068b0", "#d06800", "#008860", "#a848a0", "#2098b8", "#908000", "#6050c0")
_LINE = 0.9
_MARGIN = 10
_DPI = 200
_MOST_PIXELS, _MOST_PIXELS_ACROSS = 40e6, 30_000
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_STYLE = {
    "font.family": "sans-serif",
    "font.sans-serif": [FONT, "Verdana", "Arial"],
    "text.parse_math": False,
    "text.hinting": "no_hinting",
    "svg.fonttype": "none",
    "svg.hashsalt": "holdloop",
    "pdf.fonttype": 42,
}


def draw(diagram: Diagram, path: str | os.PathLike[str]) -> None:
    kind = checked_path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise DiagramError(f"Cannot draw {path}: its name must end in .svg, .png or .pdf.")
    with replacing(path) as file:
        file.write(paint(diagram, kind))


def paint(diagram: Diagram, kind: str) -> bytes:
    picture, canvas = picture_of(diagram), _Canvas()
    colours = _colours(picture)
    for wire in picture.wires:
        _paint_wire(canvas, wire, colours[wire.source.rate])
    for node, centre in picture.centres.items():
        colour = colours[node.rate] if node.block else _FAULT
        _paint_block(canvas, node, centre, colour)
        _paint_ports(canvas, node, centre, colour)
    _paint_title_and_legend(canvas, diagram.name, colours)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        if kind == "svg":  # the viewer brings its own fonts
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        return canvas.saved(kind)


class _Canvas:
    """Collects shapes, so that matplotlib gets all of a kind at once."""

    def __init__(self) -> None:
        self.lines: list[tuple[Sequence[Point], str]] = []
        self.shapes: list[tuple[Sequence[Point], str, Sequence[float]]] = []
        self.strokes: list[tuple[Sequence[Point], str]] = []  # on top of the shapes
        self.texts: list[tuple[Text, str]] = []

    def shape(self, points: Sequence[Point], colour: str, tint: float = 1.0) -> None:
        self.shapes.append((points, colour, [1 - tint * (1 - part) for part in to_rgb(colour)]))

    def write(self, text: Text, colour: str = _INK) -> None:
        if text.text:
            self.texts.append((text, colour))

    def bounds(self) -> tuple[float, float, float, float]:
        points = [point for each in (*self.lines, *self.shapes) for point in each[0]]
        for text, _ in self.texts:
            width = width_of(text.text, text.size)
            left = text.x - width * {"left": 0, "center": 0.5, "right": 1}[text.align]
            points += [(left, text.y - text.size / 2), (left + width, text.y + text.size / 2)]
        xs, ys = zip(*points or [(0, 0)], strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    def saved(self, kind: str) -> bytes:
        left, top, right, bottom = self.bounds()
        inches = (right - left + 2 * _MARGIN) / 72, (bottom - top + 2 * _MARGIN) / 72
        figure = Figure(inches)
        ax = figure.add_axes((0, 0, 1, 1))
        ax.set(xlim=(left - _MARGIN, right + _MARGIN), ylim=(bottom + _MARGIN, top - _MARGIN))
        ax.set_axis_off()
        style: dict[str, Any] = {
            "linewidths": _LINE,
            "capstyle": "round",
            "clip_on": False,
            "snap": False,
        }
        for order, lines in ((1, self.lines), (3, self.strokes)):
            paths, colours = [each[0] for each in lines], [each[1] for each in lines]
            ax.add_collection(LineCollection(paths, colors=colours, zorder=order, **style))
        outlines, edges, fills = ([each[n] for each in self.shapes] for n in range(3))
        ax.add_collection(
            PolyCollection(outlines, edgecolors=edges, facecolors=fills, zorder=2, **style)
        )
        for (x, y, text, size, align), colour in self.texts:
            ax.text(x, y + 0.35 * size, text, size=size, ha=align, color=colour, zorder=4)
        by_area = math.sqrt(_MOST_PIXELS / math.prod(inches))
        dpi = min(_DPI, by_area, _MOST_PIXELS_ACROSS / max(inches))
        file = io.BytesIO()
        figure.savefig(file, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
        return file.getvalue()


def _colours(picture: Picture) -> dict[Rate, str]:
    rates = sorted({node.rate for node in picture.centres})
    sampled = [rate for rate in rates if rate not in (CONTINUOUS, SEVERAL)]
    colours = {rate: _RATE_COLOURS[n % len(_RATE_COLOURS)] for n, rate in enumerate(sampled)}
    return {rate: colours.get(rate, _INK if rate == CONTINUOUS else _MIXED) for rate in rates}


def _circle(centre: Point, radius: float, stretch: float = 0.0) -> list[Point]:
    """`stretch` moves its halves apart."""
    count = 32 if radius > 3 else 8
    angles = [2 * math.pi * (n + 0.5) / count for n in range(count)]
    return [
        (
            centre[0] + radius * math.cos(angle) + math.copysign(stretch, math.cos(angle)),
            centre[1] + radius * math.sin(angle),
        )
        for angle in angles
    ]


def _box(x: float, y: float, width: float, height: float) -> list[Point]:
    return [(x + a * width, y + b * height) for a, b in ((-1, -1), (1, -1), (1, 1), (-1, 1))]


def _paint_arrow(canvas: _Canvas, tip: Point, direction: Point, colour: str) -> None:
    (x, y), (dx, dy) = tip, direction
    corners = ((1.2, 0), (6.2, 2), (6.2, -2))
    canvas.shape([(x - a * dx + b * dy, y - a * dy + b * dx) for a, b in corners], colour)


def _paint_wire(canvas: _Canvas, wire: Wire, colour: str) -> None:
    canvas.lines += [(segment, colour) for segment in wire.segments]
    for dot in wire.dots:
        canvas.shape(_circle(dot, 1.8), colour)
    for link, (x, y), (dx, dy) in wire.arrows:
        _paint_arrow(canvas, (x, y), (dx, dy), colour)
        if dx:
            back = 13 if link.target.round else 8
            label = Text(x - back * dx, y - 5.5, link.label, SMALL, "right" if dx > 0 else "left")
        else:
            label = Text(x + 4, y - 9 * dy, link.label, SMALL, "left")
        canvas.write(label, _GREY)


def _paint_block(canvas: _Canvas, node: Node, centre: Point, colour: str) -> None:
    (x, y), (width, height), face = centre, node.size, node.face
    tint = 0.03 if colour == _INK else 0.07
    name = Text(x, y + height + 8, shortened(node.name), NAME_SIZE)
    middle = x + node.facing * (node.margins[0] - node.margins[1]) / 2
    match face.shape:
        case "circle":
            canvas.shape(_circle(centre, width), colour, tint)
            if {-1, 1} <= set(node.sides.values()):
                align: Literal["left", "right"] = "right" if node.flipped else "left"
                name = name._replace(x=x + 12 * node.facing, y=y - 8, align=align)
            elif 1 in node.sides.values():
                name = name._replace(y=y - height - 8)
        case "triangle":
            base, tip = x - node.facing * width, x + node.facing * width
            canvas.shape([(base, y - height), (tip, y), (base, y + height)], colour, tint)
            middle = base + node.facing * (face.width / 2 + 3)
        case "bar":
            canvas.shape(_box(x, y, width, height), colour)
        case "port":
            canvas.shape(_circle(centre, height, width - height), colour, tint)
        case _:
            canvas.shape(_box(x, y, width, height), colour, tint)
            if face.shape == "stack":
                canvas.shape(_box(x, y, width - 2, height - 2), colour, tint)
    canvas.write(name)
    for text in face.texts:
        canvas.write(text._replace(x=middle + text.x, y=y + text.y))
    canvas.strokes += [([(middle + a, y + b) for a, b in line], _INK) for line in face.strokes]


def _paint_ports(canvas: _Canvas, node: Node, centre: Point, colour: str) -> None:
    """Their labels, and a stub at each that has no wire. A fault is red."""
    wired, read = {link.input for link in node.incoming}, {link.output for link in node.outgoing}
    inset = 5 if node.face.shape == "stack" else 3
    for port in node.inputs:
        (x, y), (dx, dy) = port_at(node, centre, port, output=False)
        label = input_label(node.block, port)
        if not node.round:
            canvas.write(
                Text(x + inset * dx, y, label, SMALL, "left" if dx > 0 else "right"), _GREY
            )
        else:
            canvas.write(Text(x - 7 * dx - 8 * abs(dy), y - 7 * dy - 8 * abs(dx), label, NORMAL))
        if port not in wired:
            canvas.lines.append(([(x - STUB * dx, y - STUB * dy), (x, y)], _FAULT))
            _paint_arrow(canvas, (x, y), (dx, dy), _FAULT)
    for port in node.outputs:
        (x, y), (dx, _) = port_at(node, centre, port, output=True)
        label = output_label(node.block, port)
        known = node.block and port.split("/")[0].split(".")[0] in _known_outputs(node)
        text = Text(x - inset * dx, y, label, SMALL, "right" if dx > 0 else "left")
        canvas.write(text, _GREY if known else _FAULT)
        if port not in read:
            canvas.lines.append(([(x, y), (x + 8 * dx, y)], colour))
            _paint_arrow(canvas, (x + 11 * dx, y), (dx, 0), colour)


def _known_outputs(node: Node) -> Sequence[str]:
    """A wire may come from any block inside a subsystem."""
    return list(getattr(node.block, "contents", None) or getattr(node.block, "outputs", ()))


def _paint_title_and_legend(canvas: _Canvas, title: str, colours: dict[Rate, str]) -> None:
    left, top, right, bottom = canvas.bounds()
    canvas.write(Text(left, top - 18, shortened(title, 120), 11, "left"))
    if set(colours) <= {CONTINUOUS}:
        return
    x, y = left, bottom + 20
    for rate, colour in colours.items():
        sampled = f"sample time {number(rate.sample_time)}"
        sampled += f", offset {number(rate.offset)}" if rate.offset else ""
        words = {CONTINUOUS: "continuous", SEVERAL: "several rates"}.get(rate, sampled)
        width = 21 + width_of(words, NAME_SIZE)
        if x > left and x + width > right:
            x, y = left, y + 13
        canvas.lines.append(([(x, y), (x + 16, y)], colour))
        canvas.write(Text(x + 21, y, words, NAME_SIZE, "left"), colour)
        x += width + 16
