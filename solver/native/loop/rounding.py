"""Errors that no shorter step would mend. A tolerance that the run has found gives way to them."""

import math

from holdloop.solver.native.loop.filippov import slope
from holdloop.solver.native.loop.slots import FAULT
from holdloop.solver.native.loop.state import Model, Radau, Step
from holdloop.solver.native.loop.tolerances import is_emerging, tolerance, uneven

# In `rtol`: how well the states are known, and the nudge that shows what that does to the slopes.
_KNOWN, _NUDGE = 1e-3, 1e-6
_FEW_ROUNDINGS = 2e-15
# An error of this part of its tolerance holds the step back.
_HOLDING_BACK = 0.1
# Over this part of a step, a smooth slope is a straight line.
_MOMENT = 1e-5
# Noise may have cut the step far down, so the tolerance is made for this part of the run at least.
_FAIR_STEP = 1e-3
# A tolerance for noise that is not set against any state is never above this.
_MOST_NOISE = 1e-9


def allow_for_rounding(model: Model, step: Step, radau: Radau, look: int) -> None:
    """A state whose slope is a difference that cancels holds only noise, however large that is
    beside itself. The last digits of the states, and of the time, show how much. The `look`
    goes to either side in turn.
    """
    size, moment = step.size, _MOMENT * (step.t_new - step.t)
    base, moved, third = step.dense, step.dense[size:], step.dense[2 * size :]
    part, way = max(_NUDGE * step.rtol, _FEW_ROUNDINGS), -1.0 if look % 2 else 1.0
    for i in range(size):
        step.trial[i] = step.x[i] * (1.0 + way * uneven(i) * part)
    slope(model, step.t + moment, step.x, base)
    slope(model, step.t + moment, step.trial, moved)
    _give_way(model, step, radau, max(_KNOWN * step.rtol / part, 1.0), step.scales.borrowed)
    _pass_noise_on(model, step, radau, step.t + moment, way)
    slope(model, step.t + 2 * moment, step.x, third)
    slope(model, step.t + 3 * moment, step.x, moved)
    for i in range(size):
        moved[i] = 2 * third[i] - moved[i]
    _give_way(model, step, radau, 1.0, max(step.scales.borrowed, _MOST_NOISE))


def allow_for_onset(step: Step) -> bool:
    """When the step can shrink no more. A state that sets out as a fractional power of the time has
    the same relative error in any first step. Returns whether there was such a state.
    """
    found = False
    for i in range(step.size):
        error, own = abs(step.errors[i]), abs(step.x_new[i]) if is_emerging(step, i) else 0.0
        if step.atol[i] < error <= max(step.scales.borrowed, own) and step.scales.shares[i]:
            step.atol[i], found = 2 * error, True
    return found


def is_held_by_tiny_state(step: Step) -> bool:
    scales, i = step.scales, step.worst
    return scales.has_automatic and scales.shares[i] > 0.0 and tolerance(step, i) < scales.borrowed


def give_up_scale(step: Step) -> bool:
    """When the run has stalled. Returns whether a tiny state was behind that, which now borrows the
    largest one's size. Unless it grows to that, the run will warn of it.
    """
    scales, i = step.scales, step.worst
    if not is_held_by_tiny_state(step):
        return False
    step.atol[i] = scales.coarsest[i] = scales.borrowed
    scales.has_doubts = True
    return True


def _pass_noise_on(model: Model, step: Step, radau: Radau, t: float, way: float) -> None:
    """What noise drives is noise too. A state gets that just once, or a loop would feed itself."""
    base, moved, coarsest, found = step.dense, step.dense[step.size :], step.scales.coarsest, False
    for i in range(step.size):
        noise = step.atol[i] if math.isnan(coarsest[i]) else 0.0
        step.trial[i] = step.x[i] + way * uneven(i) * noise
        found |= math.isnan(coarsest[i])
    if found:
        slope(model, t, step.trial, moved)
        for i in range(step.size):
            moved[i] = base[i] if math.isnan(coarsest[i]) else moved[i]
        _give_way(model, step, radau, 1.0, step.scales.borrowed)


def _give_way(model: Model, step: Step, radau: Radau, gain: float, most: float) -> None:
    """`dense` has two slopes that should be the same. The noise is `gain` times what parts them."""
    base, moved, h = step.dense, step.dense[step.size :], step.t_new - step.t
    for row in range(0 if model.memory[FAULT] else step.size):
        i, decay = row, 0.0
        if step.is_stiff:
            i = radau.sparsity.order[row]
            decay = abs(radau.jacobian[radau.sparsity.diagonal[row]])
        change = abs(moved[i] - base[i])
        has_cancelled = change > step.rtol * abs(base[i])
        error = abs(step.errors[i])
        is_explained = _HOLDING_BACK * tolerance(step, i) < error < gain * change / (1 / h + decay)
        if has_cancelled and is_explained and step.scales.shares[i]:
            noise = gain * change / (1 / max(h, _FAIR_STEP * step.t_end) + decay)
            step.atol[i], step.scales.coarsest[i] = max(step.atol[i], min(noise, most)), math.nan
