"""A compiled diagram. It never changes during a run, so many runs and threads can share it."""

from __future__ import annotations

import contextlib
import gc
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.flatten import Flat, Wire
from holdloop.errors import DiagramError, warn
from holdloop.solver.compiler.catalog import Catalog, Panel, Port
from holdloop.solver.compiler.expressions.calculus import dependence, jacobian
from holdloop.solver.compiler.expressions.graph import AFFINE, STEADY, Node, in_order
from holdloop.solver.compiler.expressions.lowering import Function
from holdloop.solver.compiler.expressions.machine import MachineCode
from holdloop.solver.compiler.model.assembly import Assembly
from holdloop.solver.compiler.model.calls import PythonCall
from holdloop.solver.compiler.model.equations import Equations
from holdloop.solver.compiler.model.parts import add_part
from holdloop.solver.compiler.model.roots import straightened
from holdloop.solver.compiler.model.sharing import Sharing, Vetoes, merged
from holdloop.solver.compiler.model.sparsity import Pattern, pattern
from holdloop.solver.compiler.model.widths import Widths
from holdloop.solver.compiler.tracing.method import needs_sample_time

# Past this multiple of the model, as for dense matrix equations, compiling it would take minutes.
_MOST_JACOBIAN_GROWTH = 40
# Up to this many, the loop differences plain Python itself, as it knows the states' sizes.
_FEW_STATES = 50
_MOST_LEFT_YOUNG = 50_000
_collecting = threading.RLock()


class Jacobian(NamedTuple):
    """What the stiff method needs."""

    code: MachineCode | None  # without a "jacobian", differences stand in for it
    pattern: Pattern
    widths: range  # the slots that straighten the roots in its "derivative"


@contextlib.contextmanager
def seldom_collecting() -> Iterator[None]:
    """Compiling makes many objects that live on, which the collector would scan again and again."""
    with _collecting:
        thresholds = gc.get_threshold()
        gc.set_threshold(max(thresholds[0], 2_000_000), *thresholds[1:])
        try:
            yield
        finally:
            if gc.isenabled() and gc.get_count()[0] > _MOST_LEFT_YOUNG:
                gc.collect(1)  # once, where the collector would scan them in each young generation
            gc.set_threshold(*thresholds)


def write_equations(
    flat: Flat,
    tunable: Mapping[str, Collection[str]],
    *,
    vetoes: Vetoes | None = None,
    plain_python: bool = False,
    noiseless: bool = False,
) -> Equations:
    with np.errstate(all="ignore"):  # blocks are tried on made-up numbers
        widths = Widths(flat, tunable, vetoes or {})
        sharing = Sharing(flat, widths.templates)
        if more := sharing.vetoes():
            widths = Widths(flat, tunable, merged(vetoes or {}, more))
            sharing = Sharing(flat, widths.templates)
        equations = Equations(widths, sharing, plain_python=plain_python, noiseless=noiseless)
        for part in flat.parts.values():
            add_part(equations, part)
    return equations


