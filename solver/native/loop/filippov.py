"""The model's functions, as the loop sees them while switches slide along their surfaces.

A switch that both of its modes push back onto its surface spends a part of the time in each,
such that it stays there (Filippov's solution).
"""

from holdloop.solver.native.loop.arrays import copy, eliminate, fill
from holdloop.solver.native.loop.slots import MODE, PIN
from holdloop.solver.native.loop.state import Model, ModelFunction, Step
from holdloop.solver.native.translator.language import Floats

# A weight just outside [0, 1]: it ends the slide, and blends in nothing that shows.
_LEAVING = -1e-9


def slope(model: Model, t: float, x: Floats, out: Floats) -> None:
    model.evaluations += 1
    evaluate(model, model.derivative, 0, model.size, t, x, out)


def observe(model: Model, t: float, x: Floats, out: Floats) -> None:
    """In place of a sliding switch's value, which stands still, its weight is watched."""
    evaluate(model, model.observe, model.watch_count, model.observed_count, t, x, out)
    for j in range(model.sliding.count):
        out[model.sliding.watches[j]] = model.sliding.weights[j]


def evaluate(
    model: Model, function: ModelFunction, first: int, count: int, t: float, x: Floats, out: Floats
) -> None:
    """Call a function of the model. Its results from `first` to `count` are blended."""
    function(t, x, out, model.memory)
    if model.sliding.count:
        _find_weights(model, t, x)
        copy(out, model.sliding.work, count)
        _blend(model, function, first, count, t, x, out)


def swap_mode(model: Model, k: int) -> None:
    memory, other, place = model.memory, model.sliding.other_mode, model.slot[k] + MODE
    memory[place], other[k] = other[k], memory[place]


def project(model: Model, step: Step) -> None:
    """Undo a step's drift off the surfaces, by a moment more in one mode or the other.

    `step.probe` then has the watches' values.
    """
    sliding, t, x, probe = model.sliding, step.t, step.x, step.probe
    _couple(model, t, x)
    model.observe(t, x, probe, model.memory)
    for j in range(sliding.count):
        sliding.weights[j] = sliding.surface[sliding.watches[j]] - probe[sliding.watches[j]]
    if eliminate(sliding.coupling, sliding.weights, sliding.count, 1):
        model.derivative(t, x, sliding.work, model.memory)
        copy(x, step.trial, model.size)
        _blend(model, model.derivative, 0, model.size, t, step.trial, x)
        model.observe(t, x, probe, model.memory)
    for j in range(sliding.count):
        model.memory[model.slot[sliding.watches[j]] + PIN] = probe[sliding.watches[j]]


def _in_other_mode(
    model: Model, j: int, function: ModelFunction, t: float, x: Floats, out: Floats
) -> None:
    swap_mode(model, model.sliding.watches[j])
    function(t, x, out, model.memory)
    swap_mode(model, model.sliding.watches[j])


def _blend(
    model: Model, function: ModelFunction, first: int, count: int, t: float, x: Floats, out: Floats
) -> None:
    """Add to `out` the weighted differences that the other modes make to the results in `work`."""
    sliding = model.sliding
    own, other = sliding.work, sliding.work[count:]
    for j in range(sliding.count):
        _in_other_mode(model, j, function, t, x, other)
        for i in range(first, count):
            if other[i] != own[i]:
                out[i] += sliding.weights[j] * (other[i] - own[i])


def _couple(model: Model, t: float, x: Floats) -> None:
    """Set up coupling @ weights = -rates, with the right side in `weights`."""
    sliding = model.sliding
    count, own, other = sliding.count, sliding.work, sliding.work[model.watch_count :]
    model.rates(t, x, own, model.memory)
    for j in range(count):
        _in_other_mode(model, j, model.rates, t, x, other)
        for i in range(count):
            sliding.coupling[i * count + j] = other[sliding.watches[i]] - own[sliding.watches[i]]
        sliding.weights[j] = -own[sliding.watches[j]]


def _find_weights(model: Model, t: float, x: Floats) -> None:
    _couple(model, t, x)
    count, coupling, weights = model.sliding.count, model.sliding.coupling, model.sliding.weights
    for j in range(count):
        if coupling[j * count + j] == 0.0:  # its mode has lost its say
            coupling[j * count + j], weights[j] = 1.0, _LEAVING
    if not eliminate(coupling, weights, count, 1):
        fill(weights, _LEAVING, count)
