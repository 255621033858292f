"""Writing a run to a file while it goes on."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator

from holdloop.diagrams.files import real_path, replacing
from holdloop.errors import DiagramError
from holdloop.solver.results.result import Result
from holdloop.solver.results.storage import archives
from holdloop.solver.results.storage.exports import CsvWriter
from holdloop.solver.results.storage.saving import ResultWriter

#: Takes the rows and events that a run no longer needs.
Sink = Callable[[Result], None]


def streamed(path: str | os.PathLike[str], run: Callable[[Sink], Result]) -> Result:
    """The run's last row. One that fails or is interrupted leaves a whole file of what it had."""
    suffix = real_path(path).suffix.lower()
    if suffix not in (".csv", ".tsv", ".npz"):
        raise DiagramError(f"Cannot stream to {path}: its name must end in .csv, .tsv or .npz.")
    failure: BaseException | None = None
    with replacing(path) as file, contextlib.ExitStack() as stack:
        writer = (
            ResultWriter(stack.enter_context(archives.Writer(file)), path)
            if suffix == ".npz"
            else CsvWriter(file, path)
        )
        try:
            last = run(writer.add)
        except BaseException as error:
            if isinstance(error, OSError) or getattr(error, "result", None) is None:
                raise
            failure, last = error, error.result  # type: ignore[attr-defined]
        writer.finish(last)
    if failure is not None:
        raise failure
    if isinstance(writer, ResultWriter):
        writer.warn_of_loss(path)
    return Result(last._rows[-1:].copy(), last._catalog, [], last.stats, last._origin)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C waits for the stretch that is being written, which would else leave a hole."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if usual is None else usual)
    if caught:
        signal.raise_signal(signal.SIGINT)
