"""When "auto" changes its method.

Stiffness is detected as in Hairer and Wanner II, section IV.2. The stiff method then keeps an
account of the explicit steps that it saves, and stays as long as it pays its way.
"""

import math

from holdloop.solver.native.loop.control import is_cut_short
from holdloop.solver.native.loop.explicit import last_stage
from holdloop.solver.native.loop.state import Control, Radau, Step, Stiffness
from holdloop.solver.native.loop.tolerances import absolute_tolerance

# One step may mislead, so this many must agree.
_ENOUGH_EVIDENCE = 10
# h times the fastest rate. Dormand and Prince's method is stable up to the first, and accuracy
# alone would keep it below 1.
_STABILITY_LIMIT, _HELD_BY_STABILITY = 3.3, 2.0
# A run of fewer explicit steps than this is over before the stiff method is compiled.
_STEPS_WORTH_SAVING = 500
# In stiff steps: the credit with which a turn begins, and the most that it can lay by. That takes
# it through the mild part of a cycle.
_FIRST_CREDIT, _MOST_CREDIT = 15.0, 50.0
# Where a run would take this many steps, the stiff method gets a trial now and then.
_STEPS_OF_A_CRAWL = 1e5
_STEPS_TO_A_TRIAL_PER_EVIDENCE = 50


def gather_evidence(stiffness: Stiffness, control: Control, step: Step, radau: Radau) -> None:
    """After a good attempt, once the next step's length is proposed."""
    h = step.t_new - step.t
    if step.is_stiff:
        by_stability = h * radau.spectral_radius / _STABILITY_LIMIT
        saved = max(min(by_stability, h / stiffness.explicit_h), 1.0) - stiffness.cost
        stiffness.gain += saved
        stiffness.credit = min(stiffness.credit + saved / stiffness.cost, _MOST_CREDIT)
    elif not is_cut_short(control, step):
        is_short = h < step.t_end / _STEPS_WORTH_SAVING
        is_held = is_short and _h_times_fastest_rate(step) > _HELD_BY_STABILITY
        stiffness.evidence = max(stiffness.evidence + (1 if is_held else -1), 0)
    # Stiffness that lies below the tolerance, as in a nearly empty tank, escapes the estimate.
    if step.t_new != control.stop and h < step.t_end / _STEPS_OF_A_CRAWL:
        stiffness.crawled += 1


def choose_method(stiffness: Stiffness, control: Control, step: Step, radau: Radau) -> None:
    """Before a step. A turn of the stiff method that loses doubles the evidence for its next."""
    needed = _ENOUGH_EVIDENCE + stiffness.backoff
    if step.is_stiff:
        if not stiffness.credit < 0.0:
            return
        stiffness.backoff = 0 if stiffness.gain > 0.0 else needed + stiffness.backoff
    elif stiffness.evidence >= needed or stiffness.crawled >= _STEPS_TO_A_TRIAL_PER_EVIDENCE * needed:
        stiffness.explicit_h, stiffness.credit, stiffness.gain = control.h, _FIRST_CREDIT, 0.0
    else:
        return
    stiffness.evidence = stiffness.crawled = 0
    step.is_stiff, step.has_slope = not step.is_stiff, False
    radau.is_stale, radau.previous_h = True, 0.0


def _h_times_fastest_rate(step: Step) -> float:
    """From the last two stages, which are both at the step's end. Tolerances are the units."""
    last, before = last_stage(step), step.stages[(step.tableau.stage_count - 2) * step.size :]
    apart, turned = 0.0, 0.0
    for i in range(step.size):
        magnitude = max(abs(step.x[i]), abs(step.x_new[i]))
        weight = 1.0 / (absolute_tolerance(step, i) + step.rtol * magnitude)
        apart += (weight * (step.x_new[i] - step.trial[i])) ** 2
        turned += (weight * (last[i] - before[i])) ** 2
    return (step.t_new - step.t) * math.sqrt(turned / apart) if apart > 0.0 else 0.0
