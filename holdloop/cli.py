"""The `holdloop` command."""

from __future__ import annotations

import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import holdloop as hl

if TYPE_CHECKING:
    from holdloop import Diagram, Result

_MOST_SIGNALS_SHOWN = 20


class _Commands(click.Group):
    """Errors and warnings go to stderr, without a traceback."""

    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(context)
            except hl.HoldloopError as error:
                raise click.ClickException(str(error)) from None


@click.group(cls=_Commands)
def main() -> None:
    """Simulate block diagrams."""


@main.command()
@click.argument("name_or_file")
@click.option("--plot", type=click.Path(path_type=Path), help="Draw the scopes in this image file.")
@click.option(
    "--output", type=click.Path(path_type=Path), help="Write the signals to this CSV file."
)
def run(name_or_file: str, plot: Path | None, output: Path | None) -> None:
    """Run a diagram file, or a bundled diagram."""
    diagram = _diagram(name_or_file)
    simulator = hl.Simulator(diagram)
    began = time.perf_counter()
    result = simulator.run()
    _summarise(diagram.name or name_or_file, result, time.perf_counter() - began)
    if output:
        result.to_csv(output)
        click.echo(f"Signals: {output.resolve()}")
    if plot:
        _save_plot(result, plot)
        click.echo(f"Plot: {plot.resolve()}")


def _diagram(name_or_file: str) -> Diagram:
    path = Path(name_or_file)
    if path.is_file() or path.suffix or path.name != name_or_file:
        return hl.load(path)
    return hl.library.example(name_or_file)


def _summarise(name: str, result: Result, seconds: float) -> None:
    stats, signals = result.stats, result.signals
    click.echo(
        f"{name}: {stats['steps']} steps ({stats['solver']}), {len(result.events)} events, "
        f"{seconds * 1000:.3g} ms"
    )
    for path, reason in stats["python_blocks"].items():
        click.echo(f"Runs as plain Python: {path} ({reason})")
    if not stats["python_blocks"]:
        click.echo("All blocks are compiled.")
    if result.t.size:
        click.echo(f"At t = {result.t[-1]:g}:")
        for signal in signals[:_MOST_SIGNALS_SHOWN]:
            values = result[signal][-1].reshape(-1)
            shown = ", ".join(f"{value:.6g}" for value in values[:8])
            click.echo(f"  {signal} = {shown}{', ...' if values.size > 8 else ''}")


def _save_plot(result: Result, path: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    try:
        result.plot().savefig(path, dpi=120)
    except (OSError, ValueError) as error:
        raise click.ClickException(f"Cannot write {path}: {error}") from None
