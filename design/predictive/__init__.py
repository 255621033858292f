"""Model predictive control."""

from holdloop.design.predictive.solver import SolverStatus

__all__ = [
    "SolverStatus",
]
