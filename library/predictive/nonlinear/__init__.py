"""Predictive control and estimation with a plant block as the model."""
