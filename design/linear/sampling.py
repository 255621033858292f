"""The exact samples of a linear model with dead times, whose inputs are held."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from holdloop.design.arguments import Array, positive
from holdloop.design.feedback.systems import matrices_of
from holdloop.design.linear.exponentials import exponential, with_held_inputs
from holdloop.design.linear.models import dead_times, is_transfer_matrix, signal_names
from holdloop.design.linear.scaling import minimal_in_any_units
from holdloop.design.realization import Realization
from holdloop.errors import DesignError

_MOST_PAST_INPUTS = 3000


class _Part(NamedTuple):
    """One of the systems that add up to the model, with a dead time at each input, in samples."""

    matrices: Realization
    lags: Array


def discretize(system: Any, sample_time: float, *, delay: ArrayLike = 0) -> Any:
    """The python-control StateSpace that is exact at the samples when the inputs are held.

    A state-space model keeps its states, followed by the past inputs that its dead times hold.
    A transfer matrix gives a minimal realisation, as does any model whose dead times differ
    between outputs; those states stand for nothing, and are zero at the operating point. The
    names of the signals and the `operating_point` of a model from `hl.linearize` carry over.

    Args:
        system: Of python-control or scipy.signal. If it is discrete already, `sample_time` and
            the dead times must be multiples of its own sample time.
        delay: Dead time, in units of time, which need not be whole samples: one number, one for
            each input, or a matrix of outputs by inputs.

    Example:
        >>> import control
        >>> model = discretize(control.tf(1, [1, 0]), sample_time=1, delay=1.25)
        >>> control.step_response(model, 4).outputs
        array([0.  , 0.  , 0.75, 1.75, 2.75])
    """
    import control

    sample_time = positive("sample_time", sample_time)
    (A, B, C, D), period = matrices_of("system", system)
    delays = dead_times(delay, *D.shape)
    if period:
        _require_multiples("sample_time", np.array(sample_time), period)
        _require_multiples("delay", delays, period)
    lags = _snapped(delays / sample_time)
    point = getattr(system, "operating_point", None)
    keeps_states = not is_transfer_matrix(system) and bool((lags == lags[:1]).all())

    # The drift of a point that is not steady acts as one more input, which is always 1.
    B, D = np.column_stack([B, _drift(point, A, B)]), np.pad(D, ((0, 0), (0, 1)))
    lags = np.pad(lags, ((0, 0), (0, 1)))
    if keeps_states:
        parts = [_Part(Realization(A, B, C, D), lags.max(axis=0, initial=0.0))]
    elif is_transfer_matrix(system):
        parts = [_entry(system, row, column, lags) for row, column in np.ndindex(delays.shape)]
    else:
        rows = zip(np.eye(len(D))[:, :, None], lags, strict=True)
        parts = [_Part(Realization(A, B, only * C, only * D), row) for only, row in rows]
    depths = _depths(parts)
    found = _joined(parts, depths, sample_time, period)
    found = found if keeps_states else minimal_in_any_units(found)

    names = signal_names(system)
    if keeps_states and hasattr(system, "state_labels"):
        names["states"] = system.state_labels + [
            f"{name}(k-{age})"
            for name, depth in zip(system.input_labels, depths[:-1], strict=True)
            for age in range(1, depth + 1)
        ]
    result = control.ss(found.A, found.B[:, :-1], found.C, found.D[:, :-1], sample_time, **names)
    if point is not None:
        result.operating_point = _carried(
            point, found.B[:, -1], depths[:-1] if keeps_states else None
        )
    return result


def _snapped(ratios: Array) -> Array:
    """0.3 / 0.1 is three samples."""
    whole = np.round(ratios)
    return np.where(np.abs(ratios - whole) <= 1e-12 * np.maximum(whole, 1), whole, ratios)


def _require_multiples(name: str, times: Array, period: float) -> None:
    for time in times[_snapped(times / period) % 1 > 0]:
        raise DesignError(
            f"'system' is discrete, so {name!r} must be a multiple of its sample time {period:g}, "
            f"but it is {time:g}. Start from the continuous model."
        )


def _drift(point: Any, A: Array, B: Array) -> Array:
    """Zero where it is only what a search for a steady state leaves over."""
    if not hasattr(point, "drift"):
        return np.zeros(len(A))
    terms = np.abs(A) @ np.abs(point.x) + np.abs(B) @ np.abs(point.u)
    return np.where(np.abs(point.drift) > 1e-10 * terms, point.drift, 0.0)


def _entry(system: Any, row: int, column: int, lags: Array) -> _Part:
    """Each entry is sampled alone, so that a fast lag in one does not blur the others."""
    (A, B, C, D), _ = matrices_of("system", system[row, column])
    into, out_of = np.eye(1, lags.shape[1], column), np.eye(len(lags), 1, -row)
    return _Part(Realization(A, B @ into, out_of @ C, out_of @ D @ into), lags[row])


def _depths(parts: list[_Part]) -> NDArray[np.int_]:
    """How many past values of each input are needed."""
    depths = np.ceil([part.lags for part in parts]).max(axis=0)
    if depths.sum() > _MOST_PAST_INPUTS:
        raise DesignError(
            f"'delay' needs a state for each sample that it lasts: {depths.sum():g} here, and at "
            f"most {_MOST_PAST_INPUTS} are allowed. Take a longer 'sample_time'."
        )
    return np.asarray(depths, dtype=int)


def _joined(
    parts: list[_Part], depths: NDArray[np.int_], sample_time: float, period: float | None
) -> Realization:
    """The parts' states, and then each input's past values, the newest first."""
    own, past, inputs = sum(len(part.matrices.A) for part in parts), depths.sum(), len(depths)
    # taps[j][age] is the place of u_j(k - age) among the past inputs and then the present ones.
    taps = [
        [past + j, *range(end - depths[j], end)] for j, end in enumerate(np.cumsum(depths).tolist())
    ]
    shift = np.zeros((past, past + inputs))
    for places in taps:
        shift[places[1:], places[:-1]] = 1
    flows, drives = [], []
    direct = np.zeros((len(parts[0].matrices.D), past + inputs))
    for (A, B, _, D), lags in parts:
        flows.append(_held(A, B[:, :0], sample_time, period)[0])
        drives.append(np.zeros((len(A), past + inputs)))
        for lag in np.unique(lags[B.any(axis=0) | D.any(axis=0)]).tolist():
            # Within a sample, the older value acts for the fraction, and the newer for the rest.
            columns, fraction = np.flatnonzero(lags == lag), lag % 1
            older, newer = ([taps[j][int(age)] for j in columns] for age in (np.ceil(lag), lag))
            rest, late = _held(A, B[:, columns], (1 - fraction) * sample_time, period)
            drives[-1][:, newer] += late
            if fraction:
                early = _held(A, B[:, columns], fraction * sample_time, period)[1]
                drives[-1][:, older] += rest @ early
            direct[:, older] += D[:, columns]
    moved = np.block(
        [[linalg.block_diag(*flows), np.vstack(drives)], [np.zeros((past, own)), shift]]
    )
    shown = np.hstack([*(part.matrices.C for part in parts), direct])
    size = own + past
    return Realization(moved[:, :size], moved[:, size:], shown[:, :size], shown[:, size:])


def _held(A: Array, B: Array, span: float, period: float | None) -> tuple[Array, Array]:
    """What the state and the held inputs add to the state after the span."""
    F, size = with_held_inputs(A, B), len(A)
    if period:
        F[size:, size:] = np.eye(B.shape[1])
        flow = np.linalg.matrix_power(F, round(span / period))
    else:
        flow = exponential(F, span)
    return flow[:size, :size], flow[:size, size:]


def _carried(point: Any, drift: Array, depths: NDArray[np.int_] | None) -> Any:
    """The point of the sampled model; without `depths`, its states are new ones."""
    given = point if isinstance(point, Mapping) else point._asdict()
    x = np.zeros(len(drift))
    if depths is not None:
        own = len(x) - depths.sum()
        x[:own] = given.get("x", 0.0)
        x[own:] = np.repeat(np.broadcast_to(given.get("u", 0.0), len(depths)), depths)
    return {**point, "x": x} if isinstance(point, Mapping) else point._replace(x=x, drift=drift)
