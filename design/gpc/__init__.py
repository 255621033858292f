"""Generalised predictive control."""
