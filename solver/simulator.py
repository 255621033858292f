"""Running a diagram."""

from __future__ import annotations

import contextlib
import copy
import math
import os
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from holdloop.blocks.block import Block
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.settings import checked
from holdloop.diagrams.subsystem import as_diagram
from holdloop.errors import DiagramError, SimulationError, warn
from holdloop.solver.analysis.rest import Rest
from holdloop.solver.analysis.steady import OperatingPoint
from holdloop.solver.compiler.model.compiled import seldom_collecting
from holdloop.solver.native.loop.slots import ROUNDING
from holdloop.solver.results.options import Options
from holdloop.solver.results.result import Result
from holdloop.solver.results.snapshot import Snapshot
from holdloop.solver.results.storage.streaming import Sink, streamed
from holdloop.solver.running.callbacks import Mistraced
from holdloop.solver.running.pacing import Tempo
from holdloop.solver.running.resuming import resume, take_snapshot
from holdloop.solver.running.rewinding import Rewinding
from holdloop.solver.running.run import Run
from holdloop.solver.running.variants import Variant, Variants

Initial = Literal["steady"] | OperatingPoint | Mapping[str, ArrayLike] | None
Tolerance = float | Literal["auto"] | Mapping[str, ArrayLike] | None


def simulate(
    diagram: Diagram | Block,
    t_end: float | None = None,
    *,
    solver: str | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    atol: Tolerance = None,
    t_eval: ArrayLike | None = None,
    record: Sequence[str] | None = None,
    seed: int | None = None,
    initial: Initial = None,
    params: Mapping[str, Any] | None = None,
    compile: bool = True,
    pace: float | None = None,
    progress: bool = True,
) -> Result:
    """Run a diagram from t = 0 to `t_end`.

    An option that is not given comes from `diagram.settings`, and then from its default.

    Args:
        solver: "auto" (the default) moves between "rk45" and "stiff". "rk23" also chooses its
            steps; "euler", "heun" and "rk4" take fixed ones.
        dt: The fixed step; for the other solvers, the longest step.
        rtol: The error allowed in a step, as a part of each state; 1e-6 by default.
        atol: The error allowed beside that. "auto" (the default) finds each state's scale during
            the run. A number holds for all states; a dict gives some by "block" or "block.state".
        t_eval: The times to record. By default: every step, and both sides of each jump.
        record: The signals to record. By default: all top-level outputs, and what scopes show.
        seed: Of all noise; 0 by default.
        initial: Where to start, in place of the blocks' own initial values: "steady", a point from
            `steady_state`, or a dict of states by block.
        params: Parameters to change for this run, by "block.name".
        compile: False runs every block as plain Python, for a debugger.
        pace: Simulated time per second of the wall clock. By default it runs at full speed.
        progress: Whether a long run shows a bar. It never does unless on a terminal.

    Example:
        >>> from holdloop import blocks
        >>> d = Diagram()
        >>> _ = d.add("two", blocks.Constant(2))
        >>> _ = d.add("sum", blocks.Integrator(), "two")
        >>> simulate(d, 3, t_eval=[1, 3])["sum"].round(9)
        array([2., 6.])
    """
    return Simulator(
        diagram,
        t_end=t_end,
        solver=solver,
        dt=dt,
        rtol=rtol,
        atol=atol,
        t_eval=t_eval,
        record=record,
        seed=seed,
        initial=initial,
        params=params,
        compile=compile,
        pace=pace,
        progress=progress,
    ).run()


