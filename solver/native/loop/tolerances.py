"""What error is allowed in a state, and the size by which that is judged where no `atol` is given.

A state's size is its largest magnitude so far, and its peak the largest that it has risen to.

One that starts from zero has neither at first. Far down a chain it rises like a high power of the
time, which no step follows to a relative accuracy, and none needs to, as it soon dwarfs its early
errors. Such a state is *emerging*, and borrows the size of the largest until it has shown its own.
"""

import math

from holdloop.solver.native.loop.arrays import FEW, all_finite
from holdloop.solver.native.loop.state import Step
from holdloop.solver.native.translator.language import Floats

#: An `atol` that keeps a quotient finite, and no more.
LEAST_ATOL = 1e-200
#: Values below this part of a size count as small: `rtol` of that is their tolerance.
SMALL = 1e-3
# Every variable-step method follows the powers of the time below this one from their very start.
_SOARING_POWER = 2.5
# A value that a state is only set to, as a huge first covariance is, says little of its later life.
# It counts as a peak of this part of itself.
_UNEARNED = 1e-6
# The far end of a chain comes out of underflow below this. It is not a new motion.
_FAINT = 1e-100
# Fractional parts of its multiples are spread evenly, and never alike.
_GOLDEN = 0.6180339887498949


def is_emerging(step: Step, i: int) -> bool:
    scales = step.scales
    return scales.emerged_at[i] >= 0.0 or is_unmoved(step, i)


def is_unmoved(step: Step, i: int) -> bool:
    return (step.scales.sizes[i] == 0.0) & (step.x[i] == 0.0) & (step.scales.shares[i] > 0.0)


def leeway(step: Step, i: int) -> float:
    """The error that an emerging state may have beyond its own tolerance."""
    return step.scales.borrowed if is_emerging(step, i) else 0.0


def tolerance(step: Step, i: int) -> float:
    """At the start of the step."""
    return step.atol[i] + step.rtol * abs(step.x[i])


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
    """Whether the attempt starts a new motion, by setting a state going that had never moved."""
    found = False
    for i in range(step.size if step.scales.has_unmoved and not step.scales.is_spreading else 0):
        found |= abs(step.x_new[i]) > _FAINT and is_unmoved(step, i)
    return found


def learn_sizes(step: Step, end: Floats, is_whole: bool) -> None:
    """After a step, which is kept up to the state `end`."""
    scales = step.scales
    if scales.has_unmoved:
        _find_births(step, end)
    if scales.has_emerging and is_whole:  # else the errors are not those of the part that is kept
        _follow_emergence(step)
    if step.size < FEW and not _has_grown(step, end):
        return
    x, sizes, peaks = step.x, scales.sizes, scales.peaks
    atol, shares, is_largest = step.atol, scales.shares, False
    for i in range(step.size):
        peak = peaks[i] = max(peaks[i], _peak(x[i], end[i]))
        size = sizes[i] = max(sizes[i], max(abs(x[i]), peak))
        atol[i] = max(atol[i], shares[i] * peak)
        is_largest |= size > scales.largest
    for i in range(step.size if is_largest else 0):
        scales.largest = max(scales.largest, sizes[i])
    scales.borrowed = SMALL * step.rtol * scales.largest


def _has_grown(step: Step, end: Floats) -> bool:
    for i in range(step.size):
        start = step.x[i]
        if _peak(start, end[i]) > step.scales.peaks[i] or abs(start) > step.scales.sizes[i]:
            return True
    return False


def _peak(start: float, end: float) -> float:
    return abs(end) if abs(end) > abs(start) else _UNEARNED * abs(start)


def _borrow_from_step(step: Step) -> None:
    largest = 0.0
    for i in range(step.size):
        largest = max(largest, abs(step.x_new[i]))
    step.scales.borrowed = SMALL * step.rtol * largest


def _soars(step: Step, i: int, slopes: Floats) -> bool:
    """An unstable explicit step makes a state grow too, but its slope then points back."""
    if step.is_stiff:  # its far end swings, so it is looked at in two places
        return _has_soared(step, i, max(abs(step.x_new[i]), abs(step.trial[i])))
    return slopes[i] / step.x_new[i] * (step.t_new - _emerged_at(step, i)) > _SOARING_POWER


def _has_soared(step: Step, i: int, magnitude: float) -> bool:
    size, since = step.scales.sizes[i], _emerged_at(step, i)
    if not (size > 0.0 and step.t > since):
        return True
    aging = (step.t_new - since) / (step.t - since)
    return magnitude > size * aging**2 * math.sqrt(aging)  # to the soaring power


def _emerged_at(step: Step, i: int) -> float:
    since = step.scales.emerged_at[i]
    return since if since >= 0.0 else step.scales.stirred_at


def _find_births(step: Step, end: Floats) -> None:
    scales, still, born, now = step.scales, 0, 0, step.scales.stirred_at
    for i in range(step.size):
        was_unmoved, has_moved = is_unmoved(step, i), end[i] != 0.0
        scales.emerged_at[i] = now if was_unmoved & has_moved else scales.emerged_at[i]
        still, born = still + (was_unmoved & (not has_moved)), born + (was_unmoved & has_moved)
    scales.has_unmoved, scales.is_spreading = still > 0, born > 0
    scales.has_emerging |= born > 0


def _follow_emergence(step: Step) -> None:
    scales, left = step.scales, 0
    for i in range(step.size):
        if scales.emerged_at[i] >= 0.0:
            if abs(step.errors[i]) > scales.coarsest[i]:
                scales.coarsest[i] = abs(step.errors[i])
            if _has_shown_its_size(step, i):
                scales.emerged_at[i] = -1.0
                scales.has_doubts |= scales.coarsest[i] > step.rtol * scales.sizes[i]
            else:
                left += 1
    scales.has_emerging = left > 0


def _has_shown_its_size(step: Step, i: int) -> bool:
    """It is resolved and no longer soars; or it has not grown for half of its life."""
    scales, magnitude = step.scales, abs(step.x_new[i])
    if magnitude >= scales.sizes[i]:
        scales.grown_at[i] = step.t_new
    if scales.sizes[i] < _FAINT:
        return False
    if abs(step.errors[i]) <= step.rtol * magnitude and not _has_soared(step, i, magnitude):
        return True
    return step.t - scales.grown_at[i] > (step.t_new - scales.emerged_at[i]) / 2
