"""Generalised predictive control."""

from holdloop.design.gpc.carima import CarimaPredictor, carima_predictor
from holdloop.design.gpc.law import GPCLaw, gpc_law
from holdloop.design.gpc.tuning import (
    gpc_noise_filter,
    gpc_output_filter,
    gpc_preset,
    gpc_tuning,
    mpc_tuning,
)

__all__ = [
    "CarimaPredictor",
    "GPCLaw",
    "carima_predictor",
    "gpc_law",
    "gpc_noise_filter",
    "gpc_output_filter",
    "gpc_preset",
    "gpc_tuning",
    "mpc_tuning",
]
