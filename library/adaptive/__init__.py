"""Self-tuning controllers."""

__all__: list[str] = []
