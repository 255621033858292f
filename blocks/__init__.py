"""The Block contract, and the general blocks.

The public names are in __init__.pyi. Each is imported on first use, so that a run starts quickly.
"""

import lazy_loader

import holdloop.blocks.parameters  # noqa: F401  # public as a module

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
