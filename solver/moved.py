"""Earlier names of modules. A pickle names the module of each class in it."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PREFIX = "holdloop.solver."
#: The room that each has moved into, with all that it holds.
ROOMS = {
    "tableaus": "native",
    "catalog": "compiler",
    "expressions": "compiler",
    "model": "compiler",
    "tracing": "compiler",
    "limits": "results",
    "options": "results",
    "plotting": "results",
    "result": "results",
    "snapshot": "results",
    "storage": "results",
    "dynamics": "analysis",
}


def _present_name(name: str) -> str | None:
    inner = name.removeprefix(_PREFIX)
    room = ROOMS.get(inner.partition(".")[0]) if inner != name else None
    return room and f"{_PREFIX}{room}.{inner}"


class MovedModules:
    """Finds and loads a module by its earlier name."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        present = _present_name(name)
        return ModuleSpec(name, self, loader_state=present) if present else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
