"""Estimators."""

from holdloop.library.estimators.kalman import KalmanBucyFilter, KalmanFilter
from holdloop.library.estimators.least_squares import RecursiveLeastSquares
from holdloop.library.estimators.nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter
from holdloop.library.estimators.recursive_models import RecursiveARX, RecursiveTransferFunction

__all__ = [
    "ExtendedKalmanFilter",
    "KalmanBucyFilter",
    "KalmanFilter",
    "RecursiveARX",
    "RecursiveLeastSquares",
    "RecursiveTransferFunction",
    "UnscentedKalmanFilter",
]