class Simulator:
    """A diagram, compiled once, to run many times or to drive from your own loop.

    It takes the options of `simulate`. A parameter named in `tunable` can change without
    recompiling; any other can change too, at that price. Threads may share `run`.

    Example:
        >>> from holdloop import blocks
        >>> d = Diagram()
        >>> _ = d.add("u", blocks.Inport())
        >>> _ = d.add("sum", blocks.Integrator(), "u")
        >>> simulator = Simulator(d)
        >>> for k in range(4):
        ...     stretch = simulator.advance(k + 1, inputs={"u": k})
        >>> print(stretch["sum"][-1].round(9))
        6.0
    """

    def __init__(
        self,
        diagram: Diagram | Block,
        *,
        tunable: Iterable[str] = (),
        t_end: float | None = None,
        solver: str | None = None,
        dt: float | None = None,
        rtol: float | None = None,
        atol: Tolerance = None,
        t_eval: ArrayLike | None = None,
        record: Sequence[str] | None = None,
        seed: int | None = None,
        initial: Initial = None,
        params: Mapping[str, Any] | None = None,
        compile: bool = True,
        pace: float | None = None,
        progress: bool = True,
    ) -> None:
        if isinstance(initial, OperatingPoint):
            diagram, initial = Rest(diagram, initial).diagram(), None
        with seldom_collecting():
            own = as_diagram(diagram).with_params(params or {})
        given: dict[str, Any] = {"t_end": t_end, "solver": solver, "dt": dt, "initial": initial}
        given |= {"rtol": rtol, "atol": atol, "t_eval": t_eval, "record": record, "seed": seed}
        self._options = Options.of(own.settings, given)
        if pace is not None and not 0 < pace < math.inf:
            raise DiagramError(f"The option 'pace' must be above zero, but it is {pace!r}.")
        self._tempo = Tempo(pace, progress)
        tunable = [tunable] if isinstance(tunable, str) else tunable
        self._variants = Variants(own, self._options, tunable, plain_python=not compile)
        self._current: list[Run] = []  # the run that `advance` drives, once there is one
        self._rewinding = Rewinding()
        weakref.finalize(self, _end, self._current)

    @property
    def time(self) -> float:
        """How far `advance` has come."""
        return float(self._current[0].step.t) if self._current else 0.0

    def run(
        self,
        t_end: float | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        seed: int | None = None,
    ) -> Result:
        """A whole run, from the beginning. `params` and `seed` hold for this run alone."""
        t_end = self._end_time(t_end)
        return self._whole_run(self._variants.up_to_date(params), t_end, seed)

    def stream(
        self,
        path: str | os.PathLike[str],
        t_end: float | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        seed: int | None = None,
    ) -> Result:
        """Like `run`, but the record goes to a file, at constant memory. Returns its last row.

        A .csv or .tsv file is what `Result.to_csv` writes, and a .npz file what `Result.save` does.
        """
        t_end = self._end_time(t_end)
        with contextlib.closing(self._new_run(self._variants.up_to_date(params), seed)) as run:
            return streamed(path, lambda sink: self._advanced(run, t_end, True, sink))

    def advance(
        self,
        t: float,
        *,
        inputs: Mapping[str, ArrayLike] | None = None,
        params: Mapping[str, Any] | None = None,
        final: bool = False,
    ) -> Result:
        """Go on to the time `t`, and return that stretch.

        `inputs` (values of top-level Inports) and `params` hold from the start of the stretch on.
        The instant `t` stays open, so its hits sample what the next call sets; with `final` they
        are taken now.
        """
        run = self._ongoing()
        if not run.step.t * (1 - ROUNDING) <= t < math.inf:
            raise DiagramError(f"Cannot advance to t = {t!r}: the run is at t = {run.step.t!r}.")
        if run.model.sharing.is_stale(at_start=False):
            run = self._resumed(self._variants.up_to_date(run.variant.params), take_snapshot(run))
        if params:
            variant = self._variants.changed(run.variant, params)
            if variant.setup is not run.setup:
                variant = self._variants.up_to_date(variant.params)
            if variant.setup is run.setup:
                run.retune(variant)
            else:
                run = self._resumed(variant, take_snapshot(run))
        if inputs:
            run.set_inputs(inputs)
        return self._advanced(run, float(t), final)

    def reset(self, *, params: Mapping[str, Any] | None = None, seed: int | None = None) -> None:
        """Let `advance` start from the beginning."""
        run = self._new_run(self._variants.up_to_date(params), seed)
        _end(self._current)
        self._current.append(run)

    def snapshot(self) -> Snapshot:
        """The state that `advance` has reached. Workspaces are not part of it."""
        return take_snapshot(self._ongoing())

    def restore(self, snapshot: Snapshot) -> None:
        """Let `advance` go on from a snapshot, with its seed, parameters and inputs."""
        self._resumed(self._variants.up_to_date(snapshot.params), snapshot)

    def close(self) -> None:
        """End the run that `advance` drives, and close its blocks' workspaces."""
        _end(self._current)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _is_compiled(self) -> bool:
        return not self._variants.original.setup.model.fallbacks

    def _end_time(self, given: float | None) -> float:
        times = self._options.t_eval
        last = float(times[-1]) if times is not None and times.size else None
        t_end = self._options.t_end if given is None else checked("t_end", given)
        t_end = last if t_end is None else t_end
        if t_end is None:
            raise DiagramError("Say how long to run: give `t_end`, here or in `diagram.settings`.")
        if last is not None and last > t_end * (1 + ROUNDING):
            raise DiagramError(f"The option 't_eval' goes on to {last:g}, past t_end = {t_end:g}.")
        return float(t_end)

    def _new_run(self, variant: Variant, seed: int | None) -> Run:
        seed = self._options.seed if seed is None else checked("seed", seed)
        return Run(variant, seed, self._tempo, _find_rest)

    def _advanced(self, run: Run, t: float, closing: bool, sink: Sink | None = None) -> Result:
        try:
            return run.advance(t, closing, sink)
        except Mistraced as error:
            self._variants.veto(error.vetoes)
            raise

    def _whole_run(self, variant: Variant, t_end: float, seed: int | None) -> Result:
        run = self._new_run(variant, seed)
        try:
            result = self._advanced(run, t_end, True)
        except Mistraced as error:
            if run.has_acted:
                raise
            warn(f"{error.finding} The run starts again, with that method as plain Python.")
        else:
            run.setup.rows_last_time = len(result._rows)
            return result
        finally:
            run.close()
        return self._whole_run(self._variants.up_to_date(variant.params), t_end, seed)

    def _one_of_many(
        self,
        params: Mapping[str, Any],
        seed: int | None = None,
        reduce: Callable[[Result], Any] | None = None,
    ) -> Any:
        """A run of a sweep or a search. It leaves the blocks' objects as it found them."""
        variant = self._variants.up_to_date(params)
        is_plain = variant.setup.model.sharing.plain
        with self._rewinding.undoing(variant) if is_plain else contextlib.nullcontext():
            result = self._whole_run(variant, self._end_time(None), seed)
            return reduce(result) if reduce else result

    def _for_trial(self) -> Simulator:
        """For a block that holds a simulator, whose trial call must not advance that."""
        twin = copy.copy(self)
        twin._current = []
        return twin

    def _resumed(self, variant: Variant, snapshot: Snapshot) -> Run:
        run = self._new_run(variant, snapshot.seed)
        resume(run, snapshot)
        _end(self._current)
        self._current.append(run)
        return run

    def _ongoing(self) -> Run:
        if not self._current:
            self.reset()
        run = self._current[0]
        if run.failed or run.stopped_by:
            cause = "failed" if run.failed else f"was stopped by block {run.stopped_by!r}"
            raise SimulationError(
                f"The run {cause} at t = {run.step.t:.9g}. Use `reset` or `restore`.", run.step.t
            )
        return run


def _find_rest(diagram: Diagram, params: Mapping[str, Any]) -> Mapping[str, Any]:
    return Rest(diagram, params=params).initial()


def _end(runs: list[Run]) -> None:
    while runs:
        runs.pop().close()
