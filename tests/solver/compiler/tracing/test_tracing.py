"""What is traced gives NumPy's numbers; what is not runs as Python, and says so."""

import itertools
import math
import random
import time

import numpy as np
import pytest
from scipy import optimize, special

import holdloop as hl
from holdloop import blocks as b
from support import close, over_solvers, values_at, wired

SPECIAL = [-np.inf, -7.5, -1.0, -0.5, 0.0, 0.3, 1.0, 2.5, 3.0, np.inf, np.nan]


def compiled(function, *inputs):
    """The function's value from machine code."""
    names = [f"u{n}" for n in range(len(inputs))]
    ports = {name: b.Inport(np.zeros(np.size(u))) for name, u in zip(names, inputs, strict=True)}
    simulator = hl.Simulator(wired(**ports, y=(b.Function(function), *names)))
    result = simulator.advance(0, inputs=dict(zip(names, inputs, strict=True)), final=True)
    assert not result.stats["python_blocks"]
    return result["y"][0]


def same(found, function, *inputs):
    with np.errstate(all="ignore"):
        expected = np.hstack([np.ravel(function(*map(np.array, inputs)))]).astype(float)
    np.testing.assert_allclose(found, expected.squeeze(), rtol=1e-13, atol=1e-15)


UNARY = """sqrt cbrt exp expm1 exp2 log log1p log2 log10 sin cos tan arcsin arccos arctan sinh cosh
tanh arcsinh arccosh arctanh abs sign floor ceil rint trunc square reciprocal isnan isfinite isinf
logical_not deg2rad"""
BINARY = """add subtract multiply divide power mod floor_divide maximum minimum fmax fmin arctan2
less less_equal greater equal not_equal logical_and logical_or logical_xor heaviside copysign"""


@pytest.mark.parametrize(
    "function", [*(getattr(np, name) for name in UNARY.split()), special.erf, special.expit]
)
def test_a_function_of_one_value_follows_numpy(function):
    same(compiled(function, SPECIAL), function, SPECIAL)


@pytest.mark.parametrize("name", BINARY.split())
def test_a_function_of_two_values_follows_numpy(name):
    first, second = np.array(list(itertools.product(SPECIAL, repeat=2))).T
    same(compiled(getattr(np, name), first, second), getattr(np, name), first, second)


@pytest.mark.parametrize(
    "function",
    [
        lambda u: np.clip(u, 0, 600),
        lambda u: u != u,
        lambda u: np.sqrt(u) ** 2,
        lambda u: 0 * u,
        lambda u: u - u,
        lambda u: u % 3,
        lambda u: np.fmod(u, 3),
        lambda u: np.where(u > 0, np.sqrt(u), 0),
        lambda u: np.interp(u, [-1, 0, 2], [3, 1, 5]),
        lambda u: np.nan_to_num(u, posinf=9, neginf=-9),
    ],
)
def test_nan_and_infinity_are_not_simplified_away(function):
    same(compiled(function, SPECIAL), function, SPECIAL)


def filled_in(u):
    out = np.zeros(3)
    out[0] = math.sin(u[0]) + float(u[1])
    out[1:] = u[:2] * 2
    out[2] += max(u[0], u[1], 0.1)
    return out


def changed_in_place(u):
    u *= 2
    u[u < 0] = 0
    return u


def branching(u):
    if u[0] > 0 and u[1] > 0:
        return 1.0
    if abs(u[0]) < 1:
        return np.log(-u[1]) if u[1] < 0 else 2
    return min(u)


@pytest.mark.parametrize(
    "function",
    [
        filled_in,
        changed_in_place,
        branching,
        lambda u: np.array([[1, u[0]], [u[1], 2]]) @ u[1:3],
        lambda u: np.linalg.solve(u.reshape(2, 2), u[:2]),
        lambda u: np.linalg.inv(u.reshape(2, 2)).T,
        lambda u: np.array([np.linalg.norm(u), np.linalg.det(u.reshape(2, 2)), u.mean(), u.max()]),
        lambda u: np.concatenate([np.diff(u), np.cumsum(u), np.roll(u, 1), np.cross(u[:3], u[1:])]),
        lambda u: np.polyval([1, 2, 3], u) + np.outer(u, u).trace(),
        lambda u: np.any(u > 1) + 2 * np.all(u > -1),
    ],
)
@pytest.mark.parametrize("u", [[0.5, -2, 3, 1], [1.5, 0.2, -0.7, 0.4], [-3, 4, 0.1, 2]])
def test_common_idioms_are_traced(function, u):
    same(compiled(function, u), function, np.array(u, dtype=float))


def cube_root(u):
    return optimize.brentq(lambda y: y**3 - u[0], -10, 10, xtol=1e-14)


@over_solvers(0.01)
def test_an_untraced_continuous_block_runs_with_one_warning(options):
    d = wired(t=b.Ramp(initial=1), root=(b.Function(cube_root), "t"), x=(b.Integrator(), "root"))
    with pytest.warns(
        hl.HoldloopWarning, match=r"'root'.*test_tracing.py, line \d+.*NumPy"
    ) as caught:
        result = hl.simulate(d, 7, **options)
    assert len(caught) == 1
    assert list(result.stats["python_blocks"]) == ["root"]
    close(result["x"][-1], 0.75 * 15, 2e-5)


