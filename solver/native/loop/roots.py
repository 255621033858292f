"""A square-root flow comes to rest where its slope is infinite, and Newton's method fails there.

Such a root is then made a straight line, over a width that is lost in the states' tolerance.
"""

from holdloop.solver.native.loop.state import Model, Roots, Step
from holdloop.solver.native.loop.tolerances import SMALL, nudge_states

# The width, in `rtol` of the states; and in widths, the distance from zero that counts as near.
_WIDTH, _NEAR = 0.1, 100.0
#: A tank that only drains is empty after fewer failures. On a line it would never quite be.
MOST_FAILURES = 30


def straighten(roots: Roots, model: Model, step: Step) -> bool:
    """After Newton's method has failed or circled. Returns whether one more root is straight."""
    if not roots.count:
        return False
    roots.failures += 1
    has_added = fit_widths(roots, model, step, roots.failures > MOST_FAILURES)
    for i in range(step.size if has_added else 0):  # it need not be followed far into the line
        size = step.scales.sizes[i]
        if abs(step.x[i]) < _NEAR * SMALL * step.rtol * size:
            step.atol[i] = max(step.atol[i], step.scales.shares[i] * size)
    return has_added


def fit_widths(roots: Roots, model: Model, step: Step, may_add: bool) -> bool:
    """To the present state. Returns whether one more root is straight."""
    count, widths, has_added = roots.count, model.memory[roots.first_width :], False
    here, one, other = roots.work, roots.work[count:], roots.work[2 * count :]
    roots.arguments(step.t, step.x, here, model.memory)
    nudge_states(step, _WIDTH * step.rtol, 1.0)
    roots.arguments(step.t, step.trial, one, model.memory)
    nudge_states(step, _WIDTH * step.rtol, -1.0)
    roots.arguments(step.t, step.trial, other, model.memory)
    roots.is_any_straight, is_any_near = False, False
    for k in range(count):
        width = max(abs(one[k] - here[k]), abs(other[k] - here[k]))
        is_near = abs(here[k]) < _NEAR * width
        is_straight = is_near and (may_add or widths[k] > 0.0)
        has_added |= is_straight and widths[k] == 0.0
        widths[k] = width if is_straight else 0.0
        roots.is_any_straight |= is_straight
        is_any_near |= is_near
    roots.failures *= is_any_near
    return has_added
