"""Plants, controllers, estimators, disturbances and ready-made diagrams.

The public names are in __init__.pyi. Each is imported on first use, so that a run starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
