"""A switch across which the derivative is continuous, as in sign(p) * sqrt(abs(p)).

A flow comes to rest right on such a switch. Neither branch is smooth there, and a locked one is
wrong beyond it. So within a narrow band the switch is *loose*: its value chooses the branch.
"""

import math

from holdloop.solver.native.loop.bounds import margin
from holdloop.solver.native.loop.slots import FAULT, MODE, SIGN
from holdloop.solver.native.loop.state import Events, Model, Step
from holdloop.solver.native.loop.tolerances import nudge_states
from holdloop.solver.native.translator.language import Floats

# In margins: a band that is wider than the states' tolerance.
_BAND = 1e3
# A jump is the same on the surface as beside it. A root's branches are far closer there than this.
_CLOSER = 0.25


def loosen_if_continuous(events: Events, model: Model, step: Step, k: int) -> bool:
    """For a switch that has just crossed."""
    if model.kind[k] != SIGN or not _is_continuous(model, step, k):
        return False
    events.band[k], events.repeats[k] = _BAND * margin(events, step, k), 0
    return True


def lingers(events: Events, step: Step, k: int) -> bool:
    """Whether a switch has stayed within such a band since its last crossing."""
    return events.excursion[k] < _BAND * margin(events, step, k)


def keep_loose(events: Events, model: Model, step: Step) -> None:
    """After an instant, which has locked every switch."""
    for k in range(model.switch_count):
        if abs(step.samples[k]) < events.band[k] / 2:
            model.memory[model.slot[k] + MODE], events.hysteresis[k] = math.nan, 0.0
        else:
            events.band[k] = 0.0


def _is_continuous(model: Model, step: Step, k: int) -> bool:
    here, beside = step.dense, step.dense[step.size :]
    _jump(model, step, k, step.x, here)
    nudge_states(step, step.rtol, 1.0)
    _jump(model, step, k, step.trial, beside)
    has_effect, holds = False, True
    for i in range(step.size):  # an undefined branch is a root's, beyond its zero
        has_effect |= beside[i] != 0.0 or math.isnan(here[i])
        holds &= not here[i] > _CLOSER * beside[i]
    return has_effect and holds


def _jump(model: Model, step: Step, k: int, x: Floats, out: Floats) -> None:
    """How far apart the derivatives of its two branches are."""
    slots, fault = model.memory[model.slot[k] :], model.memory[FAULT]
    other = step.dense[2 * step.size :]
    kept, slots[MODE] = slots[MODE], 1.0
    model.derivative(step.t, x, out, model.memory)
    slots[MODE] = -1.0
    model.derivative(step.t, x, other, model.memory)
    slots[MODE], model.memory[FAULT] = kept, fault
    for i in range(step.size):
        out[i] = abs(out[i] - other[i])
