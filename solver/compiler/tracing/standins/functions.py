"""The NumPy functions that are known to be right on stand-ins. No other one is given any."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from holdloop.solver.compiler.tracing.paths import Untraceable
from holdloop.solver.compiler.tracing.standins import algebra, ordering
from holdloop.solver.compiler.tracing.standins.algebra import inexact, is_complex
from holdloop.solver.compiler.tracing.standins.arithmetic import cast
from holdloop.solver.compiler.tracing.standins.arrays import (
    TracedArray,
    as_traced,
    each,
    elementwise,
    kinds_in,
    objects,
    path_of,
    plain,
    where,
    wrapped,
    writable,
)
from holdloop.solver.compiler.tracing.standins.kinds import certain, families, in_array
from holdloop.solver.compiler.tracing.standins.scalars import Scalar


def _named(names: str) -> set[Any]:
    found = set()
    for name in names.split():
        home = np.linalg if name.startswith("linalg.") else np
        found.add(getattr(home, name.removeprefix("linalg."), None))  # some are new in NumPy
    return found - {None}


#: These move numbers about. Many return a view, so they never work on a plain copy.
_MOVING = _named(
    """append array_split atleast_1d atleast_2d atleast_3d block broadcast_arrays broadcast_to
    column_stack compress concatenate copy delete diag diagflat diagonal dsplit dstack expand_dims
    extract flip fliplr flipud hsplit hstack matrix_transpose meshgrid moveaxis ndim ravel repeat
    reshape resize roll rollaxis rot90 shape size split squeeze stack swapaxes take_along_axis tile
    transpose unstack vsplit vstack linalg.diagonal linalg.matrix_transpose nonzero flatnonzero
    argwhere may_share_memory shares_memory diag_indices_from tril_indices_from triu_indices_from
    ix_ result_type"""
)
#: These put numbers into their first argument.
_FILLING = _named("copyto fill_diagonal put put_along_axis place putmask")
#: NumPy's own code for these is right on stand-ins of any kind.
_COMPOSED = _named(
    """sum prod cumsum cumprod cumulative_sum cumulative_prod max min amax amin ptp any all
    piecewise array_equiv isin"""
)
#: And for these on floats and complex numbers.
_INEXACT = _named(
    """diff ediff1d cross polyval polyadd polysub polyder polyint trace kron inner tensordot einsum
    convolve correlate trapezoid average gradient linspace sinc tril triu insert pad vander
    trim_zeros apply_along_axis linalg.matrix_power linalg.multi_dot linalg.cross linalg.trace
    linalg.outer linalg.matmul linalg.tensordot linalg.vector_norm poly unwrap i0"""
)


def is_known(function: Any) -> bool:
    return function in _KNOWN


def call_function(function: Any, args: Sequence[Any], options: Any) -> Any:
    in_place = function in _MOVING or function in _FILLING or options.get("out") is not None
    if not in_place and not path_of([*args, *options.values()]):
        settings = {name: plain(value) for name, value in options.items()}
        return writable(function(*plain(args), **settings))
    if function not in _KNOWN:
        raise Untraceable(f"it calls np.{function.__name__}, which cannot be traced")
    if function in _RECIPES:
        out = options.pop("out", None)
        result = _RECIPES[function](*args, **options)
        if out is None:
            return result
        out[...] = result
        return out
    args = [as_traced(arg) if type(arg) is Scalar else arg for arg in args]
    if function in _INEXACT:
        _check_inexact(function, args)
    kinds = kinds_in(args[0]) if function in _FILLING else None
    result = np.empty(0).__array_function__(function, (np.ndarray,), tuple(args), options)
    if kinds is not None:
        objects(args[0])[...] = objects(each(lambda number: cast(None, number, kinds), args[0]))
    return wrapped(result)


def _check_inexact(function: Any, args: Sequence[Any]) -> None:
    """NumPy's code looks at the dtype to tell truths from numbers, and here that is `object`."""
    arrays = [arg for arg in args if isinstance(arg, TracedArray) and arg.size]
    exact = {family for array in arrays for family in families(array.kinds)[-1]} & {"b", "i"}
    if "b" in exact or (exact and function in (np.insert, np.pad, np.apply_along_axis)):
        raise Untraceable(f"it gives np.{function.__name__} truths or integers")


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    lower, upper = (min if a_min is None else a_min), (max if a_max is None else a_max)
    if lower is not None and upper is not None:
        return elementwise("clip", np.clip, a, lower, upper)
    a = +a if upper is None else np.minimum(a, upper)
    return a if lower is None else np.maximum(a, lower)


def _round(a: Any, decimals: int = 0) -> Any:
    if "f" not in families(kinds_in(a)) and decimals >= 0:
        return +a
    scale = 10.0 ** abs(decimals)
    result = np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale
    return each(lambda number: cast(None, number, in_array([kinds_in(a)])), result)


def _where(condition: Any, *choices: Any) -> Any:
    return where(condition, *choices) if choices else np.nonzero(condition)


def _select(conditions: Sequence[Any], choices: Sequence[Any], default: Any = 0) -> Any:
    pairs = zip(conditions[::-1], choices[::-1], strict=True)
    return functools.reduce(lambda rest, pair: where(pair[0], pair[1], rest), pairs, default)


