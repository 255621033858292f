"""Blocks without memory."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import holdloop as hl
from holdloop import blocks as b
from support import close, wired

U, V = [-2.0, 0.0, 0.6, 3.0], [1.0, 0.0, 0.0, -4.0]


def computed(block, *inputs, signal="y"):
    sources = {f"u{n}": b.Constant(value) for n, value in enumerate(inputs)}
    d = wired(**sources, y=(block, *sources))
    # As variables, the inputs reach the machine code instead of being folded away.
    return hl.Simulator(d, tunable=[f"{name}.value" for name in sources]).run(0)[signal][0]


@pytest.mark.parametrize(
    ("block", "inputs", "expected"),
    [
        (b.Gain([1, 2, 3, 4]), [U], [-2, 0, 1.8, 12]),
        (b.Gain([[1, 0, 0, 1], [0, 0, 5, 0]]), [U], [1, 3]),
        (b.Sum("-+-"), [U, V, 1], [2, -1, -1.6, -8]),
        (b.Product("/*"), [2, U], [-1, 0, 0.3, 1.5]),
        (b.MatrixProduct(2), [U, V], [-2, 0, 0.6, -12]),
        (b.MatrixProduct(), [U, V], -14),
        (b.Abs(), [U], [2, 0, 0.6, 3]),
        (b.Sign(), [U], [-1, 0, 1, 1]),
        (b.MinMax("min"), [U, V, 0.5], [-2, 0, 0, -4]),
        (b.MinMax("max"), [U], 3),
        (b.Compare(">="), [U], [0, 1, 1, 1]),
        (b.Compare("!="), [U, V], [1, 0, 1, 1]),
        (b.Logic("and"), [U, V], [1, 0, 0, 1]),
        (b.Logic("nor"), [U, V], [0, 1, 0, 0]),
        (b.Logic("xor"), [U, V], [0, 0, 1, 0]),
        (b.Logic("or"), [V], 1),
        (b.Logic("not"), [V], [0, 1, 1, 0]),
        (b.Function(np.hypot), [3, [4, 0]], [5, 3]),
        (b.Function(lambda u, power=2: u**power), [U], [4, 0, 0.36, 9]),
        (b.Mux(), [1, [2, 3], 4], [1, 2, 3, 4]),
        (b.Switch(0.5), [7, U, V], [1, 0, 7, 7]),
        (b.Saturation((-1, [1, 1, 0.5, 5])), [U], [-1, 0, 0.5, 3]),
        (b.Saturation((None, 1)), [U], [-2, 0, 0.6, 1]),
        (b.DeadZone((-1, 1)), [U], [-1, 0, 0, 2]),
        (b.Quantizer(0.8), [[-2.1, 0.3, 0.5]], [-2.4, 0, 0.8]),
        (b.Lookup([-1, 0, 1], [5, 0, 10]), [U], [5, 0, 6, 10]),
    ],
    ids=lambda value: type(value).__name__ if isinstance(value, hl.Block) else "",
)
def test_a_block_follows_its_equation(block, inputs, expected):
    close(computed(block, *inputs), expected)


def test_demux_splits():
    close(computed(b.Demux(2), U, signal="y.y2"), U[2:])
    close(computed(b.Demux([3, 1]), U, signal="y.y1"), U[:3])
    with pytest.raises(hl.DiagramError, match="width of 4 does not split"):
        computed(b.Demux(3), U)


def test_a_table_in_two_variables_agrees_with_scipy():
    rng = np.random.default_rng(1)
    rows, columns, values = [0, 1, 3], [-1, 0, 2, 5], rng.normal(size=(3, 4))
    row, column = rng.uniform(-1, 4, 50), rng.uniform(-2, 6, 50)
    inside = np.column_stack([np.clip(row, 0, 3), np.clip(column, -1, 5)])
    expected = RegularGridInterpolator((rows, columns), values)(inside)
    close(computed(b.Lookup2D(rows, columns, values), row, column), expected)


def test_a_large_matrix_gain():
    rng = np.random.default_rng(2)
    k, u = rng.normal(size=(60, 50)), rng.normal(size=50)
    close(computed(b.Gain(k), u), k @ u)
