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
