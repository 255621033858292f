"""The exact samples of a linear model with dead times, whose inputs are held."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from holdloop.design.arguments import Array, positive
from holdloop.design.feedback.systems import matrices_of
from holdloop.design.linear.exponentials import exponential, with_held_inputs
from holdloop.design.linear.models import (
    dead_times,
    is_transfer_matrix,
    model_like,
    point_parts,
    summands_of,
)
from holdloop.design.linear.subspaces import without_twins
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
        >>> control.step_response(model, 4).y[0, 0]
        array([0.  , 0.  , 0.75, 1.75, 2.75])
    """
    sample_time = positive("sample_time", sample_time)
    matrices, period = matrices_of("system", system)
    delays = dead_times(delay, *matrices.D.shape)
    if period:
        _require_multiples("sample_time", np.array(sample_time), period)
        _require_multiples("delay", delays, period)
    lags, point = _snapped(delays / sample_time), point_parts(system)
    keeps_states = not is_transfer_matrix(system) and bool((lags == lags[:1]).all())

    if keeps_states:
        parts = [_Part(matrices, lags.max(axis=0, initial=0.0))]
    elif is_transfer_matrix(system):
        # Each entry is sampled alone, so that a fast lag in one does not blur the others.
        rows = np.repeat(lags, lags.shape[1], axis=0)
        parts = list(map(_Part, summands_of(system), rows))
    else:
        parts = [
            _Part(matrices._replace(C=only * matrices.C, D=only * matrices.D), row)
            for only, row in zip(np.eye(len(lags))[:, :, None], lags, strict=True)
        ]
    parts = [_with_drift(part, point) for part in parts]
    depths = _depths(parts)
    found = _joined(parts, depths, sample_time, period)
    A, B, C, D = found if keeps_states else without_twins(found, sample_time)

    x, states = np.zeros(len(A)), None
    if keeps_states:
        x, states = _kept_states(system, len(matrices.A), depths[:-1])
    sampled = Realization(A, B[:, :-1], C, D[:, :-1])
    return model_like(system, sampled, sample_time, {"x": x, "drift": B[:, -1]}, states)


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


def _with_drift(part: _Part, point: dict[str, Array]) -> _Part:
    """The drift of a point that is not steady acts as one more input, which is always 1."""
    (A, B, C, D), lags = part
    drift = np.zeros(len(A))
    if "drift" in point:
        # What a search for a steady state leaves over must not keep hidden states alive.
        terms = np.abs(A) @ np.abs(point["x"]) + np.abs(B) @ np.abs(point["u"])
        drift = np.where(np.abs(point["drift"]) > 1e-10 * terms, point["drift"], 0.0)
    widened = Realization(A, np.column_stack([B, drift]), C, np.pad(D, ((0, 0), (0, 1))))
    return _Part(widened, np.append(lags, 0.0))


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


def _kept_states(system: Any, own: int, depths: NDArray[np.int_]) -> tuple[Array, list[str] | None]:
    """The values at the operating point, and the names, of the states and the past inputs."""
    point = point_parts(system)
    inputs = point.get("u", np.zeros(len(depths)))
    x = np.append(point.get("x", np.zeros(own)), np.repeat(inputs, depths))
    if not hasattr(system, "state_labels"):
        return x, None
    names = list(system.state_labels)
    for name, depth in zip(system.input_labels, depths, strict=True):
        names += [f"{name}(k-{age})" for age in range(1, depth + 1)]
    # A model that was sampled before may have these names already.
    return x, names if len(set(names)) == len(names) else None
