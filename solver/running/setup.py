"""The state that each run of a model starts from, prepared once so that starting is a copy."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.solver.compiler.expressions.graph import CURVED, STEADY
from holdloop.solver.compiler.model.compiled import Model
from holdloop.solver.compiler.model.schedule import ticks
from holdloop.solver.compiler.tracing.template import has_random_start
from holdloop.solver.native import entries
from holdloop.solver.native.state import FIELDS, KINK, Structure
from holdloop.solver.native.tableaus import TABLEAUS
from holdloop.solver.results.options import Options
from holdloop.solver.running.audit import Audit

_FIELD_INDEX = {name: index for index, name in enumerate(FIELDS)}
_TYPES = {"Floats": np.float64, "Ints": np.int64, "Complexes": np.complex128}
# How closely a quartic must follow a curved value, for its crossings and its plot to be right.
_RESOLVED = 1e-3


class Pack:
    """Arrays of the state, end to end. Each is given by its values, or by its size if zero."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        pieces: list[Any] = [
            (np.zeros if isinstance(given, int) else np.array)(given, _TYPES[FIELDS[name]]).ravel()
            for name, given in arrays.items()
        ]
        ends = np.cumsum([0, *(piece.nbytes // 8 for piece in pieces)])
        self.words = np.concatenate([piece.view(np.float64) for piece in pieces])
        self._spans = dict(zip(arrays, map(slice, ends, ends[1:]), strict=False))
        self._fields, self._offsets = (
            np.array([_FIELD_INDEX[name] for name in arrays]),
            8 * ends[:-1],
        )

    def attach(self, state: Structure) -> Array:
        """A fresh copy, which the state now points into."""
        words = self.words.copy()
        state.as_integers()[self._fields] = words.ctypes.data + self._offsets
        return words

    def view(self, words: Array, name: str) -> Any:
        return words[self._spans[name]].view(_TYPES[FIELDS[name]])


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
        self.curved = [
            k
            for k, node in enumerate(assembly.observed)
            if node.motion == CURVED and options.adaptive
        ]
        self.pack = Pack(self._stepping_arrays() | self._watching_arrays())
        self.state = Structure(**self._fields(), **model.code.addresses)
        self.memory = np.array(model.layout.initial)
        self.audit = Audit(model, self.memory)
        self.latest_rest: tuple[object, object] = None, None  # parameter changes, and their start
        self.follows_time = assembly.follows_time
        self.shortest_period = shortest_period(model, options)
        self.random_starts = [p for p, t in model.templates.items() if has_random_start(t.block)]
        homes = model.equations.homes.items()
        self.keys = {path: home.key for path, home in homes if home.key is not None}
        self.rows_last_time = 0
        self.first_budget = 10 if assembly.sites.call_blocks else 1 + 10**7 // model.size
        self.loop = entries.loop()

    @functools.cached_property
    def stiff_pack(self) -> Pack:
        pattern, size = self.model.jacobian().pattern, self.size
        arrays: dict[str, Any] = dict(zip(pattern._fields[:4], pattern, strict=False))
        arrays |= dict.fromkeys(("slopes", "real_factors", "complex_factors"), len(pattern.columns))
        arrays |= {"real_work": size, "complex_work": size}
        return Pack(arrays | {"increments": 3 * size, "previous": 3 * size})

    def _fields(self) -> dict[str, Any]:
        assembly, options = self.model.assembly, self.options
        grid = ticks(options.dt or 1.0)
        return {
            "size": self.size,
            "resets": bool(self.model.equations.changes),
            "guess_count": len(assembly.loops.guesses),
            "stage_count": len(self.tableau.times),
            "estimate_count": len(self.tableau.errors),
            "exponent": 1 / self.tableau.order,
            "adaptive": options.adaptive,
            "automatic": options.solver == "auto",
            "stiff": options.solver == "stiff" and self.size > 0,
            "grid_ticks": grid.step,
            "grid_scale": grid.scale,
            "rtol": options.rtol,
            "atol": options.atol,
            "effort_per_step": 10.0 if assembly.sites.call_blocks else 1.0,
            "instant_due": True,
            "observed_count": len(assembly.observed),
            "watch_count": len(assembly.watches),
            "switch_count": sum(watch.kind != KINK for watch in assembly.watches),
            "curved_count": len(self.curved),
            "line_count": len(assembly.lines),
            "next_mark": math.inf,
            "log_width": 1 + len(assembly.columns),
            "on_request": options.t_eval is not None,
        }

    def _stepping_arrays(self) -> dict[str, Any]:
        assembly, size, tableau = self.model.assembly, self.size, self.tableau
        return {
            "x": self.model.equations.initial_state,
            "x_new": size,
            "trial": size,
            "zeros": size,
            "dense": 4 * size,
            "stages": size * len(tableau.times),
            "stage_times": tableau.times,
            "stage_weights": tableau.weights,
            "error_weights": tableau.errors,
            "dense_weights": tableau.dense,
            "guesses": list(assembly.loops.guesses.values()),
            "stepwise": [line.value.motion == STEADY for line in assembly.lines],
            "line_watch": assembly.line_watches,
            "piece_start": [-1] * len(assembly.lines),
            "piece_end": [-1] * len(assembly.lines),
        }

    def _watching_arrays(self) -> dict[str, Any]:
        assembly, size = self.model.assembly, self.size
        watches, count = len(assembly.watches), len(assembly.observed)
        tolerance = np.full(count, _RESOLVED)
        tolerance[watches : watches + len(assembly.lines)] = min(10 * self.options.rtol, _RESOLVED)
        by_watch = ("lower", "upper", "slack", "crossed", "changed_at", "excursion", "repeats")
        by_watch += ("chattered", "saved_modes", "sliders", "other_mode", "surface", "shares")  # type: ignore[assignment]
        may_slide = min(sum(watch.kind != KINK for watch in assembly.watches), size)
        return {
            **dict.fromkeys(by_watch, watches),
            **dict.fromkeys(("left", "right", "probe", "scale", "noise"), count),
            "kind": [watch.kind for watch in assembly.watches],
            "slot": [watch.slot for watch in assembly.watches],
            "seen": 5 * count,
            "curved": self.curved,
            "tolerance": tolerance,
            # The cubic term, as it would be if the quartic one were not zero by symmetry.
            "skew": (192 * tolerance) ** 0.25 / 8,
            "lowest": [math.inf] * (size + count),
            "highest": [-math.inf] * size + [0.0] * watches + [-math.inf] * (count - watches),
            "coupling": may_slide**2,
            "blend_work": 2 * max(size, count, len(assembly.columns)),
        }
