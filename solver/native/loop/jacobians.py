"""The stiff method's Jacobian, and its spectral radius."""

import math

from holdloop.solver.native.loop.arrays import fill
from holdloop.solver.native.loop.filippov import slope
from holdloop.solver.native.loop.roots import fit_widths
from holdloop.solver.native.loop.state import Model, Radau, Step
from holdloop.solver.native.loop.tolerances import SMALL, leeway, tolerance, uneven
from holdloop.solver.native.translator.language import Floats

# The square root of a rounding, which balances a difference's two errors.
_NUDGE = 1.5e-8
# In tolerances: a step to either side of a kink.
_BESIDE = 0.01
# The first rounds of the power method only turn the vector; the last four are averaged.
_TURNING_ROUNDS, _AVERAGED_ROUNDS = 2, 4
# A length is divided by.
_LEAST_LENGTH = 1e-300


def update_jacobian(radau: Radau, model: Model, step: Step) -> None:
    if radau.roots.failures and radau.roots.count:
        fit_widths(radau.roots, model, step, False)
    if radau.roots.is_any_straight:
        _from_steeper_side(radau, model, step)
    else:
        _evaluate(radau, model, step, 0.0, radau.jacobian)
    radau.jacobians, radau.uses = radau.jacobians + 1, 0
    radau.jacobian_t, radau.factored_h = step.t, 0.0
    if radau.needs_radius:
        radau.spectral_radius = _spectral_radius(radau, step)


def _from_steeper_side(radau: Radau, model: Model, step: Step) -> None:
    """A root that is at rest lies on the kink of an abs or a max, which may have no slope there."""
    _evaluate(radau, model, step, _BESIDE, radau.jacobian)
    _evaluate(radau, model, step, -_BESIDE, radau.other_side)
    for p in range(radau.sparsity.row_starts[step.size]):
        if abs(radau.other_side[p]) > abs(radau.jacobian[p]):
            radau.jacobian[p] = radau.other_side[p]


def _evaluate(radau: Radau, model: Model, step: Step, shift: float, out: Floats) -> None:
    """At about `shift` tolerances from the state."""
    for i in range(step.size):
        step.trial[i] = step.x[i] + (shift * uneven(i) * tolerance(step, i) if shift else 0.0)
    if model.jacobian and not model.sliding.count:
        model.jacobian(step.t, step.trial, out, model.memory)
    else:
        _take_differences(radau, model, step, out)
    for p in range(radau.sparsity.row_starts[step.size]):
        if not math.isfinite(out[p]):  # as of a square root at zero: only a hint is lost
            out[p] = 0.0


def _take_differences(radau: Radau, model: Model, step: Step, out: Floats) -> None:
    """Where there is no exact Jacobian, as in a slide. It only steers Newton's method."""
    size, sparsity, point = step.size, radau.sparsity, step.trial
    base, moved = step.stages, step.stages[size:]
    filled = radau.real_work  # in each row so far; the pattern is symmetric
    slope(model, step.t, point, base)
    fill(filled, 0.0, size)
    for column in range(size):
        j = sparsity.order[column]
        start = point[j]
        magnitude = max(tolerance(step, j) / step.rtol, SMALL * step.scales.sizes[j])
        point[j] += _NUDGE * magnitude
        slope(model, step.t, point, moved)
        for p in range(sparsity.row_starts[column], sparsity.row_starts[column + 1]):
            row = sparsity.columns[p]
            i, place = sparsity.order[row], sparsity.row_starts[row] + int(filled[row])
            out[place] = (moved[i] - base[i]) / (point[j] - start)
            filled[row] += 1
        point[j] = start


def _spectral_radius(radau: Radau, step: Step) -> float:
    """By the power method, with each state in units of its tolerance."""
    sparsity, growth = radau.sparsity, 1.0
    vector, image, units = radau.real_work, step.trial, step.errors
    for row in range(step.size):
        i = sparsity.order[row]
        units[row] = tolerance(step, i) + leeway(step, i) + step.rtol * step.scales.sizes[i]
        vector[row] = uneven(row) * units[row]
    for number in range(_TURNING_ROUNDS + _AVERAGED_ROUNDS):
        largest = _LEAST_LENGTH
        for row in range(step.size):
            total = 0.0
            for p in range(sparsity.row_starts[row], sparsity.row_starts[row + 1]):
                total += radau.jacobian[p] * vector[sparsity.columns[p]]
            image[row], largest = total, max(largest, abs(total) / units[row])
        for row in range(step.size):
            vector[row] = image[row] / largest
        growth *= largest if number >= _TURNING_ROUNDS else 1.0
    return math.sqrt(math.sqrt(growth))
