import control
import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks, library
from holdloop.library import (
    AdaptiveDeadBeat,
    AdaptiveLQ,
    AdaptivePolePlacement,
    RecursiveARX,
    RecursiveTransferFunction,
    SelfTuner,
)
from support import close, wired

LAG = blocks.TransferFunction([0.2], [1, -0.8], sample_time=1)
FIT = RecursiveARX((1, 1), sample_time=1, initial_covariance=1e12)
SMOOTH_LAG = blocks.TransferFunction([2], [1, 1])
SMOOTH_FIT = RecursiveTransferFunction((1, 0), 0.25, sample_time=0.5, initial_covariance=1e12)
both_times = pytest.mark.parametrize(
    ("tuner", "plant"),
    [
        (AdaptivePolePlacement(FIT, [1, -0.5], start=4), LAG),
        (AdaptivePolePlacement(SMOOTH_FIT, [1, 4, 4], start=4), SMOOTH_LAG),
    ],
    ids=["sampled", "continuous"],
)


class CancellingPI(SelfTuner):
    pole: float = 0.5

    def redesign(self, a, b):
        S = (1 - self.pole) / b[1] * a
        return [1, -1], S, S


class FixedLaw(SelfTuner):
    law: list

    def redesign(self, a, b):
        return self.law


class Fussy(CancellingPI):
    def redesign(self, a, b):
        if abs(b[1] - 0.2) > 1e-3:
            raise hl.DesignError("The gain has changed.")
        return super().redesign(a, b)


class Gap(hl.Block):
    inputs = ("y",)

    def breakpoints(self):
        return [19.75, 22.25]

    def output(self, t, x, y, *, passed):
        return np.where(passed == 1, np.nan, y)


def loop(tuner, plant=LAG, setpoint=blocks.Step(20, 1, 2), nominal=0.5):  # noqa: B008
    return wired(
        w=setpoint,
        nominal=blocks.Constant(nominal),
        tuner=(tuner, "w", "y", "nominal"),
        y=(plant, "tuner"),
    )


def test_a_redesign_of_ones_own_runs_saves_and_sweeps(tmp_path):
    loop(CancellingPI(FIT, start=3), setpoint=blocks.Step(100, 1, 2)).save(tmp_path / "own.json")
    simulator = hl.Simulator(hl.load(tmp_path / "own.json"), t_eval=100 + np.arange(8))
    for pole in (0.5, 0.2):
        close(simulator.run(params={"tuner.pole": pole})["y"], 2 - pole ** np.arange(8), 1e-8)


def test_any_design_can_be_the_redesign():
    class Terminal(SelfTuner):
        def redesign(self, a, b):
            law = library.GPC(a, b[1:], 1, 4, 4, 1, 1, method="crhpc").polynomials
            return np.convolve(law.R, [1, -1]), law.S, law.T

    plant = blocks.TransferFunction([0.4, 0.1], [1, -0.5, 0], sample_time=1)
    tuner = Terminal(FIT.replace(order=(1, 2)), start=5)
    u = hl.simulate(loop(tuner, plant, blocks.Step(40, 1, 2)), t_eval=[39, 40])["tuner"]
    close(u[1] - u[0], 0.795383, 1e-6)


@both_times
def test_nominal_rules_until_the_start(tuner, plant):
    result = hl.simulate(loop(tuner, plant, blocks.Constant(3)), t_eval=[0, 3.9, 4, 5])
    close(result["tuner.status"], [1, 1, 0, 0])
    close(result["tuner"][:2], 0.5)
    assert result["tuner"][3] > 0.6


def test_a_start_that_falls_on_a_hit_but_for_rounding_is_on_time():
    tuner = FixedLaw(FIT.replace(sample_time=0.3), [[1], [0], [1]], start=np.nextafter(0.9, 1))
    close(hl.simulate(loop(tuner), t_eval=[0.8, 0.9])["tuner.status"], [1, 0])


