"""Compiling and running diagrams."""

from holdloop.solver.analysis.linear import linearize
from holdloop.solver.analysis.steady import OperatingPoint, steady_state
from holdloop.solver.plotting import plot
from holdloop.solver.result import Event, Result
from holdloop.solver.simulator import Simulator, simulate
from holdloop.solver.snapshot import Snapshot
from holdloop.solver.studies.ensemble import Ensemble
from holdloop.solver.studies.fitting import Experiment, Fit, fit
from holdloop.solver.studies.sweeping import sweep
from holdloop.solver.studies.tuning import Optimum, tune

__all__ = [
    "Ensemble",
    "Event",
    "Experiment",
    "Fit",
    "OperatingPoint",
    "Optimum",
    "Result",
    "Simulator",
    "Snapshot",
    "fit",
    "linearize",
    "plot",
    "simulate",
    "steady_state",
    "sweep",
    "tune",
]
