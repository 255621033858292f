"""Scalar expression graphs with NumPy's arithmetic: built, differentiated and compiled."""
