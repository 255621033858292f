"""Blocks that meet outside the diagram: plain Python changes what is compiled in elsewhere."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Iterator, Mapping

from holdloop.blocks.block import Block
from holdloop.diagrams.flatten import Flat
from holdloop.solver.compiler.tracing.calling import bound_method
from holdloop.solver.compiler.tracing.method import is_built_in
from holdloop.solver.compiler.tracing.surroundings.outside import Reading, overlap
from holdloop.solver.compiler.tracing.surroundings.reach import Reach
from holdloop.solver.compiler.tracing.template import Template

#: Why methods are not to be compiled, by block path and method.
Vetoes = Mapping[str, Mapping[str, str]]


def merged(a: Vetoes, b: Vetoes) -> Vetoes:
    return {path: {**a.get(path, {}), **b.get(path, {})} for path in a.keys() | b.keys()}


def reach_of(block: Block, template: Template) -> Reach:
    """Of the methods that run as plain Python."""
    return Reach(bound_method(block, name) for name in (*template.untraced(), "workspace"))


class PlainBlock:
    """A user's block with methods that run as plain Python."""

    def __init__(self, block: Block, template: Template) -> None:
        self.reach = reach_of(block, template)
        traces = [template[name] for name in template.untraced()]
        self.writes = {where for trace in traces for where in trace.writes}
        is_pure = not self.writes and all(trace.is_explored for trace in traces)
        self.writes |= set() if is_pure else self.reach.likely_writes()
        self._acts = hasattr(block, "workspace") or (self.reach.acts and not is_pure)
        self._at_first = [] if is_pure else [each.reading() for each in self.reach.variables]

    def has_acted(self) -> bool:
        """Whether its calls may have left a mark, so that they cannot be made again."""
        return self._acts or bool(self.writes) or any(map(Reading.has_changed, self._at_first))


class Sharing:
    def __init__(self, flat: Flat, templates: Mapping[str, Template]) -> None:
        self.plain = {
            path: PlainBlock(flat.parts[path].block, template)
            for path, template in templates.items()
            if template.untraced() and not is_built_in(template.block)
        }
        #: The outside values that are compiled in, by the id of what holds them.
        self._read: dict[int, list[tuple[Reading, str, str]]] = collections.defaultdict(list)
        for path, template in templates.items():
            for method in template.methods:
                for reading in template[method].readings:
                    self._read[reading.place.holder].append((reading, path, method))
        self.readings = _distinct(entry[0] for own in self._read.values() for entry in own)
        at_start = (each for template in templates.values() for each in template.start_readings)
        self._with_start = _distinct([*self.readings, *at_start])

    def is_stale(self, *, at_start: bool) -> bool:
        """Whether an outside value has changed since. Some matter only to the start of a run."""
        for reading in self._with_start if at_start else self.readings:
            if reading.look() is not reading.seen and reading.has_changed():
                return True
        return False

    def vetoes(self) -> Vetoes:
        found: dict[str, dict[str, str]] = collections.defaultdict(dict)
        for writer, block in self.plain.items():
            for written in block.writes:
                for reading, path, method in self._read.get(written.holder, ()):
                    if overlap(written, reading.place):
                        found[path][method] = reason_to_veto(reading, writer)
        return found

    def within_reach(self, writer: str) -> Iterator[tuple[Reading, str, str]]:
        """What a plain block could still change, in a way that its code did not show."""
        for holder in self.plain[writer].reach.holders & self._read.keys():
            yield from self._read[holder]


def _distinct(readings: Iterable[Reading]) -> list[Reading]:
    """Views of one array share a place, so what was seen counts too."""
    return [*{(each.place, id(each.seen)): each for each in readings}.values()]


def reason_to_veto(reading: Reading, writer: str) -> str:
    return f"it reads `{reading.name}`, which block {writer!r} changes"
