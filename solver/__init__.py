"""Compiling and running diagrams."""

from holdloop.solver.result import Event, Result
from holdloop.solver.simulator import Simulator, simulate
from holdloop.solver.snapshot import Snapshot

__all__ = ["Event", "Result", "Simulator", "Snapshot", "simulate"]
