"""Tuning rules, performance figures, state feedback and optimal control."""

from holdloop.design.feedback.characteristic import naslin, place_pid, standard_polynomial
from holdloop.design.feedback.finite import finite_lqr, lq_tracking
from holdloop.design.feedback.frequency import critical_point, frequency_figures, margins
from holdloop.design.feedback.grids import dynamic_programming
from holdloop.design.feedback.performance import (
    dominant_poles,
    error_integrals,
    steady_error,
    step_figures,
)
from holdloop.design.feedback.placement import (
    place,
    place_observer,
    setpoint_gain,
    with_input_states,
    with_integral_action,
)
from holdloop.design.feedback.quadratic import lq_servo, lqr
from holdloop.design.feedback.tuning import (
    Tuning,
    astrom_hagglund,
    astrom_hagglund_step,
    strejc_tuning,
    trial_and_error,
    ziegler_nichols,
    ziegler_nichols_step,
)

__all__ = [
    "Tuning",
    "astrom_hagglund",
    "astrom_hagglund_step",
    "critical_point",
    "dominant_poles",
    "dynamic_programming",
    "error_integrals",
    "finite_lqr",
    "frequency_figures",
    "lq_servo",
    "lq_tracking",
    "lqr",
    "margins",
    "naslin",
    "place",
    "place_observer",
    "place_pid",
    "setpoint_gain",
    "standard_polynomial",
    "steady_error",
    "step_figures",
    "strejc_tuning",
    "trial_and_error",
    "with_input_states",
    "with_integral_action",
    "ziegler_nichols",
    "ziegler_nichols_step",
]
