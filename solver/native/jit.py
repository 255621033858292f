"""LLVM, set up for this processor and this C library."""

from __future__ import annotations

import functools
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from holdloop.solver.native import c_library


@functools.cache
def _host() -> tuple[str, str, str]:
    """The triple, the processor and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name, address in c_library.addresses().items():
        llvm.add_symbol(name, address)
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def identity() -> str:
    """All that object code depends on, beside its source."""
    return repr((llvmlite.__version__, llvm.llvm_version_info, *_host()))


def _machine(effort: int) -> Any:
    triple, cpu, features = _host()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu=cpu, features=features, opt=effort, jit=True)


def object_code(text: str) -> bytes:
    """Of LLVM IR, optimised."""
    machine, context = _machine(2), llvm.create_context()
    head = f'target triple = "{machine.triple}"\ntarget datalayout = "{machine.target_data}"\n'
    with llvm.parse_assembly(head + text, context) as module:
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


class Loaded:
    """Machine code in this process, for as long as this object lives.

    It is LLVM IR, assembled as it stands with an `effort` from 0 to 3; or it is object code.
    """

    def __init__(self, code: str | bytes, effort: int = 0) -> None:
        machine = _machine(effort)
        # A context of its own, since LLVM frees constants only with their context.
        self._context = llvm.create_context()
        module = llvm.parse_assembly(code if isinstance(code, str) else "", self._context)
        self._engine = llvm.create_mcjit_compiler(module, machine)
        if isinstance(code, bytes):
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, symbol: str) -> int:
        return int(self._engine.get_function_address(symbol))

    def __del__(self) -> None:
        if hasattr(self, "_engine"):
            self._engine.close()  # before its context
