"""When "auto" changes its method.

Stiffness is detected as in Hairer and Wanner II, section IV.2. The stiff method then keeps an
account of the explicit steps that it saves, and stays as long as it pays its way.
"""

import math

from holdloop.solver.native.loop.explicit import last_stage, point_of_stage
from holdloop.solver.native.loop.roots import MOST_FAILURES
from holdloop.solver.native.loop.state import Control, Radau, Step, Stiffness
from holdloop.solver.native.loop.tolerances import leeway

# One step may mislead, so this many must agree.
_ENOUGH_EVIDENCE = 10
# h times the fastest rate. Dormand and Prince's method is stable up to 3.3. At the second value its
# error may still be that of a fast motion which has died away, which the stiff method ignores.
_HELD_BY_STABILITY, _MILDLY_STIFF = 2.0, 0.4
# So a stiff step stands for an explicit one for about this much of it.
_EXPLICIT_REACH = 1.5
# A run of fewer explicit steps than this is over before the stiff method is compiled.
_STEPS_WORTH_SAVING = 500
# In stiff steps: the credit with which a turn begins, and the most that it can lay by. That is
# about what it costs to leave and come back.
_CREDIT = 10.0
# A step that grows by this factor is held by nothing, which saves the estimate.
_FREE_GROWTH = 1.03
# A sum of squares is divided by.
_TINY = 1e-300
# The stiff method gets a trial now and then where a run would take this many steps: if it is mildly
# stiff, and in any case. Stiffness below the tolerance, as in an empty tank, escapes the estimate.
_STEPS_OF_A_LONG_RUN, _STEPS_OF_A_CRAWL = 1e4, 1e5
_STEPS_TO_A_TRIAL_PER_EVIDENCE = 50


def gather_evidence(stiffness: Stiffness, control: Control, step: Step, radau: Radau) -> None:
    """After a good attempt, once the next step's length is proposed."""
    h = step.t_new - step.t
    if step.is_stiff:
        by_stability = h * radau.spectral_radius / _EXPLICIT_REACH
        saved = max(min(by_stability, h / stiffness.explicit_h), 1.0) - stiffness.cost
        stiffness.gain += saved
        stiffness.credit = min(stiffness.credit + saved / stiffness.cost, _CREDIT)
    elif control.ends_at_kink:  # as every step may, round a root that is at rest
        stiffness.crawled += h < step.t_end / _STEPS_WORTH_SAVING
    elif step.t_new != control.stop:
        steps = step.t_end / h
        if control.h > _FREE_GROWTH * h and steps < _STEPS_OF_A_LONG_RUN:
            return
        reach = _h_times_fastest_rate(step) if steps > _STEPS_WORTH_SAVING else 0.0
        stiffness.evidence = max(stiffness.evidence + (1 if reach > _HELD_BY_STABILITY else -1), 0)
        too_many = _STEPS_OF_A_LONG_RUN if reach > _MILDLY_STIFF else _STEPS_OF_A_CRAWL
        stiffness.crawled += steps > too_many


def choose_method(stiffness: Stiffness, control: Control, step: Step, radau: Radau) -> None:
    """Before a step. A turn of the stiff method that loses doubles the evidence for its next."""
    needed = _ENOUGH_EVIDENCE + stiffness.backoff
    if step.is_stiff:
        if not stiffness.credit < 0.0:
            return
        stiffness.backoff = 0 if stiffness.gain > 0.0 else needed + stiffness.backoff
    elif max(stiffness.evidence, stiffness.crawled // _STEPS_TO_A_TRIAL_PER_EVIDENCE) >= needed:
        stiffness.explicit_h, stiffness.credit, stiffness.gain = control.h, _CREDIT, 0.0
        if stiffness.evidence < needed or stiffness.backoff:  # then a root is not just passing by
            radau.roots.failures = MOST_FAILURES
    else:
        return
    stiffness.evidence = stiffness.crawled = 0
    step.is_stiff, step.has_slope = not step.is_stiff, False
    radau.is_stale, radau.previous_h = True, 0.0


def _h_times_fastest_rate(step: Step) -> float:
    """From the last two stages, which are both at the step's end.

    Slow motion can drown the fast in any norm. So there are two: in the states' own units, and in
    their tolerances.
    """
    j = step.tableau.stage_count - 2
    last, before, point = last_stage(step), step.stages[j * step.size :], point_of_stage(step, j)
    apart, turned, scaled_apart, scaled_turned = _TINY, 0.0, _TINY, 0.0
    for i in range(step.size):
        gap, turn = step.x_new[i] - point[i], last[i] - before[i]
        magnitude = max(abs(step.x[i]), abs(step.x_new[i]))
        weight = 1.0 / (step.atol[i] + leeway(step, i) + step.rtol * magnitude)
        apart, turned = apart + gap**2, turned + turn**2
        scaled_apart += (weight * gap) ** 2
        scaled_turned += (weight * turn) ** 2
    return (step.t_new - step.t) * math.sqrt(max(turned / apart, scaled_turned / scaled_apart))
