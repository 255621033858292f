"""Holdloop: a block-diagram simulator for sampled control loops, compiled from plain NumPy.

The public names are in __init__.pyi. Each is imported on first use, so that this stays quick.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
