"""Figures by which a single loop is judged."""
