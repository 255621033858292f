import numpy as np
import pytest
from plant_support import fed, printed, relative

import holdloop as hl
from holdloop import blocks as b, library
from support import close


def outlets(cells, **options):
    outputs = hl.steady_state(library.PackedAbsorber(cells, **options)).outputs
    return np.concatenate([outputs["gas_outlet"], outputs["liquid_outlet"]])


def test_the_counter_current_absorber():
    printed(outlets(50), "0.007866 0.021067")
    printed((8 * outlets(100) - 6 * outlets(50) + outlets(25)) / 3, "0.007353 0.021324")


def test_the_cocurrent_absorber_loses_its_driving_force_cell_by_cell():
    left = (1 + 6 * 0.1 * (1 / 10 + 1.2 / 20)) ** -50
    absorbed = 0.05 * (1 - left) / (1 / 10 + 1.2 / 20)
    close(outlets(50, cocurrent=True), [0.05 - absorbed / 10, absorbed / 20])


@pytest.mark.parametrize("cocurrent", [False, True])
def test_the_absorber_conserves_what_it_washes_out(cocurrent):
    d = fed(library.PackedAbsorber(10, cocurrent=cocurrent), liquid_feed=0.01)
    balance = b.Equations("y' = 10 * (0.05 - gas) + 20 * (0.01 - liquid)", inputs=["gas", "liquid"])
    d.add("kept", balance, "plant.gas_outlet", "plant.liquid_outlet")
    run = hl.simulate(d, t_eval=[1, 10, 100])
    close(0.5 * (2 * run["plant.gas"] + 200 * run["plant.liquid"]).sum(axis=1), run["kept"], 1e-9)


def test_the_distillation_column():
    point = hl.steady_state(library.DistillationColumn())
    printed(point.outputs["product_composition"], "0.96260 0.03740")


def test_total_reflux_separates_as_fenske_says():
    point = hl.steady_state(library.DistillationColumn(), {"reflux": 2.5, "feed_flow": 0})
    top, bottom = point.outputs["product_composition"]
    relative(top / (1 - top) * (1 - bottom) / bottom, 2.5**9, 1e-8)


@pytest.mark.parametrize("feed_tray", [1, 2, 3])
def test_the_column_conserves_its_light_component(feed_tray):
    column = library.DistillationColumn(3, feed_tray, tray_holdup=[1, 2, 3], reboiler_holdup=7)
    d = fed(column, reflux=b.Sine(0.3, period=7, bias=2), feed_composition=0.7)
    balance = b.Equations("y' = 0.7 - flow[0] * x[0] - flow[1] * x[1]", inputs=["flow", "x"])
    d.add("kept", balance, "plant.product_flow", "plant")
    run = hl.simulate(d, t_eval=[1, 10, 100])
    close((run["plant.composition"] - 0.5) @ [7, 1, 2, 3, 5], run["kept"], 1e-9)
    close(run["plant.product_flow"].sum(axis=1), 1)


def test_a_subclass_gives_another_equilibrium():
    class Azeotropic(library.DistillationColumn):
        def vapor_fraction(self, x):
            return x + x * (1 - x) * (0.5 - x)

    close(hl.steady_state(Azeotropic(initial=0.3)).x, 0.5, 1e-9)
