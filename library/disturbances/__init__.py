"""Disturbance processes."""

from holdloop.library.disturbances.armax import ARMAX
from holdloop.library.disturbances.diffusions import BoundedProcess, DiffusionProcess
from holdloop.library.disturbances.spectra import BandLimitedNoise, ColoredNoise

__all__ = ["ARMAX", "BandLimitedNoise", "BoundedProcess", "ColoredNoise", "DiffusionProcess"]