@both_times
def test_taking_over_at_rest_moves_nothing(tuner, plant):
    gain = 1 if plant is LAG else 2
    diagram = loop(tuner.replace(start=150), plant, blocks.Constant(0.5 * gain))
    result = hl.simulate(diagram, t_eval=np.linspace(150, 155, 11), rtol=1e-10)
    close(result["tuner.status"], 0)
    close(result["tuner"], 0.5, 1e-8)


def test_a_continuous_input_does_not_jump_even_in_a_transient():
    tuner = AdaptivePolePlacement(SMOOTH_FIT, [1, 4, 4], start=0.5)
    hits = np.arange(1, 6) / 2
    times = np.sort([*hits, *(hits - 1e-9)])
    u = hl.simulate(loop(tuner, SMOOTH_LAG, blocks.Constant(3)), t_eval=times)["tuner"]
    close(u[1::2], u[::2], 1e-6)
    assert np.ptp(u) > 0.5


@both_times
def test_a_limit_winds_nothing_up(tuner, plant):
    def recovery(saturated):
        setpoint = blocks.Table([0, 10, 10 + saturated], [0.5, 9, 0.5])
        diagram = loop(tuner.replace(limits=(-1, 1)), plant, setpoint)
        return hl.simulate(diagram, t_eval=9 + saturated + np.arange(16), rtol=1e-9)

    short, long = recovery(100), recovery(200)
    close(short["tuner"][0], 1)
    assert short["tuner"][1] < 1
    close(short["y"], long["y"], 1e-6)
    close(short["y"][-1], 0.5, 1e-2)


@both_times
@pytest.mark.parametrize(("port", "source"), [("measurement", "y"), ("setpoint", "w")])
def test_a_missing_value_holds_the_input(tuner, plant, port, source):
    sources = {"setpoint": "w", "measurement": "y"} | {port: "gap"}
    diagram = loop(tuner, plant)
    diagram.remove("tuner")
    diagram.add("gap", Gap(), source)
    diagram.add("tuner", tuner, nominal="nominal", **sources)
    diagram.remove("y")
    diagram.add("y", plant, "tuner")
    result = hl.simulate(diagram, t_eval=[19, 20, 21, 22, 23, 60])
    close(result["tuner.status"], [0, 3, 3, 3, 0, 0])
    close(result["tuner"][1:4], result["tuner"][1])
    close(result["tuner"][1], result["tuner"][0], 1e-3)
    close(result["y"][-1], 2, 1e-4)


def changing(tuner):
    """The plant's gain doubles at the same time as the setpoint steps."""
    return wired(
        w=blocks.Step(100, 1, 2),
        gain=blocks.Step(100, 1, 2),
        nominal=blocks.Constant(0.5),
        tuner=(tuner, "w", "y", "nominal"),
        u=(blocks.Product("**"), "tuner", "gain"),
        y=(LAG, "u"),
    )


def test_it_follows_a_plant_that_changes():
    tuner = AdaptiveDeadBeat(FIT.replace(forgetting=0.5), start=3)
    diagram = changing(tuner)
    diagram["w"] = blocks.Table([0, 100, 130], [1, 2, 3])
    result = hl.simulate(diagram, t_eval=[99, 140])
    close(result["tuner.estimate"], [[-0.8, 0.2], [-0.8, 0.4]], 1e-6)
    close(result["y"], [1, 3], 1e-6)


def test_after_a_failed_redesign_the_last_law_goes_on():
    times = np.arange(100, 115)
    with pytest.warns(hl.HoldloopWarning, match="not adapted for 10.*t = 110.*gain has changed"):
        result = hl.simulate(changing(Fussy(FIT, start=3)), t_eval=times)
    kept = hl.simulate(changing(FixedLaw(FIT, [[1, -1], [2.5, -2], [2.5, -2]])), t_eval=times)
    close(result["tuner.status"], [0] + [2] * 14)
    close(result["tuner"], kept["tuner"], 1e-7)


def test_a_failed_redesign_can_stop_the_run():
    with pytest.raises(hl.SimulationError, match=r"tuner.*estimate \[.*gain has changed") as caught:
        hl.simulate(changing(Fussy(FIT, start=3, on_failure="stop")), 120)
    assert caught.value.time == 101


