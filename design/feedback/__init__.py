"""Tuning rules, performance figures, state feedback and optimal control."""
