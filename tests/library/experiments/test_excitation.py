import numpy as np
import pytest
from pytest import approx

import holdloop as hl
from holdloop import blocks, design, library

LAG = blocks.TransferFunction([2], [5, 1], delay=1.5)
COLUMN = blocks.TransferMatrix(
    num=[[[12.8], [-18.9]], [[6.6], [-19.4]]],
    den=[[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]],
    delay=[[1, 3], [7, 3]],
)
# Christensen's experiment on the four tanks.
STEPS = {"t_end": 3000, "amplitude": 45, "start": 1000, "sample_time": 4}
GAINS = np.array([[0.1203, 0.1633], [0.1379, 0.0985]])
LEVELS = [50.1640, 42.6508]


def figures(data, **options):
    fit = design.fit_process(data, **options)
    return fit.gain, fit.time_constant, fit.delay


@pytest.fixture(scope="module")
def tanks():
    plant = library.QuadrupleTank()
    return library.step_test(plant, "flow", "level[0:2]", at={"disturbance": 70}, **STEPS)


def test_each_pump_steps_alone_from_the_steady_state(tanks):
    assert (tanks.inputs, tanks.outputs) == (["flow[0]", "flow[1]"], ["level[0]", "level[1]"])
    for (t, u, y, _), after in zip(tanks.records, ([345, 300], [300, 345]), strict=True):
        assert u[t < 1000].tolist() == [[300, 300]] * 250
        assert u[t >= 1000].tolist() == [after] * 501
        assert y[t <= 1000] == approx(np.tile(LEVELS, (251, 1)), abs=1e-4)
    assert not tanks.sources[0].stats["python_blocks"]


def test_first_order_models_of_the_tanks(tanks):
    gain, lag, _ = figures(tanks, delay=0)
    assert gain == approx(GAINS, abs=1e-4)
    assert lag.ravel() == approx([102.92, 182.03, 168.67, 94.79], abs=0.2)
    assert lag.ravel() == approx([102.79, 181.89, 168.53, 94.66], abs=0.01)


def test_second_order_models_of_the_tanks(tanks):
    gain, lags, _ = figures(tanks, model="second-order", delay=0)
    assert gain.ravel() == approx([0.1203, 0.1619, 0.1368, 0.0985], abs=1e-4)
    assert lags.ravel() == approx([0, 101.72, 60.96, 112.10, 57.13, 103.56, 0, 94.07], rel=0.012)
    assert lags.ravel() == approx([0, 102.79, 61.15, 111.74, 57.34, 103.19, 0, 94.66], abs=0.01)


def test_a_free_delay_stands_in_for_the_upper_tanks(tanks):
    assert figures(tanks)[2].round().tolist() == [[0, 38], [35, 0]]


def test_the_noisy_tanks():
    d = hl.Diagram()
    d.add("pumps", blocks.Constant([300, 300]))
    d.add("inflows", blocks.WhiteNoise([400, 400], sample_time=4, mean=70))
    d.add("tanks", library.QuadrupleTank(), "pumps", "inflows")
    data = library.step_test(d, "pumps", "tanks.level[0:2]", noise_variance=0.25, **STEPS)
    pairs = zip(data.records, data.sources, strict=True)
    noise = np.hstack([record.y - run["tanks.level[0:2]"] for record, run in pairs])
    assert np.cov(noise.T) == approx(0.25 * np.eye(4), abs=4 * 0.25 * np.sqrt(2 / 751))
    fit = design.fit_process(data, delay=0)
    # The inflows' noise leaves about 0.2 cm in a mean level, which is 0.005 in a gain.
    assert fit.gain == approx(GAINS, abs=0.02)
    assert fit.operating_point["y"] == approx(LEVELS, abs=0.5)
    assert list(d) == ["pumps", "inflows", "tanks"]


