"""Estimator design and disturbance models."""

from holdloop.design.estimation.disturbances import (
    StochasticModel,
    arx_with_integrated_noise,
    with_disturbances,
    with_integrated_noise,
)
from holdloop.design.estimation.gains import KalmanBucyDesign, KalmanDesign, kalman, kalman_bucy

__all__ = [
    "KalmanBucyDesign",
    "KalmanDesign",
    "StochasticModel",
    "arx_with_integrated_noise",
    "kalman",
    "kalman_bucy",
    "with_disturbances",
    "with_integrated_noise",
]
