"""The arguments that several commands take."""

from __future__ import annotations

import ast
import contextlib
import importlib
import json
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import holdloop as hl

if TYPE_CHECKING:
    from holdloop import Diagram

FILE = click.Path(path_type=Path, readable=False)


def _import_all(_: click.Context, __: click.Parameter, modules: Sequence[str]) -> None:
    for module in modules:
        file = Path(module).absolute()
        is_file = file.suffix == ".py"
        folder, name = (file.parent, file.stem) if is_file else (Path.cwd(), module)
        if is_file and not file.is_file():
            raise click.ClickException(f"Cannot import {module}: there is no such file.")
        sys.path.insert(0, str(folder))
        try:
            found = importlib.import_module(name).__file__
        except Exception as error:
            raise click.ClickException(
                f"Cannot import {module}: {type(error).__name__}: {error}"
            ) from None
        finally:  # last, so that its files serve later imports but cannot hide a library
            sys.path.remove(str(folder))
            sys.path.append(str(folder))
        if is_file and not (found and file.samefile(found)):
            raise click.ClickException(f"Cannot import {module}: another module has its name.")


imports = click.option(
    "--import",
    multiple=True,
    metavar="MODULE",
    expose_value=False,
    callback=_import_all,
    help="Import a module or a .py file first, for its blocks. May be repeated.",
)
changes = click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="BLOCK.PARAM=VALUE",
    help="Change a parameter to a JSON value, or to plain text. May be repeated.",
)


def _tolerance(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return json.loads(text) if text.lstrip().startswith("{") else text


_SETTINGS = (
    click.option("--t-end", type=float, help="When to stop."),
    click.option("--solver", metavar="NAME", help="auto, rk23, rk45, stiff, euler, heun or rk4."),
    click.option("--dt", type=float, help="The fixed step, or else the longest."),
    click.option("--rtol", type=float, help="The relative error allowed in a step."),
    click.option(
        "--atol",
        type=_tolerance,
        metavar="VALUE",
        help='The absolute error allowed in a step: auto, a number, or {"block": number} in JSON.',
    ),
    click.option("--seed", type=int, help="Of all noise."),
    click.option("--initial", type=click.Choice(["steady"]), help="Start at the steady state."),
    click.option(
        "--record", multiple=True, metavar="SIGNAL", help="Keep this signal. May be repeated."
    ),
)


def settings(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_SETTINGS):
        command = option(command)
    return command


def diagram_from(name_or_file: str, changes: Sequence[str] = ()) -> Diagram:
    """A file's diagram or a bundled one, with the changes of `--set`."""
    path = Path(name_or_file)
    is_file = path.suffix or path.name != name_or_file or _is_file(path)
    try:
        diagram = hl.load(name_or_file) if is_file else hl.library.example(name_or_file)
    except hl.DiagramError:
        if not is_file and _is_file(Path(meant := f"{name_or_file}.json")):
            raise hl.DiagramError(
                f"There is no {name_or_file!r}. Did you mean {meant!r}?"
            ) from None
        raise
    for entry in changes:
        address, text = split(entry, "--set")
        try:
            diagram = diagram.with_params(change(diagram, address, value_of(text)))
        except hl.DiagramError as error:
            raise hl.DiagramError(f"--set {entry}: {error}") from None
    return diagram


def diagram_to_run(name_or_file: str, changes: Sequence[str], t_end: float | None) -> Diagram:
    diagram = diagram_from(name_or_file, changes)
    if t_end is None and not diagram.settings.keys() & {"t_end", "t_eval"}:
        raise click.ClickException('Say how long to run: give --t-end, or "t_end" in "settings".')
    return diagram


def change(diagram: Diagram, address: str, value: Any) -> dict[str, Any]:
    """Both are read as they would be in a file."""
    from holdloop.diagrams.building import changes_to

    return changes_to(diagram, {address: value}, Path.cwd())


def split(entry: str, option: str) -> tuple[str, str]:
    address, equals, text = entry.partition("=")
    if not equals:
        raise click.BadParameter(f"{entry!r} is not BLOCK.PARAM=VALUE.", param_hint=option)
    return address.strip(), text.strip()


def value_of(text: str) -> Any:
    """JSON; else Python's spelling, as in (0, None) or [.5, inf]; else the text itself."""
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text)
    with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        if text[:1] in "([" or text == "None":
            return ast.literal_eval(re.sub(r"(?<![\w'\"])inf\b", "1e999", text))
    return text


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # such as a name that is too long
        return False
