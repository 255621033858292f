import math
from fractions import Fraction

import control
import numpy as np
import pytest
from plant_support import printed, relative, response
from scipy import optimize

import holdloop as hl
from holdloop import blocks as b, library
from support import close, values_at, wired

RESIDENCE_TIME = 1.8 / 0.25


def test_the_reactor_without_a_jacket():
    reactor = library.StirredTankReactor()
    model = hl.linearize(reactor, hl.steady_state(reactor), inputs=["coolant_temperature"])
    printed(np.sort(model.poles().real), "-3.2007 -0.2419")
    assert np.linalg.matrix_rank(control.ctrb(model.A, model.B)) == 2
    assert np.linalg.matrix_rank(control.obsv(model.A, model.C)) == 2


def test_one_reactor_feeds_another():
    d = wired(coolant=b.Constant(361.51753), first=(library.StirredTankReactor(), "coolant"))
    d.add("second", library.StirredTankReactor(), "coolant", "first.concentration", "first")
    cA1, T1, cA2, T2 = hl.steady_state(d).x
    relative(cA2, cA1 / (1 + RESIDENCE_TIME * 1e13 * math.exp(-11078 / T2)), 1e-9)
    released = 0.25 * (0.88 - cA2) * 149280
    removed = 0.25 * 970 * 4.05 * (T2 - 370) + 130 * 5.04 * (T1 + T2 - 2 * 361.51753)
    relative(removed, released, 1e-9)


@pytest.mark.parametrize("start", [{}, {"initial": [0.88, 370, 285]}])
def test_the_steady_state_of_the_jacketed_reactor(start):
    x = hl.steady_state(library.JacketedReactor(**start)).x
    printed(x[0], "0.0345")
    close(x[1:], [385.877, 361.5175], 0.001)


def test_the_dimensionless_linear_model_of_the_jacketed_reactor():
    reactor = library.JacketedReactor()
    model = hl.linearize(reactor, hl.steady_state(reactor), inputs=["coolant_flow"])
    scale = np.array([1, 970 * 4.05 / 149280, 998 * 4.18 / 149280]) / 0.88
    A = RESIDENCE_TIME * scale[:, None] * model.A / scale
    B = RESIDENCE_TIME * scale * model.B[:, 0] * 0.05
    close(A, [[-25.511, -2.390, 0], [24.511, 0.723, 0.628], [0, 1.715, -2.130]], 0.003)
    close(B, [0, 0, -1.250], 0.003)
    printed(np.linalg.solve(-A, B)[0], "0.03236")


def test_the_bundled_step_test_of_the_jacketed_reactor():
    diagram = library.example("jacketed-reactor-step")
    times = diagram["coolant"].time + RESIDENCE_TIME * np.array([0, 0.85, 2.18, 50])
    cA = values_at(diagram, "reactor.concentration", times, t_end=times[-1])
    printed((cA[1:] - cA[0]) / 0.88 / 10, "0.0082 0.0224 0.027")


@pytest.mark.parametrize("start", [{}, *({"initial": [x, 50, 0]} for x in (0.01, 0.1, 0.25, 0.3))])
def test_the_fermenter(start):
    printed(hl.steady_state(library.Fermenter(**start)).x, "4.900 1.000 22.05")


def test_a_fast_flow_washes_the_culture_out():
    close(hl.steady_state(library.Fermenter(), {"dilution": 0.5}).x, [0, 50, 0], 1e-7)


def test_a_subclass_gives_the_fermenter_other_kinetics():
    class Inhibited(library.Fermenter):
        def kinetics(self, biomass, substrate, product):
            growth = 0.4 * (1 - product / 30)
            return growth, 2 * growth, 0.6

    close(hl.steady_state(Inhibited()).x, [5, 40, 15], 1e-9)


@pytest.mark.parametrize(
    ("dilution", "x"), [(0.1, "4.914646 0.170708 5.531929"), (0.2, "4.736142 0.527715 3.708120")]
)
def test_the_aerobic_bioreactor(dilution, x):
    point = hl.steady_state(library.AerobicBioreactor(), {"dilution": dilution})
    printed(point.x, x)
    assert point.outputs["oxygen"] == point.x[2]


@pytest.mark.parametrize(("pH", "flow"), [(7, 0.328125), (9, 0.330642)])
def test_the_base_flow_for_a_ph(pH, flow):
    point = hl.steady_state(library.NeutralizationTank(), outputs={"pH": pH})
    close(point.inputs["base_flow"], flow, 1e-6)


def test_half_neutralised_acid_is_a_buffer():
    point = hl.steady_state(library.NeutralizationTank(), {"base_flow": 0.165})
    printed(point.outputs["pH"], "4.7615")


@pytest.mark.parametrize("Ka", [1e-12, 1e-9, 1.75e-5, 1e-2, 1e3])
def test_the_ph_solves_the_charge_balance_of_any_mixture(Ka):
    def charge(pH, acid, base):
        H, acid, base, K, Kw = map(Fraction, (10**-pH, acid, base, Ka, 1e-14))  # without rounding
        return float(base + H - Kw / H - acid * K / (K + H))

    tank, amounts = library.NeutralizationTank(Ka=Ka), [0, 1e-9, 1e-6, 0.004999, 0.005, 0.1, 10]
    for acid in amounts:
        for base in amounts:
            expected = optimize.brentq(charge, -2, 16, (acid, base), xtol=1e-14)
            close(tank.output(0, np.array([acid, base]))[0], expected, 1e-11)


@pytest.mark.parametrize(("flow", "mean"), [(0.2, 344.816), (0.27, 334.491), (0.35, 321.732)])
def test_the_tubular_reactor(flow, mean):
    outputs = hl.steady_state(library.TubularReactor(), {"coolant_flow": flow}).outputs
    close(outputs["mean_temperature"], mean, 0.01)
    cA, cB = outputs["outlet_concentration"]
    released = 0.15 * (5.8e4 * (2.85 - cA) + 1.8e4 * (2.85 - cA - cB))
    to_fluid = 0.15 * 985 * 4.05 * (outputs["outlet_temperature"] - 323)
    relative(to_fluid + flow * 998 * 4.18 * (outputs["Tc"][0] - 293), released, 1e-8)
    if flow == 0.27:
        printed(cB, "1.9834")


def test_the_tubular_reactor_stores_heat_in_fluid_wall_and_coolant():
    closed = library.TubularReactor(3, initial=[0, 0, 350, 320, 290])
    sections = np.array([0.02**2, 0.024**2 - 0.02**2, 1 / 1200 - 0.024**2])
    capacities = sections * [985 * 4.05, 7800 * 0.71, 998 * 4.18]
    mixed = np.average([350, 320, 290], weights=capacities)
    close(response(closed, [500], flow=0, coolant_flow=0), mixed, 1e-6)
