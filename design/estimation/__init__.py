"""Estimator design and disturbance models."""
