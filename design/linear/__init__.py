"""Discretisation and analysis of linear models."""
