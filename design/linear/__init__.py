"""Discretisation and analysis of linear models."""

from holdloop.design.linear.quadratic import (
    DiscreteCost,
    DiscreteNoise,
    discretize_cost,
    discretize_noise,
)
from holdloop.design.linear.sampling import discretize

__all__ = ["DiscreteCost", "DiscreteNoise", "discretize", "discretize_cost", "discretize_noise"]
