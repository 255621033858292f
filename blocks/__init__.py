"""The Block contract, and the general blocks."""

from holdloop.blocks.arithmetic import (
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
from holdloop.blocks.block import Block
from holdloop.blocks.calculus import Derivative, Integrator
from holdloop.blocks.contract import Delayed, Periodic, Random, per_element
from holdloop.blocks.delays import Delay, UnitDelay, VariableDelay
from holdloop.blocks.equations import Equations
from holdloop.blocks.holds import FirstOrderHold, ZeroOrderHold
from holdloop.blocks.linear import (
    StateSpace,
    TransferFunction,
    TransferMatrix,
    ZeroPoleGain,
    linear_system,
)
from holdloop.blocks.measured import FromFile
from holdloop.blocks.noise import PRBS, RandomStart, UniformNoise, WhiteNoise
from holdloop.blocks.nonlinear import (
    Backlash,
    DeadZone,
    Lookup,
    Lookup2D,
    Quantizer,
    RateLimiter,
    Relay,
    Saturation,
)
from holdloop.blocks.ports import Inport, Outport
from holdloop.blocks.routing import Demux, Mux, Switch
from holdloop.blocks.sinks import Scope, Stop, XYScope
from holdloop.blocks.sources import Chirp, Clock, Constant, Pulse, Ramp, Sine, Square, Step, Table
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
