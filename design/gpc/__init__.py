"""Generalised predictive control."""

from holdloop.design.gpc.carima import CarimaPredictor, carima_predictor
from holdloop.design.gpc.law import GPCLaw, gpc_law

__all__ = ["CarimaPredictor", "GPCLaw", "carima_predictor", "gpc_law"]
