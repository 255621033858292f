"""Models of processes."""

from holdloop.library.plants.quadruple_tank import QuadrupleTank

__all__ = ["QuadrupleTank"]
