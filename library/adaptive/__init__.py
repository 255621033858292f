"""Self-tuning controllers, and predictive control with a neural model."""

from holdloop.library.adaptive.gpc import AdaptiveGPC
from holdloop.library.adaptive.neural import NeuralARX, NeuralGPC
from holdloop.library.adaptive.polynomial import AdaptiveDeadBeat, AdaptiveLQ, AdaptivePolePlacement
from holdloop.library.adaptive.self_tuner import SelfTuner

__all__ = [
    "AdaptiveDeadBeat",
    "AdaptiveGPC",
    "AdaptiveLQ",
    "AdaptivePolePlacement",
    "NeuralARX",
    "NeuralGPC",
    "SelfTuner",
]
