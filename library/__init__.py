"""Plants, controllers, estimators, disturbances and ready-made diagrams."""

from holdloop.library.adaptive.gpc import AdaptiveGPC
from holdloop.library.adaptive.neural import NeuralARX, NeuralGPC
from holdloop.library.adaptive.polynomial import AdaptiveDeadBeat, AdaptiveLQ, AdaptivePolePlacement
from holdloop.library.adaptive.self_tuner import SelfTuner
from holdloop.library.controllers.disturbed import Disturbed
from holdloop.library.controllers.linear import LinearController
from holdloop.library.controllers.on_off import OnOff
from holdloop.library.controllers.pid import PID
from holdloop.library.controllers.state_feedback import FiniteHorizonLQR, Observer, StateFeedback
from holdloop.library.controllers.trajectory import optimal_trajectory
from holdloop.library.disturbances.armax import ARMAX
from holdloop.library.disturbances.diffusions import BoundedProcess, DiffusionProcess
from holdloop.library.disturbances.spectra import BandLimitedNoise, ColoredNoise
from holdloop.library.estimators.kalman import KalmanBucyFilter, KalmanFilter
from holdloop.library.estimators.least_squares import RecursiveLeastSquares
from holdloop.library.estimators.nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter
from holdloop.library.estimators.recursive_models import RecursiveARX, RecursiveTransferFunction
from holdloop.library.examples import example, example_names
from holdloop.library.experiments.excitation import prbs_test, sine_test, step_test
from holdloop.library.experiments.relay import relay_experiment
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
from holdloop.library.predictive.gpc.continuous import ContinuousGPC
from holdloop.library.predictive.gpc.discrete import GPC
from holdloop.library.predictive.mpc.controller import MPC
from holdloop.library.predictive.mpc.explicit import ExplicitMPC
from holdloop.library.predictive.nonlinear.controller import NonlinearMPC
from holdloop.library.predictive.nonlinear.estimator import MovingHorizonEstimator
from holdloop.library.predictive.preview import Preview

__all__ = [
    "ARMAX",
    "GPC",
    "MPC",
    "PID",
    "AdaptiveDeadBeat",
    "AdaptiveGPC",
    "AdaptiveLQ",
    "AdaptivePolePlacement",
    "AerobicBioreactor",
    "BandLimitedNoise",
    "BlendingTank",
    "BoundedProcess",
    "ColoredNoise",
    "ConductingRod",
    "ConicalTank",
    "ContinuousGPC",
    "DiffusionProcess",
    "DistillationColumn",
    "Disturbed",
    "DoublePipeExchanger",
    "ExplicitMPC",
    "ExtendedKalmanFilter",
    "Fermenter",
    "FiniteHorizonLQR",
    "GasTank",
    "HeatedTanks",
    "IsothermalVanDeVusseReactor",
    "JacketedHeater",
    "JacketedReactor",
    "KalmanBucyFilter",
    "KalmanFilter",
    "LinearController",
    "LiquidTank",
    "MixingTank",
    "MovingHorizonEstimator",
    "NeuralARX",
    "NeuralGPC",
    "NeutralizationTank",
    "NonlinearMPC",
    "Observer",
    "OnOff",
    "PackedAbsorber",
    "Preview",
    "QuadrupleTank",
    "ReactionNetwork",
    "RecursiveARX",
    "RecursiveLeastSquares",
    "RecursiveTransferFunction",
    "SelfTuner",
    "StateFeedback",
    "StirredTankReactor",
    "TanksInSeries",
    "TubularReactor",
    "TwoVesselExchanger",
    "UTube",
    "UnscentedKalmanFilter",
    "VanDeVusseReactor",
    "example",
    "example_names",
    "optimal_trajectory",
    "prbs_test",
    "relay_experiment",
    "sine_test",
    "step_test",
]
