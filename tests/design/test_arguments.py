import numpy as np
import pytest

import holdloop as hl
from holdloop.design.arguments import weight
from support import close


@pytest.mark.parametrize("value", [[1e12, -1], [[1e12, 2e6], [2e6, 1]]])
def test_a_large_entry_hides_no_indefinite_part(value):
    with pytest.raises(hl.DesignError, match="'Q' must be positive semidefinite"):
        weight("Q", value, 2)


def test_rounding_in_a_singular_weight_is_no_fault():
    rows = np.random.default_rng(0).normal(size=(2, 6)) * [1e6, 1e3, 1, 0, 1e-3, 1e-6]
    close(weight("Q", rows.T @ rows, 6), rows.T @ rows, 1e-3)
