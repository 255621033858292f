"""Model predictive control."""

from holdloop.design.predictive.loops import ClosedLoop
from holdloop.design.predictive.loops_mpc import mpc_loop, perturbed
from holdloop.design.predictive.polytopes import invariant_set
from holdloop.design.predictive.solver import SolverStatus
from holdloop.design.predictive.tuning import tune_mpc

__all__ = [
    "ClosedLoop",
    "SolverStatus",
    "invariant_set",
    "mpc_loop",
    "perturbed",
    "tune_mpc",
]
