"""What lets Numba compile functions of a `State`, and call a model through an address."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from llvmlite import ir
from numba import extending, types
from numba.core import codegen, compiler, imputils
from numba.core.registry import cpu_target
from numba.core.typing import templates

from holdloop.solver.native.state import FIELDS, Floats, Pointer, State, Structure

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

#: No reference counts and no exceptions: the loop allocates nothing, and 1 / 0 is infinity.
OPTIONS = {"_nrt": False, "error_model": "numpy"}

FLOATS = types.CPointer(types.float64)
_TYPES = {"int": types.int64, "float": types.float64, "Floats": FLOATS}
_TYPES |= {"Ints": types.CPointer(types.int64), "Complexes": types.CPointer(types.complex128)}
_BYTES = ir.IntType(8).as_pointer()


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into an entry point, and optimised and assembled there.

    Numba would do both again at every level of calls, which more than doubles the first run.
    """

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True


def compiled(function: F) -> F:
    """Marks a function that compiled code may call, with all its arguments by position."""

    @functools.cache
    def version(arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model = OPTIONS["_nrt"], OPTIONS["error_model"]
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Unfinished(target.codegen(), function.__name__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, arguments: Any, named: Any) -> Any:
            return version(tuple(map(types.unliteral, arguments))).signature

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        callee = version(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, args)

    templates.infer_global(function, types.Function(Typing))
    extending.lower_builtin(function, types.VarArg(types.Any))(write)
    return function


class StateType(types.Type):  # type: ignore[misc]
    """The address of a `State`."""

    def __init__(self) -> None:
        super().__init__("holdloop.State")


STATE_TYPE = StateType()
extending.register_model(StateType)(extending.models.OpaqueModel)


class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = StateType

    def generic_resolve(self, state: Any, name: str) -> Any:
        return _TYPES.get(FIELDS.get(name, ""))


def _place(context: Any, builder: Any, state: Any, name: str) -> Any:
    start = builder.gep(state, [ir.IntType(64)(getattr(Structure, name).offset)])
    return builder.bitcast(start, context.get_value_type(_TYPES[FIELDS[name]]).as_pointer())


def _get(context: Any, builder: Any, kind: Any, state: Any, name: str) -> Any:
    return builder.load(_place(context, builder, state, name))


def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    value = context.cast(builder, args[1], signature.args[1], _TYPES[FIELDS[name]])
    builder.store(value, _place(context, builder, args[0], name))


templates.infer_getattr(_Fields)
imputils.lower_getattr_generic(StateType)(_get)
imputils.lower_setattr_generic(StateType)(_set)


def _calling(result: Any, *arguments: Any) -> tuple[Any, Any]:
    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(
            ir.VoidType() if result == types.void else context.get_value_type(result),
            [arg.type for arg in args[1:]],
        )
        returned = builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value() if result == types.void else returned

    return result(types.int64, *arguments), write


def _call(typing: Any, function: Any, t: Any, x: Any, out: Any, memory: Any) -> Any:
    return _calling(types.void, types.float64, FLOATS, FLOATS, FLOATS)


def _call_step(typing: Any, function: Any, state: Any) -> Any:
    return _calling(types.float64, STATE_TYPE)


def _shifted(typing: Any, pointer: Any, count: Any) -> Any:
    return pointer(pointer, types.int64), lambda _, builder, __, args: builder.gep(
        args[0], args[1:]
    )


def _state_at(typing: Any, address: Any) -> Any:
    return STATE_TYPE(types.int64), lambda _, builder, __, args: builder.inttoptr(args[0], _BYTES)


if TYPE_CHECKING:

    def call(function: int, t: float, x: Floats, out: Floats, memory: Floats) -> None: ...
    def call_step(function: int, state: State) -> float: ...
    def shifted(pointer: Pointer[T], count: int) -> Pointer[T]: ...
    def state_at(address: int) -> State: ...
else:
    call, call_step, shifted, state_at = map(
        extending.intrinsic, (_call, _call_step, _shifted, _state_at)
    )


@compiled
def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@compiled
def all_finite(values: Floats, count: int) -> bool:
    total = 0.0
    for i in range(count):
        total += values[i] - values[i]
    return total == 0.0
