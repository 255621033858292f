"""Predictive controllers."""

from holdloop.library.predictive.gpc import GPC
from holdloop.library.predictive.gpc_continuous import ContinuousGPC
from holdloop.library.predictive.explicit import ExplicitMPC
from holdloop.library.predictive.mpc import MPC
from holdloop.library.predictive.preview import Preview
from holdloop.library.predictive.moving_horizon import MovingHorizonEstimator
from holdloop.library.predictive.nonlinear import NonlinearMPC

__all__ = [
    "MovingHorizonEstimator",
    "NonlinearMPC",
    "GPC",
    "MPC",
    "ExplicitMPC",
    "ContinuousGPC",
    "Preview",
]
