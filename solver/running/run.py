"""One run of a model, which goes on stretch by stretch."""

from __future__ import annotations

import collections
import ctypes
import functools
import hashlib
import math
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array
from holdloop.errors import DiagramError, SimulationError, StopSimulation
from holdloop.solver.compiler.tracing.calling import ContractError
from holdloop.solver.compiler.tracing.template import initial_output, initial_state
from holdloop.solver.native import entries
from holdloop.solver.native.loop.control import FIRST_STEP
from holdloop.solver.native.loop.slots import CALLBACK, FAULT, ROUNDING, STATE
from holdloop.solver.native.loop.state import Status
from holdloop.solver.results import limits
from holdloop.solver.results.result import Result
from holdloop.solver.results.storage.streaming import Sink, uninterrupted
from holdloop.solver.running import diagnosis
from holdloop.solver.running.buffers import Buffers, RecordTooLarge
from holdloop.solver.running.callbacks import Callbacks
from holdloop.solver.running.fields import Structure
from holdloop.solver.running.pacing import Pacing, Tempo
from holdloop.solver.running.scales import warn_of_unresolved
from holdloop.solver.running.setup import Setup
from holdloop.solver.running.starting import FindRest, put_initial
from holdloop.solver.running.variants import Variant

# A smooth feature in time that is narrower than this part of the run may be missed.
_LONGEST_STEP_IN_TIME = 1 / 50
# A stiff step may take this many times as long as an explicit one.
_STIFF_SLOWDOWN = 100


def random_key(seed: int, path: str) -> float:
    digest = hashlib.blake2b(f"{seed}/{path}".encode(), digest_size=8).digest()
    return float(int.from_bytes(digest, "little") >> 11)


