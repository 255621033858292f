"""Model predictive control."""

__all__: list[str] = []
