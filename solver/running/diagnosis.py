"""Saying what happened in a run, in terms of the user's blocks."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.errors import DiagramError, SimulationError, sentence, suggest, warn
from holdloop.solver.compiler.expressions.graph import Node, evaluate, in_order
from holdloop.solver.compiler.model.loops import Loop
from holdloop.solver.compiler.tracing.calling import ContractError
from holdloop.solver.native.loop.slots import FAULT, GUARD, LEVEL, MODE, NOT_ISOLATED, PENDING
from holdloop.solver.native.loop.state import BLOWN_UP, Status
from holdloop.solver.results.result import Event, Result
from holdloop.solver.running.callbacks import Mistraced, UnknownWidths

if TYPE_CHECKING:
    from holdloop.solver.running.run import Run

_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)


def unknown_input(name: str, known: Sequence[str]) -> DiagramError:
    return DiagramError(f"There is no top-level Inport {name!r}. {suggest(name, known)}")


def events_of(run: Run, rows: Array) -> list[Event]:
    times, numbers = rows.T.tolist()
    causes = {number: _causes(run, int(number)) for number in set(numbers)}
    events = {  # a reset comes after the switches, and so wins over them
        (time, path): (time, path, kind)
        for time, number in zip(times, numbers, strict=True)
        for path, kind in causes[number]
    }
    return list(map(Event._make, events.values()))


def _causes(run: Run, number: int) -> list[tuple[str, str]]:
    watch = run.model.assembly.watches[number if number >= 0 else -1 - number]
    kind = "slide" if number < 0 else "reset" if watch.kind == GUARD else "switch"
    return [(path, kind) for path in watch.owners]


def warn_of_chatter(run: Run) -> None:
    run.state.events.has_new_chatter = False
    parts, chattered = run.model.flat.parts, run.array("events.chattered")
    for k in np.flatnonzero(chattered == 1):
        owners = run.model.assembly.watches[k].owners
        told = {
            p for j in np.flatnonzero(chattered == 2) for p in run.model.assembly.watches[j].owners
        }
        chattered[k] = 2
        if not any(path in told or (path in parts and parts[path].block.slides) for path in owners):
            warn(
                f"A switch in {_titles(run, owners)} chatters ever faster, and cannot slide. It "
                "gets a hysteresis as small as the tolerance, which may make the run slow. "
                f"{_remedy_for_chatter(run, owners)}"
            )


def _remedy_for_chatter(run: Run, paths: Sequence[str]) -> str:
    part = run.model.flat.parts.get(paths[0]) if paths else None
    hold = "Put a ZeroOrderHold before its input, so that it switches at a finite rate."
    smooth = "make that switch smooth, as tanh(x / width) does for sign(x)."
    if part is None or not run.model.equations.homes[part.path].continuous:
        return hold
    return f"{hold} If its own state flips it, {smooth}" if part.wires else smooth.capitalize()


def warn_of_nan(run: Run, result: Result) -> bool:
    """NaN that a block writes out stands for a missing value. One from arithmetic is a fault."""
    rows = result._rows
    if not len(rows) or (largest := rows.max()) == largest:
        return False
    for trace in (t for name in result.signals for t in run.model.catalog.traces(name)):
        missing = np.isnan(rows[:, trace.column])
        if missing.any() and not _may_be_missing(run, run.model.assembly.columns[trace.column - 1]):
            time = rows[missing.argmax(), 0]
            warn(f"The signal {trace.name!r} is NaN, first at t = {time:.9g}.")
            return True
    return False


def _may_be_missing(run: Run, value: Node) -> bool:
    stores = run.model.assembly.functions["instant"].stores
    held = {slot for slots in run.model.layout.named.values() for slot in slots}
    inputs = {
        s for name in run.model.flat.inports for s in range(run.memory.size)[run.input_slots(name)]
    }
    seen: set[Node] = set()
    roots = [value]
    while roots:
        nodes = in_order(roots, seen)
        seen.update(nodes)
        for node in nodes:
            table = (
                node.data.array if node.op == "lookup" else node.data if node.op == "const" else 0.0
            )
            if np.isnan(table).any() or (node.op == "slot" and node.data in inputs):
                return True
        roots = [
            stores[n.data] for n in nodes if n.op == "slot" and n.data in held and n.data in stores
        ]
        roots = [root for root in roots if root not in seen]
    return False


def values_of(run: Run, roots: Sequence[Node], t: float, x: Array) -> list[float]:
    """Worked out in Python. A call gives what it gave last."""
    memory, sites = run.memory, run.model.assembly.sites.known

    def leaf(node: Node) -> float:
        source = {"state": x, "slot": memory}.get(node.op)
        return float(source[node.data]) if source is not None else t if node.op == "time" else 0.0

    def call(node: Node, _: list[float]) -> list[float]:
        start = sites[node].results if node in sites else memory.size
        return [*memory[start : start + node.data.size].tolist(), *[0.0] * node.data.size]

    values = evaluate(roots, leaf, call)
    return [values[root] for root in roots]


def explain(run: Run, status: Status) -> BaseException:
    state, assembly, fault = run.state, run.model.assembly, int(run.memory[FAULT])
    if status == Status.ABORTED or (status == Status.UNDEFINED and fault < 0):
        return _raised_by_block(run)
    if status == Status.UNDEFINED and fault > 0:
        return _unsolved(run, assembly.loops.found[fault - 1])
    if status == Status.UNDEFINED:
        return _not_finite(run)
    if status == Status.HISTORY_LOST:
        path = assembly.lines[state.history.lost_line].path
        return _error(
            run,
            f"the delay of {_titles(run, [path])} now reaches back further than its history was "
            "kept. Use a VariableDelay, whose `longest` says how much to keep.",
            path,
        )
    if status == Status.ZENO:
        watch = state.events.zeno_watch
        paths = assembly.watches[watch].owners if watch >= 0 else ()
        return _error(
            run,
            f"the resets of {_titles(run, paths)} come ever faster, without end (Zeno behaviour). "
            "Give the model a state of rest, which it enters once the motion is small.",
            *paths[:1],
        )
    return _too_slow(run, status)


def _error(run: Run, message: str, path: str | None = None) -> SimulationError:
    return SimulationError(f"At t = {run.step.t:.9g}, {message}", run.step.t, path)


def _titles(run: Run, paths: Sequence[str]) -> str:
    parts = run.model.flat.parts
    titles = [parts[path].title if path in parts else f"subsystem {path!r}" for path in paths[:5]]
    return " and ".join(titles) or "the diagram"


def _raised_by_block(run: Run) -> BaseException:
    failure = run.callbacks.failure if run.callbacks else None
    if failure is None:  # a second one came while the first was being kept
        return KeyboardInterrupt()
    path, method, cause = failure
    if not isinstance(cause, Exception) or isinstance(cause, Mistraced | UnknownWidths):
        return cause
    title = _titles(run, [path])
    if isinstance(cause, SimulationError):  # the block's own words
        message = f"in {title}, {sentence(cause)}"
    elif isinstance(cause, ContractError):
        message = f"`{method}` of {title} {cause}"
    else:
        message = f"`{method}` of {title} raised {type(cause).__name__}: {cause}"
    error = _error(run, message, path)
    error.__cause__ = cause
    return error


def _unsolved(run: Run, loop: Loop) -> SimulationError:
    remedy = "Check its signs and gains, or break it with a lag or a UnitDelay."
    if run.memory[FAULT] % 1 == NOT_ISOLATED:
        found = "has no unique solution: a whole range of values meets it"
        remedy = (
            "A wire has no memory. To hold a value, such as a peak, put a UnitDelay in the loop."
        )
    elif loop.linear:
        found = "has no unique solution"
    else:
        found = "has no solution that Newton's method finds"
    message = f"the algebraic loop {run.model.assembly.cycle_of(loop)} {found}. {remedy}"
    return _error(run, message, loop.cycle[0].data[0])


def _owner_of_state(run: Run, index: int) -> str:
    homes = run.model.equations.homes
    return next(path for path, home in homes.items() if home.continuous and index in home.state)


def _too_slow(run: Run, status: Status) -> SimulationError:
    state, watches = run.state, run.model.assembly.watches
    changed_at = run.array("events.changed_at")[: state.model.switch_count]
    busy = np.flatnonzero(changed_at > (state.control.work_since + run.step.t) / 2)
    paths = [path for k in busy for path in watches[k].owners]
    if status == Status.STALLED and paths:
        message = f"{_titles(run, sorted(set(paths)))} switches too often for the run ever to end."
        return _error(run, f"{message} {_remedy_for_chatter(run, sorted(paths))}", min(paths))
    if not run.x.size:
        return _error(run, "the step size collapsed: a signal changes too fast to be followed.")
    path, value = _owner_of_state(run, run.step.worst), run.x[run.step.worst]
    h, can_be_stiff = state.control.h, state.stiffness.is_automatic or run.step.is_stiff
    stiff = "" if can_be_stiff else ' be stiff (use solver="auto"),'
    return _error(
        run,
        f"the step size collapsed, to {h:.3g}, because of {_titles(run, [path])}, where a "
        f"state is {value:.6g}. It may blow up here,{stiff} or have a switch that is hidden from "
        "the solver.",
        path,
    )


def _not_finite(run: Run) -> SimulationError:
    """Find a state that is or becomes not finite, and follow the cause upstream."""
    t, x = run.step.t, run.x
    homes = run.model.equations.homes
    spoilt = [
        path
        for path, home in homes.items()
        if not np.isfinite((x if home.continuous else run.memory)[list(home.state)]).all()
    ]
    if not spoilt and x.size:
        t, x, rates = _first_undefined(run)
        worst = np.argmax(np.where(np.isfinite(rates), np.abs(x) / (1 + np.abs(x)), 2.0))
        spoilt = [_owner_of_state(run, int(worst))]
    if not spoilt:
        return _error(run, "a value is undefined.")
    origin, value = _upstream(run, spoilt[0], t, x)
    if origin == spoilt[0]:
        message = f"the state of {_titles(run, spoilt[:1])} stops being finite."
        if np.abs(x).max(initial=0.0) > BLOWN_UP:
            message += " It has blown up" + (
                "." if run.setup.options.adaptive else "; a shorter `dt` may help."
            )
        return _error(run, message, origin)
    return _error(
        run,
        f"{_titles(run, [origin])} puts out {value}, which reaches the state of "
        f"{_titles(run, spoilt[:1])}.".replace(" nan,", " NaN,"),
        origin,
    )


def _first_undefined(run: Run) -> tuple[float, Array, Array]:
    """A point just ahead where a derivative is not finite, and the derivatives there."""
    now, derivative = run.step.t, _FUNCTION(run.model.code.addresses["derivative"])
    for watch in run.model.assembly.watches:
        if watch.kind <= LEVEL:
            run.memory[watch.slot + MODE] = math.nan
    slope = rates = np.zeros(run.x.size)
    for step in (0.0, *np.logspace(-16, -4, 13) * max(now, 1e-9 * run.step.t_end)):
        t, x, rates = now + step, run.x + step * slope, np.zeros(run.x.size)
        with np.errstate(all="ignore"):
            derivative(t, x.ctypes.data, rates.ctypes.data, run.memory.ctypes.data)
        if not np.isfinite(rates).all() or run.memory[PENDING]:
            break
        slope = slope if step else rates
    return t, x, rates


def _upstream(run: Run, path: str, t: float, x: Array) -> tuple[str, float]:
    """The block whose inputs are finite while its output is not, and that output."""
    equations, visited, value = run.model.equations, {path}, math.nan
    while True:
        for wire in run.model.flat.parts[path].wires.values():
            values = values_of(run, run.model.assembly.flow(equations.wire(wire)), t, x)
            bad = [each for each in values if not math.isfinite(each)]
            if bad and wire.path not in visited:
                path, value = wire.path, bad[0]
                visited.add(path)
                break
        else:
            return path, value
