"""Tests that are run on a diagram."""
