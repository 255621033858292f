"""Several surfaces at once, and chatter."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import holdloop as hl
from holdloop import blocks as b
from support import ADAPTIVE, close, over_solvers, values_at, wired

STAR = """
legs = 24 - 24 * sign(i)
i' = (legs - sum(legs) / 3 - 0.4 * i - e * sin(100 * t - [0, 2, 4] * pi / 3)) / 1e-3
"""


def star(emf, start, diode="sign(i)"):
    """Three phases whose transistors are all off, so that they see the diodes of a 48 V bridge."""
    text, start = STAR.replace("sign(i)", diode), {"i": start}
    return wired(star=b.Equations(text, outputs=["i"], constants={"e": emf}, initial=start))


@pytest.mark.parametrize("solver", ADAPTIVE)
@pytest.mark.parametrize("start", [[0, 0, 0], [3, -1, -2], [1, -1, 0]])
def test_diodes_block_while_the_line_voltage_is_below_the_supply(solver, start):
    # The line voltage is sqrt(3) * 27 = 46.8. Three surfaces hold two independent currents.
    result = hl.simulate(star(27, start), t_eval=np.linspace(0.01, 0.2, 50), solver=solver)
    close(result["star"], 0, 1e-6)
    assert result.stats["instants"] < 300


@pytest.mark.parametrize("solver", ADAPTIVE)
@pytest.mark.parametrize("emf", [29, 35])
def test_diodes_conduct_in_turn_above_it(solver, emf):
    def rates(t, i):
        legs = -24 * np.tanh(i / 1e-5)
        phases = np.sin(100 * t - np.array([0, 2, 4]) * np.pi / 3)
        return (legs - legs.mean() - 0.4 * i - emf * phases) / 1e-3

    times = np.linspace(0, 0.07, 40)
    smooth = solve_ivp(rates, (0, 0.07), np.zeros(3), "LSODA", times, rtol=1e-9, atol=1e-10).y.T
    close(values_at(star(emf, [0, 0, 0]), "star", times, solver=solver), smooth, 1e-3)


@over_solvers(0.01)
def test_a_motion_that_winds_into_two_surfaces_stays_on_both(options):
    text = "x' = 3 * sign(y) - sign(x) + sin(t) / 2; y' = -3 * sign(x) - sign(y)"
    d = wired(p=b.Equations(text, outputs=["x", "y"], initial={"x": 1}))
    result = hl.simulate(d, t_eval=[5, 40], **options)
    close([result["p.x"], result["p.y"]], 0, 1e-7)
    assert result.events[-1].kind == "slide"


@over_solvers(0.01)
def test_two_contacts_on_one_surface_share_the_load(options):
    text = "v' = t - 0.5 * sign(v) - 1.5 * sign(3 * v)"
    d = wired(v=b.Equations(text, outputs=["v"], initial={"v": 0.875}))
    close(values_at(d, "v", [0.5, 1, 2, 4], **options), [0, 0, 0, 2], 1e-6)


@over_solvers(0.01)
@pytest.mark.parametrize("limit", [np.inf, 10])
def test_a_rate_limiter_behind_an_algebraic_loop_comes_to_rest(options, limit):
    d = wired(
        r=b.Step(1),
        e=(b.Function(lambda r, e: r - 0.2 * np.minimum(e, limit)), "r", "e"),
        y=(b.RateLimiter((-3, 3)), "e"),
    )
    result = hl.simulate(d, 100, **options)
    close(result["y"], np.clip(3 * (result.t - 1), 0, 1 / 1.2), 1e-9)
    assert result.stats["instants"] < 10


def twisting(switch):
    return wired(
        u=switch,
        a=(b.Sum("--"), "u", "v"),
        v=(b.Integrator(), "a"),
        x=(b.Integrator(1), "v"),
        held=(b.ZeroOrderHold(0.01), "x"),
    )


def test_the_remedy_for_chatter_works_for_a_general_block():
    with pytest.warns(hl.HoldloopWarning, match="'u'.*chatters.*ZeroOrderHold before its input"):
        hl.simulate(twisting((b.Sign(), "x")), 40)
    close(values_at(twisting((b.Sign(), "held")), "x", [40]), 0, 0.05)


def test_the_remedy_for_chatter_works_for_equations():
    def law(switch):
        return b.Equations(f"x' = v; v' = -{switch} - v", outputs=["x"], initial={"x": 1})

    with pytest.warns(hl.HoldloopWarning, match="chatters.*slow. Make that switch smooth"):
        hl.simulate(law("sign(x)"), 40)
    close(hl.simulate(law("tanh(x / 0.01)"), 40)["x"][-1], 0, 1e-6)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_chatter_from_rest_gets_a_size_of_its_own(unit):
    law = b.Equations(f"x' = v; v' = {unit} * (0.3 * sin(t) - sign(x)) - v", outputs=["x"])
    with pytest.warns(hl.HoldloopWarning, match="chatters"):
        close(hl.simulate(law, t_eval=[10])["x"] / unit, 0, 1e-7)


@pytest.mark.parametrize("solver", ADAPTIVE)
def test_a_rate_limiter_rests_on_a_sum_that_only_cancels(solver):
    d = wired(
        wave=b.Sine(0.625, period=2),
        back=(b.Gain(-1), "wave"),
        play=(b.Backlash(0.5, initial=1), "back"),
        gap=(b.Sum(), "wave", "play"),
        y=(b.RateLimiter((-0.5, 1), initial=0.25), "gap"),
    )
    result = hl.simulate(d, 0.5, solver=solver)
    close(result["y"], 0.25, 1e-6)
    assert result.stats["instants"] < 500
