"""Compiling and running diagrams. The names are in __init__.pyi, and imported on first use."""

import sys

import lazy_loader

from holdloop.solver.moved import MovedModules

sys.meta_path.insert(0, MovedModules())
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
