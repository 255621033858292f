"""One attempt at a step to `t_new`, by either method, with its delays and its observed values."""

import math

from holdloop.solver.native.loop import explicit, history
from holdloop.solver.native.loop.sampling import interpolation_error, sample_step
from holdloop.solver.native.loop.slots import FAULT, LEVEL, MODE, PENDING, PIN
from holdloop.solver.native.loop.state import Control, State, Step

# With this error, the states may lie anywhere, so the model is not asked to observe them.
_HOPELESS_ERROR = 1e3
# A step that reads its own delayed past is repeated, until that changes by less than this part of
# the tolerance. A fixed step is held closer, since nothing else bounds its error.
_SETTLED, _SETTLED_IF_FIXED, _MOST_REPEATS = 0.1, 1e-4, 15
_UNSETTLED_ERROR = 30.0  # which about halves the step
# A fixed step goes on shrinking to this part of itself before its modes are unlocked.
_SLIVER = 1e-6


def attempt(state: State) -> float:
    """Returns the error over its tolerance, NaN if a value is undefined."""
    model, step = state.model, state.step
    error = _with_own_past(state)
    if math.isnan(error) and model.switch_count and not model.memory[PENDING]:
        error = _with_unlocked_modes(state) if _may_unlock(state.control, step) else error
    if error <= 1.0 and state.resolution.count:
        error = max(error, interpolation_error(state.resolution, model, step))
    return error


def _with_own_past(state: State) -> float:
    step, past = state.step, state.history
    settled = _SETTLED if state.control.is_adaptive else _SETTLED_IF_FIXED
    for _ in range(_MOST_REPEATS):
        past.is_overlapped = False
        error = _integrate_and_sample(state)
        if not (past.line_count and error < _HOPELESS_ERROR):
            return error
        if history.draft(past, step, step.t_new - step.t) < settled or not past.is_overlapped:
            return error
    return _UNSETTLED_ERROR


def _integrate_and_sample(state: State) -> float:
    model, step = state.model, state.step
    model.memory[FAULT], error = 0.0, 0.0
    if step.is_stiff:
        error = state.attempt_stiff(model, step, state.radau)
    elif step.size:
        error = explicit.attempt(model, step)
    if model.observed_count and error < _HOPELESS_ERROR:
        sample_step(model, step, 1.0)
    if model.memory[FAULT] or model.memory[PENDING]:
        step.has_slope = False
        return math.nan
    return error


def _may_unlock(control: Control, step: Step) -> bool:
    sliver = _SLIVER * control.grid_ticks / control.grid_scale
    return control.is_adaptive or step.t_new - step.t < sliver


def _with_unlocked_modes(state: State) -> float:
    """Try again with the branches that the values themselves choose.

    This gets past a surface beyond which the locked branch is undefined, as sqrt(x) is.
    """
    model, saved = state.model, state.events.saved_modes
    for k in range(model.switch_count):
        slots = model.memory[model.slot[k] :]
        saved[k] = slots[MODE]
        if model.kind[k] <= LEVEL and math.isnan(slots[PIN]):
            slots[MODE] = math.nan
    error = _with_own_past(state)
    for k in range(model.switch_count):
        model.memory[model.slot[k] + MODE] = saved[k]
    return error
