"""The `holdloop` command. Each subcommand is a click command, listed in `main`."""

from __future__ import annotations

import atexit
import contextlib
import gc
import io
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import click

import holdloop as hl
from holdloop.cli import browsing, inspecting, running, sweeping

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


@contextlib.contextmanager
def _sparing_the_collector() -> Iterator[None]:
    """Most objects are those of imports. Scanning them, also at exit, is a fifth of a short run."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        atexit.register(gc.freeze)


class _Commands(click.Group):
    """Errors and warnings go to stderr, without a traceback."""

    def invoke(self, context: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        with _sparing_the_collector(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(context)
            except hl.HoldloopError as error:
                raise click.ClickException(str(error)) from None
            except MemoryError:
                raise click.ClickException("There is not enough memory.") from None


@click.group(
    cls=_Commands,
    commands=[
        running.run,
        sweeping.sweep,
        inspecting.check,
        inspecting.draw,
        browsing.blocks,
        browsing.examples,
        browsing.schema,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(hl.__version__, message="holdloop %(version)s")
def main() -> None:
    """Simulate block diagrams."""
