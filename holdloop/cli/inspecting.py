"""`holdloop check` and `holdloop draw`: a diagram without running it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

import holdloop as hl
from holdloop.cli import arguments
from holdloop.cli.running import show_compilation

if TYPE_CHECKING:
    from holdloop import Diagram
    from holdloop.diagrams.flatten import Part
    from holdloop.solver.compiler.model.compiled import Model


@click.command()
@click.argument("name_or_file")
@arguments.changes
@arguments.imports
def check(name_or_file: str, changes: Sequence[str]) -> None:
    """Compile a diagram, and show its widths, rates, named parameters and loops."""
    from holdloop.solver.compiler.model.compiled import Model
    from holdloop.solver.results import limits
    from holdloop.solver.results.options import Options
    from holdloop.solver.running.setup import shortest_period

    diagram = arguments.diagram_from(name_or_file, changes)
    options = Options.of(diagram.settings, {})
    model = Model(diagram, {}, options.record, adaptive=options.adaptive, plain_python=False)
    limits.check_span(options.t_end or 0.0, shortest_period(model, options), 0)

    parts = [part for part in model.flat.added if not part.hidden]
    click.echo(f"{diagram.name or name_or_file}: {len(parts)} blocks, no errors")
    heading = ("block", "type", "rate", "states", "output widths")
    show_columns([heading, *(_described(model, part) for part in parts)])
    for line in _exposed(diagram):
        click.echo(f"Parameter {line}")
    for group in _feedback_loops(model):
        click.echo(f"Feedback loop: {', '.join(group)}")
    cycles = dict.fromkeys(map(model.assembly.cycle_of, model.assembly.loops.found))
    for cycle in cycles:
        click.echo(f"Algebraic loop, solved by Newton's method: {cycle}")
    if not cycles:
        click.echo("There is no algebraic loop.")
    show_compilation(model.fallbacks)


def show_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def _exposed(diagram: Diagram) -> Iterator[str]:
    """The names that the diagram and its own subsystems offer, with their values."""
    from holdloop.blocks.parameters import plain
    from holdloop.diagrams.addresses import value_at

    inner = {name: diagram[name] for name in diagram}
    names = [
        f"{name}.{each}"
        for name, block in inner.items()
        if isinstance(block, hl.Subsystem)
        for each in block.contents.exposed
    ]
    for address in (*diagram.exposed, *names):
        places = diagram.locate(address)
        value = plain(value_at(diagram[places[0][0]], places[0][1]))
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        yield f"{address} = {value!s:.60}, for {', '.join(map('.'.join, places))}"


def _described(model: Model, part: Part) -> tuple[str, ...]:
    block, template = part.block, model.templates[part.path]
    states = template.initial_state.size
    if part.triggered:
        rate = "triggered"
    elif block.sample_time is not None:
        rate = f"every {block.sample_time:g}" + (f" from {block.offset:g}" if block.offset else "")
    else:  # without states or time of its own, it changes whenever its inputs do
        rate = "continuous" if states or not part.wires or "delays" in template.methods else "-"
    outputs = zip(block.outputs, template.output_widths, strict=True)
    return (
        part.path,
        type(model.flat.diagram[part.path]).__name__,
        rate,
        str(states or "-"),
        ", ".join(f"{port}: {width}" for port, width in outputs) or "-",
    )


def _feedback_loops(model: Model) -> Iterator[list[str]]:
    import networkx as nx

    parts = model.flat.added
    order = {part.path: number for number, part in enumerate(parts) if not part.hidden}
    wiring = nx.DiGraph([(wire.path, part.path) for part in parts for wire in part.wires.values()])
    for group in nx.strongly_connected_components(wiring):
        if group <= model.equations.widths.in_feedback:
            yield sorted(group & order.keys(), key=order.__getitem__)


@click.command()
@click.argument("name_or_file")
@click.argument("picture", type=arguments.FILE, required=False)
@click.option("-o", "--output", type=arguments.FILE, help="The same as PICTURE.")
@arguments.changes
@arguments.imports
def draw(
    name_or_file: str, picture: Path | None, output: Path | None, changes: Sequence[str]
) -> None:
    """Draw a diagram in an .svg, .png or .pdf file; by default, its name with .svg."""
    if picture and output:
        raise click.UsageError("Give PICTURE or --output, not both.")
    diagram = arguments.diagram_from(name_or_file, changes)
    path = picture or output or Path(f"{Path(name_or_file).stem}.svg")
    diagram.draw(path)
    click.echo(f"Picture: {path.resolve()}")
