"""Tuning rules, performance figures, state feedback and optimal control."""

__all__: list[str] = []
