"""Polynomial design methods, for one loop and for several."""
