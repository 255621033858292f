"""Predictive controllers."""

__all__: list[str] = []
