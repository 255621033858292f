"""What programs can rely on: public names, their parameters and ports, and the command's flags.

interface.txt has a line for each that was ever offered. Run this script to add the new ones.
"""

import dataclasses
import inspect
from pathlib import Path

import holdloop as hl
from holdloop.blocks import descriptions, parameters
from holdloop.cli import main

RECORD = Path(__file__).with_name("interface.txt")


def arguments(function):
    """Their places and defaults count too: a diagram file leaves out what is at its default."""
    words = []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        word = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, each.name)
        if each.kind <= each.POSITIONAL_OR_KEYWORD:
            word = f"{place}:{word}"
        if each.default is not each.empty:
            word += "=" + "".join(repr(parameters.plain(each.default)).split())
        words.append(word)
    return words


def is_ours(value):
    return getattr(value, "__module__", "").startswith("holdloop")


def of_class(name, cls):
    is_block = issubclass(cls, hl.Block) and cls is not hl.Block
    owners = [base for base in cls.__mro__ if is_ours(base) and not (is_block and base is hl.Block)]
    members = {
        member for base in owners for member in (*vars(base), *inspect.get_annotations(base))
    }
    if is_block:  # its methods are the contract's, which the solver calls
        members = {each for each in members if inspect.ismethod(getattr(cls, each, None))}
    members = sorted(member for member in members if not member.startswith("_"))
    is_result = not is_block and (dataclasses.is_dataclass(cls) or name in MADE_BY_US)
    takes_arguments = not (is_result or issubclass(cls, tuple | BaseException | int))
    found = {name: arguments(cls) if takes_arguments else []}
    if members:
        found[f"{name} members"] = members
    if issubclass(cls, tuple):  # it may be unpacked, so it cannot even grow
        found[f"{name} unpacks"] = [",".join(cls._fields)]
    for member in members:
        if callable(method := getattr(cls, member, None)) and inspect.isroutine(method):
            found[f"{name}.{member}"] = arguments(method)
    for side in ("inputs", "outputs") if is_block else ():
        ports = descriptions.told_by_defaults(cls, side)
        found[f"{name} {side}"] = [f"{place}:{port}" for place, port in enumerate(ports)]
    return found


#: Users get these, and never make one.
MADE_BY_US = {"hl.Ensemble", "hl.Measurements", "hl.Result", "hl.Snapshot", "blocks.Random"}


def offered():
    found = {f"parameters.{name}": [] for name in parameters.__all__}
    for module in (hl, hl.blocks, hl.library, hl.design):
        prefix = "hl" if module is hl else module.__name__.rpartition(".")[2]
        for member in module.__all__:
            name, value = f"{prefix}.{member}", getattr(module, member)
            if (module is not hl and member in hl.__all__) or not callable(value):
                found[name] = []
            else:
                is_class = isinstance(value, type)
                found |= of_class(name, value) if is_class else {name: arguments(value)}
    for name, command in {"": main, **main.commands}.items():
        found[f"holdloop {name}".strip()] = [flag for each in command.params for flag in each.opts]
    return found


def recorded():
    lines = (line.partition(" |") for line in RECORD.read_text(encoding="utf-8").splitlines())
    return {name: words.split() for name, _, words in lines}


def is_required(name, word):
    is_call = " " not in name
    return is_call and "=" not in word and not word.endswith("*")


def breaks(before, now):
    """How programs that were written against `before` would fail."""
    found = [f"{name} is gone" for name in before if name not in now]
    for name in before.keys() & now.keys():
        bare = [word.partition("=")[0] for word in now[name]]
        found += [f"{name} has lost {w}" for w in before[name] if w not in (*now[name], *bare)]
        added = (word for word in now[name] if word not in before[name])
        found += [f"{name} now requires {word}" for word in added if is_required(name, word)]
    return sorted(found)


if __name__ == "__main__":
    now = offered()
    if RECORD.exists() and (broken := breaks(recorded(), now)):
        raise SystemExit("\n".join(broken))
    lines = (" ".join([name, "|", *words]) + "\n" for name, words in sorted(now.items()))
    RECORD.write_text("".join(lines), encoding="utf-8")