class Model:
    """`tunable` has parameter names by block path. `record` is None for all top-level outputs.

    With `free_steps`, nothing bounds the length of a step.
    """

    def __init__(
        self,
        diagram: Diagram,
        tunable: Mapping[str, Collection[str]],
        record: Sequence[str] | None,
        *,
        adaptive: bool,
        plain_python: bool,
        free_steps: bool = False,
        vetoes: Vetoes | None = None,
    ) -> None:
        self.flat = flat = Flat(diagram)
        tunable = {**tunable, **dict.fromkeys(flat.inports, ("value",))}
        self.equations = equations = write_equations(
            flat, tunable, vetoes=vetoes, plain_python=plain_python
        )
        self.sharing = equations.sharing
        self.blocks = {path: part.block for path, part in flat.parts.items()}
        self.templates, self.layout = equations.widths.templates, equations.layout
        if free_steps:
            self._refuse_latches()
        self.fallbacks = self._fallbacks()

        panels = self._panels(record)
        wires = self._recorded_wires(record, panels)
        recorded = list(dict.fromkeys(node for wire in wires for node in equations.wire(wire)))
        self.assembly = Assembly(flat, equations, recorded, adaptive=adaptive)
        self.catalog = self._catalog(wires, recorded, panels)
        self.code = MachineCode(self.assembly.functions, self.assembly.sites)
        self._jacobian: Jacobian | None = None
        self._lock = threading.Lock()

    @property
    def size(self) -> int:
        """A rough measure of the work in one step."""
        return len(self.equations.graph) + len(self.layout.initial)

    def jacobian(self) -> Jacobian:
        """Made when first needed. It may add slots to the layout."""
        with self._lock:
            if self._jacobian is None:
                self._jacobian = self._make_jacobian()
            return self._jacobian

    def _make_jacobian(self) -> Jacobian:
        graph = self.equations.graph
        rates, arguments, widths = straightened(self.layout, self.assembly.derivatives)
        states = [graph.leaf("state", i, AFFINE) for i in range(len(rates))]
        rows, growth = dependence(rates, states)
        places, functions = pattern(rows), {}
        is_plain = any(
            isinstance(node.data, PythonCall) and node.data.trace.values is None
            for node in in_order(rates if len(rates) <= _FEW_STATES else ())
        )
        if growth <= _MOST_JACOBIAN_GROWTH and not is_plain:
            slopes = enumerate(jacobian(graph, rates, states))
            entries = {places.places[i, j]: entry for i, row in slopes for j, entry in row.items()}
            functions["jacobian"] = Function(entries)
        if widths:
            functions["derivative"] = Function(dict(enumerate(rates)))
            functions["arguments"] = Function(dict(enumerate(arguments)))
        code = MachineCode(functions, self.assembly.sites) if functions else None
        return Jacobian(code, places, widths)

    def _refuse_latches(self) -> None:
        """A long trial step would set their flags far ahead of time."""
        for path, template in self.templates.items():
            for name in template.untraced():
                if template[name].latches:
                    cause = needs_sample_time(template[name])
                    raise DiagramError(f"In {self.flat.parts[path].title}, `{name}` {cause}.")

    def _fallbacks(self) -> dict[str, str]:
        """The blocks that run as plain Python, and why."""
        found = {}
        for path, template in self.templates.items():
            part, untraced = self.flat.parts[path], template.untraced()
            if untraced:
                found[path] = "; ".join(f"`{name}`: {why}" for name, why in untraced.items())
            elif self.equations.plain_python and not part.hidden:
                found[path] = "compile=False"
            continuous = {"derivative", "guard", "delays"}
            continuous |= set() if template.holds_outputs or not part.block.outputs else {"output"}
            if continuous & untraced.keys():
                warn(
                    f"The continuous {part.title} runs as plain Python, which is slower and hides "
                    f"its switches from the solver. {found[path]}. Write it with NumPy's "
                    "functions; or, if it has switches, tell of them in `breakpoints` or a `guard`."
                )
        return found

    def _panels(self, record: Sequence[str] | None) -> dict[str, Panel]:
        return {
            part.path: Panel(
                part.block.display,
                getattr(part.block, "label", "") or part.path,
                tuple(str(wire.signal) for wire in part.wires.values()),
            )
            for part in self.flat.added
            if part.block.display and (record is None or part.path in record)
        }

    def _recorded_wires(
        self, record: Sequence[str] | None, panels: Mapping[str, Panel]
    ) -> list[Wire]:
        names = self.flat.top_level_signals() if record is None else record
        wires = [wire for path in panels for wire in self.flat.parts[path].wires.values()]
        try:
            chosen = [self.flat.wire(name) for name in names if name not in panels]
            for wire in chosen:
                self.equations.widths.elements(wire)
        except DiagramError as error:
            raise DiagramError(f"In the option 'record': {error}") from None
        return chosen + wires

    def _catalog(
        self, wires: list[Wire], recorded: list[Node], panels: dict[str, Panel]
    ) -> Catalog:
        column_of = {node: n for n, node in enumerate(self.assembly.columns, 1)}
        values = dict(zip(recorded, self.assembly.recorded, strict=True))
        ports: dict[str, dict[str, Port | None]] = {}
        for wire in wires:
            template = self.templates[wire.path]
            start, stop = template.output_starts[wire.port : wire.port + 2]
            nodes = [values.get(self.equations.signal(wire.path, i)) for i in range(start, stop)]
            units = self.flat.units_of(wire, len(nodes))
            port = Port(
                tuple(column_of[node] if node else -1 for node in nodes),
                all(node.motion == STEADY for node in nodes if node),
                units[0] if len(set(units)) == 1 else units,
            )
            names = self.flat.outputs_of(wire.signal.block)
            ports.setdefault(wire.signal.block, dict.fromkeys(names))[
                wire.signal.port or names[0]
            ] = port
        time_units = (part.block.units.get("t") for part in self.flat.added)
        return Catalog(ports, panels, next(filter(None, time_units), ""))