@pytest.mark.parametrize(
    "tuner",
    [
        AdaptiveDeadBeat(FIT),
        CancellingPI(FIT),
        FixedLaw(FIT, [[0, 1], [1], [1]]),
        FixedLaw(SMOOTH_FIT, [[1], [1, 0], [1]]),
        AdaptiveDeadBeat(RecursiveARX((2, 2), sample_time=1, initial=[-1.3, 0.4, 1, -0.50001])),
    ],
    ids=["no gain", "not finite", "not causal", "improper", "near-common factor"],
)
def test_a_law_that_fails_is_not_applied(tuner):
    result = hl.simulate(loop(tuner), t_eval=[0])
    assert (result["tuner.status"], result["tuner"]) == (2, 0.5)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ([[1], [1]], r"must return \(R, S, T\)"),
        ([[1] * 9, [1], [1]], "R from `redesign` has the degree 8.*law_degree"),
        ([[1], [[1, 2]], [1]], "S from `redesign` must be a list of 1 x 1"),
    ],
)
def test_a_law_of_the_wrong_form_is_an_error(law, message):
    with pytest.raises(hl.SimulationError, match=message):
        hl.simulate(loop(FixedLaw(FIT, law)), 1)


@pytest.mark.parametrize("relative", [False, True])
def test_it_works_in_real_units(relative):
    point = {"u": 40, "y": 300}
    diagram = wired(
        w=blocks.Step(10, 305, 310),
        nominal=blocks.Constant(41),
        tuner=(
            AdaptiveDeadBeat(FIT, start=3, operating_point=point, relative=relative),
            "w",
            "y",
            "nominal",
        ),
        rest=blocks.Constant([40, 300]),
        u=(blocks.Sum("+-"), "tuner", "rest[0]"),
        lag=(LAG, "u"),
        y=(blocks.Sum("++"), "lag", "rest[1]"),
    )
    result = hl.simulate(diagram, t_eval=[9, 14])
    close(result["y"], [305, 310], 1e-5)
    close(result["tuner.estimate"][-1], [-0.8, 0.2 * (40 / 300 if relative else 1)], 1e-6)


@both_times
def test_before_a_late_first_hit_it_shows_its_first_estimate(tuner, plant):
    late = tuner.replace(estimator=tuner.estimator.replace(offset=0.4, initial=[0.1, 0.2]))
    result = hl.simulate(loop(late, plant), t_eval=[0.2])
    close(result["tuner.estimate"], [[0.1, 0.2]])
    close(result["tuner.status"], 1)


@both_times
def test_runs_repeat_and_resume_exactly(tuner, plant):
    simulator = hl.Simulator(loop(tuner, plant))
    first, second = simulator.run(22.2), simulator.run(22.2)
    assert np.array_equal(first["tuner"], second["tuner"])
    resumed = hl.Simulator(loop(tuner, plant))
    resumed.advance(21)
    close(resumed.advance(22.2)["tuner"][-1], first["tuner"][-1], 1e-6)


def test_dead_time_and_a_dead_beat_parameter():
    plant = blocks.TransferFunction([0.2], [1, -0.8, 0, 0], sample_time=1)
    tuner = AdaptiveDeadBeat(FIT.replace(delay=2), start=6, youla=[1, -1])
    result = hl.simulate(loop(tuner, plant), t_eval=np.arange(20, 30))
    # With X = 1 + 1.8 d + 2.44 d², the error is A (X - B T).
    error = np.convolve([1, -0.8], [1, 1.8, 2.44, -0.2, 0.2])
    close(2 - result["y"], np.pad(error, (0, 4)), 1e-6)


def test_with_two_degrees_of_freedom_the_observer_stays_hidden():
    tuner = AdaptivePolePlacement(
        SMOOTH_FIT, [1, 2], observer=[1, 5], degrees_of_freedom=2, start=2
    )
    times = np.linspace(20, 23, 13)
    y = hl.simulate(loop(tuner, SMOOTH_LAG), t_eval=times, rtol=1e-10)["y"]
    close(y, 2 - np.exp(-2 * (times - 20)), 1e-7)


