import control
import numpy as np
from plant_support import fed, printed, relative

import holdloop as hl
from holdloop import blocks as b, library
from support import close, over_solvers, values_at, wired

TANKS = library.QuadrupleTank()


@over_solvers(0.05)
def test_filling_from_empty(options):
    d = wired(pumps=b.Constant([300, 300]), tanks=(library.QuadrupleTank(), "pumps"))
    expected = [
        (16.4611, 14.3746, 8.6324, 7.4828),
        (32.5864, 26.9261, 10.9528, 9.2080),
        (33.5808, 27.4891, 10.9652, 9.2138),
    ]
    close(values_at(d, "tanks", [60, 300, 1200], **options), expected, 1e-3)


def test_a_disturbance_enters_the_upper_tanks():
    d = wired(
        pumps=b.Constant([300, 200]),
        extra=b.Constant([70, 30]),
        tanks=(library.QuadrupleTank(), "pumps", "extra"),
    )
    upper = [0.6 * 200 + 70, 0.55 * 300 + 30]
    outflows = [0.45 * 300 + upper[0], 0.4 * 200 + upper[1], *upper]
    close(values_at(d, "tanks.outflow", [5000])[0], outflows, 1e-3)


def test_the_tanks_conserve_mass():
    tanks = library.QuadrupleTank(tank_area=[300, 350, 400, 450], density=0.8)
    d = fed(tanks, flow=b.Sine([200, 100], period=90, bias=250), disturbance=[70, 30])
    balance = b.Equations("y' = 0.8 * (F[0] + F[1] + 100 - q[0] - q[1])", inputs=["F", "q"])
    d.add("kept", balance, "flow", "plant.outflow")
    run = hl.simulate(d, t_eval=[10, 100, 1000])
    relative(run["plant.mass"].sum(axis=1), run["kept"], 1e-12)


def test_the_published_steady_state_and_linear_model():
    point = hl.steady_state(TANKS)
    close(point.outputs["mass"], [12765.17, 10449.49, 4168.22, 3502.46], 1)
    printed(point.x, "33.5808 27.4891 10.9652 9.2138")
    # The published states are masses.
    model = control.similarity_transform(hl.linearize(TANKS, point), 380.1327 * np.eye(4))
    rates = -model.A.diagonal()
    close(1 / rates, [81.0, 73.3, 46.3, 42.5], 0.05)
    close(rates, [0.012338, 0.013637, 0.021592, 0.023555], 1e-6)
    close(model.A, np.diag(-rates) + np.diag(rates[2:], 2))
    close(model.B, [[0.45, 0, 0, 0], [0, 0.4, 0, 0], [0, 0.6, 1, 0], [0.55, 0, 0, 1]])
    close(model.C, 0.0026307 * np.eye(4), 1e-7)


def test_the_nominal_point_with_disturbances_is_not_minimum_phase():
    point = hl.steady_state(TANKS, {"disturbance": 70})
    printed(point.x, "50.1640 42.6508 21.1519 18.6899")
    model = hl.linearize(TANKS, point, inputs=["flow"], outputs=["level[0:2]"])
    printed(-1 / model.A.diagonal(), "99.0595 91.3406 64.3244 60.4649")
    printed(model.dcgain(), "0.117266 0.156355 0.132157 0.096114")
    printed(np.sort(model.zeros().real), "-0.037759 0.005674")


def test_the_bundled_loop_reaches_its_setpoints_despite_the_disturbance():
    result = hl.simulate(library.example("quadruple-tank"))
    close(result["tanks.level[0:2]"][result.t > 2200].mean(axis=0), [35, 30], 0.3)
    assert not result.stats["python_blocks"]
