"""Predictive control with a transfer function."""
