"""Stiffness detection: when "auto" changes its method (Hairer and Wanner II, section IV.2)."""

import math

from holdloop.solver.native.loop.control import is_cut_short
from holdloop.solver.native.loop.explicit import last_stage
from holdloop.solver.native.loop.state import Control, Radau, Step, Stiffness

# One step may mislead, so this many must agree.
_ENOUGH_EVIDENCE = 10
_DECISIVE_EVIDENCE = 1_000_000
# h times the fastest rate. Dormand and Prince's method is stable up to 3.3, and accuracy alone
# would keep it below 1. Between these two, the method stays as it is.
_HELD_BY_STABILITY, _FAR_FROM_THE_LIMIT = 2.0, 0.5
# A run of fewer explicit steps than this is over before the stiff method is compiled.
_STEPS_WORTH_SAVING = 500
# A stiff step costs about three explicit ones. At ten times that, it has clearly paid off.
_BREAK_EVEN, _CLEAR_GAIN = 3.0, 30.0
# Where a run would take this many steps, the stiff method gets a trial now and then.
_STEPS_OF_A_CRAWL = 1e5
_STEPS_TO_A_TRIAL_PER_EVIDENCE = 500


def gather_evidence(stiffness: Stiffness, control: Control, step: Step, radau: Radau) -> None:
    """After a good attempt, once the next step's length is proposed."""
    h = step.t_new - step.t
    if step.is_stiff:
        is_mild = h * radau.spectral_radius < _FAR_FROM_THE_LIMIT
        _weigh(stiffness, is_mild or control.h < _BREAK_EVEN * stiffness.explicit_h)
        if h > _CLEAR_GAIN * stiffness.explicit_h:
            stiffness.backoff = 0
        return
    if not is_cut_short(control, step):
        is_short = h < step.t_end / _STEPS_WORTH_SAVING
        _weigh(stiffness, is_short and _h_times_fastest_rate(step) > _HELD_BY_STABILITY)
    # Stiffness that lies below the tolerance, as in a nearly empty tank, escapes the estimate.
    if step.t_new != control.stop and h < step.t_end / _STEPS_OF_A_CRAWL:
        interval = _STEPS_TO_A_TRIAL_PER_EVIDENCE * (_ENOUGH_EVIDENCE + stiffness.backoff)
        if (control.steps + 1) % interval == 0:
            stiffness.evidence += _DECISIVE_EVIDENCE


def choose_method(stiffness: Stiffness, control: Control, step: Step, radau: Radau) -> None:
    """Before a step. Each turn of the stiff method doubles the evidence that its next one needs."""
    if stiffness.evidence < _ENOUGH_EVIDENCE + (0 if step.is_stiff else stiffness.backoff):
        return
    if not step.is_stiff:
        stiffness.explicit_h = control.h
        stiffness.backoff = 2 * stiffness.backoff + _ENOUGH_EVIDENCE
    stiffness.evidence = 0
    step.is_stiff = not step.is_stiff
    step.has_slope = False
    radau.is_stale, radau.previous_h = True, 0.0


def _weigh(stiffness: Stiffness, speaks_for_change: bool) -> None:
    stiffness.evidence = max(stiffness.evidence + (1 if speaks_for_change else -1), 0)


def _h_times_fastest_rate(step: Step) -> float:
    """From the last two stages, which are both at the step's end."""
    last, before = last_stage(step), step.stages[(step.tableau.stage_count - 2) * step.size :]
    apart, turned = 0.0, 0.0
    for i in range(step.size):
        apart += (step.x_new[i] - step.trial[i]) ** 2
        turned += (last[i] - before[i]) ** 2
    return (step.t_new - step.t) * math.sqrt(turned / apart) if apart > 0.0 else 0.0
