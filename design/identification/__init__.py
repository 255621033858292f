"""Models from measured data."""
