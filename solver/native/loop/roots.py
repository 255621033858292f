"""A square-root flow comes to rest where its slope is infinite, and Newton's method fails there.

Such a root is then made a straight line, over a width that is lost in the states' tolerance.
"""

from holdloop.solver.native.loop.state import Model, Roots, Step
from holdloop.solver.native.loop.tolerances import nudge_states

# The width, in `rtol` of the states; and in widths, the distance from zero that counts as near.
_WIDTH, _NEAR = 0.1, 100.0


def straighten(roots: Roots, model: Model, step: Step, may_add: bool) -> bool:
    """Fit the widths to the present state. Returns whether one more root is straight."""
    count, widths, has_added = roots.count, model.memory[roots.first_width :], False
    if not (roots.is_any_straight or (may_add and count > 0)):
        return False
    here, one, other = roots.work, roots.work[count:], roots.work[2 * count :]
    roots.arguments(step.t, step.x, here, model.memory)
    nudge_states(step, _WIDTH * step.rtol, 1.0)
    roots.arguments(step.t, step.trial, one, model.memory)
    nudge_states(step, _WIDTH * step.rtol, -1.0)
    roots.arguments(step.t, step.trial, other, model.memory)
    roots.is_any_straight = False
    for k in range(count):
        width = max(abs(one[k] - here[k]), abs(other[k] - here[k]))
        is_straight = abs(here[k]) < _NEAR * width and (may_add or widths[k] > 0.0)
        has_added |= is_straight and widths[k] == 0.0
        widths[k] = width if is_straight else 0.0
        roots.is_any_straight |= is_straight
    return has_added
