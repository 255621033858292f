"""`holdloop run`."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import holdloop as hl
from holdloop.cli import arguments, targets
from holdloop.cli.arguments import FILE

if TYPE_CHECKING:
    from holdloop import Result

_MOST_SIGNALS_SHOWN = 20
_EXPORTS = {".csv": "to_csv", ".tsv": "to_csv", ".npz": "to_npz", ".mat": "to_mat"}


@click.command()
@click.argument("name_or_file")
@arguments.changes
@arguments.settings
@click.option("--plot", type=FILE, help="Draw the scopes in this image file.")
@click.option(
    "--output",
    "outputs",
    type=FILE,
    multiple=True,
    help="Write the signals to a .csv, .tsv, .npz or .mat file. May be repeated.",
)
@click.option("--save", type=FILE, help="Save the whole result, for Result.load.")
@click.option("--stream", type=FILE, help="Write a .csv or a saved .npz result at constant memory.")
@arguments.imports
def run(
    name_or_file: str,
    changes: Sequence[str],
    record: Sequence[str],
    plot: Path | None,
    outputs: Sequence[Path],
    save: Path | None,
    stream: Path | None,
    **options: Any,
) -> None:
    """Run a diagram file, or a bundled diagram. Options not given come from its settings."""
    if stream and (outputs or plot or save):
        raise click.UsageError("--stream keeps no result for --plot, --output or --save.")
    for path in outputs:
        if path.suffix.lower() not in _EXPORTS:
            raise click.UsageError(f"--output {path}: the name must end in {', '.join(_EXPORTS)}.")
    targets.check(name_or_file, [*outputs, plot, save, stream])
    targets.check_picture(plot)
    diagram = arguments.diagram_to_run(name_or_file, changes, options["t_end"])
    simulator = hl.Simulator(diagram, record=list(record) or None, **options)
    began = time.perf_counter()
    try:
        result = simulator.stream(stream) if stream else simulator.run()
    except hl.SimulationError as error:
        if not stream and error.result is not None and error.result.t.size:
            _write(error.result, outputs, save, plot, " up to the failure")
        raise
    _summarise(diagram.name or name_or_file, result, time.perf_counter() - began, bool(stream))
    _write(result, outputs, save, plot)
    if stream:
        click.echo(f"Signals: {stream.resolve()}")


def _summarise(name: str, result: Result, seconds: float, streamed: bool) -> None:
    stats, signals = result.stats, result.signals
    events = "" if streamed else f"{len(result.events)} events, "
    took = f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.1f} s"
    click.echo(f"{name}: {stats['steps']} steps ({stats['solver']}), {events}{took}")
    show_compilation(stats["python_blocks"])
    if stats["stopped_by"]:
        click.echo(f"Stopped by block {stats['stopped_by']!r}.")
    if result.t.size:
        click.echo(f"At t = {result.t[-1]:g}:")
        for signal in signals[:_MOST_SIGNALS_SHOWN]:
            values = result[signal][-1].reshape(-1)
            shown = ", ".join(f"{value:.6g}" for value in values[:8])
            click.echo(f"  {signal} = {shown}{', ...' if values.size > 8 else ''}")
        if len(signals) > _MOST_SIGNALS_SHOWN:
            click.echo(f"  and {len(signals) - _MOST_SIGNALS_SHOWN} more signals")


def show_compilation(python_blocks: Mapping[str, str]) -> None:
    for path, reason in python_blocks.items():
        click.echo(f"Runs as plain Python: {path} ({reason})")
    if not python_blocks:
        click.echo("All blocks are compiled.")


def _write(
    result: Result, outputs: Sequence[Path], save: Path | None, plot: Path | None, extent: str = ""
) -> None:
    for path in outputs:
        getattr(result, _EXPORTS[path.suffix.lower()])(path)
        click.echo(f"Signals{extent}: {path.resolve()}")
    if save:
        result.save(save)
        click.echo(f"Result{extent}: {save.resolve()}")
    if plot:
        targets.save_figure(result.plot, plot)
        click.echo(f"Plot{extent}: {plot.resolve()}")
