"""One attempt at a step by Radau IIA of order 5, which is L-stable.

The stage equations are solved by Newton's method in the eigenvectors of the method's matrix,
which leaves one real and one complex sparse system (Hairer and Wanner's transformation).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from holdloop.solver.native.bridge import call, compiled, shifted
from holdloop.solver.native.explicit import scaled_error, state_within, time_at
from holdloop.solver.native.sliding import slope
from holdloop.solver.native.state import Pointer, State

_TIMES = ((4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0)
_powers = np.vander(_TIMES, 4, increasing=True)
_to_dense = np.linalg.inv(_powers[:, 1:])
_values, _vectors = np.linalg.eig(_powers[:, :3] * [1, 2, 3] @ _to_dense)
_real, _complex = np.argmin(abs(_values.imag)), np.argmax(_values.imag)
_REAL, _COMPLEX = float(_values[_real].real), complex(_values[_complex])
_FROM_REAL, _FROM_COMPLEX = tuple(_vectors[:, _real].real), tuple(2 * _vectors[:, _complex])
_TO_REAL = tuple(np.linalg.inv(_vectors)[_real].real)
_TO_COMPLEX = tuple(np.linalg.inv(_vectors)[_complex])
_TO_DENSE = tuple(_to_dense.ravel())

# Where the dense output is least accurate. The error is estimated there, since in a stiff step
# the end can be right while the middle is wrong.
_WORST_FRACTION = 0.86
_MOST_ITERATIONS = 7
_NOT_CONVERGED = 10.0  # an error that about halves the step


def attempt(s: State) -> float:
    """Fill in `x_new` and `dense`. Returns the error over its tolerance, NaN if undefined."""
    h = s.t_new - s.t
    while True:
        if s.jacobian_stale and s.jacobian_t != s.t:
            _update_jacobian(s)
        if abs(h - s.factored_h) > 1e-9 * h:
            _factor(s, s.real_factors, s.real_work, _REAL / h)
            _factor(s, s.complex_factors, s.complex_work, _COMPLEX * (1 / h))
            s.factored_h = h
        rate = _solve_stages(s, h)
        s.jacobian_stale = not rate < 1e-3
        if rate < 1.0:
            return _finish(s, h)
        if s.jacobian_t == s.t:
            return rate if rate != rate else _NOT_CONVERGED


@compiled
def _update_jacobian(s: State) -> None:
    slopes, size = s.slopes, s.size
    if s.jacobian:
        call(s.jacobian, s.t, s.x, slopes, s.memory)
    else:
        _take_differences(s)
    for p in range(s.row_starts[size]):
        if not math.isfinite(slopes[p]):  # as of a square root at zero: only a hint is lost
            slopes[p] = 0.0
    s.jacobians += 1
    s.jacobian_t, s.factored_h = s.t, 0.0
    if not s.automatic:
        return
    vector, image, growth = s.real_work, s.trial, 1.0
    for i in range(size):
        vector[i] = 1.0 if i % 2 else -0.7
    for iteration in range(6):
        largest = 1e-300
        for i in range(size):
            total = 0.0
            for p in range(s.row_starts[i], s.row_starts[i + 1]):
                total += slopes[p] * vector[s.columns[p]]
            image[i], largest = total, max(largest, abs(total))
        for i in range(size):
            vector[i] = image[i] / largest
        growth = largest * (growth if iteration > 2 else 1.0)
    s.radius = math.sqrt(math.sqrt(growth))


@compiled
def _take_differences(s: State) -> None:
    """For a model whose exact Jacobian would be too much code. It only steers Newton's method."""
    size, point, base, moved = s.size, s.trial, s.stages, shifted(s.stages, s.size)
    filled = s.real_work  # in each row so far; the pattern is symmetric
    slope(s, s.t, s.x, base)
    for i in range(size):
        point[i], filled[i] = s.x[i], 0.0
    for column in range(size):
        j = s.order[column]
        point[j] += 1.5e-8 * max(abs(point[j]), s.atol / s.rtol)
        slope(s, s.t, point, moved)
        for p in range(s.row_starts[column], s.row_starts[column + 1]):
            row, i = s.columns[p], s.order[s.columns[p]]
            place = s.row_starts[row] + int(filled[row])
            s.slopes[place] = (moved[i] - base[i]) / (point[j] - s.x[j])
            filled[row] += 1
        point[j] = s.x[j]


@compiled
def _factor(s: State, factors: Pointer[Any], row: Pointer[Any], shift: Any) -> None:
    """L U = shift I - J, in a pattern that has room for the fill. U's diagonal is kept inverted.

    There is no pivoting: a poor pivot slows Newton's method, which then shortens the step.
    """
    starts, columns, diagonal, slopes = s.row_starts, s.columns, s.diagonal, s.slopes
    for i in range(s.size):
        for p in range(starts[i], starts[i + 1]):
            row[columns[p]] = -slopes[p]
        row[i] += shift
        for p in range(starts[i], diagonal[i]):
            k = columns[p]
            row[k] = factor = row[k] * factors[diagonal[k]]
            for q in range(diagonal[k] + 1, starts[k + 1]):
                row[columns[q]] -= factor * factors[q]
        pivot = row[i]
        row[i] = pivot.conjugate() * (1.0 / (pivot.real**2 + pivot.imag**2))
        for p in range(starts[i], starts[i + 1]):
            factors[p] = row[columns[p]]


