"""The observed values through a step: their samples, their quartics, and how well those fit."""

import math

from holdloop.solver.native.loop.explicit import state_within, time_at
from holdloop.solver.native.loop.filippov import is_sliding, observe
from holdloop.solver.native.loop.slots import FAULT
from holdloop.solver.native.loop.state import NODES, Model, Resolution, Step
from holdloop.solver.native.loop.tolerances import leeway, nudge_states, uneven
from holdloop.solver.native.translator.language import Floats

_ROOT_OF_2 = 2**0.5
# A value that jumps or is noisy cannot be resolved, and must not stop the run. So a step below
# this part of the run passes, with an error that keeps the next one about as short.
_SHORTEST_RESOLVED, _PASSING_ERROR = 1e-10, 0.5
# An error that keeps the next step from growing much.
_HOLDING_BACK = 0.1
# A jump fails once or twice. More failures, before the steps have recovered, show noise.
_MOST_FAILURES, _RECOVERED_STEP = 8, 1e-7
# What a value's scale keeps from step to step, so that it is not lost where the value turns.
_SCALE_MEMORY = 0.7


def observe_within(model: Model, step: Step, theta: float, out: Floats) -> None:
    observe(model, time_at(step, theta), state_within(step, theta), out)


def observe_trial(model: Model, step: Step) -> None:
    """Into `probe`. The run does not go there, so what is undefined there is no fault."""
    fault = model.memory[FAULT]
    observe(model, step.t, step.trial, step.probe)
    model.memory[FAULT] = fault


def samples_at(step: Step, node: int) -> Floats:
    return step.samples[node * step.observed_count :]


def sample_step(model: Model, step: Step, end: float) -> None:
    """Fill in the samples after the first, for the step up to the fraction `end`."""
    for node in range(1, len(NODES)):
        observe_within(model, step, end * NODES[node], samples_at(step, node))


def quartic(step: Step, k: int) -> tuple[float, float, float, float, float]:
    """The polynomial through a value's samples, in u from -1 to 1, coefficients ascending."""
    values, stride = step.samples[k:], step.observed_count
    middle = values[2 * stride]
    outer = ((values[0] - middle) + (values[4 * stride] - middle)) / 2
    inner = ((values[stride] - middle) + (values[3 * stride] - middle)) / 2
    rise = (values[4 * stride] - values[0]) / 2
    cubic = 2 * rise - _ROOT_OF_2 * (values[3 * stride] - values[stride])
    return middle, rise - cubic, 4 * inner - outer, cubic, 2 * outer - 4 * inner


def interpolation_error(resolution: Resolution, model: Model, step: Step) -> float:
    """How poorly quartics follow the curved values, over the tolerance.

    No value is resolved more finely than the states behind it are known: sqrt(x) near 0 is steep
    enough to make their error look like a signal.
    """
    error = _error_beside(resolution, step, step.samples)
    if error > _HOLDING_BACK and step.size:
        nudge_states(step, 0.0, 1.0)
        for i in range(step.size):
            step.trial[i] += uneven(i) * leeway(step, i)
        observe_trial(model, step)
        error = _error_beside(resolution, step, step.probe)
    resolution.error = error
    is_long = step.t_new - step.t > _SHORTEST_RESOLVED * step.t_end
    return error if is_long else min(error, _PASSING_ERROR)


def learn_scales(resolution: Resolution, step: Step) -> None:
    """After a good attempt: how much each value moves, and how much of that is noise."""
    if resolution.error > 1.0:
        resolution.failures += 1
        if resolution.failures > _MOST_FAILURES:
            _, _, _, a3, a4 = quartic(step, resolution.worst)
            noise = resolution.noise[resolution.worst]
            resolution.noise[resolution.worst] = max(2 * noise, abs(a3) + abs(a4))
    elif step.t_new - step.t > _RECOVERED_STEP * step.t_end:
        resolution.failures = 0
    for j in range(resolution.count):
        k = resolution.curved[j]
        _, a1, a2, _, _ = quartic(step, k)
        spread, kept = 2 * abs(a1) + abs(a2), _SCALE_MEMORY * resolution.scale[k]
        resolution.scale[k] = max(spread, kept) if spread < math.inf else 0.0


def learn_magnitudes(model: Model, step: Step) -> None:
    """After a step. A sliding switch shows its weight, which says nothing of its value."""
    last = samples_at(step, len(NODES) - 1)
    for k in range(step.observed_count):
        wanted = step.signal_share * max(abs(step.samples[k]), abs(last[k]))
        if step.signal_atol[k] < wanted < math.inf and not is_sliding(model, k):
            step.signal_atol[k] = wanted


def _error_beside(resolution: Resolution, step: Step, nudged: Floats) -> float:
    largest = 0.0
    for j in range(resolution.count):
        k = resolution.curved[j]
        a0, a1, a2, a3, a4 = quartic(step, k)
        scale = max(2 * abs(a1) + abs(a2), resolution.scale[k])
        allowed = resolution.tolerance[k] * scale + step.rtol * abs(a0) + step.signal_atol[k]
        allowed += resolution.noise[k]
        doubt = abs(nudged[k] - step.samples[k])
        allowed += doubt if doubt < math.inf else 0.0
        error = abs(a4) / 8 + resolution.skew[k] * abs(a3) / 4  # the last Chebyshev coefficients
        if error > largest * allowed and error < math.inf:
            largest, resolution.worst = error / allowed, k
    return largest
