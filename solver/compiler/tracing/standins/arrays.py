"""Arrays of stand-ins, and NumPy's ufuncs on them."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from holdloop.solver.compiler.tracing.handlers import ISOLATED
from holdloop.solver.compiler.tracing.paths import Path, Untraceable
from holdloop.solver.compiler.tracing.standins import recipes
from holdloop.solver.compiler.tracing.standins.arithmetic import cast, rule, select, settled, stored
from holdloop.solver.compiler.tracing.standins.kinds import (
    NUMBERS,
    REAL,
    TRUTH,
    Kinds,
    certain,
    families,
    in_array,
    in_python,
    only,
    outcome,
    supported,
)
from holdloop.solver.compiler.tracing.standins.scalars import Scalar, kinds_of

_DTYPE = np.ndarray.dtype.__get__


def _by_function(name: str) -> Callable[..., Any]:
    return lambda self, *args, **options: getattr(np, name)(self, *args, **options)


def _refused(self: Any, *args: Any, **options: Any) -> NoReturn:
    raise Untraceable("it uses an array of signals in a way that needs real numbers")


class TracedArray(np.ndarray[Any, Any]):
    """An object array of stand-ins and plain numbers, all of the same kinds."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        return call_ufunc(ufunc, method, operands, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        from holdloop.solver.compiler.tracing.standins.functions import (
            call_function,  # which imports this module
        )

        return call_function(function, args, options)

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(decided(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        kinds = self.kinds
        if isinstance(value, np.ndarray) and value.size == 1:
            if (
                value.ndim
                and (path := path_of(value))
                and np.ndim(objects(self)[decided(index)]) == 0
            ):
                path.converts = True
            value = cast(None, value.flat[0], kinds)  # or the array itself would be the element
        if isinstance(value, (Scalar, *NUMBERS)):
            value = stored(value, kinds)
            if (
                isinstance(index, TracedArray)
                and index.shape == self.shape
                and index.kinds == TRUTH
            ):
                index, value = ..., where(index, value, self)
        else:
            convert = functools.partial(cast, None) if isinstance(value, np.ndarray) else stored
            value = each(lambda number: convert(number, kinds), value)
            if np.ndim(objects(self)[decided(index)]) == 0:
                raise ValueError("setting an array element with a sequence")
        super().__setitem__(decided(index), value)

    @property
    def kinds(self) -> Kinds:
        # NumPy's code in C may have left a number of Python's, or None, among them.
        typical = next((e for e in self.flat if isinstance(e, Scalar | np.generic)), None)
        return REAL if typical is None else in_array([kinds_of(typical)])

    @property
    def dtype(self) -> Any:
        """A user's code sees that of the numbers. NumPy's must make room for stand-ins."""
        is_users = dict.get(sys._getframe(1).f_globals, ISOLATED)
        return np.dtype(certain(self.kinds)) if is_users else _DTYPE(self)

    real = property(_by_function("real"), _refused)
    imag = property(_by_function("imag"), _refused)
    conj = conjugate = _by_function("conjugate")
    dot, round, take = map(_by_function, ("dot", "round", "take"))
    mean, var, std = map(_by_function, ("mean", "var", "std"))
    argmax, argmin, argsort = map(_by_function, ("argmax", "argmin", "argsort"))
    searchsorted = _by_function("searchsorted")
    tobytes = tofile = dump = dumps = byteswap = getfield = setfield = _refused
    partition = argpartition = put = resize = _refused
    data = ctypes = property(_refused)

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:  # type: ignore[override]
        kinds = self.kinds if np.dtype(dtype) == object else supported(only(np.dtype(dtype).type))
        if not copy and kinds == self.kinds:
            return self
        converted = np.empty(self.shape, dtype=object)
        converted.flat[:] = [cast(None, number, kinds) for number in self.flat]
        return converted.view(TracedArray)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, *args: Any, **options: Any) -> None:
        self[...] = np.sort(self, *args, **options)

    def item(self, *index: Any) -> Any:
        return _for_python(super().item(*index))

    def tolist(self) -> Any:
        return np.asarray(np.frompyfunc(_for_python, 1, 1)(objects(self)), dtype=object).tolist()


def _for_python(number: Any) -> Any:
    if type(number) is not Scalar:
        return np.asarray(number).item()
    return settled(Scalar(number.node, number.path, in_python(number.kinds), number.imaginary))


def objects(value: Any) -> np.ndarray[Any, Any]:
    """The same numbers, and where it can the same memory, as NumPy's own object array."""
    return np.asarray(value, dtype=object)


def holds_objects(array: Any) -> bool:
    return bool(_DTYPE(array).kind == "O")


def kinds_in(value: Any) -> Kinds:
    """Of a number; or of the elements of an array, or of one that is made of a list."""
    if isinstance(value, (Scalar, *NUMBERS)):
        return kinds_of(value)
    if isinstance(value, np.ndarray) and not holds_objects(value):
        return only(value.dtype.type)
    if isinstance(value, list | tuple):
        return in_array(map(kinds_in, value))
    return in_array(map(kinds_of, objects(value).flat))


def as_traced(value: Any) -> TracedArray:
    """An array of these numbers, which are promoted to the same kinds as NumPy would."""
    array, kinds = objects(value), in_array([kinds_in(value)])
    if {*map(kinds_of, array.flat)} - {kinds}:
        path, promoted = path_of(array), np.empty(array.shape, dtype=object)
        promoted.flat[:] = [cast(path, number, kinds) for number in array.flat]
        array = promoted
    return array.view(TracedArray)


def path_of(value: Any) -> Path | None:
    """The path of the first stand-in inside a value, or None if it is all plain numbers."""
    if type(value) is Scalar:
        return value.path
    if type(value) in _ARRAYS:
        value = value.flat if holds_objects(value) else ()
    elif not isinstance(value, list | tuple):
        return None
    for item in value:
        if path := path_of(item):
            return path
    return None


_ARRAYS = (TracedArray, np.ndarray, np.matrix)


def wrapped(result: Any) -> Any:
    """A NumPy function's result, with its object arrays of numbers made traced ones."""
    if type(result) in (list, tuple):
        return type(result)(map(wrapped, result))
    if type(result) not in (np.ndarray, TracedArray) or not holds_objects(result):
        return result
    are_numbers = all(isinstance(item, (Scalar, *NUMBERS)) for item in result.flat)
    return as_traced(result) if are_numbers else result


def each(function: Callable[..., Any], *operands: Any) -> Any:
    """A function of scalars, applied with broadcasting. Its results have the same kinds."""
    result = np.frompyfunc(function, len(operands), 1)(*map(objects, operands))
    return result.view(TracedArray) if isinstance(result, np.ndarray) else result


def plain(value: Any) -> Any:
    """The same value with ordinary arrays, for one that holds no stand-in."""
    if isinstance(value, TracedArray):
        return objects(value).astype(certain(value.kinds))
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def writable(result: Any) -> Any:
    """An array of plain numbers as one that stand-ins can be put into."""
    is_inexact = type(result) is np.ndarray and result.dtype in (float, complex)
    return as_traced(result) if is_inexact else result


def decided(index: Any) -> Any:
    """An index with its masks made plain, at the price of a branch per element."""
    if type(index) is tuple:
        return tuple(map(decided, index))
    if type(index) is Scalar and index.kinds == TRUTH:
        return bool(index)
    if not isinstance(index, TracedArray):
        return index
    if index.kinds != TRUTH:
        return plain(index)
    return np.array([bool(entry) for entry in index.flat], dtype=bool).reshape(index.shape)


def where(condition: Any, a: Any, b: Any) -> Any:
    path = path_of((condition, a, b))
    if path is None:
        return writable(np.where(*plain((condition, a, b))))
    kinds = outcome(_chosen, kinds_in(a), kinds_in(b))
    return each(functools.partial(select, path, kinds), condition, a, b)


def _chosen(a: Any, b: Any) -> Any:
    return np.where(True, a, b)[()]


def elementwise(name: str, function: Callable[..., Any], *operands: Any) -> Any:
    """`function`, which computes as the ufunc `name` does, with a stand-in among its operands."""
    element = rule(name, function, *map(kinds_in, operands))
    return each(functools.partial(element, path_of(operands)), *operands)


def call_ufunc(ufunc: np.ufunc, method: str, operands: Sequence[Any], options: Any) -> Any:
    name, (out, *more) = ufunc.__name__, options.pop("out", (None,))
    mask = options.pop("where", True)
    if more or (mask is not True and (out is None or method != "__call__")):
        raise Untraceable(f"it gives np.{name} two `out`, or a `where` without one")
    if options.get("dtype") is None or np.dtype(options["dtype"]) == object:
        options.pop("dtype", None)
    casting = options.pop("casting", "same_kind")
    options.pop("subok", None)
    if method == "at" or not (_is_known(ufunc) or not path_of(operands)):
        raise Untraceable(f"it calls {name}, which cannot be traced")
    if not path_of(operands):
        result = writable(getattr(ufunc, method)(*plain(operands), **options))
    elif any(isinstance(each, np.ndarray) and type(each) not in _ARRAYS[:2] for each in operands):
        result = _with_matrix(ufunc, method, operands)
    elif name == "matmul" and method == "__call__" and all(map(np.ndim, operands)):
        result = np.dot(*(as_traced(each) if path_of(each) else each for each in operands))
    elif method == "__call__" and not options:
        result = elementwise(name, ufunc, *operands)
    elif method == "outer" and not options:
        first = objects(operands[0]).reshape(np.shape(operands[0]) + (1,) * np.ndim(operands[1]))
        element = rule(name, ufunc, *(in_array([kinds_in(each)]) for each in operands))
        result = each(functools.partial(element, path_of(operands)), first, operands[1])
    elif method in ("reduce", "accumulate"):
        result = _along_axes(ufunc, method, operands[0], options)
    else:
        raise Untraceable(f"it calls {name} in a way that cannot be traced")
    return result if out is None else _written(out, result, mask, casting)


def _is_known(ufunc: np.ufunc) -> bool:
    """Another package may have a ufunc of the same name that does something else."""
    name = ufunc.__name__
    homes = (np, np._core.umath, sys.modules.get("scipy.special"))  # type: ignore[attr-defined]
    is_own = any(getattr(home, name, None) is ufunc for home in homes)
    return is_own and (name in recipes.NAMES or name == "matmul")


def _written(out: Any, result: Any, mask: Any, casting: Any) -> Any:
    if not isinstance(out, TracedArray) and out.dtype != object and path_of((result, mask)):
        raise Untraceable("it writes a signal into an array of plain numbers")
    old, new = kinds_in(out), kinds_in(result)
    is_other = out.size and families(old)[-1] != families(new)[-1]
    if is_other and not np.can_cast(certain(new), certain(old), casting):
        raise TypeError(f"cannot put {certain(new).__name__} into {certain(old).__name__}")
    out[...] = result if mask is True else where(mask, result, out)
    return out


def _with_matrix(ufunc: np.ufunc, method: str, operands: Sequence[Any]) -> Any:
    """An np.matrix of objects has the right `*` and shapes by itself, so the result is one."""
    is_scaled = ufunc is np.multiply and not all(map(np.ndim, operands))
    others = {type(each) for each in operands if isinstance(each, np.ndarray)} - {*_ARRAYS}
    if (
        others
        or method != "__call__"
        or not (is_scaled or ufunc in (np.matmul, np.add, np.subtract))
    ):
        raise Untraceable("it computes with an np.matrix, a masked array or their like")
    arrays = [wrapped(np.asarray(each)) if np.ndim(each) else each for each in operands]
    return np.atleast_2d(objects(ufunc(*arrays))).view(np.matrix)


def _along_axes(ufunc: np.ufunc, method: str, operand: Any, options: Any) -> Any:
    dtype, path = options.pop("dtype", None), path_of(operand)
    kinds = outcome(_reduction(ufunc, dtype), in_array([kinds_in(operand)]))
    if isinstance(initial := options.pop("initial", None), (Scalar, *NUMBERS)):
        options["initial"] = cast(path, initial, kinds)
    combine = functools.partial(rule(ufunc.__name__, ufunc, kinds, kinds), path)
    converted = objects(each(lambda number: cast(path, number, kinds), operand))
    scalar = np.frompyfunc(combine, 2, 1, identity=None)
    return wrapped(getattr(scalar, method)(converted, **options))


@functools.cache
def _reduction(ufunc: np.ufunc, dtype: Any) -> Callable[[Any], Any]:
    return lambda number: ufunc.reduce(np.array([number, number]), dtype=dtype)