@compiled
def _substitute(s: State, factors: Pointer[Any], b: Pointer[Any]) -> None:
    starts, columns, diagonal = s.row_starts, s.columns, s.diagonal
    for i in range(s.size):
        total = b[i]
        for p in range(starts[i], diagonal[i]):
            total -= factors[p] * b[columns[p]]
        b[i] = total
    for i in range(s.size - 1, -1, -1):
        total = b[i]
        for p in range(diagonal[i] + 1, starts[i + 1]):
            total -= factors[p] * b[columns[p]]
        b[i] = total * factors[diagonal[i]]


@compiled
def _predict(s: State, h: float) -> None:
    """Start the stages on the step before, continued."""
    size, old = s.size, s.previous
    for j in range(3):
        theta = 1.0 + _TIMES[j] * h / s.previous_h if s.previous_h > h / 10 else 1.0
        a, b, c = theta - 1.0, theta**2 - 1.0, theta**3 - 1.0
        for i in range(size):
            s.increments[j * size + i] = a * old[i] + b * old[size + i] + c * old[2 * size + i]


@compiled
def _solve_stages(s: State, h: float) -> float:
    """Returns the rate of convergence: 1 or more if it failed, NaN if it met an undefined value."""
    size, x, z, f, order = s.size, s.x, s.increments, s.stages, s.order
    real, complex_, misses = s.real_work, s.complex_work, s.x_new
    real_shift, complex_shift, before = _REAL / h, _COMPLEX * (1 / h), 0.0
    _predict(s, h)
    for iteration in range(_MOST_ITERATIONS):
        for j in range(3):
            for i in range(size):
                s.trial[i] = x[i] + z[j * size + i]
            slope(s, time_at(s, _TIMES[j]), s.trial, shifted(f, j * size))
        unmoved = False
        for row in range(size):
            i, a, b = order[row], 0.0, 0j
            for j in range(3):
                a += _TO_REAL[j] * (f[j * size + i] - real_shift * z[j * size + i])
                b += _TO_COMPLEX[j] * (f[j * size + i] - complex_shift * z[j * size + i])
            real[row], complex_[row] = a, b
            miss = (abs(a) + abs(b.real) + abs(b.imag)) / real_shift
            # An old Jacobian that is now far too steep would freeze a state, and hide its error.
            if miss > s.atol + s.rtol * abs(x[i]) and s.jacobian_t != s.t:
                unmoved |= iteration == 0 or miss > 0.5 * misses[row]
            misses[row] = miss
        _substitute(s, s.real_factors, real)
        _substitute(s, s.complex_factors, complex_)

        norm, total, stuck, met = 0.0, 0.0, False, iteration > 1
        for row in range(size):
            i, largest = order[row], 0.0
            for j in range(3):
                change = _FROM_REAL[j] * real[row] + (_FROM_COMPLEX[j] * complex_[row]).real
                z[j * size + i] += change
                largest, total = max(largest, abs(change)), total + change
            end = abs(x[i] + z[2 * size + i])
            allowed = s.atol + s.rtol * max(abs(x[i]), end)
            if largest > norm * allowed:
                norm, s.worst = largest / allowed, i
            # Beside a nearly infinite slope, the changes are small but the equations are not met.
            stuck |= largest > 0.1 * end and misses[row] > 10 * allowed
            met &= misses[row] < 0.1 * allowed
        if not math.isfinite(total):
            return math.nan
        rate = norm / before if before else 0.0
        settled = norm < 1e-4 or (iteration > 0 and rate * norm < 0.01 * (1.0 - rate))
        if settled and unmoved and iteration:
            break
        if settled and not stuck and not unmoved:
            return min(rate, 0.5)
        if met and norm < 0.1:  # it circles a point of infinite slope, but closely enough
            return 0.5
        if rate >= 1.0 and iteration > 1:
            break
        before = norm
    return 1.0


@compiled
def _finish(s: State, h: float) -> float:
    size, z, dense, theta = s.size, s.increments, s.dense, _WORST_FRACTION
    for i in range(size):
        s.x_new[i] = s.x[i] + z[2 * size + i]
        for power in range(3):
            total = 0.0
            for j in range(3):
                total += _TO_DENSE[3 * power + j] * z[j * size + i]
            dense[power * size + i] = total
        dense[3 * size + i] = 0.0
    s.has_dense = 1
    slope(s, time_at(s, theta), state_within(s, theta), s.stages)
    for row in range(size):
        i = s.order[row]
        rate = (dense[i] + theta * (2 * dense[size + i] + 3 * theta * dense[2 * size + i])) / h
        s.real_work[row] = s.stages[i] - rate
    _substitute(s, s.real_factors, s.real_work)
    for row in range(size):
        s.trial[s.order[row]] = s.real_work[row]
    return scaled_error(s, s.trial)
