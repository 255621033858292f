import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from support import close, over_solvers, values_at, wired


def around(block, initial=0, **options):
    inner = wired(u=b.Inport(), core=(block, "u"), y=(b.Outport(initial), "core"))
    return hl.Subsystem(inner, **options)


def test_subsystems_add_no_delay():
    d = wired(
        u=b.Constant(1),
        a=(around(b.Gain(2)), "u"),
        b=(around(around(b.Gain(3))), "a"),
        c=(around(b.Gain(4)), "b"),
    )
    result = hl.simulate(d, 1, record=["c", "b/core/core"])
    assert set(result["c.y"]) == {24}
    assert set(result["b/core/core.y"]) == {6}
    assert hl.simulate(d, 0, params={"b/core/core.k": 5})["c"] == 40


def test_a_saved_subsystem_is_reused_with_other_parameters(tmp_path):
    lag = wired(
        u=b.Inport(),
        e=(b.Sum("+-"), "u", "x"),
        rate=(b.Gain(1), "e"),
        x=(b.Integrator(), "rate"),
        y=(b.Outport(), "x"),
    )
    lag.expose("speed", "rate.k")
    lag.save(tmp_path / "lag.json")
    uses = {
        f"lag{k}": (hl.Subsystem(tmp_path / "lag.json", params={"speed": k}), "u") for k in (1, 2)
    }
    wired(u=b.Constant(1), **uses).save(tmp_path / "top.json")
    assert '"diagram": "lag.json"' in (tmp_path / "top.json").read_text()
    result = hl.simulate(hl.load(tmp_path / "top.json"), 1, params={"lag1.speed": 3})
    close([result["lag1"][-1], result["lag2"][-1]], 1 - np.exp([-3, -2]), 1e-6)


def test_each_use_of_a_subsystem_has_noise_of_its_own():
    noisy = hl.Subsystem(wired(n=b.WhiteNoise(1, sample_time=1), y=(b.Outport(), "n")))
    result = hl.simulate(wired(a=noisy, b=noisy), 0)
    assert result["a"] != result["b"]


@over_solvers(0.3)
@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (b.Integrator(), [-1, 0.625, 1.5, 1.5, 4.125]),
        (b.Gain(2), [-1, 3, 4, 4, 11]),
        (b.Integrator(sample_time=0.25), [-1, 0.5625, 0.9375, 0.9375, 3.9375]),
    ],
)
def test_a_disabled_subsystem_stands_still_and_holds(options, compile, block, expected):
    d = wired(
        t=b.Clock(), on=b.Pulse(1, 1, period=4), y=(around(block, -1, enable=True), "t", "on")
    )
    close(values_at(d, "y", [0.5, 1.5, 2, 4, 5.5], compile=compile, **options), expected)


@over_solvers(0.3)
@pytest.mark.parametrize(
    ("edge", "expected"),
    [("rising", [-1, -1, 2.25]), ("falling", [-1, 1.25, 1.25]), ("either", [-1, 1.25, 2.25])],
)
def test_a_triggered_subsystem_runs_at_each_edge(options, edge, expected):
    wave = b.Sine(period=2, phase=-np.pi / 4)
    d = wired(t=b.Clock(), wave=wave, y=(around(b.Gain(1), -1, trigger=edge), "t", "wave"))
    expected = [0.25 if value < 0 and edge != "falling" else value for value in expected]
    close(values_at(d, "y", [1, 2, 3], **options), expected)


def test_a_triggered_subsystem_counts_its_edges():
    d = wired(
        one=b.Constant(1),
        pulse=b.Pulse(0.5, 0.1, period=1),
        n=(
            around(b.Integrator(sample_time=1, integration="backward"), trigger="rising"),
            "one",
            "pulse",
        ),
    )
    close(values_at(d, "n", [0, 0.5, 9.4, 9.5]), [0, 1, 9, 10])


@over_solvers(0.3)
@pytest.mark.parametrize("sample_time", [None, 0.5])
@pytest.mark.parametrize("sampled_reset", [True, False])
def test_a_reset_brings_the_states_back(options, sample_time, sampled_reset):
    d = wired(
        one=b.Constant(1),
        step=b.Step(2),
        clear=(b.ZeroOrderHold(1) if sampled_reset else b.Gain(1), "step"),
        y=(around(b.Integrator(5, sample_time=sample_time), reset="rising"), "one", "clear"),
    )
    close(values_at(d, "y", [1.5, 2, 3], **options), [6.5, 5, 6])


def test_nothing_continuous_can_be_triggered():
    d = wired(t=b.Clock(), y=(around(b.Derivative(1), trigger="rising"), "t", "t"))
    with pytest.raises(hl.DiagramError, match=r"'y/core'.*continuous"):
        hl.Simulator(d)