def test_sampled_lq_has_the_pole_of_the_riccati_equation():
    tuner = AdaptiveLQ(FIT, R=0.1, integral=False, degrees_of_freedom=2, start=3)
    pole = control.dlqr(0.8, 0.2, 1, 0.1)[2][0].real
    y = hl.simulate(loop(tuner, setpoint=blocks.Step(50, 1, 2)), t_eval=50 + np.arange(6))["y"]
    close(y, 2 - pole ** np.arange(6), 1e-6)


def test_two_sampled_loops_get_their_poles():
    A, B = np.array([[0.8, 0.1], [-0.2, 0.6]]), np.array([[0.2, 0.4], [0.6, -0.3]])
    diagram = wired(
        w=blocks.Step(10, [0, 0], [1, -2]),
        test=blocks.PRBS([1, 1], sample_time=1),
        tuner=(AdaptivePolePlacement(FIT, [1, -0.7, 0.1], start=10), "w", "y", "test"),
        y=(blocks.StateSpace(A, B, np.eye(2), np.zeros((2, 2)), sample_time=1), "tuner"),
    )
    result = hl.simulate(diagram, t_eval=np.arange(10, 20))
    rows = [[-0.8, 0.1, 0.2, 0.4], [-0.6, -0.2, 0.6, -0.3]]
    close(result["tuner.estimate"][0], np.ravel(rows), 1e-9)
    error = result["y"] - [1, -2]
    close(error[2:] - 0.7 * error[1:-1] + 0.1 * error[:-2], 0, 1e-8)


def test_each_loop_may_have_its_own_first_estimate():
    tuner = AdaptivePolePlacement(FIT.replace(initial=np.arange(8)), [1, 0], start=9)
    diagram = wired(y=blocks.Constant([0, 0]), tuner=(tuner, "y", "y"))
    close(hl.simulate(diagram, t_eval=[0])["tuner.estimate"], [np.arange(8)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SelfTuner(FIT), "must define `redesign`"),
        (lambda: AdaptiveDeadBeat(SMOOTH_FIT), "'estimator'"),
        (lambda: AdaptiveDeadBeat(FIT, limits=(1, 0)), "'limits'"),
        (lambda: AdaptiveDeadBeat(FIT, relative=True), "needs an 'operating_point'"),
        (lambda: AdaptiveDeadBeat(FIT.replace(order=(1, 0))), "leaves the input out"),
        (lambda: AdaptiveDeadBeat(FIT.replace(operating_point={"y": 1})), "on the self-tuner"),
        (lambda: AdaptivePolePlacement(FIT, [1, -2]), "not stable"),
        (lambda: AdaptivePolePlacement(SMOOTH_FIT, [1, 2]), "needs 2 poles"),
    ],
)
def test_bad_settings_are_refused_when_it_is_made(make, message):
    with pytest.raises(hl.DiagramError, match=message):
        make()


@pytest.mark.parametrize(
    ("tuner", "message"),
    [
        (AdaptiveDeadBeat(FIT), "one loop, but there are 2 measurements"),
        (AdaptivePolePlacement(FIT.replace(delay=1), [1, 0]), r"needs the order \(n, n\)"),
        (AdaptivePolePlacement(FIT.replace(initial=[1, 2, 3]), [1, 0]), "'initial'.*4 parameters"),
        (AdaptivePolePlacement(FIT, [1, 0], limits=([0, 0, 0], 1)), "'limits'"),
        (AdaptivePolePlacement(FIT, [1, 0], operating_point={"y": 1}), "'operating_point'"),
    ],
)
def test_widths_that_do_not_fit_are_refused_before_the_run(tuner, message):
    with pytest.raises(hl.DiagramError, match=message):
        hl.Simulator(wired(y=blocks.Constant([0, 0]), tuner=(tuner, "y", "y")))
