"""The files that commands write."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check(source: str, paths: Sequence[Path | None]) -> None:
    """Before the run, which may be long."""
    from holdloop.diagrams.files import real_path

    taken = {real_path(source): "it is the diagram's own file"}
    for path in filter(None, paths):
        target = real_path(path)
        if target in taken or not target.parent.is_dir():
            cause = taken.get(target, "its folder does not exist")
            raise click.ClickException(f"Cannot write {path}: {cause}.")
        taken[target] = "it is named twice"


def check_picture(path: Path | None) -> None:
    if path and path.suffix:
        from matplotlib.backend_bases import FigureCanvasBase

        known = FigureCanvasBase.get_supported_filetypes()
        if path.suffix[1:].lower() not in known:
            raise click.ClickException(f"Cannot write {path}: the formats are {', '.join(known)}.")


def save_figure(draw: Callable[[], Figure], path: Path) -> None:
    import matplotlib

    from holdloop.diagrams.files import replacing

    matplotlib.use("agg")
    figure = draw()
    with replacing(path) as file:
        try:
            figure.savefig(file, format=path.suffix[1:].lower() or "png", dpi=120)
        except (ValueError, RuntimeError) as error:
            raise click.ClickException(f"Cannot write {path}: {error}") from None
