import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from support import Tank, close, values_at, wired


def loop():
    return wired(
        target=b.Step(0, before=6, after=7),
        pi=(library.PID(0.5, 0.2, sample_time=0.5, offset=0.25), "target", "sensor"),
        plant=(b.TransferFunction([2], [4, 1], delay=1), "pi"),
        sensor=(b.Delay(0.3), "plant"),
    )


def test_a_steady_start_is_the_step_response_about_that_point():
    times = np.linspace(0, 20, 41)
    about_zero = values_at(loop(), "sensor", times, params={"target.before": 0, "target.after": 1})
    close(values_at(loop(), "sensor", times, initial="steady"), 6 + about_zero, 1e-5)


def test_it_follows_a_parameter_however_that_is_changed():
    d = wired(tap=b.Constant(0.3), tank=(Tank(), "tap"))
    simulator = hl.Simulator(d, initial="steady", tunable=["tank.outlet"])
    close(simulator.run(5)["tank"], 1, 1e-8)
    close(simulator.run(5, params={"tank.outlet": 0.1})["tank"], 9, 1e-8)
    close(simulator.advance(5, params={"tank.outlet": 0.15})["tank"], 4, 1e-8)


def test_a_point_brings_its_inputs_and_a_parameter_steps_away_from_it():
    lag = b.TransferFunction([2], [1, 1], delay=1)
    point = hl.steady_state(lag, {"u": 3})
    close(hl.simulate(lag, 5, initial=point)["y"], 6, 1e-8)
    stepped = values_at(lag, "y", [1, 2], initial=point, params={"u.value": 4})
    close(stepped, [6, 8 - 2 / np.e], 1e-5)


@pytest.mark.parametrize("initial", ["steady", {"plant": 2.0, "sensor.past": [5.0]}])
def test_it_is_saved_with_a_diagram_a_result_and_a_snapshot(initial, tmp_path):
    d = loop()
    d.settings["initial"] = initial
    d.save(tmp_path / "loop.json")
    result = hl.simulate(hl.load(tmp_path / "loop.json"), 2)
    close(result["sensor"][0], 6 if initial == "steady" else 5, 1e-9)
    result.save(tmp_path / "run.npz")
    close(hl.simulate(hl.Result.load(tmp_path / "run.npz").diagram)["plant"], result["plant"], 0)

    first, second = hl.Simulator(d), hl.Simulator(loop())
    first.advance(0.1)
    second.restore(first.snapshot())
    close(second.advance(2)["plant"][-1], result["plant"][-1], 1e-5)


@pytest.mark.parametrize(
    ("initial", "pole"), [("steady", -0.15 / 1.44), ({"tank": 4}, -0.075 / 1.44)]
)
def test_a_linear_model_is_taken_where_the_run_would_start(initial, pole):
    d = wired(tap=b.Inport(0.3), tank=(Tank(), "tap"))
    d.settings["initial"] = initial
    close(hl.linearize(d, outputs=["tank"]).A, [[pole]], 1e-9)


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ("stead", "must be 'steady' or a dict"),
        ([1, 2], "must be 'steady' or a dict"),
        ({"plnat": 1}, "Did you mean 'plant'"),
        ({"plant": [1, 2]}, "2 values for 'plant', whose state has 1"),
        ({"target": 1}, "whose state has 0"),
        ({"plant.x": 1}, "whole state"),
        ({"plant": np.nan}, "NaN"),
    ],
)
def test_what_does_not_fit_is_refused(initial, message):
    with pytest.raises(hl.DiagramError, match=message):
        hl.simulate(loop(), 1, initial=initial)
