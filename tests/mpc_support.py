"""Models and an independent solver for the tests of linear MPC."""

import casadi
import numpy as np

import holdloop as hl
from holdloop import blocks
from support import wired

TANK_GAINS = np.array([[0.0822, 0.1258], [0.1523, 0.1110]])
TANK_LAGS = np.array([[140.2627, 231.0847], [216.4180, 137.5618]])
FIRST_ORDER_TANKS = blocks.TransferMatrix(
    TANK_GAINS[:, :, None], np.stack([TANK_LAGS, np.ones((2, 2))], axis=2)
)
TANK_TUNING = {
    "horizon": 500,
    "sample_time": 4,
    "alpha": (6.9023e-5, 4.7833e-5),
    "move_weight": (62.1234, 143.7291),
    "output_weight": (0.9891, 1.0073),
}
DOUBLE_INTEGRATOR = {"A": [[1, 1], [0, 1]], "B": [[1], [0.5]], "C": [[0, 1]], "sample_time": 1}


def first_hit(controller, **inputs):
    diagram = wired(mpc=controller)
    for port, value in inputs.items():
        diagram.add(port, blocks.Constant(np.ravel(value)))
        diagram.connect(port, f"mpc.{port}")
    return hl.simulate(diagram, t_eval=[0])


def first_input(controller, **inputs):
    return first_hit(controller, **inputs)["mpc.u"][0]


def loop(controller, plant, setpoint=None, upset=0.0):
    """`upset` is added to the plant's input."""
    as_block = [
        each if isinstance(each, hl.Block) else blocks.Constant(each)
        for each in (setpoint or 0, upset)
    ]
    diagram = wired(mpc=controller, upset=as_block[1], pushed=(blocks.Sum("++"), "mpc", "upset"))
    diagram.add("plant", plant, "pushed")
    diagram.connect("plant", "mpc.state" if "state" in controller.inputs else "mpc.measurement")
    if setpoint is not None:
        diagram.add("setpoint", as_block[0])
        diagram.connect("setpoint", "mpc.setpoint")
    return diagram


def samples(diagram, count, **options):
    return hl.simulate(diagram, t_eval=diagram["mpc"].sample_time * np.arange(count), **options)


def sampled_plant(model, initial=0.0, C=None):
    """It shows its state, unless it has a C."""
    A = np.atleast_2d(model["A"])
    C = np.eye(len(A)) if C is None else C
    return blocks.StateSpace(A, model["B"], C, initial=initial, sample_time=model["sample_time"])


def optimum(build):
    """`build(problem)` states a QP; this is the value that IPOPT finds for what it returns."""
    problem = casadi.Opti()
    wanted = build(problem)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-12, "bound_relax_factor": 0}
    problem.solver("ipopt", {"print_time": False}, options)
    try:
        return np.ravel(problem.solve().value(wanted))
    except RuntimeError:
        assert problem.stats()["return_status"] == "Infeasible_Problem_Detected"
        return None
