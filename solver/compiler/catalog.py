"""Which column of a record holds which signal."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from holdloop.diagrams.diagram import UnknownName
from holdloop.diagrams.signals import Signal
from holdloop.errors import suggest


class Port(NamedTuple):
    columns: tuple[int, ...]  # -1 for an element that was not recorded
    held: bool  # it changes at instants alone
    unit: str | tuple[str, ...]  # of all elements, or of each

    def trace(self, stem: str, index: int) -> Trace:
        name = f"{stem}[{index}]" if len(self.columns) > 1 else stem
        unit = self.unit if isinstance(self.unit, str) else "".join(self.unit[index : index + 1])
        return Trace(name, self.columns[index], self.held, unit)


class Panel(NamedTuple):
    """What a scope shows."""

    display: str
    label: str
    signals: tuple[str, ...]


class Trace(NamedTuple):
    """One element of a signal."""

    name: str
    column: int
    held: bool
    unit: str


class Catalog(NamedTuple):
    ports: dict[str, dict[str, Port | None]]  # by block and port; None if not recorded
    panels: dict[str, Panel]
    time_unit: str

    def signals(self) -> Iterator[str]:
        """The recorded signals, each by its shortest name."""
        for block, ports in self.ports.items():
            for name, port in ports.items():
                signal = f"{block}.{name}" if len(ports) > 1 else block
                if port is not None and -1 not in port.columns:
                    yield signal
                elif port is not None:
                    yield from (f"{signal}[{i}]" for i, c in enumerate(port.columns) if c >= 0)

    def traces(self, text: str) -> list[Trace]:
        """The elements of a signal, or of all the inputs of a scope."""
        if text in self.panels:
            return [trace for signal in self.panels[text].signals for trace in self.traces(signal)]
        signal = Signal.parse(text)
        ports = self.ports.get(signal.block, {})
        port = ports.get(signal.port or next(iter(ports), ""))
        indices = signal.elements(len(port.columns)) if port else ()
        if port is None or any(port.columns[i] < 0 for i in indices):
            raise UnknownName(
                f"The signal {text!r} was not recorded. {suggest(text, self.signals())} "
                "The option `record` names the signals to keep."
            )
        stem = str(Signal(signal.block, signal.port))
        return [port.trace(stem, index) for index in indices]
