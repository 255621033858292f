"""Predictive controllers."""

from holdloop.library.predictive.explicit import ExplicitMPC
from holdloop.library.predictive.gpc import GPC
from holdloop.library.predictive.gpc_continuous import ContinuousGPC
from holdloop.library.predictive.moving_horizon import MovingHorizonEstimator
from holdloop.library.predictive.mpc import MPC
from holdloop.library.predictive.nonlinear import NonlinearMPC
from holdloop.library.predictive.preview import Preview

__all__ = [
    "GPC",
    "MPC",
    "ContinuousGPC",
    "ExplicitMPC",
    "MovingHorizonEstimator",
    "NonlinearMPC",
    "Preview",
]
