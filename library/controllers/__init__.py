"""Controllers."""

from holdloop.library.controllers.linear import LinearController
from holdloop.library.controllers.pid import PID

__all__ = ["PID", "LinearController"]
