"""Polynomial design methods."""

__all__: list[str] = []
