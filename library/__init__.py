"""Plants, controllers and ready-made diagrams."""

from holdloop.library.controllers.pid import PID
from holdloop.library.examples import example, example_names
from holdloop.library.plants.quadruple_tank import QuadrupleTank

__all__ = ["PID", "QuadrupleTank", "example", "example_names"]
