"""Machine code for functions of nodes, made in this process by LLVM."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

from holdloop.solver.compiler.expressions.graph import Node
from holdloop.solver.compiler.expressions.lowering import CallSite, Function, lower

# Careful instruction selection takes about ten times as long as the quick kind.
_MOST_LINES_OPTIMISED = 2500


@functools.cache
def _llvm() -> tuple[Any, str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


class MachineCode:
    """The entry points of some functions, which stay valid for as long as this object lives."""

    def __init__(self, functions: Mapping[str, Function], site: Callable[[Node], CallSite]) -> None:
        needs: dict[str, str] = {}
        definitions = [lower(f"hl.{name}", body, site, needs) for name, body in functions.items()]
        text = "\n".join([*needs.values(), *definitions])
        self._functions = functions  # the code holds the addresses of their tables

        llvm, cpu, features = _llvm()
        effort = 1 if text.count("\n") <= _MOST_LINES_OPTIMISED else 0
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(cpu=cpu, features=features, opt=effort, jit=True)
        # A context of its own, since LLVM frees constants only with their context.
        self._context = llvm.create_context()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text, self._context), machine)
        self._engine.finalize_object()
        self.addresses: dict[str, int] = {
            name: self._engine.get_function_address(f"hl.{name}") for name in functions
        }

    def __del__(self) -> None:
        if hasattr(self, "_engine"):
            self._engine.close()  # before its context