def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    if is_complex(x):
        raise Untraceable("it gives np.nan_to_num a complex number")
    if "f" not in families(kinds_in(x)):
        return as_traced(x).copy()[()]
    largest = np.finfo(float).max
    above = largest if posinf is None else posinf
    below = -largest if neginf is None else neginf
    return _select([np.isnan(x), x == np.inf, x == -np.inf], [nan, above, below], x)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    a, b = inexact(a), inexact(b)
    near = np.abs(a - b) <= atol + rtol * np.abs(b)
    # Infinity is near itself alone. Its difference from itself is NaN, which takes no comparison.
    return where(np.isinf(b), np.isinf(a) & np.isnan(a - b), near)


def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = np.sum(inexact(a), axis, keepdims=keepdims)
    return total / (np.size(a) // np.size(total))


def _var(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    deviation = inexact(a) - _mean(a, axis, keepdims=True)
    total = np.sum(np.real(deviation * np.conj(deviation)), axis, keepdims=keepdims)
    return total / max(np.size(a) // np.size(total) - ddof, 0)


def _nanmean(a: Any, *args: Any, **options: Any) -> Any:
    return np.nansum(a, *args, **options) / np.sum(~np.isnan(a), *args, **options)


def _like(fill: Any, a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    kinds = in_array([kinds_in(a)])
    dtype = dtype or (float if families(kinds)[-1] == "f" else certain(kinds))
    made = as_traced(np.zeros(np.shape(a) if shape is None else shape, dtype))
    made[...] = fill
    return made


def _angle(z: Any, deg: bool = False) -> Any:
    angle = np.arctan2(np.imag(inexact(z)), np.real(inexact(z)))
    return angle * (180 / np.pi) if deg else angle


def _real_if_close(a: Any, tol: float = 100) -> Any:
    if is_complex(a):
        raise Untraceable("it calls np.real_if_close, whose type depends on the values")
    return as_traced(a)


def _array_equal(a: Any, b: Any) -> Any:
    return np.shape(a) == np.shape(b) and bool(np.all(np.equal(a, b)))


_REAL_PART, _IMAGINARY_PART = map(operator.attrgetter, ("real", "imag"))

_RECIPES: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
    np.fix: np.trunc,
    np.select: _select,
    np.nan_to_num: _nan_to_num,
    np.isclose: _isclose,
    np.allclose: lambda *args, **options: bool(np.all(_isclose(*args, **options))),
    np.array_equal: _array_equal,
    np.isposinf: lambda x: np.equal(x, np.inf),
    np.isneginf: lambda x: np.equal(x, -np.inf),
    np.count_nonzero: lambda a, axis=None: np.sum(as_traced(a).astype(bool), axis),
    np.mean: _mean,
    np.var: _var,
    np.std: lambda *args, **options: np.sqrt(_var(*args, **options)),
    np.nansum: lambda a, *args, **options: np.sum(where(np.isnan(a), 0, a), *args, **options),
    np.nanprod: lambda a, *args, **options: np.prod(where(np.isnan(a), 1, a), *args, **options),
    np.nanmean: _nanmean,
    np.nanmax: lambda a, axis=None: np.fmax.reduce(a, axis),
    np.nanmin: lambda a, axis=None: np.fmin.reduce(a, axis),
    np.zeros_like: functools.partial(_like, 0),
    np.empty_like: functools.partial(_like, 0),
    np.ones_like: functools.partial(_like, 1),
    np.full_like: lambda a, fill_value, *args, **options: _like(fill_value, a, *args, **options),
    np.astype: lambda x, dtype, **options: as_traced(x).astype(dtype, **options),
    np.real: lambda val: elementwise("real", _REAL_PART, val) if is_complex(val) else val,
    np.imag: lambda val: elementwise("imag", _IMAGINARY_PART, val),
    np.angle: _angle,
    np.iscomplex: lambda x: np.imag(x) != 0,
    np.isreal: lambda x: np.imag(x) == 0,
    np.real_if_close: _real_if_close,
    np.iscomplexobj: is_complex,
    np.isrealobj: lambda x: not is_complex(x),
    np.sort: ordering.sort,
    np.argsort: ordering.argsort,
    np.median: ordering.median,
    np.argmax: functools.partial(ordering.place_of_extreme, np.greater),
    np.argmin: functools.partial(ordering.place_of_extreme, np.less),
    np.searchsorted: ordering.searchsorted,
    np.digitize: ordering.digitize,
    np.take: ordering.take,
    np.interp: ordering.interp,
    np.dot: algebra.dot,
    np.vdot: lambda a, b: np.dot(np.conj(np.ravel(a)), np.ravel(b)),
    np.outer: lambda a, b: np.multiply.outer(np.ravel(a), np.ravel(b)),
    np.linalg.solve: algebra.solve,
    np.linalg.inv: lambda a: algebra.solve(a, np.eye(len(a))),
    np.linalg.norm: algebra.norm,
    np.linalg.cholesky: algebra.cholesky,
    np.linalg.det: algebra.det,
}
_KNOWN = {*_MOVING, *_FILLING, *_COMPOSED, *_INEXACT, *_RECIPES}
