"""Running a function as a sampled block, beside its plain calls."""

import numpy as np

import holdloop as hl
from holdloop import blocks
from support import wired


class Rows(hl.Block):
    """A row a second. Unlike a Table, it may have NaN."""

    rows: object
    sample_time = 1.0

    def output(self, t, x):
        return np.take(self.rows["values"], t.astype(int), axis=0, mode="clip")


def rows_of(values):
    return Rows({"values": np.array(values, dtype=float).reshape(len(values), -1)})


def fed(method, rows):
    block = method if isinstance(method, hl.Block) else blocks.Function(method, sample_time=1)
    return wired(u=rows_of(rows), y=(block, "u"))


def run_over(method, rows):
    return hl.simulate(fed(method, rows), t_eval=np.arange(len(rows)))


def plain_calls(function, rows):
    with np.errstate(all="ignore"):
        results = [function(np.array(row, dtype=float, ndmin=1)) for row in rows]
    parts = [each if type(each) is list else [each] for each in results]
    return np.array([np.concatenate(each, axis=None) for each in parts], dtype=float)


def as_in_python(function, rows, *, compiled=True):
    """For a function without a state. Returns why it is not compiled."""
    result, expected = run_over(function, rows), plain_calls(function, rows)
    np.testing.assert_allclose(result["y"].reshape(expected.shape), expected, 1e-12, 1e-12)
    assert compiled == (not result.stats["python_blocks"]), result.stats["python_blocks"]
    return result.stats["python_blocks"].get("y")
