"""The state that each run of a model starts from, prepared once so that starting is a copy."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from holdloop.solver.compiler.expressions.graph import CURVED, STEADY, in_order
from holdloop.solver.compiler.model.compiled import Model
from holdloop.solver.compiler.model.schedule import ticks
from holdloop.solver.compiler.tracing.template import has_random_start
from holdloop.solver.native import entries
from holdloop.solver.native.loop.slots import KINK
from holdloop.solver.native.loop.state import NODES
from holdloop.solver.native.tableaus import TABLEAUS
from holdloop.solver.results.options import Options
from holdloop.solver.running.audit import Audit
from holdloop.solver.running.fields import Pack, Structure, set_fields
from holdloop.solver.running.scales import Tolerances

# How closely a quartic must follow a curved value, for its crossings and its plot to be right.
_RESOLVED = 1e-3
# A delay's input comes back as a signal, so it is held to this many times rtol.
_DELAY_TOLERANCE = 10
# A step that calls Python counts as this many, and this many are taken before the first pause.
_WORK_OF_PYTHON, _FIRST_STEPS_WITH_PYTHON = 10.0, 10
# Otherwise the first pause comes after this many operations: some hundredths of a second.
_FIRST_OPERATIONS = 10**7
# Each state can be held on one surface, though several switches may stand for that.
_SWITCHES_PER_SURFACE = 4
# Measured times in ns. An explicit step: for itself, a state, an operation, and calls of Python.
_EXPLICIT_TIMES = (100, 4, 0.6, 1e4)
# What a stiff step takes beyond that: for itself, a state, and a product in its elimination.
_STIFF_TIMES = (150, 70, 0.8)


def shortest_period(model: Model, options: Options) -> tuple[float, str]:
    """The shortest time between two instants or steps that is known beforehand, and whose it is."""
    periods = [
        (
            clock.ticks.step / clock.ticks.scale,
            f"The period of {model.flat.parts[clock.owner].title}",
        )
        for clock in model.equations.schedule.clocks.values()
    ]
    return min([*periods, (options.dt or float("inf"), "The option 'dt'")])


class Setup:
    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        assembly = model.assembly
        self.tableau = TABLEAUS.get(options.solver, TABLEAUS["rk45"])
        self.size = len(assembly.derivatives)
        self.switch_count = sum(watch.kind != KINK for watch in assembly.watches)
        self.most_sliding = min(self.switch_count, _SWITCHES_PER_SURFACE * self.size)
        self.curved = [
            k
            for k, node in enumerate(assembly.observed)
            if node.motion == CURVED and options.adaptive
        ]
        self.tolerances = Tolerances.of(model, options)
        self.pack = Pack(self._stepping_arrays() | self._watching_arrays() | self._other_arrays())
        self.state = Structure()
        set_fields(self.state, self._fields())
        self.memory = np.array(model.layout.initial)
        self.audit = Audit(model, self.memory)
        self.latest_rest: tuple[object, object] = None, None  # parameter changes, and their start
        self.follows_time = assembly.follows_time
        self.shortest_period = shortest_period(model, options)
        self.random_starts = [p for p, t in model.templates.items() if has_random_start(t.block)]
        homes = model.equations.homes.items()
        self.keys = {path: home.key for path, home in homes if home.key is not None}
        self.rows_last_time = 0
        self.first_budget = 1 + _FIRST_OPERATIONS // model.size
        if assembly.sites.call_blocks:
            self.first_budget = _FIRST_STEPS_WITH_PYTHON
        self.loop = entries.loop()

    @functools.cached_property
    def stiff_pack(self) -> Pack:
        pattern, size = self.model.jacobian().pattern, self.size
        rows = dict(zip(pattern._fields[:4], pattern, strict=False))
        work = dict.fromkeys(("jacobian", "real_factors", "complex_factors"), len(pattern.columns))
        work |= dict.fromkeys(("real_work", "complex_work", "allowed", "is_unproven"), size)
        work |= {
            "other_side": len(pattern.columns),
            "roots.work": 3 * len(self.model.jacobian().widths),
        }
        work |= {"increments": 3 * size, "previous": 3 * size}
        return Pack(_within("radau.sparsity", **rows) | _within("radau", **work))

    @functools.cached_property
    def stiff_cost(self) -> float:
        """Of a stiff step, in explicit ones. Dense factors can make that large."""
        pattern = self.model.jacobian().pattern
        beyond = np.subtract(pattern.row_starts[1:], pattern.diagonal)
        assembly = self.model.assembly
        counts = (1, self.size, len(in_order(assembly.derivatives)), assembly.sites.call_blocks)
        extra = np.dot(_STIFF_TIMES, (1, self.size, int(beyond @ beyond)))
        return float(1 + extra / np.dot(_EXPLICIT_TIMES, counts))

    def _fields(self) -> dict[str, Any]:
        assembly, options, tableau = self.model.assembly, self.options, self.tableau
        grid, is_automatic = ticks(options.dt or 1.0), options.solver == "auto"
        return {
            **_within(
                "model",
                **self.model.code.addresses,
                size=self.size,
                observed_count=len(assembly.observed),
                watch_count=len(assembly.watches),
                switch_count=self.switch_count,
                has_resets=bool(self.model.equations.changes),
                guess_count=len(assembly.loops.guesses),
            ),
            **_within(
                "step",
                size=self.size,
                rtol=options.rtol,
                signal_share=self.tolerances.signal_share,
                is_stiff=options.solver == "stiff" and self.size > 0,
                observed_count=len(assembly.observed),
            ),
            **_within(
                "step.tableau",
                stage_count=len(tableau.times),
                estimate_count=len(tableau.errors),
                exponent=1 / tableau.order,
            ),
            **_within(
                "control",
                is_adaptive=options.adaptive,
                grid_ticks=grid.step,
                grid_scale=grid.scale,
                work_per_step=_WORK_OF_PYTHON if assembly.sites.call_blocks else 1.0,
            ),
            "step.scales.has_automatic": self.tolerances.shares.any(),
            "step.scales.has_unmoved": True,
            "model.sliding.room": self.most_sliding,
            "stiffness.is_automatic": is_automatic,
            "radau.needs_radius": is_automatic,
            "radau.sparsity.size": self.size,
            "resolution.count": len(self.curved),
            "history.line_count": len(assembly.lines),
            "history.first_input": len(assembly.watches),
            "history.next_breaking_point": math.inf,
            "record.width": 1 + len(assembly.columns),
            "record.on_request": options.t_eval is not None,
            "is_instant_due": True,
        }

    def _stepping_arrays(self) -> dict[str, Any]:
        size, tableau, count = self.size, self.tableau, len(self.model.assembly.observed)
        return {
            "step.x": self.model.equations.initial_state,
            **_within("step", x_new=size, trial=size, zeros=size, dense=len(tableau.dense) * size),
            **_within("step", stages=len(tableau.times) * size, errors=size, partial=size),
            "step.atol": self.tolerances.atol,
            "step.signal_atol": [self.tolerances.signal_atol] * count,
            **_within("step.scales", shares=self.tolerances.shares, emerged_at=[-1.0] * size),
            **_within("step.scales", sizes=size, peaks=size, grown_at=size, coarsest=size),
            **_within("step", samples=len(NODES) * count, probe=count),
            **_within("step.tableau", times=tableau.times, weights=tableau.weights),
            **_within("step.tableau", error_weights=tableau.errors, dense_weights=tableau.dense),
        }

    def _watching_arrays(self) -> dict[str, Any]:
        assembly = self.model.assembly
        watches, count = len(assembly.watches), len(assembly.observed)
        guarded = {guard.path for guard in self.model.equations.guards}
        by_watch = ["lower", "upper", "hysteresis", "magnitude", "crossed", "changed_at"]
        by_watch += ["excursion", "repeats", "chattered", "saved_modes"]
        by_watch += ["blur", "band", "bounced", "depth", "speed", "longest"]
        return {
            "model.kind": [watch.kind for watch in assembly.watches],
            "model.is_at_stop": [
                not guarded.isdisjoint(watch.owners) for watch in assembly.watches
            ],
            "model.slot": [watch.slot for watch in assembly.watches],
            **_within("events", **dict.fromkeys(by_watch, watches), left=count, right=count),
            **_within(
                "model.sliding",
                **dict.fromkeys(("watches", "weights", "sizes", "say"), watches),
                **dict.fromkeys(("other_mode", "surface"), watches),
                coupling=self.most_sliding**2,
                work=3 * max(self.size, count, len(assembly.columns)),
            ),
        }

    def _other_arrays(self) -> dict[str, Any]:
        assembly = self.model.assembly
        count, lines = len(assembly.observed), len(assembly.lines)
        tolerance = np.full(count, _RESOLVED)
        of_delays = min(_DELAY_TOLERANCE * self.options.rtol, _RESOLVED)
        tolerance[len(assembly.watches) :][:lines] = of_delays
        return {
            "model.guesses": list(assembly.loops.guesses.values()),
            **_within("resolution", curved=self.curved, tolerance=tolerance),
            **_within("resolution", scale=count, noise=count),
            # A sine's last Chebyshev coefficient is (w / 2)**4 / 12, and the one before it 8 / w
            # times that. So this weighs the cubic term where symmetry makes the quartic one zero.
            "resolution.skew": (192 * tolerance) ** 0.25 / 8,
            "history.is_stepwise": [line.value.motion == STEADY for line in assembly.lines],
            "history.line_watch": assembly.line_watches,
            **_within("history", piece_start=[-1] * lines, piece_end=[-1] * lines),
            "record.lowest": [math.inf] * (self.size + count),
            "record.highest": [-math.inf] * (self.size + count),
        }


def _within(part: str, /, **fields: Any) -> dict[str, Any]:
    return {f"{part}.{name}": value for name, value in fields.items()}
