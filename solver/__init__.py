"""Compiling and running diagrams."""

from holdloop.solver.analysis.linear import linearize
from holdloop.solver.analysis.steady import OperatingPoint, steady_state
from holdloop.solver.result import Event, Result
from holdloop.solver.simulator import Simulator, simulate
from holdloop.solver.snapshot import Snapshot

__all__ = [
    "Event",
    "OperatingPoint",
    "Result",
    "Simulator",
    "Snapshot",
    "linearize",
    "simulate",
    "steady_state",
]
