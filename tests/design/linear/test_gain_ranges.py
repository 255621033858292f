import control
import numpy as np
import pytest

import holdloop as hl
from holdloop import design
from support import close

S, Z = control.tf("s"), control.tf([1, 0], 1, 0.1)
THIRD_ORDER = 1 / (S**3 + 2 * S**2 + 3 * S + 4)


@pytest.mark.parametrize(
    ("loop", "by_routh_or_jury"),
    [
        (THIRD_ORDER, [(-4, 2)]),
        (THIRD_ORDER / S, [(0, 2)]),
        (control.feedback(THIRD_ORDER, 1) / S, [(0, 1.25)]),  # ki of a PI with kp = 1
        (1 / (S - 1), [(1, np.inf)]),
        (-1 / S, [(-np.inf, 0)]),
        ((S + 1) ** 2 / S**3, [(0.5, np.inf)]),
        ((S + 2) / (S + 1), [(-np.inf, -1), (-0.5, np.inf)]),
        ((S**2 + S + 6) / (S**3 + S**2 + S), [(0, 2 - 3**0.5), (2 + 3**0.5, np.inf)]),
        (1 / (S**2 + 1) / (S + 1), [(-1, 0)]),
        (1 / S**2, []),
        (1 / (Z - 0.5), [(-0.5, 1.5)]),
        (1 / Z / (Z - 1), [(0, 1)]),
    ],
)
def test_the_stable_gains(loop, by_routh_or_jury):
    found = design.stable_gains(loop)
    assert len(found) == len(by_routh_or_jury)
    close(found, by_routh_or_jury, 1e-9)


def test_it_takes_a_single_loop():
    with pytest.raises(hl.DesignError, match="'loop' must have one input and one output"):
        design.stable_gains(control.ss(-1, [[1, 1]], 1, 0))
