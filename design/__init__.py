"""Control mathematics on arrays and python-control systems. It knows no block."""

# ruff: noqa: F403

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from holdloop.design.estimation import *
    from holdloop.design.feedback import *
    from holdloop.design.gpc import *
    from holdloop.design.identification import *
    from holdloop.design.linear import *
    from holdloop.design.polynomial import *
    from holdloop.design.predictive import *
else:

    def __getattr__(name):
        """Import each part on first use: SciPy and python-control take seconds."""
        for part in (
            "linear",
            "identification",
            "feedback",
            "estimation",
            "polynomial",
            "predictive",
            "gpc",
        ):
            module = import_module(f"holdloop.design.{part}") if name[0] != "_" else None
            if module and name in module.__all__:
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'holdloop.design' has no attribute {name!r}")
