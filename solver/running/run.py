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
from holdloop.solver.native.state import CALLBACK, FAULT, ROUNDING, STATE, Status, Structure
from holdloop.solver.results import limits
from holdloop.solver.results.result import Result
from holdloop.solver.results.storage.streaming import Sink, uninterrupted
from holdloop.solver.running import diagnosis
from holdloop.solver.running.buffers import Buffers, RecordTooLarge
from holdloop.solver.running.callbacks import Callbacks
from holdloop.solver.running.pacing import Pacing, Tempo
from holdloop.solver.running.setup import Setup
from holdloop.solver.running.starting import FindRest, put_initial
from holdloop.solver.running.variants import Variant

COUNTS = ("steps", "rejected_steps", "stiff_steps", "evaluations", "jacobians", "instants")
# A smooth feature in time that is narrower than this part of the run may be missed.
_LONGEST_STEP_IN_TIME = 1 / 50


def random_key(seed: int, path: str) -> float:
    digest = hashlib.blake2b(f"{seed}/{path}".encode(), digest_size=8).digest()
    return float(int.from_bytes(digest, "little") >> 11)


class Run:
    def __init__(self, variant: Variant, seed: int, tempo: Tempo, find_rest: FindRest) -> None:
        self.variant, self.seed, self._find_rest = variant, seed, find_rest
        self.setup: Setup = variant.setup
        self.model, setup = self.setup.model, self.setup
        self.state = Structure.from_buffer_copy(setup.state)
        self._address = ctypes.addressof(self.state)
        self.words = setup.pack.attach(self.state)
        self.x = self.array("x")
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

    def array(self, name: str) -> Any:
        return self.setup.pack.view(self.words, name)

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
                if homes[path].initial or not self.state.instants:
                    self._start(path)
        self.variant = variant
        if self.setup.options.initial and not self.state.instants:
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
        self.state.instant_due, self.state.foreseen = True, False

    def close(self) -> None:
        if self.callbacks:
            self.callbacks.close()

    def advance(self, t_end: float, closing: bool, sink: Sink | None = None) -> Result:
        """A `sink` takes the record as it grows, and the result has only what is left of it."""
        state, setup, options = self.state, self.setup, self.setup.options
        self._sink, self._warned_of_nan = sink, False
        row_bytes = 0 if state.on_request or sink else 8 * state.log_width
        limits.check_span(t_end - state.t, setup.shortest_period, row_bytes)
        state.t_end, state.closing, state.row_due = t_end, closing, True
        state.max_step = options.dt or math.inf
        if setup.follows_time:
            state.max_step = min(state.max_step, _LONGEST_STEP_IN_TIME * t_end)
        state.h = state.h or 1e-6 * t_end
        # Worked out anew, so that a snapshot need not hold them.
        state.has_slope, state.jacobian_stale, state.jacobian_t, state.previous_h = 0, 1, -1.0, 0.0
        state.grid_index = max(math.floor(state.t * state.grid_scale / state.grid_ticks) - 1, 0)
        try:
            self._prepare_record(t_end)
            self.pacing.begin(state.t)
            if self.callbacks:
                with np.errstate(all="ignore"):
                    self._drive()
            else:
                self._drive()
        except BaseException as error:
            self.failed = True
            if isinstance(error, RecordTooLarge):
                error = SimulationError(
                    f"At t = {state.t:.9g}: {limits.TOO_MUCH_RECORDED}", state.t
                )
            error.result = self._result()  # type: ignore[attr-defined]
            self.close()
            raise error from error.__cause__
        finally:
            self.pacing.end()
        result = self._result()
        self._warn_of_nan(result)
        return result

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
        state, times = self.state, self.setup.options.t_eval
        if times is None:
            self.buffers.reserve(
                self.setup.rows_last_time if not (state.instants or self._sink) else 0
            )
            return
        state.requests = times.ctypes.data
        state.request_count = int(times.searchsorted(t_end * (1 + ROUNDING), "right"))
        self.buffers.reserve(state.request_count - state.request_index)

    def _drive(self) -> None:
        state, pacing, loop, audit = self.state, self.pacing, self.setup.loop, self.setup.audit
        while True:
            state.budget = max(int(min(pacing.budget, audit.next_look - state.steps)), 1)
            status = loop(self._address)
            if state.steps >= audit.next_look and status <= Status.PAUSED:
                audit.look(self)
            if state.news:
                diagnosis.warn_of_chatter(self)
            if status == Status.DONE:
                break
            if self._sink and self.buffers.is_worth_draining():
                self._hand_over(self._sink)
            if status == Status.PAUSED:
                pacing.paused(state.t, state.t_end, state.budget)
            elif status == Status.NEEDS_ROOM:
                self.buffers.make_room(
                    self._horizon(), *map(self.array, ("piece_start", "piece_end"))
                )
            elif status == Status.NEEDS_STIFF:
                self._equip_for_stiff()
            elif self._stopped_between_instants():
                break
            else:
                if status != Status.ABORTED:  # a wrong trace may be behind it
                    audit.look(self)
                raise diagnosis.explain(self, Status(status))
        if state.closing and not audit.has_seen_an_end:
            audit.look(self)
            audit.has_seen_an_end = True
        if self.callbacks:
            self.stopped_by = self.callbacks.stopped_by
            for path in self.callbacks.called:
                audit.guard_shared(self, path, thoroughly=True)
        pacing.wait_for(state.t)

    def _stopped_between_instants(self) -> bool:
        failure = self.callbacks and self.memory[FAULT] < 0 and self.callbacks.failure
        if self.callbacks and failure and isinstance(failure.error, StopSimulation):
            self.callbacks.stopped_by = failure.path
            return True
        return False

    def _horizon(self) -> float:
        """How far back the delays may read."""
        lines = self.model.assembly.lines
        delays = self.array("seen")[self.state.watch_count + len(lines) :][: len(lines)]
        declared = diagnosis.values_of(self, [line.longest for line in lines], self.state.t, self.x)
        return float(np.fmax(delays, declared).max(initial=0.0))

    def _equip_for_stiff(self) -> None:
        state, initial = self.state, self.model.layout.initial
        code = self.model.jacobian().code
        state.jacobian = code.addresses["jacobian"] if code else 0
        state.stiff_step = entries.address("stiff")
        self.pacing.budget = min(self.pacing.budget, 1 + self.setup.first_budget // 100)
        self._stiff_words = self.setup.stiff_pack.attach(state)
        self._use_memory(np.concatenate([self.memory, initial[self.memory.size :]]))

    def _use_memory(self, memory: Array) -> None:
        self.memory, self.state.memory = memory, memory.ctypes.data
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
        if not self.state.instants:
            (self.x if home.continuous else self.memory)[home.state.start : home.state.stop] = start
            self.memory[home.shown.start : home.shown.stop] = shown

    def _result(self) -> Result:
        state = self.state
        rows, events = self.buffers.take()
        if state.t != state.t_end and abs(state.t - state.t_end) <= ROUNDING * state.t:
            # The last instant was taken at its exact time, which rounding sets apart from t_end.
            rows[-2:, 0][(rows[-2:, 0] == state.t) & (not state.on_request)] = state.t_end
        counts = state.as_integers()[-len(COUNTS) :].tolist()
        stats = dict(zip(COUNTS, counts, strict=True))
        stats.update(
            solver=self.setup.options.solver,
            python_blocks=self.model.fallbacks,
            stopped_by=self.stopped_by,
        )
        listed = diagnosis.events_of(self, events) if len(events) else []
        return Result(
            rows, self.model.catalog, listed, stats, self.variant.origin(self.seed, state.t_end)
        )