class Run:
    def __init__(self, variant: Variant, seed: int, tempo: Tempo, find_rest: FindRest) -> None:
        self.variant, self.seed, self._find_rest = variant, seed, find_rest
        self.setup: Setup = variant.setup
        self.model, setup = self.setup.model, self.setup
        self.state = Structure.from_buffer_copy(setup.state)
        self.step, self._control = self.state.step, self.state.control
        self._address = ctypes.addressof(self.state)
        self.words = setup.pack.attach(self.state)
        self.x = self.array("step.x")
        self.buffers = Buffers(self.state)
        self.stopped_by: str | None = None
        self.failed = False
        self._sink: Sink | None = None
        self._warned_of_nan = False

        self._changed: dict[str, Block] = {}
        self.blocks = collections.ChainMap(self._changed, self.model.blocks)
        self.callbacks: Callbacks | None = None
        if sites := self.model.assembly.sites.python:
            self.callbacks = Callbacks(sites, self.blocks, self.state, setup.memory)
            # Weakly, so that a run's memory is freed without the cycle collector.
            self.callbacks.review = functools.partial(setup.audit.review, weakref.proxy(self))
            self.callbacks.after_call = functools.partial(
                setup.audit.guard_shared, weakref.proxy(self)
            )
        self._use_memory(setup.memory.copy())
        self.pacing = Pacing(tempo, setup.first_budget)
        for path, slot in setup.keys.items():
            self.memory[slot] = random_key(seed, path)
        for path in setup.random_starts:
            self._start(path)
        self.retune(variant)

    @property
    def has_acted(self) -> bool:
        """Whether running it again could do something twice."""
        plain, called = self.model.sharing.plain, self.callbacks.called if self.callbacks else ()
        return any(path in plain and plain[path].has_acted() for path in called)

    def array(self, path: str) -> Any:
        return self.setup.pack.view(self.words, path)

    @property
    def has_begun(self) -> bool:
        return bool(self.state.events.instants)

    def counts(self) -> dict[str, Any]:
        state, control = self.state, self._control
        return {
            "steps": control.steps,
            "rejected_steps": control.rejected_steps,
            "stiff_steps": state.stiffness.stiff_steps,
            "evaluations": state.model.evaluations,
            "jacobians": state.radau.jacobians,
            "instants": state.events.instants,
        }

    def retune(self, variant: Variant) -> None:
        """Go on with other parameters of the same model."""
        memory, homes = self.memory, self.model.equations.homes
        for path in self._changed.keys() - variant.blocks.keys():
            del self._changed[path]
            for slots in homes[path].parameters.values():
                memory[slots.start : slots.stop] = self.setup.memory[slots.start : slots.stop]
        for path, (block, values) in variant.blocks.items():
            if self._changed.get(path) is not block:
                self._changed[path] = block
                for name, slots in homes[path].parameters.items():
                    memory[slots.start : slots.stop] = values[name]
                if self.callbacks:
                    self.callbacks.close(path)
                if homes[path].initial or not self.has_begun:
                    self._start(path)
        self.variant = variant
        if self.setup.options.initial and not self.has_begun:
            put_initial(self, self._find_rest)
        self.touch()

    def set_inputs(self, inputs: Mapping[str, Any]) -> None:
        for name, value in inputs.items():
            slots = self.input_slots(name)
            try:
                if isinstance(value, str) or value is None:
                    raise TypeError
                self.memory[slots] = value
            except (TypeError, ValueError):
                raise DiagramError(
                    f"The input {name!r} takes {slots.stop - slots.start} numbers, not {value!r}. "
                    "An Inport's `value` sets its width."
                ) from None
        self.touch()

    def input_slots(self, name: str) -> slice:
        if name not in self.model.flat.inports:
            raise diagnosis.unknown_input(name, self.model.flat.inports)
        slots = self.model.equations.homes[name].parameters["value"]
        return slice(slots.start, slots.stop)

    def touch(self) -> None:
        """Something has changed from outside, which makes now an instant."""
        self.state.is_instant_due, self.state.is_breaking_point = True, False

    def close(self) -> None:
        if self.callbacks:
            self.callbacks.close()

    def advance(self, t_end: float, closing: bool, sink: Sink | None = None) -> Result:
        """A `sink` takes the record as it grows, and the result has only what is left of it."""
        step = self.step
        self._sink, self._warned_of_nan = sink, False
        keeps_all = self.setup.options.t_eval is None and not sink
        row_bytes = 8 * self.state.record.width if keeps_all else 0
        limits.check_span(t_end - step.t, self.setup.shortest_period, row_bytes)
        self._aim_at(t_end, closing)
        try:
            self._prepare_record(t_end)
            self.pacing.begin(step.t)
            if self.callbacks:
                with np.errstate(all="ignore"):
                    self._drive()
            else:
                self._drive()
        except BaseException as error:
            self.failed = True
            if isinstance(error, RecordTooLarge):
                error = SimulationError(f"At t = {step.t:.9g}: {limits.TOO_MUCH_RECORDED}", step.t)
            error.result = self._result()  # type: ignore[attr-defined]
            self.close()
            raise error from error.__cause__
        finally:
            self.pacing.end()
        result = self._result()
        self._warn_of_nan(result)
        warn_of_unresolved(self)
        return result

    def _aim_at(self, t_end: float, closing: bool) -> None:
        state, step, control, radau = self.state, self.step, self._control, self.state.radau
        step.t_end, state.is_closing, state.is_row_due = t_end, closing, True
        longest = _LONGEST_STEP_IN_TIME * t_end if self.setup.follows_time else math.inf
        control.max_step = min(self.setup.options.dt or math.inf, longest)
        control.h = control.h or FIRST_STEP * t_end
        # Worked out anew, so that a snapshot need not hold them.
        step.has_slope, radau.is_stale, radau.jacobian_t, radau.previous_h = False, True, -1.0, 0.0
        control.last_h, step.worst = 0.0, 0
        if radau.roots.count:
            self.memory[radau.roots.first_width :][: radau.roots.count] = 0.0
            radau.roots.is_any_straight = False
        control.grid_index = max(
            math.floor(step.t * control.grid_scale / control.grid_ticks) - 1, 0
        )

    def _warn_of_nan(self, result: Result) -> None:
        self._warned_of_nan = self._warned_of_nan or diagnosis.warn_of_nan(self, result)

    def _hand_over(self, sink: Sink) -> None:
        with uninterrupted():
            rows, events = self.buffers.drain()
            listed, origin = diagnosis.events_of(self, events), self.variant.origin(self.seed, 0.0)
            stretch = Result(rows, self.model.catalog, listed, {}, origin)
            sink(stretch)
        self._warn_of_nan(stretch)

    def _prepare_record(self, t_end: float) -> None:
        record, times = self.state.record, self.setup.options.t_eval
        if times is None:
            self.buffers.reserve(
                self.setup.rows_last_time if not (self.has_begun or self._sink) else 0
            )
            return
        record.requests = times.ctypes.data
        record.request_count = int(times.searchsorted(t_end * (1 + ROUNDING), "right"))
        self.buffers.reserve(record.request_count - record.request_index)

    def _drive(self) -> None:
        state, control, pacing, audit = self.state, self._control, self.pacing, self.setup.audit
        while True:
            state.budget = max(int(min(pacing.budget, audit.next_look - control.steps)), 1)
            status = self.setup.loop(self._address)
            if control.steps >= audit.next_look and status <= Status.PAUSED:
                audit.look(self)
            if state.events.has_new_chatter:
                diagnosis.warn_of_chatter(self)
            if status == Status.DONE or not self._serve(Status(status)):
                break
        if state.is_closing and not audit.has_seen_an_end:
            audit.look(self)
            audit.has_seen_an_end = True
        if self.callbacks:
            self.stopped_by = self.callbacks.stopped_by
            for path in self.callbacks.called:
                audit.guard_shared(self, path, thoroughly=True)
        if self.stopped_by and state.record.on_request:
            self._record_last_values()
        pacing.wait_for(self.step.t)

    def _record_last_values(self) -> None:
        """Unless the time of the stop is one of those requested, the loop writes one more row."""
        state, record, now = self.state, self.state.record, np.array([self.step.t])
        if record.count and self.buffers.log[record.count - 1, 0] >= now[0] * (1 - ROUNDING):
            return
        self.buffers.reserve(record.count + 1)
        record.requests, record.request_index, record.request_count = now.ctypes.data, 0, 1
        self.step.t_end, state.is_instant_due = self.step.t, False
        self.setup.loop(self._address)

    def _serve(self, status: Status) -> bool:
        """Do what the loop has returned for. False if a block has stopped the run."""
        if self._sink and self.buffers.is_worth_draining():
            self._hand_over(self._sink)
        if status == Status.PAUSED:
            self.pacing.paused(self.step.t, self.step.t_end, self.state.budget)
        elif status == Status.NEEDS_ROOM:
            pieces = map(self.array, ("history.piece_start", "history.piece_end"))
            self.buffers.make_room(self.step.t - self._horizon(), *pieces)
        elif status == Status.NEEDS_STIFF:
            self._equip_for_stiff()
        elif self._stopped_between_instants():
            return False
        else:
            if status != Status.ABORTED:  # a wrong trace may be behind it
                self.setup.audit.look(self)
            raise diagnosis.explain(self, status)
        return True

    def _stopped_between_instants(self) -> bool:
        failure = self.callbacks and self.memory[FAULT] < 0 and self.callbacks.failure
        if self.callbacks and failure and isinstance(failure.error, StopSimulation):
            self.callbacks.stopped_by = failure.path
            return True
        return False

    def _horizon(self) -> float:
        """How far back the delays may read."""
        lines = self.model.assembly.lines
        delays = self.array("step.samples")[self.state.history.first_input + len(lines) :][
            : len(lines)
        ]
        declared = diagnosis.values_of(self, [line.longest for line in lines], self.step.t, self.x)
        return float(np.fmax(delays, declared).max(initial=0.0))

    def _equip_for_stiff(self) -> None:
        state, initial = self.state, self.model.layout.initial
        jacobian, roots = self.model.jacobian(), state.radau.roots
        addresses = jacobian.code.addresses if jacobian.code else {}
        state.model.jacobian = addresses.get("jacobian", 0)
        state.model.derivative = addresses.get("derivative", state.model.derivative)
        roots.arguments = addresses.get("arguments", 0)
        roots.count, roots.first_width = len(jacobian.widths), jacobian.widths.start
        state.attempt_stiff = entries.address("stiff")
        state.stiffness.cost = self.setup.stiff_cost
        self.pacing.budget = min(self.pacing.budget, 1 + self.setup.first_budget // _STIFF_SLOWDOWN)
        self._stiff_words = self.setup.stiff_pack.attach(state)
        self._use_memory(np.concatenate([self.memory, initial[self.memory.size :]]))

    def _use_memory(self, memory: Array) -> None:
        self.memory, self.state.model.memory = memory, memory.ctypes.data
        memory[STATE] = self._address
        if self.callbacks:
            self.callbacks.memory = memory
            memory.view(np.uint64)[CALLBACK] = self.callbacks.address

    def _start(self, path: str) -> None:
        """Work out a block's start, for its own parameters and this seed."""
        part, template = self.model.flat.parts[path], self.model.templates[path]
        block, home = self.blocks[path], self.model.equations.homes[path]
        try:
            start = initial_state(block, template.widths, random_key(self.seed, path))
            shown = initial_output(block, template) if home.shown else np.zeros(0)
        except ContractError as error:
            raise DiagramError(f"In {part.title}, {error}.") from error.__cause__
        if home.initial:
            self.memory[home.initial.start : home.initial.stop] = start
        if not self.has_begun:
            (self.x if home.continuous else self.memory)[home.state.start : home.state.stop] = start
            self.memory[home.shown.start : home.shown.stop] = shown

    def _result(self) -> Result:
        t, t_end, options = self.step.t, self.step.t_end, self.setup.options
        rows, events = self.buffers.take()
        if t != t_end and abs(t - t_end) <= ROUNDING * t and options.t_eval is None:
            # The last instant was taken at its exact time, which rounding sets apart from t_end.
            rows[-2:, 0][rows[-2:, 0] == t] = t_end
        stats = self.counts()
        stats.update(
            solver=options.solver, python_blocks=self.model.fallbacks, stopped_by=self.stopped_by
        )
        listed = diagnosis.events_of(self, events) if len(events) else []
        return Result(
            rows, self.model.catalog, listed, stats, self.variant.origin(self.seed, t_end)
        )
