"""Models of processes."""

from holdloop.library.plants.bioreactors import AerobicBioreactor, Fermenter
from holdloop.library.plants.columns import DistillationColumn, PackedAbsorber
from holdloop.library.plants.neutralization import NeutralizationTank
from holdloop.library.plants.quadruple_tank import QuadrupleTank
from holdloop.library.plants.reaction_network import ReactionNetwork
from holdloop.library.plants.stirred_reactors import JacketedReactor, StirredTankReactor
from holdloop.library.plants.thermal import (
    ConductingRod,
    DoublePipeExchanger,
    HeatedTanks,
    JacketedHeater,
    TwoVesselExchanger,
)
from holdloop.library.plants.tubular_reactor import TubularReactor
from holdloop.library.plants.van_de_vusse import IsothermalVanDeVusseReactor, VanDeVusseReactor
from holdloop.library.plants.vessels import (
    BlendingTank,
    ConicalTank,
    GasTank,
    LiquidTank,
    MixingTank,
    TanksInSeries,
    UTube,
)

__all__ = [
    "AerobicBioreactor",
    "BlendingTank",
    "ConductingRod",
    "ConicalTank",
    "DistillationColumn",
    "DoublePipeExchanger",
    "Fermenter",
    "GasTank",
    "HeatedTanks",
    "IsothermalVanDeVusseReactor",
    "JacketedHeater",
    "JacketedReactor",
    "LiquidTank",
    "MixingTank",
    "NeutralizationTank",
    "PackedAbsorber",
    "QuadrupleTank",
    "ReactionNetwork",
    "StirredTankReactor",
    "TanksInSeries",
    "TubularReactor",
    "TwoVesselExchanger",
    "UTube",
    "VanDeVusseReactor",
]
