"""`holdloop blocks`, `examples` and `schema`: what there is to build with."""

from __future__ import annotations

import collections
import inspect
import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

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
    from holdloop.blocks import descriptions, registry

    if name is not None:
        _describe(registry.find(name))
        return
    groups: dict[str, dict[str, str]] = collections.defaultdict(dict)
    for cls in registry.registered():
        groups[descriptions.group(cls)][registry.type_name(cls)] = descriptions.summary(cls)
    indent = max(len(name) for group in groups.values() for name in group)
    room = max(shutil.get_terminal_size((100, 24)).columns - indent - 4, 30)
    for group in sorted(groups, key=lambda group: (group != "general", group)):
        click.echo(f"{group}:")
        for name, summary in sorted(groups[group].items()):
            click.echo(f"  {name:{indent}}  {textwrap.shorten(summary, room, placeholder=' ...')}")


def _describe(cls: type[Block]) -> None:
    from holdloop.blocks import descriptions

    click.echo(f"{cls.__name__}: {inspect.getdoc(cls)}\n")
    defaults = descriptions.defaults(cls)
    click.echo("Parameters:" if defaults else "Parameters: none")
    show_columns([(f"  {name}", default or "required") for name, default in defaults.items()])
    click.echo(f"Inputs: {descriptions.ports(cls, 'inputs')}")
    click.echo(f"Outputs: {descriptions.ports(cls, 'outputs')}")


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
