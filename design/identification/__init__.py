"""Models from measured data."""

from holdloop.design.identification.arx import ARXFit, excitation_order, fit_arx
from holdloop.design.identification.data import PlantData
from holdloop.design.identification.network import Network, fit_network
from holdloop.design.identification.process import ProcessFit, fit_process
from holdloop.design.identification.sines import SineFit, fit_sines
from holdloop.design.identification.steps import unit_step_response

__all__ = [
    "ARXFit",
    "Network",
    "PlantData",
    "ProcessFit",
    "SineFit",
    "excitation_order",
    "fit_arx",
    "fit_network",
    "fit_process",
    "fit_sines",
    "unit_step_response",
]
