"""Models of processes."""

from holdloop.library.plants.quadruple_tank import QuadrupleTank
from holdloop.library.plants.van_de_vusse import IsothermalVanDeVusseReactor, VanDeVusseReactor

__all__ = ["IsothermalVanDeVusseReactor", "QuadrupleTank", "VanDeVusseReactor"]
