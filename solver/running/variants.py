"""A diagram with some parameters changed: in the slots of a compiled model, or by recompiling."""

from __future__ import annotations

import collections
import threading
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import fingerprint
from holdloop.diagrams import addresses
from holdloop.diagrams.diagram import Diagram, rebuilt
from holdloop.solver.compiler.model.compiled import Model, seldom_collecting
from holdloop.solver.compiler.model.sharing import Vetoes, merged
from holdloop.solver.compiler.tracing.template import Template
from holdloop.solver.results.options import Options
from holdloop.solver.results.result import Origin
from holdloop.solver.running.setup import Setup

#: Parameter values by block path and name.
Changes = dict[str, dict[str, Any]]
_MOST_KEPT = 8


class Tuned(NamedTuple):
    block: Block
    values: dict[str, list[float]]  # for the slots of its parameters


class Variant(NamedTuple):
    setup: Setup
    diagram: Diagram  # without the changes
    changes: Changes
    blocks: dict[str, Tuned]  # those that differ from the model's own

    @property
    def params(self) -> dict[str, Any]:
        return _addressed(self.changes)

    def origin(self, seed: int, t_end: float) -> Origin:
        return Origin(self.diagram, self.changes, self.setup.options, seed, t_end)


def _addressed(changes: Changes) -> dict[str, Any]:
    return {f"{path}.{name}": value for path, own in changes.items() for name, value in own.items()}


class _Compiled(NamedTuple):
    setup: Setup
    changes: Changes  # that are compiled in


class Variants:
    """Keeps the model of the diagram as it is, and the latest few that had to be compiled anew."""

    def __init__(
        self, diagram: Diagram, options: Options, tunable: Iterable[str], plain_python: bool
    ) -> None:
        self.diagram, self.options, self.plain_python = diagram, options, plain_python
        self._owners: dict[tuple[str, ...], dict[addresses.Place, str]] = {}
        self._tunable: dict[str, set[str]] = collections.defaultdict(set)
        for address in tunable:
            for path, name in diagram.locate(address):
                self._tunable[path].add(addresses.split_indices(name)[0])
        self._lock = threading.Lock()
        self._vetoes: Vetoes = {}
        self._start_over()

    def _start_over(self) -> None:
        self._compiled = [self._compile({})]
        self.original = Variant(self._compiled[0].setup, self.diagram, {}, {})

    def up_to_date(self, params: Mapping[str, Any] | None) -> Variant:
        """With these parameters changed, and compiled from the outside values as they are now."""
        variant = self.changed(self.original, params) if params else self.original
        if variant.setup.model.sharing.is_stale(at_start=True):
            with self._lock:
                if any(variant.setup is setup for setup, _ in self._compiled):
                    self._start_over()
            variant = self.changed(self.original, params) if params else self.original
        return variant

    def veto(self, vetoes: Vetoes) -> None:
        """From now on, these methods run as plain Python."""
        with self._lock:
            is_new = any(m not in self._vetoes.get(p, ()) for p in vetoes for m in vetoes[p])
            if is_new:
                self._vetoes = merged(self._vetoes, vetoes)
                self._start_over()

    def changed(self, variant: Variant, params: Mapping[str, Any]) -> Variant:
        """`variant`, with more parameters changed."""
        if (given := tuple(params)) not in self._owners:
            self._owners[given] = addresses.owners(self.diagram, given)
        new: dict[str, set[str]] = {}
        changes = dict(variant.changes)
        for (path, name), address in self._owners[given].items():
            if path not in new:
                new[path], changes[path] = set(), dict(changes.get(path, {}))
            value = params[address]
            value = value.copy() if hasattr(value, "copy") else value
            new[path].add(addresses.put(changes[path], self.diagram[path], name, value))
        blocks = _tuned(variant.setup.model, {path: changes[path] for path in new}, new)
        if blocks is not None:
            return Variant(variant.setup, self.diagram, changes, variant.blocks | blocks)

        with self._lock:
            for setup, own in reversed(self._compiled[1:]):
                covered = all(names.keys() <= changes.get(p, {}).keys() for p, names in own.items())
                if covered and (blocks := _tuned(setup.model, changes, changes, own)) is not None:
                    return Variant(setup, self.diagram, changes, blocks)
            for path, names in new.items():  # what has changed once is likely to change again
                self._tunable[path].update(names)
            latest = self._compile(changes)
            self._compiled[1:] = [*self._compiled[1:], latest][-_MOST_KEPT:]
        return Variant(latest.setup, self.diagram, changes, {})

    @seldom_collecting()
    def _compile(self, changes: Changes) -> _Compiled:
        options = self.options
        model = Model(
            self.diagram.with_params(_addressed(changes)) if changes else self.diagram,
            {path: frozenset(names) for path, names in self._tunable.items()},
            options.record,
            adaptive=options.adaptive,
            plain_python=self.plain_python,
            free_steps=options.dt is None,
            vetoes=self._vetoes,
        )
        return _Compiled(Setup(model, options), changes)


def _tuned(
    model: Model,
    changes: Changes,
    new: Mapping[str, Collection[str]],
    compiled_in: Changes | None = None,
) -> dict[str, Tuned] | None:
    """The changed blocks, or None if the model does not fit one of them."""
    blocks = {}
    for path, own in changes.items():
        if compiled_in and fingerprint(own) == fingerprint(compiled_in.get(path)):
            continue
        template: Template | None = model.templates.get(path)
        if template is None or not set(template.tuning.tunable).issuperset(new[path]):
            return None
        block = rebuilt(path, template.block, own)
        values = template.values_for(block)
        if values is None:
            return None
        blocks[path] = Tuned(block, values)
    return blocks
