import math

import control
import numpy as np
import pytest
from plant_support import fed, printed, response
from scipy import integrate

import holdloop as hl
from holdloop import blocks as b, library
from support import close, values_at, wired


def test_each_heated_tank_adds_its_own_rise():
    point = hl.steady_state(library.HeatedTanks([1, 2, 3]), {"heat": [420, 840, 2100]})
    close(point.x, [21, 23, 28], 1e-10)


@pytest.mark.parametrize(("feedforward", "offset"), [(False, -1), (True, 0)])
def test_proportional_control_of_a_heated_tank_after_a_colder_inlet(feedforward, offset):
    law = "y = 420 * (50 - inlet) + 1680 * (50 - T)"
    d = wired(
        inlet=b.Step(0, 20, 15),
        assumed=b.Constant(20),
        law=(
            b.Equations(law, inputs=["inlet", "T"]),
            "inlet" if feedforward else "assumed",
            "tank",
        ),
        tank=(library.HeatedTanks(initial=50), "law", "inlet"),
    )
    times = np.array([1, 2, 40])
    close(values_at(d, "tank", times, rtol=1e-9), 50 - offset * np.expm1(-times / 2), 1e-6)


def test_the_scaled_exchanger_under_its_optimal_control():
    tank = library.HeatedTanks(volumetric_heat_capacity=1)
    model = hl.linearize(tank, hl.steady_state(tank, {"flow": 1}), inputs=["heat"])
    close([model.A, model.B], [[[-1]], [[1]]])
    gain = control.lqr(model, 1, 1)[0]
    printed(gain, "0.414214")
    g = math.sqrt(2)
    optimal = b.Equations("y = -sinh(g * (1 - t)) / (g * cosh(g) + sinh(g))", constants={"g": g})
    d = fed(tank.replace(initial=1), heat=optimal, inlet_temperature=0, flow=1)
    d.add("cost", b.Equations("y' = x^2 + u^2", inputs=["x", "u"]), "plant", "heat")
    run = hl.simulate(d, t_eval=[0, 1], rtol=1e-9)
    printed([run["heat"][0], run["cost"][1], run["plant"][1]], "-0.385819 0.385819 0.281970")


def test_two_scaled_exchangers_under_their_optimal_control():
    tanks = library.HeatedTanks([1, 1], volumetric_heat_capacity=1)
    model = hl.linearize(tanks, hl.steady_state(tanks, {"flow": 1}), inputs=["heat[0]"])
    model = control.similarity_transform(model, np.diag([1, -0.2]))
    close(np.hstack([model.A, model.B]), [[-1, 0, 1], [-0.2, -1, 0]])
    gain, P, poles = control.lqr(model, np.eye(2), 1)
    start = np.array([1, -1 / 3])
    printed([*gain[0], *np.sort(poles.real)], "0.420035 -0.041251 -1.399378 -1.020658")
    printed(start @ P @ start / 2, "0.251499")
    d = wired(
        x=(b.StateSpace(model.A, model.B, np.eye(2), initial=start), "u"), u=(b.Gain(-gain), "x")
    )
    printed(values_at(d, "x", [1], rtol=1e-9), "0.236429 -0.182180")


def test_the_jacketed_heater():
    model = hl.linearize(
        library.JacketedHeater(), inputs=["jacket_temperature", "inlet_temperature"]
    )
    close(-1 / model.A, 6)
    close(model.dcgain(), [[0.4, 0.6]])


def test_two_vessels_and_a_wall():
    exchanger = library.TwoVesselExchanger()
    close(hl.steady_state(exchanger).x, [60, 50, 40], 1e-9)
    closed = exchanger.replace(volume=[1, 2], initial=[90, 10, 30])
    mixed = np.average([90, 10, 30], weights=[4200, 400, 8400])
    close(response(closed, [500], flow=0), [[mixed, mixed]], 1e-7)


def test_the_double_pipe_approaches_its_exact_outlet_temperature():
    def outlet(cells):
        return hl.steady_state(library.DoublePipeExchanger(cells)).outputs["outlet_temperature"]

    printed(outlet(20), "69.849")
    printed(2 * outlet(200) - outlet(100), "70.570")


def test_the_double_pipe_approaches_its_exact_transfer_functions():
    def model(cells):
        pipe = library.DoublePipeExchanger(cells)
        return hl.linearize(pipe, inputs=["steam_temperature", "inlet_temperature"])

    s = 0.2j
    passing = np.exp(-1 - 10 * s)
    close(2 * model(200)(s) - model(100)(s), [[(1 - passing) / (10 * s + 1), passing]], 1e-4)


@pytest.mark.parametrize(("cells", "figure"), [(20, "26.277"), (100, "26.276")])
def test_the_middle_of_the_rod(cells, figure):
    printed(response(library.ConductingRod(cells), [1000])[0, cells // 2], figure)


@pytest.mark.parametrize(
    ("ends", "inputs"),
    [
        ({"left_end": "flux"}, {"left": 4000, "right": 20}),
        ({"right_end": "flux"}, {"left": 30, "right": 4000}),
    ],
)
def test_a_flux_to_the_right_makes_the_temperature_fall_that_way(ends, inputs):
    point = hl.steady_state(library.ConductingRod(5, **ends), inputs)
    close(point.outputs["temperature"], np.linspace(30, 20, 6), 1e-9)


def test_the_rod_keeps_the_heat_that_enters_it():
    rod = library.ConductingRod(10, left_end="flux", right_end="flux")
    profile = response(rod, [2000], left=5000, right=1000)[0]
    close(integrate.trapezoid(profile, dx=0.1) * 400 / 1e-4, 4000 * 2000, 1e-3)
