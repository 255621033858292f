"""Running batches of cases, in this process or on a worker that has been sent the diagram."""

from __future__ import annotations

import functools
import pickle
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from holdloop.diagrams.diagram import Diagram
from holdloop.errors import HoldloopWarning
from holdloop.solver.results.result import Result
from holdloop.solver.simulator import Simulator


class Case(NamedTuple):
    params: dict[str, Any]
    seed: int


class Job(NamedTuple):
    """What all the cases of a sweep share."""

    diagram: Diagram
    options: dict[str, Any]  # of the Simulator
    reduce: Callable[[Result], Any] | None


class Outcome(NamedTuple):
    value: Any
    error: BaseException | None = None


class Runner:
    def __init__(self, job: Job) -> None:
        self.job, self.halt = job, threading.Event()
        self.simulator = Simulator(job.diagram, **job.options)
        self.simulator._tempo = self.simulator._tempo._replace(progress=False, halt=self.halt)

    def run(self, cases: Sequence[Case]) -> list[Outcome]:
        """If it is halted, the outcomes of those that it has finished."""
        outcomes, reduce = [], self.job.reduce
        for case in cases:
            if self.halt.is_set():
                break
            try:
                outcomes.append(Outcome(self.simulator._one_of_many(*case, reduce)))
            except KeyboardInterrupt:
                self.halt.set()
            except Exception as error:
                outcomes.append(Outcome(None, error.with_traceback(None)))
        return outcomes


_starting = threading.Lock()


@functools.lru_cache(maxsize=2)
def _runner(job: bytes) -> Runner:
    with warnings.catch_warnings(action="ignore"):  # the sender has had them
        return Runner(pickle.loads(job))


def run_sent(job: bytes, cases: bytes) -> bytes:
    """On a worker, which compiles each job once. Returns the outcomes, and what was warned of."""
    import cloudpickle

    with _starting:
        runner = _runner(job)
    with warnings.catch_warnings(record=True, action="always", category=HoldloopWarning) as caught:
        outcomes = runner.run(pickle.loads(cases))
    messages = [str(each.message) for each in caught or () if each.category is HoldloopWarning]
    return bytes(cloudpickle.dumps((outcomes, list(dict.fromkeys(messages)))))
