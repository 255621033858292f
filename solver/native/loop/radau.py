"""One attempt at a step by Radau IIA of order 5, which is L-stable.

The stage equations are solved by Newton's method in the eigenvectors of the method's matrix,
which leaves one real and one complex sparse system (Hairer and Wanner II, section IV.8).
"""

import math

from holdloop.solver.native.loop.arrays import copy
from holdloop.solver.native.loop.collocation import (
    COMPLEX,
    FROM_COMPLEX,
    FROM_REAL,
    REAL,
    TIMES,
    TO_COMPLEX,
    TO_DENSE,
    TO_REAL,
)
from holdloop.solver.native.loop.explicit import state_within, time_at
from holdloop.solver.native.loop.filippov import slope
from holdloop.solver.native.loop.jacobians import update_jacobian
from holdloop.solver.native.loop.roots import straighten
from holdloop.solver.native.loop.sparse import factorize, substitute
from holdloop.solver.native.loop.state import Model, Radau, Step
from holdloop.solver.native.loop.tolerances import leeway, scaled_error, tolerance
from holdloop.solver.native.translator.language import Floats

# Where the dense output is least accurate. The error is estimated there, since in a stiff step
# the end can be right while the middle is wrong.
_WORST_FRACTION = 0.86
# As in Hairer and Wanner's RADAU5: the most iterations, and the rate that keeps the Jacobian.
_MOST_ITERATIONS, _FAST_RATE = 7, 1e-3
# Rates that stand for an outcome: good enough but in want of a new Jacobian, and no convergence.
_SLOW_RATE, _FAILED_RATE = 0.5, 1.0
_NOT_CONVERGED_ERROR = 10.0  # which about halves the step
# Steps that differ by less than this part, as equal sample periods do, share their factors.
_SAME_STEP = 1e-9
# The step before says nothing about one that is this many times as long.
_MOST_EXTRAPOLATION = 10.0
# In tolerances: a correction that ends the iteration at once, and the error that may be left.
_NEGLIGIBLE_CHANGE, _ERROR_LEFT = 1e-4, 0.01
# In tolerances: corrections that may go on for ever, as they do round a point of infinite slope.
_CIRCLING = 0.1
# An emerging state that grows by this factor in a step is at the far end of a chain.
_FAR_END = 100.0
# A good prediction hides a poor Jacobian from the iteration, but not from the error's estimate.
_MOST_USES = 100


def attempt(model: Model, step: Step, radau: Radau) -> float:
    """Fill in `x_new` and `dense`. Returns the error over its tolerance, NaN if undefined."""
    h = step.t_new - step.t
    for row in range(step.size):
        radau.allowed[row] = tolerance(step, radau.sparsity.order[row])
    while True:
        if radau.is_stale and radau.jacobian_t != step.t:
            update_jacobian(radau, model, step)
        if abs(h - radau.factored_h) > _SAME_STEP * h:
            _factorize(radau, h)
        rate = _solve_stages(radau, model, step, h)
        radau.uses += 1
        radau.is_stale = not rate < _FAST_RATE or radau.uses > _MOST_USES
        is_fresh = radau.jacobian_t == step.t
        if is_fresh and not rate < _SLOW_RATE and straighten(radau.roots, model, step):
            radau.jacobian_t = -1.0
        elif rate < _FAILED_RATE:
            return _estimate_error(radau, model, step, h)
        elif is_fresh:
            _write_solution(radau, step)
            copy(radau.increments[2 * step.size :], step.errors, step.size)  # it is all in doubt
            return rate if math.isnan(rate) else _NOT_CONVERGED_ERROR


def _factorize(radau: Radau, h: float) -> None:
    sparsity, jacobian, radau.factored_h = radau.sparsity, radau.jacobian, h
    factorize(sparsity, jacobian, REAL / h, radau.real_factors, radau.real_work)
    factorize(sparsity, jacobian, COMPLEX * (1 / h), radau.complex_factors, radau.complex_work)


def _solve_stages(radau: Radau, model: Model, step: Step, h: float) -> float:
    """Returns the rate of convergence: 1 or more if it failed, NaN if it met an undefined value."""
    _predict(radau, step.size, h)
    before = 0.0
    for iteration in range(_MOST_ITERATIONS):
        _evaluate_stages(radau, model, step)
        has_unproven = _find_residuals(radau, step, h, iteration == 0)
        substitute(radau.sparsity, radau.real_factors, radau.real_work)
        substitute(radau.sparsity, radau.complex_factors, radau.complex_work)
        norm = _correct(radau, step)
        if math.isnan(norm):
            return norm
        rate = norm / before if before else 0.0
        is_close = iteration > 0 and rate * norm < _ERROR_LEFT * (1.0 - rate)
        is_circling = iteration > 1 and rate > _SLOW_RATE and norm < _CIRCLING
        is_settled = norm < _NEGLIGIBLE_CHANGE or is_close or is_circling
        if is_settled and (iteration or not has_unproven):
            _write_solution(radau, step)
            if has_unproven:
                return _SLOW_RATE if _is_bracketed(radau, model, step, h) else _FAILED_RATE
            return min(rate, _SLOW_RATE)
        if iteration > 1 and rate >= _FAILED_RATE:
            break
        before = norm
    return _FAILED_RATE


