"""Writes the reference pages from the docstrings, and the pictures. `make generated` runs it."""

import contextlib
import inspect
import re
import textwrap
from pathlib import Path

import holdloop as hl
from holdloop.blocks import descriptions

HERE = Path(__file__).parent
NOTICE = "<!-- Written by docs/generate.py from the docstrings. -->"
BLOCK_GROUPS = {
    "general": "General blocks",
    "plants": "Plants",
    "disturbances": "Disturbances",
    "controllers": "Controllers",
    "estimators": "Estimators",
    "predictive": "Predictive controllers",
    "adaptive": "Adaptive controllers",
}


def public(module):
    """Its own functions and classes, by the name that users write."""
    prefix = "hl" if module is hl else module.__name__.rpartition(".")[2]
    names = [name for name in module.__all__ if module is hl or name not in hl.__all__]
    found = {f"{prefix}.{name}": getattr(module, name) for name in sorted(names, key=str.lower)}
    return {name: value for name, value in found.items() if not inspect.ismodule(value)}


def is_block(value):
    return isinstance(value, type) and issubclass(value, hl.Block) and value is not hl.Block


def call_of(name, value):
    """With defaults, and without annotations."""
    defaults = descriptions.defaults(value) if is_block(value) else {}
    words, starred = [], False
    for each in inspect.signature(value).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not starred:
            words.append("*")
        starred |= each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL)
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        default = "" if each.default is each.empty else defaults.get(each.name, repr(each.default))
        words.append(
            stars + each.name + (f"={default if len(default) < 40 else '...'}" * bool(default))
        )
    return f"{name}({', '.join(words)})"


def entry(name, cls):
    call = textwrap.fill(call_of(name, cls), 100, subsequent_indent="    ", break_on_hyphens=False)
    sides = [f"{side.title()}: {descriptions.ports(cls, side)}" for side in ("inputs", "outputs")]
    text = "\n\n".join([call, inspect.getdoc(cls), "\n".join(sides)])
    return f"### {cls.__name__}\n\n```text\n{text}\n```"


def block_page():
    everything = public(hl) | public(hl.blocks) | public(hl.library)
    groups = {title: {} for title in BLOCK_GROUPS.values()}
    for name, cls in everything.items():
        if is_block(cls):
            groups[BLOCK_GROUPS[descriptions.group(cls)]][name] = cls
    parts = [NOTICE, "# Block reference", "`holdloop blocks NAME` shows the same in a terminal."]
    for title, members in groups.items():
        links = ", ".join(f"[{cls.__name__}](#{cls.__name__.lower()})" for cls in members.values())
        parts.append(f"**{title}:** {links}")
    for title, members in groups.items():
        parts += [f"## {title}", *(entry(name, cls) for name, cls in members.items())]
    return "\n\n".join(parts) + "\n"


def function_page():
    parts = [NOTICE, "# Function reference", "`help(name)` has the details and an example."]
    for module in (hl, hl.blocks, hl.library, hl.design):
        rows = [
            f"- `{call_of(name, value)}`  \n  "
            + re.sub(r"(?<!`)\*", r"\*", descriptions.summary(value))
            for name, value in public(module).items()
            if inspect.isfunction(value)
        ]
        parts += [f"## {module.__name__}", "\n".join(rows)]
    return "\n\n".join(parts) + "\n"


def draw_the_readme():
    """Its example saves its own pictures."""
    text = (HERE.parent / "README.md").read_text(encoding="utf-8")
    with contextlib.chdir(HERE / "images"):
        exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], {})
        Path("level.json").unlink()


PAGES = {"blocks.md": block_page, "functions.md": function_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (HERE / file).write_text(page(), encoding="utf-8")
    draw_the_readme()
