"""`holdloop sweep`."""

from __future__ import annotations

import contextlib
import functools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import holdloop as hl
from holdloop.cli import arguments, targets
from holdloop.cli.arguments import FILE

if TYPE_CHECKING:
    from holdloop import Diagram, Ensemble, Result

_FIGURES = ("final", "min", "max", "mean", "rms")
_MOST_ROWS_SHOWN = 50


def _figure_names(context: click.Context, option: click.Parameter, given: list[str]) -> list[str]:
    names = (name.strip() for entry in given for name in entry.split(","))
    return [click.Choice(_FIGURES).convert(name, option, context) for name in names]


@click.command()
@click.argument("name_or_file")
@click.option(
    "--vary",
    "varied",
    multiple=True,
    metavar="BLOCK.PARAM=VALUES",
    help="Values to try: 1,2,5 or FIRST:LAST:COUNT, or a JSON list. May be repeated.",
)
@click.option("--seeds", type=click.IntRange(min=1), help="Run each case with this many seeds.")
@arguments.changes
@arguments.settings
@click.option(
    "--figure",
    "figures",
    metavar="NAMES",
    multiple=True,
    default=["final"],
    show_default=True,
    callback=_figure_names,
    help=f"What to report of each signal: some of {','.join(_FIGURES)}. May be repeated.",
)
@click.option("--output", type=FILE, help="Write a row for each run to this .csv file.")
@click.option(
    "--plot", type=FILE, help="Draw the runs, or their median and spread, in this image file."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
@arguments.imports
def sweep(
    name_or_file: str,
    varied: Sequence[str],
    seeds: int | None,
    changes: Sequence[str],
    record: Sequence[str],
    figures: Sequence[str],
    output: Path | None,
    plot: Path | None,
    scheduler: str | None,
    **options: Any,
) -> None:
    """Run a diagram for every combination of values and seeds, and report figures of each run."""
    if not varied and not seeds:
        raise click.UsageError("Say what changes from run to run: give --vary or --seeds.")
    if output and output.suffix.lower() != ".csv":
        raise click.UsageError(f"--output {output}: the name must end in .csv.")
    targets.check(name_or_file, [output, plot])
    targets.check_picture(plot)
    diagram = arguments.diagram_to_run(name_or_file, changes, options["t_end"])
    first = diagram.settings.get("seed", 0) if options["seed"] is None else options["seed"]
    figures_of = functools.partial(_figures_of, figures)
    with _executor(scheduler) as executor:
        ensemble = hl.sweep(
            diagram,
            params=_axes(diagram, varied),
            seeds=range(first, first + (seeds or 1)),
            reduce=None if plot else figures_of,
            executor=executor,
            record=list(record) or None,
            **options,
        )
    found = [figures_of(member) if plot and member is not None else member for member in ensemble]
    table = _table(ensemble, found)
    _show(table)
    if output:
        _write(table, output)
        click.echo(f"Table: {output.resolve()}")
    if plot and any(found):
        targets.save_figure(functools.partial(ensemble.plot, *record), plot)
        click.echo(f"Plot: {plot.resolve()}")
    if missing := found.count(None):
        raise click.ClickException(f"{missing} of the {len(found)} runs did not finish.")


def _axes(diagram: Diagram, varied: Sequence[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for entry in varied:
        address, text = arguments.split(entry, "--vary")
        try:
            changes = [arguments.change(diagram, address, value) for value in _values(text)]
        except hl.DiagramError as error:
            raise hl.DiagramError(f"--vary {entry}: {error}") from None
        if changes[0].keys() & axes.keys():
            raise click.UsageError(f"--vary names {address} twice.")
        axes |= {name: [each[name] for each in changes] for name in changes[0]}
    return axes


def _values(text: str) -> list[Any]:
    import numpy as np

    with contextlib.suppress(ValueError):
        first, last, count = (*text.split(":", 2), "")[:3]
        span = float(first), float(last)
        if not (count.strip().isdecimal() and 0 < int(count) <= 10**7):
            raise hl.DiagramError("in FIRST:LAST:COUNT, the last is the number of values.")
        return [float(f"{value:.15g}") for value in np.linspace(*span, int(count))]
    values = arguments.value_of(text)
    if not isinstance(values, list):
        values = arguments.value_of(f"[{text}]")
    if isinstance(values, str):
        values = [arguments.value_of(part.strip()) for part in text.split(",")]
    if not values:
        raise hl.DiagramError("there are no values.")
    return list(values)


@contextlib.contextmanager
def _executor(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        import distributed

        client: Any = distributed.Client
        client = client(scheduler, timeout=10, set_as_default=False)
    except ImportError:
        raise click.ClickException("--scheduler needs Holdloop's extra 'dask'.") from None
    except (OSError, ValueError) as error:
        raise click.ClickException(f"Cannot reach the scheduler {scheduler}: {error}") from None
    with client:
        yield client


def _figures_of(figures: Sequence[str], result: Result) -> dict[str, float]:
    import numpy as np

    t = result.t

    def mean(values: Any) -> Any:
        return np.trapezoid(values, t) / (t[-1] - t[0]) if t[-1] > t[0] else values[-1]

    found: dict[str, float] = {}
    for signal in result.signals:
        columns = np.atleast_2d(result[signal].T)
        for index, y in enumerate(columns):
            name = signal if len(columns) == 1 else f"{signal}[{index}]"
            values = y[-1], y.min(), y.max(), mean(y), np.sqrt(mean(y * y))
            found |= {f"{f}({name})": float(values[_FIGURES.index(f)]) for f in figures}
    return found


def _table(ensemble: Ensemble, found: Sequence[dict[str, float] | None]) -> list[list[Any]]:
    names = [*dict.fromkeys(name for figures in found for name in figures or ())]
    errors = {failure.member: str(failure.error) for failure in ensemble.failures}
    rows: list[list[Any]] = [[*ensemble.cases[0].params, "seed", *names, "error"]]
    for member, (case, figures) in enumerate(zip(ensemble.cases, found, strict=True)):
        error = errors.get(member, "not run" if figures is None else "")
        given = [_cell(value) for value in case.params.values()]
        rows.append([*given, case.seed, *((figures or {}).get(name, "") for name in names), error])
    return rows if None in found else [row[:-1] for row in rows]


def _cell(value: Any) -> Any:
    return value if isinstance(value, str | float | int) else json.dumps(value, default=str)


def _show(table: Sequence[Sequence[Any]]) -> None:
    rows = [
        [f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in table[: 1 + _MOST_ROWS_SHOWN]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    if len(table) > len(rows):
        click.echo(f"and {len(table) - len(rows)} more runs")


def _write(table: Sequence[Sequence[Any]], path: Path) -> None:
    from holdloop.diagrams.files import replacing
    from holdloop.solver.results.storage.exports import csv_bytes

    with replacing(path) as file:
        file.write(csv_bytes(table))
