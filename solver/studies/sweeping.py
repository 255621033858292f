"""Running a diagram for many parameter values and seeds."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import itertools
import math
import os
import pickle
import queue
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from holdloop.blocks.block import Block
from holdloop.diagrams.addresses import owners
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.settings import checked
from holdloop.diagrams.subsystem import as_diagram
from holdloop.errors import DiagramError, warn
from holdloop.solver.results.result import Result
from holdloop.solver.studies.batches import Case, Job, Outcome, Runner, run_sent
from holdloop.solver.studies.ensemble import Ensemble

MOST_CASES = 10**7
_MOST_IN_BATCH = 100
# Blocks that run as plain Python need processes to use more cores, which take a while to start.
_SECONDS_WORTH_PROCESSES = 5.0


def sweep(
    diagram: Diagram | Block,
    t_end: float | None = None,
    *,
    params: Mapping[str, Iterable[Any]] | None = None,
    seeds: Iterable[int] | None = None,
    cases: Iterable[Mapping[str, Any]] | None = None,
    reduce: Callable[[Result], Any] | None = None,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> Ensemble:
    """Run a diagram for every combination of cases, values and seeds; the last varies fastest.

    Each member equals the single run with its values. One that fails loses no other, and Ctrl-C
    keeps those that are finished.

    Args:
        params: The values to try, by "block.name".
        seeds: By default, the one of a single run.
        cases: Sets of parameter values that go together. Each may have its own "seed".
        reduce: A function of a Result, whose value is kept in its place.
        executor: A `concurrent.futures` executor or a Dask client. By default, all cores here.
        options: Those of `simulate`.

    Example:
        >>> from holdloop.blocks import Constant
        >>> sweep(Constant(0), 1, params={"value": [1, 2, 6]}, reduce=lambda r: r["y"][-1]).mean()
        np.float64(3.0)
    """
    diagram = as_diagram(diagram).copy()
    seed = options.pop("seed", None)
    listed = _cases(
        cases, params or {}, seeds, diagram.settings.get("seed", 0) if seed is None else seed
    )
    tunable = [*dict.fromkeys(address for case in listed for address in case.params)]
    for together in {tuple(case.params) for case in listed}:
        owners(diagram, together)  # two names for one parameter are the sweep's fault
    runner = Runner(Job(diagram, options | {"t_end": t_end, "tunable": tunable}, reduce))
    runner.simulator._end_time(None)  # a missing end is the sweep's fault, and no member's

    outcomes: list[Outcome | None] = [None] * len(listed)
    with _progress_bar(len(listed), progress) as count:

        def keep(start: int, found: Sequence[Outcome]) -> None:
            outcomes[start : start + len(found)] = found
            count(len(found))

        with contextlib.suppress(KeyboardInterrupt):
            _spread(runner, listed, executor, keep)
    ensemble = Ensemble(listed, outcomes, reduced=reduce is not None)
    if left := outcomes.count(None):
        warn(f"The sweep was interrupted: {left} of its {len(listed)} members are None.")
    if failures := ensemble.failures:
        first = failures[0]
        warn(
            f"{len(failures)} of the sweep's {len(listed)} members failed and are None; see "
            f"`failures`. The first, with {first.params} and the seed {first.seed}: {first.error}"
        )
    return ensemble


def _cases(
    cases: Iterable[Mapping[str, Any]] | None,
    params: Mapping[str, Iterable[Any]],
    seeds: Iterable[int] | None,
    seed: int,
) -> list[Case]:
    axes = [_listed("cases", [{}] if cases is None else cases)]
    axes += [[{name: value} for value in _listed(name, values)] for name, values in params.items()]
    if seeds is not None:
        axes.append([{"seed": each} for each in _listed("seeds", seeds)])
    if (count := math.prod(map(len, axes))) > MOST_CASES:
        raise DiagramError(f"The sweep has {count:,} members. The limit is {MOST_CASES:,}.")
    listed = []
    for parts in itertools.product(*axes):
        if not isinstance(parts[0], Mapping):
            raise DiagramError(f"Each of `cases` must be a dict of values, not {parts[0]!r:.60}.")
        values = {name: value for part in parts for name, value in part.items()}
        if len(values) < sum(map(len, parts)):
            raise DiagramError("A parameter or the seed is both in `cases` and swept by itself.")
        own_seed = values.pop("seed", seed)
        listed.append(Case(values, own_seed if own_seed is seed else checked("seed", own_seed)))
    return listed


def _listed(name: str, values: Any) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    listed = list(itertools.islice(values, MOST_CASES + 1)) if is_list else []
    if not listed:
        raise DiagramError(f"The sweep needs a list of values for {name!r}, not {values!r:.60}.")
    return listed


@contextlib.contextmanager
def _progress_bar(total: int, wanted: bool) -> Iterator[Callable[[int], object]]:
    if not (wanted and sys.stderr.isatty()):
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit="run", delay=1.0, leave=False) as bar:
        yield bar.update


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


Keep = Callable[[int, Sequence[Outcome]], None]


def _spread(runner: Runner, cases: list[Case], executor: Any, keep: Keep) -> None:
    if executor is not None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        _run_batches(runner, cases, 0, executor, keep)
    elif runner.simulator._is_compiled:  # the loop runs without the GIL
        # One to spare keeps the cores busy while another waits for the GIL between two runs.
        with futures.ThreadPoolExecutor(_cores() + 1) as threads:
            _run_batches(runner, cases, 0, threads, keep)
    else:
        _run_plain_python(runner, cases, keep)


def _run_plain_python(runner: Runner, cases: list[Case], keep: Keep) -> None:
    began = time.perf_counter()
    for done, case in enumerate(cases):
        left = (time.perf_counter() - began) / max(done, 1) * (len(cases) - done)
        if left > _SECONDS_WORTH_PROCESSES and done < len(cases) - 1 and _can_send(runner.job):
            import loky

            processes = loky.ProcessPoolExecutor(_cores(), env={"OPENBLAS_NUM_THREADS": "1"})
            try:
                _run_batches(runner, cases, done, processes, keep)
            finally:
                processes.shutdown(kill_workers=True)
            return
        keep(done, runner.run([case]))


def _can_send(job: Job) -> bool:
    try:
        return _cores() > 1 and bool(_packed(job))
    except DiagramError:
        return False


def _packed(value: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise DiagramError(f"The sweep cannot be sent to other processes: {error}.") from error


def _run_batches(runner: Runner, cases: list[Case], first: int, executor: Any, keep: Keep) -> None:
    size = min(max((len(cases) - first) // (16 * _cores()), 1), _MOST_IN_BATCH)
    is_local = isinstance(executor, futures.ThreadPoolExecutor)
    job = b"" if is_local else _packed(runner.job)
    pending: dict[futures.Future[Any], int] = {}
    finished: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()
    warned: set[str] = set()

    def collect(future: futures.Future[Any]) -> None:
        start = pending[future]
        try:
            found, messages = (future.result(), []) if is_local else pickle.loads(future.result())
        except Exception as error:  # the worker is lost, or its answer cannot be read
            found, messages = [Outcome(None, error)] * len(cases[start : start + size]), []
        keep(start, found)
        del pending[future]
        for message in set(messages) - warned:
            warned.add(message)
            warn(message)

    try:
        for start in range(first, len(cases), size):
            batch = cases[start : start + size]
            task = (runner.run, batch) if is_local else (run_sent, job, _packed(batch))
            pending[future := executor.submit(*task)] = start
            future.add_done_callback(finished.put)
        while pending:
            with contextlib.suppress(queue.Empty):  # not all systems let Ctrl-C end a wait
                collect(finished.get(timeout=0.1))
    finally:
        runner.halt.set()
        for future in [future for future in pending if not future.cancel()]:
            if is_local or future.done():
                collect(future)
