"""Sampled closed loops: their analysis, and their tuning by optimisation."""