def test_a_matrix_with_a_delay_for_each_entry_is_found_and_runs_as_a_block():
    data = library.step_test(COLUMN, "u", "y", 200, amplitude=[0.1, -0.2], at={"u": [1, 2]})
    fit = design.fit_process(data)
    assert fit.operating_point["y"] == approx([12.8 - 37.8, 6.6 - 38.8])
    assert fit.delay == approx(COLUMN.delay, rel=1e-5)
    assert fit.time_constant == approx(np.array([[16.7, 21], [10.9, 14.4]]), rel=1e-5)
    d = hl.Diagram()
    d.add("u", blocks.Step(20, after=[0, -0.2]))
    d.add("y", blocks.linear_system(fit, deviations=True), "u")
    t, _, y, _ = data.records[1]
    assert hl.simulate(d, t_eval=t)["y"] == approx(y - y[0], abs=1e-4)


def loop():
    """Its plant is in a subsystem, and rests far from zero with a full dead time."""
    inner = hl.Diagram()
    inner.add("u", blocks.Inport())
    inner.add("pipe", blocks.Delay(1.5), "u")
    inner.add("lag", blocks.TransferFunction([2], [5, 1]), "pipe")
    inner.add("y", blocks.Outport(), "lag")
    d = hl.Diagram(settings={"record": ["plant"], "t_eval": [1]})
    d.add("target", blocks.Step(20, 10, 12))
    d.add("pi", library.PID(kp=0.5, ki=0.1, sample_time=0.1), "target", "plant")
    d.add("load", blocks.Constant(1))
    d.add("total", blocks.Sum("++"), "pi", "load")
    d.add("plant", hl.Subsystem(inner), "total")
    return d


def test_a_controller_is_taken_out_of_its_loop_at_its_steady_output():
    fit = design.fit_process(library.step_test(loop(), "pi", "plant", 50))
    assert (fit.gain, fit.time_constant, fit.delay) == approx((2, 5, 1.5), rel=1e-5)
    assert fit.operating_point == {"u": approx([4]), "y": approx([10])}


def test_other_loops_stay_closed_and_a_source_that_moves_must_be_held():
    with pytest.warns(hl.HoldloopWarning, match="'target' changes during the test"):
        library.step_test(loop(), "load", "plant", 150)
    data = library.step_test(loop(), "load", ["plant", "pi"], 150, at={"target": 8})
    t, _, y, _ = data.records[0]
    assert y[t < 15] == approx(np.tile([8, 3], (100, 1)))
    assert y[-1] == approx([8, 2], abs=1e-4)


def test_a_given_point_params_and_repeats_of_several_sizes():
    tank = library.LiquidTank(linear_outlet=0, outlet=0.5)
    point = hl.steady_state(tank, outputs={"level": 4})
    options = {"at": point, "amplitude": [0.1, -0.1], "params": {"area": 0.5}}
    data = library.step_test(tank, "inflow", "level", 100, **options)
    assert [record.y[-1, 0] for record in data.records] == approx([2.2**2, 1.8**2], rel=1e-6)
    assert figures(data, delay=0)[:2] == approx((8, 4), rel=0.02)


def test_one_element_is_tested_while_the_other_goes_on():
    data = library.step_test(COLUMN, "u[1]", "y[0]", 200, at={"u": [1, 0]})
    assert figures(data) == approx((-18.9, 21, 3), rel=1e-5)
    assert data.records[0].y[0] == approx(12.8)


def test_a_block_whose_first_hit_is_late_rests_until_then():
    plant = blocks.TransferFunction([0.2], [1, -0.8], sample_time=1, offset=0.5)
    t, _, y, _ = library.step_test(plant, "u", "y", 50, at={"u": 3}).records[0]
    assert y[t < 5] == approx(3)


def test_an_integrating_plant():
    plant = blocks.TransferFunction([0.5], [3, 1, 0], delay=1)
    data = library.step_test(plant, "u", "y", 30)
    assert figures(data, model="integrating") == approx((0.5, 3, 1), rel=1e-5)


