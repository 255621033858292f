"""Models from measured data."""

__all__: list[str] = []
