"""Control mathematics on arrays and python-control systems. It knows no block.

The public names are in __init__.pyi. Each is imported on first use, since SciPy and python-control
take a second.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
