"""Generalised predictive control."""

__all__: list[str] = []
