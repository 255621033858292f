"""Discretisation and analysis of linear models."""

from holdloop.design.linear.frequency import FrequencyResponse, frequency_response
from holdloop.design.linear.gain_ranges import stable_gains
from holdloop.design.linear.modal import modal_form, modes
from holdloop.design.linear.quadratic import (
    discretize_cost,
    discretize_noise,
    discretize_tracking_cost,
)
from holdloop.design.linear.realizations import (
    balanced_realization,
    kalman_decomposition,
    minimal_realization,
    structure,
)
from holdloop.design.linear.sampling import discretize

__all__ = [
    "FrequencyResponse",
    "balanced_realization",
    "discretize",
    "discretize_cost",
    "discretize_noise",
    "discretize_tracking_cost",
    "frequency_response",
    "kalman_decomposition",
    "minimal_realization",
    "modal_form",
    "modes",
    "stable_gains",
    "structure",
]
