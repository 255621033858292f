import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from holdloop.library import PID, relay_experiment
from support import close, wired

FOUR_LAGS = b.TransferFunction([1], [1, 4, 6, 4, 1])


def test_four_lags():
    close(relay_experiment(FOUR_LAGS, "u", "y", 100)[:2], [3.929, 6.327], 0.001)


def test_hysteresis_and_dead_time_on_a_plant_that_acts_in_reverse():
    plant = b.TransferFunction([-2], [3, 1], delay=1)
    found = relay_experiment(plant, "u", "y", 60, amplitude=-0.5, hysteresis=0.1)
    swing = 1 - 0.9 * np.exp(-1 / 3)
    close(found[:3], [-2 / (np.pi * swing), 2 + 6 * np.log((1 + swing) / 0.9), swing], 1e-3)


def test_one_loop_of_a_diagram_while_the_other_stays_closed():
    d = wired(
        r=b.Constant([5, 0]), pi=(PID(0.5, 0.2), "r", "relay"), relay=(FOUR_LAGS, "pi.u[0:2]")
    )
    found = relay_experiment(d, "pi[1]", "relay[1]", 150, amplitude=2, bias=3, setpoint=3)
    close(found[:2], [3.929, 6.327], 0.001)
    close(found.result["relay[0]"][-1], 5, 1e-5)
    assert len(d) == 3


def test_the_bias_is_corrected_for_a_load():
    d = wired(u=b.Constant(0), load=b.Constant(0.6), both=(b.Sum(), "u", "load"))
    d.add("y", FOUR_LAGS, "both")
    close(relay_experiment(d, "u", "y", 100)[:2], [3.929, 6.327], 0.02)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (FOUR_LAGS, {"amplitude": -1}, "sign of"),
        (FOUR_LAGS, {"bias": 0.5}, "'bias' that holds the plant"),
        (FOUR_LAGS, {"setpoint": 2}, "past the setpoint"),
        (b.TransferFunction([1], [1, 0.1, 1]), {}, "not steady"),
        (b.StateSpace(-np.eye(2), np.eye(2), np.eye(2)), {}, "width 2"),
    ],
)
def test_no_figures_without_a_steady_oscillation(plant, options, message):
    with pytest.raises(hl.DesignError, match=message):
        relay_experiment(plant, "u", "y", 60, **options)
