"""The control of the step size (Hairer, Nørsett and Wanner I, section II.4)."""

import math

from holdloop.solver.native.loop.slots import ROUNDING
from holdloop.solver.native.loop.state import BLOWN_UP, Control, Status, Step

_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.9, 5.0, 0.2
# Radau's error is estimated on its dense output, a cubic.
_STIFF_EXPONENT = 1 / 4
# Below this error every method grows by the most, so the power need not be taken.
_NEGLIGIBLE_ERROR = 1e-4
# Errors below this say nothing of a trend (Hairer and Wanner II, section IV.8).
_LEAST_TELLING_ERROR = 0.01
# A step is stretched this far to reach its stop, rather than leave a sliver.
_STRETCH = 1.01
# A few roundings of the time. At t = 0, the time counts as this part of the run.
_TIME_RESOLUTION = 1e-15
# The step that starts a motion, as a part of the run. Steps grow fivefold, so one that is too short
# costs a few more.
FIRST_STEP = 1e-6
# In shortest steps: one that is too near them to shrink much further.
_NEARLY_SHORTEST = 1e3
# An undefined value says nothing of how far to go back.
_SHRINKING_IF_UNDEFINED = 0.5
# A step that was cut short with less error than this is no reason for shorter ones.
_COMFORTABLE_ERROR = 0.5
# A run that gains less than this part of its length for this much work would never end.
_LEAST_PROGRESS, _MOST_WORK = 1e-4, 1e6
# In steps: locating a crossing and taking its instant.
_WORK_PER_EVENT = 10.0


def shortest_step(step: Step) -> float:
    return _TIME_RESOLUTION * max(step.t, _TIME_RESOLUTION * step.t_end)


def aim(control: Control, step: Step, longest: float) -> None:
    """Choose `t_new` for the first attempt at a step."""
    stop = control.stop
    if control.is_adaptive:
        end = stop if step.t + _STRETCH * longest >= stop else step.t + longest
    else:
        end = _next_on_grid(control, step.t)
        end = stop if end >= stop * (1 - ROUNDING) else end
    step.t_new = max(end, min(step.t + 2 * shortest_step(step), stop))
    control.was_rejected = control.ends_at_kink = False


def aim_at_kink(control: Control, step: Step, theta: float) -> None:
    """The error estimate is blind to a kink inside the step, so the step is made to end there."""
    step.t_new = step.t + max(theta * (step.t_new - step.t), shortest_step(step))
    control.ends_at_kink = True


def start_gently(control: Control, step: Step) -> bool:
    """For a step that starts a motion. Returns whether it must be taken again, shorter."""
    h, first = step.t_new - step.t, FIRST_STEP * step.t_end
    step.scales.stirred_at = max(step.t_new - first, step.t)
    if h <= _MOST_GROWTH * first or control.ends_at_kink:
        return False
    step.t_new, step.scales.stirred_at = step.t + first, step.t
    return True


def is_nearly_shortest(step: Step) -> bool:
    return step.t_new - step.t < _NEARLY_SHORTEST * shortest_step(step)


def reject(control: Control, step: Step) -> Status:
    """Shorten the step for another attempt, or give up."""
    h, shortest, is_undefined = step.t_new - step.t, shortest_step(step), math.isnan(control.error)
    control.rejected_steps += 1
    # Shorter steps would let an unstable fixed step go on, at the edge of overflow.
    if h <= 2 * shortest or (is_undefined and not control.is_adaptive and _has_blown_up(step)):
        return Status.UNDEFINED if is_undefined else Status.COLLAPSED
    control.h = h * (_SHRINKING_IF_UNDEFINED if is_undefined else _factor(step, control.error))
    step.t_new = step.t + max(control.h, shortest)
    control.was_rejected, control.ends_at_kink = True, False
    return Status.GOING


def is_cut_short(control: Control, step: Step) -> bool:
    return step.t_new == control.stop or control.ends_at_kink


def propose_next(control: Control, step: Step) -> None:
    """After a good attempt. Right after a rejection, the step does not grow."""
    h = step.t_new - step.t
    last_h, last_error = control.last_h, control.last_error
    control.last_h = h if step.is_stiff and not is_cut_short(control, step) else 0.0
    control.last_error = max(control.error, _LEAST_TELLING_ERROR)
    if step.scales.stirred_at > step.t:
        control.h = FIRST_STEP * step.t_end
        return
    keeps_length = is_cut_short(control, step) and control.error < _COMFORTABLE_ERROR
    if keeps_length and control.h >= _MOST_GROWTH * h:
        return
    proposal = h * min(_factor(step, control.error), 1.0 if control.was_rejected else _MOST_GROWTH)
    if last_h and control.last_h:
        proposal *= _trend(control, h / last_h, last_error)
    control.h = max(control.h, proposal) if keeps_length else proposal


def count_work(control: Control, step: Step, has_switched: bool) -> None:
    """Steps that the user has asked for, by a sample time or a fixed step, do not count."""
    if step.t != control.stop and (control.is_adaptive or has_switched):
        control.work += _WORK_PER_EVENT if has_switched else control.work_per_step


def has_stalled(control: Control, step: Step) -> bool:
    if control.work > _MOST_WORK:
        if step.t - control.work_since < _LEAST_PROGRESS * step.t_end:
            return True
        control.work, control.work_since = 0.0, step.t
    return False


def _next_on_grid(control: Control, t: float) -> float:
    while control.grid_index * control.grid_ticks / control.grid_scale <= t * (1 + ROUNDING):
        control.grid_index += 1
    return control.grid_index * control.grid_ticks / control.grid_scale


def _factor(step: Step, error: float) -> float:
    if error < _NEGLIGIBLE_ERROR:
        return _MOST_GROWTH
    exponent = _STIFF_EXPONENT if step.is_stiff else step.tableau.exponent
    return min(max(_SAFETY * math.pow(error, -exponent), _MOST_SHRINKING), _MOST_GROWTH)


def _trend(control: Control, growth: float, last_error: float) -> float:
    """Gustafsson's prediction: steps that have had to shrink will have to shrink again."""
    trend = growth * math.pow(last_error / control.last_error, _STIFF_EXPONENT)
    return min(max(trend, _MOST_SHRINKING), 1.0)


def _has_blown_up(step: Step) -> bool:
    found = False
    for i in range(step.size):
        found |= abs(step.x[i]) > BLOWN_UP
    return found
