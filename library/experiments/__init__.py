"""Tests that are run on a diagram."""

__all__: list[str] = []
