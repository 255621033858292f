"""What the tests of random processes share."""

import numpy as np

import holdloop as hl
from support import wired


def paths(block, times, runs=1, **sources):
    """A row for each time, and a column for each element in each of several runs."""
    simulator = hl.Simulator(wired(**sources, x=(block, *sources)), t_eval=times)
    return np.column_stack([simulator.run(seed=seed)["x"] for seed in range(runs)])


def has_mean(samples, expected):
    """The mean of independent samples is within four of its standard errors."""
    assert abs(samples.mean() - expected) <= 4 * samples.std() / np.sqrt(samples.size)
