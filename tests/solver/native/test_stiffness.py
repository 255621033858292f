"""The choice of the method, and square-root flows that come to rest."""

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from support import Tank, close, wired

both = pytest.mark.parametrize("solver", ["auto", "stiff"])


def buck(leak):
    text = f"""
    node = 12 if gate > 0.5 else (0 if i > 0 else -{leak} * i)
    i' = (node - v) / 20e-6
    v' = (i - v / 50) / 4.7e-6
    """
    converter = b.Equations(text, inputs=["gate"], outputs=["v", "i"])
    return wired(gate=b.Pulse(0, 3e-6, period=1e-5), buck=(converter, "gate"))


def rectifier(resistance):
    text = f"v' = (max(10 * sin(314 * t) - v, 0) / {resistance} - v / 100) / 1e-3"
    return b.Equations(text, outputs=["v"])


@pytest.mark.parametrize(
    ("d", "t_end"), [(buck(1e4), 2e-3), (buck(1e6), 2e-3), (rectifier(1e-4), 1)]
)
def test_auto_finds_stiffness_that_comes_in_every_cycle(d, t_end):
    auto, stiff = (hl.simulate(d, t_end, solver=solver).stats for solver in ("auto", "stiff"))
    assert auto["evaluations"] < 2 * stiff["evaluations"]


@both
def test_a_converter_in_discontinuous_conduction_has_the_textbook_ratio(solver):
    # M = 2 / (1 + sqrt(1 + 4 K / D**2)) with K = 2 L / (R T), for a ripple that is small.
    ratio = 2 / (1 + np.sqrt(1 + 4 * (2 * 20e-6 / 50e-5) / 0.3**2))
    result = hl.simulate(buck(1e6), t_eval=np.linspace(2.99e-3, 3e-3, 200), solver=solver)
    assert result["buck.v"].mean() == pytest.approx(12 * ratio, rel=0.01)


FLOWS = [
    "sign(p) * sqrt(abs(p))",
    "sqrt(p) if p > 0 else -sqrt(-p)",
    "sqrt(max(p, 0)) - sqrt(max(-p, 0))",
    "sign(p) * abs(p)**0.4",
]


@both
@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize("compile", [True, False])
def test_two_tanks_stay_level_while_they_are_slowly_fed(solver, flow, compile):
    text = f"p = one - other; q = {flow}; one' = 1e-4 * sin(t / 10) - q; other' = q / 3"
    tanks = b.Equations(text, outputs=["one", "other"], initial={"other": 4})
    result = hl.simulate(tanks, t_eval=[1000], solver=solver, compile=compile)
    close([result["one"], result["other"]], 3 + 1e-3 * (1 - np.cos(100)) / 4, 1e-5)
    assert result.stats["steps"] < 1000


@both
@pytest.mark.parametrize("trickle", [1e-3, 1e-5, 1e-7, 1e-9])
def test_a_tank_with_a_trickle_rests(solver, trickle):
    result = hl.simulate(wired(q=b.Step(5, 0.3, trickle), tank=(Tank(), "q")), 1000, solver=solver)
    close(result["tank"][-1], (trickle / 0.3) ** 2, 1e-9)
    assert result.stats["steps"] < 1000


@both
def test_tanks_that_their_controller_has_drained_cost_a_step_a_sample(solver):
    sizes = {"outlet_area": [0.071, 0.057, 0.071, 0.057], "tank_area": [28, 32, 28, 32]}
    d = wired(
        target=b.Constant([0, 0]),
        pi=(library.PID(3, 0.1, limits=(0, 30), sample_time=1), "target", "tanks.level[0:2]"),
        tanks=(library.QuadrupleTank((0.7, 0.6), [12.6, 13, 4.8, 4.9], **sizes), "pi"),
    )
    result = hl.simulate(d, 3000, solver=solver)
    close(result["tanks"][-1], 0, 1e-7)
    assert result.stats["steps"] < 2 * 3000


CYLINDER = """
stop = 1e8 * (x - 0.2) + 1e5 * v if x > 0.2 else 0
x' = v
v' = (1e-3 * (head - rod) - 500 * v - stop) / 20
head' = 1.4e9 / (5e-5 + 1e-3 * x) * (1e-7 * sign(2e7 - head) * sqrt(abs(2e7 - head)) - 1e-3 * v)
rod' = 1.4e9 / (5e-5 + 1e-3 * (0.2 - x)) * (1e-3 * v - 1e-7 * sign(rod) * sqrt(abs(rod)))
"""


@both
@pytest.mark.parametrize("t_end", [0.6, 60])
def test_a_hydraulic_cylinder_rests_at_its_end_stop(solver, t_end):
    start = {"x": 0.05, "head": 1e7, "rod": 1e7}
    result = hl.simulate(b.Equations(CYLINDER, outputs=["x"], initial=start), t_end, solver=solver)
    close(result["x"][-1], 0.2 + 1e-3 * 2e7 / 1e8, 1e-9)
    assert result.stats["steps"] < 2000


@both
@pytest.mark.parametrize("start", [0, 0.7])
def test_a_tank_fills_from_empty_under_a_rising_flow(solver, start):
    # With q = s, the level is (s / 2)**2 at every scale of the time s.
    tank = b.Equations(f"h' = max(t - {start}, 0) - sqrt(max(h, 0))", outputs=["h"])
    close(hl.simulate(tank, t_eval=[start + 2], solver=solver)["h"], 1, 1e-5)


@both
def test_a_tank_that_drains_is_empty_on_time(solver):
    d = wired(refill=(b.Relay((0, 1), off=1, on=0, starts_on=True), "tank"))
    text = "h' = q - 0.3 * sqrt(max(h, 0)); sensor' = 1e5 * (h - sensor)"
    d.add("tank", b.Equations(text, inputs=["q"], outputs=["h"], initial={"h": 1}), "refill")
    filling = -2 / 0.3 - 2 / 0.09 * np.log(0.7)
    times = [event.time for event in hl.simulate(d, 40, solver=solver).events]
    close(times[::2], 2 / 0.3 + (2 / 0.3 + filling) * np.arange(5), 2e-3)
