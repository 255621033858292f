"""The stiff method's Jacobian, and its spectral radius."""

import math

from holdloop.solver.native.loop.arrays import copy, fill
from holdloop.solver.native.loop.filippov import slope
from holdloop.solver.native.loop.state import Model, Radau, Step
from holdloop.solver.native.translator.language import Floats

# The square root of a rounding, which balances a difference's two errors.
_NUDGE = 1.5e-8
# The power method starts from alternating signs, as the fastest modes have them, but unevenly, so
# that no symmetry hides one. Its first rounds only turn the vector; the last four are averaged.
_EVEN_START, _ODD_START = -0.7, 1.0
_TURNING_ROUNDS, _AVERAGED_ROUNDS = 2, 4
# A length is divided by.
_LEAST_LENGTH = 1e-300


def update_jacobian(radau: Radau, model: Model, step: Step) -> None:
    if model.jacobian:
        model.jacobian(step.t, step.x, radau.jacobian, model.memory)
    else:
        _take_differences(radau, model, step)
    for p in range(radau.sparsity.row_starts[step.size]):
        if not math.isfinite(radau.jacobian[p]):  # as of a square root at zero: only a hint is lost
            radau.jacobian[p] = 0.0
    radau.jacobians += 1
    radau.jacobian_t, radau.factored_h = step.t, 0.0
    if radau.needs_radius:
        radau.spectral_radius = _spectral_radius(radau, radau.real_work, step.trial)


def _take_differences(radau: Radau, model: Model, step: Step) -> None:
    """For a model whose exact Jacobian would be too much code. It only steers Newton's method."""
    size, sparsity, x, point = step.size, radau.sparsity, step.x, step.trial
    base, moved = step.stages, step.stages[size:]
    filled = radau.real_work  # in each row so far; the pattern is symmetric
    slope(model, step.t, x, base)
    copy(x, point, size)
    fill(filled, 0.0, size)
    for column in range(size):
        j = sparsity.order[column]
        point[j] += _NUDGE * max(abs(point[j]), step.atol / step.rtol)
        slope(model, step.t, point, moved)
        for p in range(sparsity.row_starts[column], sparsity.row_starts[column + 1]):
            row = sparsity.columns[p]
            i, place = sparsity.order[row], sparsity.row_starts[row] + int(filled[row])
            radau.jacobian[place] = (moved[i] - base[i]) / (point[j] - x[j])
            filled[row] += 1
        point[j] = x[j]


def _spectral_radius(radau: Radau, vector: Floats, image: Floats) -> float:
    sparsity, growth = radau.sparsity, 1.0
    for i in range(sparsity.size):
        vector[i] = _ODD_START if i % 2 else _EVEN_START
    for number in range(_TURNING_ROUNDS + _AVERAGED_ROUNDS):
        largest = _LEAST_LENGTH
        for i in range(sparsity.size):
            total = 0.0
            for p in range(sparsity.row_starts[i], sparsity.row_starts[i + 1]):
                total += radau.jacobian[p] * vector[sparsity.columns[p]]
            image[i], largest = total, max(largest, abs(total))
        for i in range(sparsity.size):
            vector[i] = image[i] / largest
        growth *= largest if number >= _TURNING_ROUNDS else 1.0
    return math.sqrt(math.sqrt(growth))
