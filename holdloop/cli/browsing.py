"""`holdloop blocks`, `examples` and `schema`: what there is to build with."""

from __future__ import annotations

import collections
import inspect
import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import holdloop as hl
from holdloop.cli import arguments
from holdloop.cli.inspecting import show_columns

if TYPE_CHECKING:
    from holdloop import Block


@click.command()
@click.argument("name", required=False)
@arguments.imports
def blocks(name: str | None) -> None:
    """List the block types, or describe one."""
    from holdloop.blocks import registry

    if name is not None:
        _describe(registry.find(name))
        return
    groups = collections.defaultdict(dict[str, str])
    for cls in registry.registered():
        groups[_group(cls)][registry.type_name(cls)] = _summary(cls)
    indent = max(len(name) for group in groups.values() for name in group)
    room = max(shutil.get_terminal_size((100, 24)).columns - indent - 4, 30)
    for group in sorted(groups, key=lambda group: (group != "general", group)):
        click.echo(f"{group}:")
        for name, summary in sorted(groups[group].items()):
            click.echo(f"  {name:{indent}}  {textwrap.shorten(summary, room, placeholder=' ...')}")


def _group(cls: type) -> str:
    package, *below = cls.__module__.split(".")
    if package != "holdloop":
        return package
    return below[1] if below[0] == "library" else "general"


def _summary(cls: type) -> str:
    return (inspect.getdoc(cls) or "").partition("\n\n")[0]


def _describe(cls: type[Block]) -> None:
    from holdloop.blocks.block import REQUIRED, parameters_of
    from holdloop.blocks.parameters import plain

    click.echo(f"{cls.__name__}: {inspect.getdoc(cls)}\n")
    parameters = parameters_of(cls)
    click.echo("Parameters:" if parameters else "Parameters: none")
    show_columns(
        [
            (f"  {name}", "required" if spec.default is REQUIRED else repr(plain(spec.default)))
            for name, spec in parameters.items()
        ]
    )
    click.echo(f"Inputs: {'u1, u2, ...' if cls.variadic else _ports(cls, 'inputs', parameters)}")
    click.echo(f"Outputs: {_ports(cls, 'outputs', parameters)}")


def _ports(cls: Any, side: str, parameters: Any) -> str:
    ports = getattr(cls, side, None)
    if side in parameters or not isinstance(ports, tuple | list):
        return "they depend on its parameters"
    units = cls.units if isinstance(cls.units, dict) else {}
    optional = cls.input_defaults if isinstance(cls.input_defaults, dict) else {}
    shown = (
        port
        + (f" [{units[port]}]" if units.get(port) else "")
        + (" (optional)" if side == "inputs" and port in optional else "")
        for port in ports
    )
    return ", ".join(shown) or "none"


@click.command()
@click.argument("name", required=False)
@click.argument("file", type=arguments.FILE, required=False)
@click.option("-o", "--output", type=arguments.FILE, help="The same as FILE.")
@click.option("--force", is_flag=True, help="Replace a file that is there.")
def examples(name: str | None, file: Path | None, output: Path | None, force: bool) -> None:
    """List the bundled diagrams; or print one, or copy it to a FILE or into a folder."""
    from holdloop.library.examples import example_descriptions, example_file

    if file and output:
        raise click.UsageError("Give FILE or --output, not both.")
    file = file or output
    if name is None and file is not None:
        raise click.UsageError("Say which diagram to copy.")
    if name is None:
        show_columns(list(example_descriptions().items()))
    elif file is None:
        sys.stdout.buffer.write(example_file(name).read_bytes())
    else:
        diagram = hl.library.example(name)
        file = file / f"{name}.json" if file.is_dir() else file
        if file.exists() and not force:
            raise click.ClickException(f"{file} is there already. Give --force to replace it.")
        diagram.save(file)
        click.echo(f"Diagram: {file.resolve()}")


@click.command()
@click.option("-o", "--output", type=arguments.FILE, help="Write it to this file.")
@arguments.imports
def schema(output: Path | None) -> None:
    """Print the JSON Schema of diagram files, with all blocks that are installed or imported."""
    from holdloop.blocks import registry
    from holdloop.diagrams.files import replacing
    from holdloop.diagrams.jsontext import laid_out
    from holdloop.diagrams.schema import schema as schema_of

    data = f"{laid_out(schema_of(registry.registered()))}\n".encode()
    if output is None:
        sys.stdout.buffer.write(data)
        return
    with replacing(output) as file:
        file.write(data)
    click.echo(f"Schema: {output.resolve()}")
