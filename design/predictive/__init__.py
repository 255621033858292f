"""Model predictive control."""

from holdloop.design.predictive.polytopes import invariant_set
from holdloop.design.predictive.solver import SolverStatus

__all__ = [
    "SolverStatus",
    "invariant_set",
]
