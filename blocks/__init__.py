"""The Block contract, and the general blocks."""

from holdloop.blocks.block import Block
from holdloop.blocks.contract import Delayed, Periodic, Random, per_element
from holdloop.blocks.general.arithmetic import (
    Abs,
    Compare,
    Function,
    Gain,
    Logic,
    MatrixProduct,
    MinMax,
    Product,
    Sign,
    Sum,
)
from holdloop.blocks.general.calculus import Derivative, Integrator
from holdloop.blocks.general.delays import Delay, UnitDelay, VariableDelay
from holdloop.blocks.general.equations import Equations
from holdloop.blocks.general.holds import FirstOrderHold, ZeroOrderHold
from holdloop.blocks.general.linear import (
    StateSpace,
    TransferFunction,
    TransferMatrix,
    ZeroPoleGain,
    linear_system,
)
from holdloop.blocks.general.measured import FromFile
from holdloop.blocks.general.noise import PRBS, RandomStart, UniformNoise, WhiteNoise
from holdloop.blocks.general.nonlinear import (
    Backlash,
    DeadZone,
    Lookup,
    Lookup2D,
    Quantizer,
    RateLimiter,
    Relay,
    Saturation,
)
from holdloop.blocks.general.ports import Inport, Outport
from holdloop.blocks.general.routing import Demux, Mux, Switch
from holdloop.blocks.general.sinks import Scope, Stop, XYScope
from holdloop.blocks.general.sources import (
    Chirp,
    Clock,
    Constant,
    Pulse,
    Ramp,
    Sine,
    Square,
    Step,
    Table,
)
from holdloop.blocks.tables import Measurements, read_table

__all__ = [
    "PRBS",
    "Abs",
    "Backlash",
    "Block",
    "Chirp",
    "Clock",
    "Compare",
    "Constant",
    "DeadZone",
    "Delay",
    "Delayed",
    "Demux",
    "Derivative",
    "Equations",
    "FirstOrderHold",
    "FromFile",
    "Function",
    "Gain",
    "Inport",
    "Integrator",
    "Logic",
    "Lookup",
    "Lookup2D",
    "MatrixProduct",
    "Measurements",
    "MinMax",
    "Mux",
    "Outport",
    "Periodic",
    "Product",
    "Pulse",
    "Quantizer",
    "Ramp",
    "Random",
    "RandomStart",
    "RateLimiter",
    "Relay",
    "Saturation",
    "Scope",
    "Sign",
    "Sine",
    "Square",
    "StateSpace",
    "Step",
    "Stop",
    "Sum",
    "Switch",
    "Table",
    "TransferFunction",
    "TransferMatrix",
    "UniformNoise",
    "UnitDelay",
    "VariableDelay",
    "WhiteNoise",
    "XYScope",
    "ZeroOrderHold",
    "ZeroPoleGain",
    "linear_system",
    "per_element",
    "read_table",
]
