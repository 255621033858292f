"""Predictive controllers."""

from holdloop.library.predictive.mpc import MPC
from holdloop.library.predictive.preview import Preview

__all__ = [
    "MPC",
    "Preview",
]
