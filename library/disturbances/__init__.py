"""Disturbance processes."""