def test_the_stiff_solver_takes_differences_through_an_untraced_block():
    def rate(x):
        return -1e6 * special.j1(x - 1)

    d = wired(rate=(b.Function(rate), "x"), x=(b.Integrator(), "rate"))
    with pytest.warns(hl.HoldloopWarning):
        result = hl.simulate(d, 100, record=["x"])
    close(result["x"][-1], 1, 1e-6)
    assert result.stats["steps"] < 500


@over_solvers(0.07)
def test_an_untraced_discrete_block_runs_once_a_hit_though_nothing_reads_it(options):
    calls = []

    class Device(hl.Block):
        sample_time = 0.5
        inputs = ("u",)
        output_widths = (1,)

        def workspace(self):
            calls.append("open")
            yield calls
            calls.append("close")

        def output(self, t, x, u, *, workspace):
            workspace.append(t)
            return u

    d = wired(wave=b.Sine(period=0.7), sign=(b.Sign(), "wave"), device=(Device(), "sign"))
    hl.simulate(d, 2, record=["sign"], **options)
    assert calls == ["open", 0, 0.5, 1, 1.5, 2, "close"]


@pytest.mark.parametrize("compile", [True, False])
def test_a_block_that_appends_to_a_list_sees_real_hits_alone(compile):
    seen = []
    d = wired(t=b.Clock(), log=(b.Function(lambda u: seen.append(u[0]) or u, sample_time=1), "t"))
    hl.simulate(d, 2, compile=compile)
    assert seen == [0, 1, 2]


def test_sample_shares_work_between_output_and_update():
    calls = []

    class Shared(hl.Block):
        sample_time = 1.0

        def initial_state(self):
            return [27.0]

        def sample(self, t, x):
            calls.append(t)
            return cube_root(x)

        def output(self, t, x, *, sampled):
            return sampled

        def update(self, t, x, *, sampled):
            return sampled

    close(values_at(wired(y=Shared()), "y", [0, 1]), [3, 3 ** (1 / 3)])
    assert calls == [0, 1]


def test_an_untraced_output_can_deny_feedthrough():
    class Opaque(hl.Block):
        sample_time = 1.0
        inputs = ("u",)
        feedthrough = False

        def initial_state(self):
            return [8.0]

        def output(self, t, x, u):
            return cube_root(x)

        def update(self, t, x, u):
            return u + 25

    close(values_at(wired(y=(Opaque(), "y")), "y", [0, 1]), [2, 3])


@over_solvers(0.3)
def test_an_untraced_block_keeps_its_old_value_up_to_its_breakpoint(options):
    class Schedule(hl.Block):
        def breakpoints(self):
            return [1.0]

        def output(self, t, x):
            return {0: 0.0}.get(int(t), 5.0)

    with pytest.warns(hl.HoldloopWarning):
        close(values_at(wired(u=Schedule(), x=(b.Integrator(), "u")), "x", [2], **options), 5)


class Counting(hl.Block):
    def output(self, t, x):
        self.count = 1
        return t


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (b.Function(lambda: np.random.normal()), "random.*`random`"),
        (b.Function(lambda: random.random(), sample_time=1), "random.*`random`"),
        (b.Function(lambda: time.time()), "reads a clock.*argument t"),
        (Counting(), "changes its own block.*state x"),
        (b.Function(lambda: None), "`return` missing"),
        (b.Function(lambda: undefined), r"NameError.*line \d+"),  # noqa: F821
    ],
)
def test_what_a_trace_would_freeze_or_miss_is_refused(block, message):
    with pytest.raises(hl.DiagramError, match=f"'culprit'.*{message}"):
        hl.Simulator(wired(culprit=block))


def test_a_mixed_block_moves_between_its_hits():
    class Halving(hl.Block):
        sample_time = 1.0
        mixed = True

        def initial_state(self):
            return [4.0]

        def derivative(self, t, x):
            return 1.0

        def update(self, t, x):
            return x / 2

    close(values_at(wired(y=Halving()), "y", [0, 0.5, 1, 1.5]), [2, 2.5, 1.5, 2])


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize(
    ("function", "integral"),
    [
        (math.sin, 1 - math.cos(2)),
        (lambda u: math.exp(2 * u), (math.e**4 - 1) / 2),
        (lambda u: float(u), 2),
    ],
)
def test_a_signal_of_width_one_serves_as_a_number(function, integral, compile):
    d = wired(t=b.Clock(), f=(b.Function(function), "t"), y=(b.Integrator(), "f"))
    result = hl.simulate(d, 2, compile=compile)
    close(result["y"][-1], integral, 1e-4)
    assert bool(result.stats["python_blocks"]) != compile


def test_declared_shapes_spare_a_device_its_trial_call():
    sent = []

    class Device(hl.Block):
        sample_time = 1.0

        def sampled_like(self):
            return np.zeros(2), 0.0

        def workspace(self):
            return sent

        def sample(self, t, x, *, workspace):
            workspace.append(t)
            return [t, 2 * t], 10.0

        def output(self, t, x, *, sampled):
            return sampled[0] + sampled[1]

    close(hl.simulate(wired(device=Device()), 2)["device"][-1], [12, 14])
    assert sent == [0, 1, 2]
