import math

import numpy as np
import pytest
from plant_support import fed, printed, relative, response

import holdloop as hl
from holdloop import blocks as b, library
from support import close, values_at, wired


def test_the_laboratory_tank_and_its_linear_model_after_a_step_down():
    tank = library.LiquidTank()
    point = hl.steady_state(tank, outputs={"level": 1.5})
    printed(point.inputs["inflow"], "0.006359")
    model = hl.linearize(tank, point)
    printed(-1 / model.A, "498.90")
    relative(model.dcgain(), -1 / model.A[0, 0] / 1.44, 1e-12)
    inflow = point.inputs["inflow"] - 0.0043
    levels = response(tank.replace(initial=1.5), [500, 1000, 20_000], inflow=inflow)
    printed(levels, "0.5870 0.3259 0.2539")
    linear = wired(step=b.Constant(-0.0043), tank=(b.linear_system(model, deviations=True), "step"))
    printed(1.5 + values_at(linear, "tank", [500, 1000, 20_000]), "0.5571 0.2110 0.0102")


def test_a_tank_drains_by_torricellis_law_and_stays_empty():
    tank = library.LiquidTank(2, 1, linear_outlet=0, initial=4)
    close(response(tank, [2, 6, 9, 50], inflow=0), [1.5**2, 0.5**2, 0, 0], 1e-8)


def test_the_cone():
    point = hl.steady_state(library.ConicalTank())
    close(point.outputs["level"], 1, 1e-10)
    printed(-1 / hl.linearize(library.ConicalTank(), point).A, "3.927")


def test_the_cone_drains_to_its_tip():
    cone = library.ConicalTank(linear_outlet=0, initial=math.pi / 12)
    expected = (1 - 2.5 * 0.2 / (math.pi * 0.25)) ** 0.4
    close(response(cone, [1, 5], inflow=0), [expected, 0], 1e-8)


def test_interacting_tanks():
    tanks = library.TanksInSeries()
    point = hl.steady_state(tanks)
    close(point.x, [2.5625, 1], 1e-10)
    model, s = hl.linearize(tanks, point, outputs=["level[1]"]), np.array([0, 0.3j, 2j])
    relative(model(s), 2 / (2.5 * s**2 + 4.1625 * s + 1), 1e-10)


@pytest.mark.parametrize(("interacting", "figures"), [(1, "3.4024 1.2852"), (0, "2.2057 1.3355")])
def test_tanks_in_series_after_a_step(interacting, figures):
    tanks = library.TanksInSeries(interacting=interacting)
    printed(response(tanks.replace(initial=hl.steady_state(tanks).x), [5], inflow=1.2), figures)


def test_tanks_that_do_not_interact_are_lags_in_series():
    area, outlet = np.array([1, 2, 3]), np.array([0.5, 0.8, 2])
    tanks = library.TanksInSeries(area, outlet, interacting=False)
    lags = 2 * area / outlet**2  # as sqrt(h) = 1 / outlet
    model = hl.linearize(tanks, hl.steady_state(tanks), outputs=["level[2]"])
    relative(model(0.4j), lags[2] / area[2] / np.prod(0.4j * lags + 1), 1e-10)


def test_interacting_tanks_flow_backwards_until_they_are_level():
    tanks = library.TanksInSeries([1, 3], [0.5, 0], initial=[0, 4])
    head = (2 - 0.5 * (1 + 1 / 3) / 2) ** 2
    levels = values_at(fed(tanks, inflow=0), "plant", [1, 10])
    close(levels, [[3 - 0.75 * head, 3 + 0.25 * head], [3, 3]], 1e-4)


@pytest.mark.parametrize("interacting", [True, False])
def test_tanks_without_inflow_end_empty(interacting):
    tanks = library.TanksInSeries(initial=1, interacting=interacting)
    close(hl.steady_state(tanks, {"inflow": 0}).x, 0)
    close(values_at(fed(tanks, inflow=0), "plant", [50]), 0, 1e-8)


SURGE = b.Sine(0.9, period=3, bias=1)


@pytest.mark.parametrize(
    ("plant", "held"),
    [
        (library.LiquidTank(outlet=1), lambda run: 1.44 * run["plant"]),
        (library.ConicalTank(), lambda run: np.pi * 0.25 * run["plant"] ** 3 / 3),
        (library.TanksInSeries(), lambda run: run["plant"] @ [0.5, 0.8]),
        (library.TanksInSeries(interacting=False), lambda run: run["plant"] @ [0.5, 0.8]),
    ],
)
def test_what_entered_and_did_not_leave_is_in_the_tanks(plant, held):
    d = fed(plant, inflow=SURGE)
    d.add("net", b.Sum("+-"), "inflow", f"plant.outflow[{len(plant.states) - 1}]")
    d.add("kept", b.Integrator(), "net")
    run = hl.simulate(d, t_eval=np.linspace(0, 10, 21))
    assert run["kept"][-1] > 0.5
    close(held(run), run["kept"], 1e-9)


def test_the_mixer_is_a_lag_of_its_residence_time():
    close(response(library.MixingTank(2), [20], flow=0.25), 1 - math.exp(-2.5), 1e-9)


@pytest.mark.parametrize("initial", [(0.2, 0.0), (0.0, 0.0)])
def test_the_blender_fills_and_keeps_its_solute(initial):
    blender = library.BlendingTank(initial=initial)
    close(hl.steady_state(blender).x, [1, 3], 1e-9)
    d = fed(blender)
    d.add("leaving", b.Product("**"), "plant.outflow", "plant.concentration")
    d.add("left", b.Integrator(), "leaving")
    run = hl.simulate(d, t_eval=[1, 5, 20], rtol=1e-9)
    close(run["plant"].prod(axis=1), 0.9 * run.t - run["left"], 1e-5)


def test_the_blender_needs_a_concentration_for_each_flow():
    with pytest.raises(hl.DiagramError, match="3 flows, but 2 feed concentrations"):
        hl.simulate(fed(library.BlendingTank(), flow=[1, 1, 1]), 1)


def test_the_gas_tank():
    printed(-1 / hl.linearize(library.GasTank()).A, "40.09")
    close(hl.steady_state(library.GasTank(), {"supply_pressure": 3e5}).x, 3e5, 1e-6)


def test_the_u_tube():
    tube = library.UTube(length=19.62, friction=19620, initial=[1, 0])
    printed([response(tube, [2], f"plant.{port}") for port in tube.outputs], "0.15057 -0.41928")
    close(hl.steady_state(tube, {"pressure": 1962}).x, [0.1, 0], 1e-12)
