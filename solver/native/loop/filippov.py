"""The model's functions, as the loop sees them while switches slide along their surfaces.

A switch that both of its modes push back onto its surface spends a part of the time in each,
such that it stays there (Filippov's solution).
"""

from holdloop.solver.native.loop.arrays import copy, fill
from holdloop.solver.native.loop.slots import MODE, PIN
from holdloop.solver.native.loop.state import Model, ModelFunction, Sliding, Step
from holdloop.solver.native.translator.language import Floats

# A weight just outside [0, 1]: it ends the slide, and blends in nothing that shows.
_LEAVING = -1e-9
#: The one of a switch whose mode does nothing to its rate any more.
NO_SAY = 2 * _LEAVING
#: A rate below this part of what a switch's mode does to it is rounding.
NO_RATE = 1e-8
# A sum below this part of its terms is rounding.
_CANCELLED = 1e-13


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
        find_weights(model, t, x)
        copy(out, model.sliding.work, count)
        _blend(model, function, first, count, t, x, out)


def rate_in(model: Model, step: Step, k: int, mode: float) -> float:
    """How fast a watch would move in this mode."""
    slots = model.memory[model.slot[k] :]
    kept, slots[MODE] = slots[MODE], mode
    evaluate(model, model.rates, 0, model.watch_count, step.t, step.x, step.probe)
    slots[MODE] = kept
    return step.probe[k]


def is_sliding(model: Model, k: int) -> bool:
    found = False
    for j in range(model.sliding.count):
        found |= model.sliding.watches[j] == k
    return found


def find_weights(model: Model, t: float, x: Floats) -> None:
    _couple(model, t, x)
    sliding = model.sliding
    _solve(sliding, True)
    for j in range(sliding.count if sliding.is_limited else 0):
        sliding.weights[j] = min(max(sliding.weights[j], 0.0), 1.0)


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
    _solve(sliding, False)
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
    """Add to `out` the weighted differences that the other modes make to the results in `work`.

    What a slide holds still must not move by rounding, so a sum that cancels is made exactly zero.
    """
    sliding = model.sliding
    own, other, terms = sliding.work, sliding.work[count:], sliding.work[2 * count :]
    fill(terms, 0.0, count)
    for j in range(sliding.count):
        _in_other_mode(model, j, function, t, x, other)
        for i in range(first, count):
            if other[i] != own[i]:
                out[i] += sliding.weights[j] * (other[i] - own[i])
                terms[i] += sliding.sizes[j] * abs(other[i] - own[i])
    for i in range(first, count):
        if abs(out[i]) < _CANCELLED * terms[i]:
            out[i] = 0.0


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
        sliding.say[j] = sliding.coupling[j * count + j]


def _solve(sliding: Sliding, for_rates: bool) -> None:
    """By elimination, in the order in which the switches were caught.

    One may be held by those before it, as the third current of a star is by the other two. It then
    spends half of the time in each mode, or leaves if the rates call for that.
    """
    count, a, b, sizes = sliding.count, sliding.coupling, sliding.weights, sliding.sizes
    for k in range(count):
        sizes[k] = abs(b[k])
    for k in range(count):
        row, say = a[k * count :], sliding.say[k]
        if not abs(row[k]) > NO_RATE * abs(say):
            weight = _weight_if_held(b[k] / say) if say else NO_SAY
            fill(row, 0.0, count)
            row[k], b[k], sizes[k] = 1.0, weight if for_rates else 0.0, 0.0
        for i in range(k + 1, count):
            factor = a[i * count + k] / row[k]
            if factor != 0.0:
                for j in range(k + 1, count):
                    a[i * count + j] -= factor * row[j]
                b[i], sizes[i] = b[i] - factor * b[k], sizes[i] + abs(factor) * sizes[k]
    for k in range(count - 1, -1, -1):
        row = a[k * count :]
        for j in range(k + 1, count):
            b[k], sizes[k] = b[k] - row[j] * b[j], sizes[k] + abs(row[j]) * sizes[j]
        b[k], sizes[k] = b[k] / row[k], sizes[k] / abs(row[k])


def _weight_if_held(drift: float) -> float:
    return 0.5 if abs(drift) < NO_RATE else 1.0 - _LEAVING if drift > 0.0 else _LEAVING
