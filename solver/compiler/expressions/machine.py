"""Machine code for functions of nodes, made in this process by LLVM."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from holdloop.solver.compiler.expressions.graph import Node
from holdloop.solver.compiler.expressions.lowering import CallSite, Function, lower
from holdloop.solver.native.jit import Loaded

# Careful instruction selection takes about ten times as long as the quick kind.
_MOST_LINES_OPTIMISED = 2500


class MachineCode:
    """The entry points of some functions, which stay valid for as long as this object lives."""

    def __init__(self, functions: Mapping[str, Function], site: Callable[[Node], CallSite]) -> None:
        needs: dict[str, str] = {}
        definitions = [lower(f"hl.{name}", body, site, needs) for name, body in functions.items()]
        text = "\n".join([*needs.values(), *definitions])
        self._functions = functions  # the code holds the addresses of their tables

        self._loaded = Loaded(text, effort=1 if text.count("\n") <= _MOST_LINES_OPTIMISED else 0)
        self.addresses = {name: self._loaded.address(f"hl.{name}") for name in functions}
