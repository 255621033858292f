"""Generalised predictive control."""

from holdloop.design.gpc.carima import carima_predictor, gpc_model
from holdloop.design.gpc.law import gpc_law
from holdloop.design.gpc.tuning import (
    gpc_noise_filter,
    gpc_output_filter,
    gpc_preset,
    gpc_tuning,
    mpc_tuning,
)

__all__ = [
    "carima_predictor",
    "gpc_law",
    "gpc_model",
    "gpc_noise_filter",
    "gpc_output_filter",
    "gpc_preset",
    "gpc_tuning",
    "mpc_tuning",
]
