"""Control mathematics on arrays and python-control systems. It knows no block."""

__all__: list[str] = []
