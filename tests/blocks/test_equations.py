import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from support import close, values_at, wired


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("2 * u^2 + 1", [3, 9, 19]),
        ("-u[0] ** 2 + u[-1] % 2", 0),
        ("u[1:] // 2", [1, 1]),
        ("[sum(u), max(u), min(u, 2)]", [6, 3, 1, 2, 2]),
        ("(u > 1) + (u > 2)", [0, 1, 2]),
        ("7 if 1 < u <= 2 or not u - 3 else t", [0, 7, 7]),
        ("M @ u + cos(pi)", [3, 1]),
        ("clip(atan2(u, u), 0, 0.5)", [0.5] * 3),
    ],
)
def test_a_static_formula(formula, expected):
    block = b.Equations(f"y = {formula}", inputs=["u"], constants={"M": [[1, 0, 1], [0, 1, 0]]})
    close(values_at(wired(u=b.Constant([1, 2, 3]), y=(block, "u")), "y", [0])[0], expected)


SPRING = """
    x' = v
    v' = force / mass   # lines come in any order
    force = -x
"""


def test_a_continuous_block_whose_constant_is_a_parameter():
    block = b.Equations(
        SPRING, outputs=["x", "force"], initial={"x": [1, 2], "v": [0, 0]}, constants={"mass": 1}
    )
    simulator = hl.Simulator(wired(spring=block), tunable=["spring.mass"], rtol=1e-9)
    for mass in (1, 4):
        result = simulator.run(10, params={"spring.mass": mass})
        close(result["spring.force"], -np.outer(np.cos(result.t / mass**0.5), [1, 2]), 1e-7)


def test_a_discrete_block():
    block = b.Equations(
        "next(a) = b; next(b) = a + b", outputs=["a"], initial={"b": 1}, sample_time=1
    )
    close(values_at(wired(y=block), "y", range(8)), [0, 1, 1, 2, 3, 5, 8, 13])


def test_states_share_a_named_noise_alone():
    text = "a' = 0; b' = 0; c' = 0; noise(a, w) = 1; noise(b, w) = 2; noise(c) = 1; y = [a, b, c]"
    first, second, third = values_at(wired(y=b.Equations(text, noise_step=0.1)), "y", [5])[0]
    close(second, 2 * first)
    assert 0 != third != first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y = __import__('os')", "no function '__import__'"),
        ("y = t.real", "cannot contain.*Attribute"),
        ("y = (lambda: 1)()", "cannot contain"),
        ("y = 'text'", "cannot contain"),
        ("y = [k for k in t]", "cannot contain"),
        ("y = sqr(t)", "Did you mean 'sqrt'"),
        ("y = sin(t, t)", "takes 1"),
        ("y = 1 +", "line 1.*not a formula"),
        ("y = 1\n2 * z = 3", "line 2.*must begin with"),
        ("y = levl; level = 1", "'levl' is not defined. Did you mean 'level'"),
        ("y = z; z = y", "depend on themselves"),
        ("y = 1; y = 2", "defines again"),
        ("z = 1", "'outputs': 'y' is not defined"),
        ("next(y) = 1", "with a sample_time"),
        ("y' = 0; noise(y) = 1", "go together"),
        ("y = " + "-" * 500 + "1", "at most 200"),
        ("y = " + "(" * 3000 + "1" + ")" * 3000, "not a formula"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(hl.DiagramError, match=message):
        b.Equations(text)


TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y = mod(u, 2.5)", [0.5, 1, 2]),
        ("y = cross(u, [0, 1, 2])", [-20, -6, 3]),
        ("y = cross(u[0:2], [1, 2])", 10),
        ("y = norm(u)", 13),
        ("y = interp(u, [0, 4, 10], [1, 3, 0])", [2.5, 1, 0]),
        ("y = [[1, u[0]], [u[1], 2]] @ [10, 1]", [13, -38]),
        ("m = [[1, u[0]], [u[1], 2]]; y = [m.T[0], m[1, 0], m[:, 1]]", [1, -4, -4, 3, 2]),
        ("y = inv([[u[0], 1], [1, 1]]) @ [2, 0]", [1, -1]),
        ("y = [[1], [2]] @ [[u[0], u[1]]]", [3, -4, 6, -8]),
        ("y = [[M, M.T], [M, M]] @ [1, 2, 3, 4]", [2, -2, -6, 4]),
        ("y = [u, u[0]] @ [1, 1, 1, 1]", 14),
        ("y = [[1, 2], [3]] @ u", 31),
        ("y = [[u[0:2], 1], [2, 3]] @ [1, 1, 1, 1, 1]", 5),
        ("norm = 2; mod = norm * norm([3, 4]); y = mod(mod, 7)", 3),
    ],
)
def test_vectors_and_matrices(text, expected, compile):
    block = b.Equations(text, inputs=["u"], constants={"M": TURN})
    result = hl.simulate(wired(u=b.Inport([3, -4, 12]), y=(block, "u")), 1, compile=compile)
    close(result["y"][-1], expected)
    assert bool(result.stats["python_blocks"]) != compile


def test_a_matrix_is_a_state_row_by_row():
    text = "r' = [[0, -2], [2, 0]] @ [[r[0], r[1]], [r[2], r[3]]]"
    block = b.Equations(text, outputs=["r"], initial={"r": [1, 0, 0, 1]})
    cos, sin = np.cos(1.4), np.sin(1.4)
    close(hl.simulate(block, 0.7)["r"][-1], [cos, -sin, sin, cos], 1e-5)


def test_a_table_in_the_text_stays_compiled_in_a_sweep():
    block = b.Equations("y = k * interp(t, [0, 4], [0, 1])", constants={"k": 1})
    runs = hl.sweep(block, 1, params={"k": [4, 8]})
    assert [(run["y"][-1], run.stats["python_blocks"]) for run in runs] == [(1, {}), (2, {})]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cross([t, 1], [1, 2, 3])", "two vectors of 3"),
        ("interp(t, [2, 1], [0, 1])", "rising points"),
        ("inv([[t, 1, 2], [1, 2, 3]])", "square matrix"),
        ("[[t, 1], [2, 3]] @ [1, 2, 3]", "cannot multiply"),
    ],
)
def test_a_faulty_shape_is_refused_with_its_line(formula, message):
    with pytest.raises(hl.DiagramError, match=f"line 2.*{message}"):
        hl.simulate(b.Equations(f"a = 1\ny = {formula}"), 1)