def _predict(radau: Radau, size: int, h: float) -> None:
    """Start the stages on the step before, continued; but not on its circles round a cusp."""
    old = radau.previous
    is_near = radau.previous_h > h / _MOST_EXTRAPOLATION and not radau.roots.is_any_straight
    for j in range(3):
        theta = 1.0 + TIMES[j] * h / radau.previous_h if is_near else 1.0
        a, b, c = theta - 1.0, theta**2 - 1.0, theta * theta**2 - 1.0
        for i in range(size):
            radau.increments[j * size + i] = a * old[i] + b * old[size + i] + c * old[2 * size + i]


def _evaluate_stages(radau: Radau, model: Model, step: Step) -> None:
    size = step.size
    for j in range(3):
        for i in range(size):
            step.trial[i] = step.x[i] + radau.increments[j * size + i]
        slope(model, time_at(step, TIMES[j]), step.trial, step.stages[j * size :])


def _find_residuals(radau: Radau, step: Step, h: float, is_first: bool) -> bool:
    """They go into the work arrays, and their sizes by row into `x_new`.

    Returns whether a large one has failed to halve. A Jacobian that is far too steep would freeze
    a state like that, and hide its error.
    """
    size, z, f, misses = step.size, radau.increments, step.stages, step.x_new
    real_shift, complex_shift, found = REAL / h, COMPLEX * (1 / h), False
    for row in range(size):
        i, a, b = radau.sparsity.order[row], 0.0, 0j
        for j in range(3):
            a += TO_REAL[j] * (f[j * size + i] - real_shift * z[j * size + i])
            b += TO_COMPLEX[j] * (f[j * size + i] - complex_shift * z[j * size + i])
        radau.real_work[row], radau.complex_work[row] = a, b
        miss = (abs(a) + abs(b.real) + abs(b.imag)) / real_shift
        is_unproven = miss > radau.allowed[row] and (is_first or miss > misses[row] / 2)
        radau.is_unproven[row], misses[row] = is_unproven, miss
        found |= is_unproven
    return found


def _correct(radau: Radau, step: Step) -> float:
    """Add the work arrays to the increments. Returns the largest change over its tolerance."""
    size, z, norm, total = step.size, radau.increments, 0.0, 0.0
    for row in range(size):
        i, largest = radau.sparsity.order[row], 0.0
        real, complex_ = radau.real_work[row], radau.complex_work[row]
        for j in range(3):
            change = FROM_REAL[j] * real + (FROM_COMPLEX[j] * complex_).real
            z[j * size + i] += change
            largest, total = max(largest, abs(change)), total + change
        end = abs(step.x[i] + z[2 * size + i])
        allowed = max(radau.allowed[row], step.rtol * end)
        if largest > norm * allowed:
            allowed += leeway(step, i) if end > _FAR_END * step.scales.sizes[i] else 0.0
            if largest > norm * allowed:
                norm, step.worst = largest / allowed, i
    return norm if math.isfinite(total) else math.nan


def _is_bracketed(radau: Radau, model: Model, step: Step, h: float) -> bool:
    """Whether each unproven state is turned back, once it has gone a tolerance the way it tends."""
    size, order, way = step.size, radau.sparsity.order, radau.real_work
    _find_defect(radau, model, step, h, 1.0, step.zeros)
    for row in range(size):
        distance = max(radau.allowed[row], step.rtol * abs(step.x_new[order[row]]))
        step.errors[order[row]] = distance if way[row] > 0.0 else -distance
    _find_defect(radau, model, step, h, 1.0, step.errors)
    holds = True
    for row in range(size):
        is_turned_back = way[row] <= 0.0 if step.errors[order[row]] > 0.0 else way[row] >= 0.0
        if radau.is_unproven[row] and not is_turned_back:
            holds, step.worst = False, order[row]
    return holds


def _write_solution(radau: Radau, step: Step) -> None:
    size, z = step.size, radau.increments
    for i in range(size):
        step.x_new[i] = step.x[i] + z[2 * size + i]
        for power in range(3):
            total = 0.0
            for j in range(3):
                total += TO_DENSE[3 * power + j] * z[j * size + i]
            step.dense[power * size + i] = total
        step.dense[3 * size + i] = 0.0
    step.has_dense = True


def _estimate_error(radau: Radau, model: Model, step: Step, h: float) -> float:
    _find_defect(radau, model, step, h, _WORST_FRACTION, step.zeros)
    for row in range(step.size):
        step.errors[radau.sparsity.order[row]] = radau.real_work[row]
    return scaled_error(step, step.stages)


def _find_defect(
    radau: Radau, model: Model, step: Step, h: float, theta: float, shift: Floats
) -> None:
    """Of the dense output plus `shift`. It is filtered by the real factors, into `real_work`."""
    size, dense, point = step.size, step.dense, state_within(step, theta)
    for j in range(size):
        step.trial[j] = point[j] + shift[j]
    slope(model, time_at(step, theta), step.trial, step.stages)
    for row in range(size):
        i = radau.sparsity.order[row]
        rise = dense[i] + theta * (2 * dense[size + i] + 3 * theta * dense[2 * size + i])
        radau.real_work[row] = step.stages[i] - (rise + REAL * shift[i]) / h
    substitute(radau.sparsity, radau.real_factors, radau.real_work)
