"""What error is allowed in a state, and the size by which that is judged where no `atol` is given.

A state's size is its largest magnitude so far. One that starts from zero has none at first. Far
down a chain it rises like a high power of the time, which no step follows to a relative accuracy,
and none needs to, as it will soon dwarf its early errors. Such a state is *emerging*, and borrows
the size of the largest state until it has shown its own.
"""

import math

from holdloop.solver.native.loop.arrays import all_finite
from holdloop.solver.native.loop.state import Step
from holdloop.solver.native.translator.language import Floats

#: An `atol` that keeps a quotient finite, and no more.
LEAST_ATOL = 1e-200
#: Values below this part of a size count as small: `rtol` of that is their tolerance.
SMALL = 1e-3
# The highest power of the time that a method follows exactly.
_HIGHEST_POWER = 4.0
# The far end of a chain comes out of underflow below this. It is not a new motion.
_FAINT = 1e-100
# Fractional parts of its multiples are spread evenly, and never alike.
_GOLDEN = 0.6180339887498949


def is_emerging(step: Step, i: int) -> bool:
    scales = step.scales
    return scales.emerged_at[i] >= 0.0 or is_unmoved(step, i)


def is_unmoved(step: Step, i: int) -> bool:
    return step.scales.sizes[i] == 0.0 and step.x[i] == 0.0 and step.scales.shares[i] > 0.0


def absolute_tolerance(step: Step, i: int) -> float:
    return step.atol[i] + (step.scales.borrowed if is_emerging(step, i) else 0.0)


def tolerance(step: Step, i: int) -> float:
    """At the start of the step."""
    return absolute_tolerance(step, i) + step.rtol * abs(step.x[i])


def uneven(i: int) -> float:
    """A factor for a state's nudge, of 0.5 to 1 in magnitude, so that no difference misses it."""
    turns = (i + 1) * _GOLDEN
    return (0.5 + (turns - int(turns)) / 2) * (-1.0 if i % 2 else 1.0)


def nudge_states(step: Step, part: float, way: float) -> None:
    """Into `trial`, each off by what is small for it, and by this part of itself."""
    for i in range(step.size):
        small = SMALL * step.rtol * step.scales.sizes[i] if step.scales.shares[i] else 0.0
        step.trial[i] = step.x[i] + way * uneven(i) * (small + step.atol[i] + part * abs(step.x[i]))


def scaled_error(step: Step, slopes: Floats) -> float:
    """The largest of `errors` over its tolerance. A mean would let one state of many go wrong.

    `slopes` are an explicit method's, at the step's end.
    """
    if step.scales.largest == 0.0:
        _borrow_from_step(step)
    largest, worst, errors = 0.0, 0, step.errors
    for i in range(step.size):
        allowed = step.atol[i] + step.rtol * max(abs(step.x[i]), abs(step.x_new[i]))
        if abs(errors[i]) > largest * allowed:
            if is_emerging(step, i) and _soars(step, i, slopes):
                allowed += step.scales.borrowed
            if abs(errors[i]) > largest * allowed:
                largest, worst = abs(errors[i]) / allowed, i
    step.worst = worst
    return largest if all_finite(errors, step.size) else math.nan


def is_stirred(step: Step) -> bool:
    """Whether the attempt starts a new motion: one that sets a state going which had never moved."""
    found = False
    for i in range(step.size if step.scales.has_unmoved and not step.scales.is_spreading else 0):
        found |= abs(step.x_new[i]) > _FAINT and is_unmoved(step, i)
    return found


def learn_sizes(step: Step, end: Floats) -> None:
    """After a step, which has come to the state `end`."""
    scales = step.scales
    if scales.has_unmoved or scales.has_emerging:
        _follow_emergence(step)
    for i in range(step.size):
        magnitude = max(abs(step.x[i]), abs(end[i]))
        if magnitude > scales.sizes[i]:
            scales.sizes[i], scales.largest = magnitude, max(scales.largest, magnitude)
            step.atol[i] = max(step.atol[i], scales.shares[i] * magnitude)
    scales.borrowed = SMALL * step.rtol * scales.largest


def _borrow_from_step(step: Step) -> None:
    largest = 0.0
    for i in range(step.size):
        largest = max(largest, abs(step.x_new[i]))
    step.scales.borrowed = SMALL * step.rtol * largest


def _soars(step: Step, i: int, slopes: Floats) -> bool:
    """Whether it grows faster than the highest power.

    An unstable explicit step makes a state grow too, but leaves it with a slope that points back.
    """
    since = step.scales.emerged_at[i] if step.scales.emerged_at[i] >= 0.0 else step.scales.stirred_at
    if not step.is_stiff:
        return slopes[i] / step.x_new[i] * (step.t_new - since) > _HIGHEST_POWER
    size, reach = step.scales.sizes[i], max(abs(step.x_new[i]), abs(step.trial[i]))
    return (reach - size) * (step.t_new - since) > _HIGHEST_POWER * size * (step.t_new - step.t)


def _follow_emergence(step: Step) -> None:
    scales = step.scales
    scales.has_unmoved = scales.has_emerging = scales.is_spreading = False
    for i in range(step.size):
        if is_unmoved(step, i):
            if step.x_new[i] == 0.0:
                scales.has_unmoved = True
                continue
            scales.emerged_at[i], scales.is_spreading = scales.stirred_at, True
        if scales.emerged_at[i] >= 0.0:
            if abs(step.errors[i]) > scales.coarsest[i]:
                scales.coarsest[i] = abs(step.errors[i])
            if _has_shown_its_size(step, i):
                scales.emerged_at[i] = -1.0
                scales.has_doubts |= scales.coarsest[i] > step.rtol * scales.sizes[i]
            else:
                scales.has_emerging = True


def _has_shown_its_size(step: Step, i: int) -> bool:
    """It is resolved and no longer soars; or it has not grown for half of its life."""
    scales, magnitude = step.scales, abs(step.x_new[i])
    age, size = step.t_new - scales.emerged_at[i], max(scales.sizes[i], magnitude)
    if magnitude == size:
        scales.grown_at[i] = step.t_new
    is_calm = abs(step.x_new[i] - step.x[i]) * age < _HIGHEST_POWER * size * (step.t_new - step.t)
    is_resolved = abs(step.errors[i]) <= step.rtol * magnitude
    return size > _FAINT and ((is_calm and is_resolved) or step.t - scales.grown_at[i] > age / 2)
