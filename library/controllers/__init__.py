"""Controllers."""

from holdloop.library.controllers.disturbed import Disturbed
from holdloop.library.controllers.linear import LinearController
from holdloop.library.controllers.on_off import OnOff
from holdloop.library.controllers.pid import PID
from holdloop.library.controllers.relay import relay_experiment
from holdloop.library.controllers.state_feedback import FiniteHorizonLQR, Observer, StateFeedback
from holdloop.library.controllers.trajectory import optimal_trajectory

__all__ = [
    "PID",
    "Disturbed",
    "FiniteHorizonLQR",
    "LinearController",
    "Observer",
    "OnOff",
    "StateFeedback",
    "optimal_trajectory",
    "relay_experiment",
]