def test_the_seed_sets_the_noise():
    runs = [library.step_test(LAG, "u", "y", 9, noise_variance=1, seed=s) for s in (3, 3, 4)]
    first, again, other = (run.records[0].y for run in runs)
    assert np.array_equal(first, again)
    assert np.std(first - other) == approx(np.sqrt(2), rel=0.1)


def test_a_source_with_a_random_start_keeps_its_noise():
    d = hl.Diagram()
    d.add("u", blocks.Constant(0))
    d.add("waves", library.BandLimitedNoise(1, np.pi, waves=10))
    d.add("y", blocks.Sum("++"), "u", "waves")
    data = library.step_test(d, "u", "y", 200, amplitude=[1, 1])
    first, second = (record.y - record.u for record in data.records)
    assert np.var(first - second) == approx(2, rel=0.3)


def test_a_prbs_gives_the_exact_sampled_model_and_the_continuous_one():
    data = library.prbs_test(LAG, "u", "y", 200, sample_time=0.5, hold=1.5, at={"u": 7})
    t, u, _, _ = data.records[0]
    assert set(u[t >= 20, 0]) == {6, 8}
    assert set((t[1:][np.diff(u[:, 0]) != 0] - 20) % 1.5) == {0}
    pole = np.exp(-0.1)
    assert design.fit_arx(data, order=(1, 1), delay=1.5).estimate == approx([-pole, 2 - 2 * pole])
    assert figures(data) == approx((2, 5, 1.5), rel=1e-5)


def test_sines_give_the_frequency_response_and_a_model():
    periods = np.array([60, 20, 3.3])
    data = library.sine_test(LAG, "u", "y", periods, settling_time=60, at={"u": 7})
    fit, s = design.fit_sines(data), 2j * np.pi / periods
    assert fit.frequencies == approx(s.imag)
    assert fit.response == approx(2 * np.exp(-1.5 * s) / (5 * s + 1), rel=1e-4)
    assert fit.system.frdata[0, 0] == approx(fit.response)
    assert figures(data) == approx((2, 5, 1.5), rel=2e-3)


def test_sines_on_two_inputs():
    data = library.sine_test(COLUMN, "u", "y", 20 * np.pi, settling_time=250)
    gains, lags = np.array(COLUMN.num)[..., 0], np.array(COLUMN.den)[..., 0]
    wanted = gains * np.exp(-0.1j * COLUMN.delay) / (0.1j * lags + 1)
    assert design.fit_sines(data).response[0] == approx(wanted, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"amplitude": 0}, "'amplitude' must not be zero"),
        ({"amplitude": [1, 2, 3]}, "one for each of the 2 inputs"),
        ({"start": 50}, "'start' must be at least one 'sample_time' before 't_end'"),
        ({"start": 0}, "'start' must be above zero"),
        ({"u": "v"}, "There is no block 'v'"),
        ({"u": 3}, "'u' must be a signal's name"),
        ({"u": ["u", "u[0]"]}, "each input once"),
        ({"measurement": "y[2]"}, "out of range"),
        ({"noise_variance": -1}, "'noise_variance' must be positive semidefinite"),
        ({"at": [1, 2]}, "'at' must be a point"),
        ({"t_eval": [1]}, "takes no 't_eval'"),
        ({"system": loop(), "u": "plant/pipe", "measurement": "plant"}, "inside a subsystem"),
        ({"u": "y", "measurement": "u"}, "No block reads"),
    ],
)
def test_a_bad_step_test_is_refused(options, message):
    usual = {"system": COLUMN, "u": "u", "measurement": "y", "t_end": 50}
    with pytest.raises(hl.DiagramError, match=message):
        library.step_test(**usual | options)


@pytest.mark.parametrize(("hold", "message"), [(1.5, "whole number of samples"), (10, "seven")])
def test_a_bad_hold_is_refused(hold, message):
    with pytest.raises(hl.DesignError, match=message):
        library.prbs_test(LAG, "u", "y", 50, sample_time=1, hold=hold)
