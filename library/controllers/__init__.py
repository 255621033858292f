"""Controllers."""

from holdloop.library.controllers.pid import PID

__all__ = ["PID"]
