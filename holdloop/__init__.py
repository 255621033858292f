"""Holdloop: a block-diagram simulator for sampled control loops, compiled from plain NumPy."""

from importlib import import_module
from typing import TYPE_CHECKING

from holdloop.errors import (
    DesignError,
    DiagramError,
    HoldloopError,
    HoldloopWarning,
    SimulationError,
    StopSimulation,
)

if TYPE_CHECKING:
    from holdloop import blocks, design, library
    from holdloop.blocks import Block, Delayed, Measurements, Periodic, read_table
    from holdloop.diagrams import Diagram, Subsystem, load
    from holdloop.solver import (
        Ensemble,
        Event,
        Experiment,
        Fit,
        OperatingPoint,
        Optimum,
        Result,
        Simulator,
        Snapshot,
        fit,
        linearize,
        plot,
        simulate,
        steady_state,
        sweep,
        tune,
    )

__all__ = [
    "Block",
    "Delayed",
    "DesignError",
    "Diagram",
    "DiagramError",
    "Ensemble",
    "Event",
    "Experiment",
    "Fit",
    "HoldloopError",
    "HoldloopWarning",
    "Measurements",
    "OperatingPoint",
    "Optimum",
    "Periodic",
    "Result",
    "SimulationError",
    "Simulator",
    "Snapshot",
    "StopSimulation",
    "Subsystem",
    "blocks",
    "design",
    "fit",
    "library",
    "linearize",
    "load",
    "plot",
    "read_table",
    "simulate",
    "steady_state",
    "sweep",
    "tune",
]
__version__ = "0.1.0"

if not TYPE_CHECKING:

    def __getattr__(name):
        """Import each part on first use, so that `import holdloop` stays quick."""
        if name in ("blocks", "design", "library"):
            return import_module(f"holdloop.{name}")
        if name in __all__:
            for part in ("blocks", "diagrams", "solver"):
                module = import_module(f"holdloop.{part}")
                if name in module.__all__:
                    return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'holdloop' has no attribute {name!r}")

    def __dir__():
        return __all__
