"""Estimator design and disturbance models."""

__all__: list[str] = []
