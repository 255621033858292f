"""Predictive control with a linear state-space model."""
