"""The options of a run: those given, else the diagram's settings, else the defaults."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.diagrams.settings import OPTIONS, checked
from holdloop.errors import DiagramError
from holdloop.solver.native.tableaus import FIXED_STEP


@dataclass(frozen=True)
class Options:
    t_end: float | None
    solver: str
    dt: float | None
    rtol: float
    atol: float | str | dict[str, Array]
    t_eval: Array | None
    record: list[str] | None
    seed: int
    initial: str | dict[str, Array] | None

    @classmethod
    def of(cls, settings: Mapping[str, Any], given: Mapping[str, Any]) -> Options:
        values = {name: default for name, (_, default) in OPTIONS.items()} | dict(settings)
        values |= {name: checked(name, value) for name, value in given.items() if value is not None}
        options = cls(**values)
        if not options.adaptive and options.dt is None:
            raise DiagramError(
                f"The solver {options.solver!r} takes fixed steps, so it needs `dt`."
            )
        times = options.t_eval
        if times is not None and (np.any(np.diff(times) < 0) or np.any(times < 0)):
            raise DiagramError("The option 't_eval' must be times from 0 on, in rising order.")
        return options

    @property
    def adaptive(self) -> bool:
        return self.solver not in FIXED_STEP
