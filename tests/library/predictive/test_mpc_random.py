"""Seeded random problems: MPC against another formulation and solver, and explicit against it."""

import casadi
import numpy as np
import pytest
from mpc_support import DOUBLE_INTEGRATOR, first_hit, loop, optimum, sampled_plant, samples

import holdloop as hl
from holdloop import blocks
from holdloop.library import MPC, ExplicitMPC
from support import close, wired


def random_matrices(random, states, inputs, outputs):
    A = random.normal(size=(states, states))
    A *= random.uniform(0.5, 1.2) / np.abs(np.linalg.eigvals(A)).max()
    return A, random.normal(size=(states, inputs)), random.normal(size=(outputs, states))


def random_weight(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


@pytest.mark.parametrize("seed", range(24))
def test_the_first_input_is_that_of_an_independent_solver(seed):
    random = np.random.default_rng(seed)
    states, horizon, moves = 3, 8, int(random.integers(2, 9))
    A, both, C = random_matrices(random, states, 3, 2)
    B, E, F = both[:, :2], both[:, 2:], random.normal(size=(2, 1))
    Q, S, R, X, P = (random_weight(random, size) for size in (2, 2, 2, states, states))
    x0, u0, y0 = (random.normal(size=size) for size in (states, 3, 2))
    start, last = 0.5 * random.normal(size=states), random.uniform(-0.5, 0.5, 2)
    r, d = 2 * random.normal(size=(horizon, 2)), 0.2 * random.normal(size=(horizon, 1))
    face, soft, limited = random.normal(size=(1, states)), (None, 30.0)[seed % 2], seed % 4 < 3
    limits = {
        "limits": (u0[:2] - 1, u0[:2] + 0.7),
        "move_limits": (-0.6, 0.5),
        "output_limits": (y0 - 1.5, y0 + 1),
        "soft": soft,
        "input_set": ([[1, 1]], [u0[:2].sum() + 0.8]),
        "state_set": (face, face @ x0 + 2),
        "terminal_set": (-face, [3]),
    }
    mpc = MPC(
        {"A": A, "B": both, "C": C, "D": np.hstack([np.zeros((2, 2)), F]), "sample_time": 1},
        horizon=horizon, control_horizon=moves, measured_disturbances=[2], estimator="outside",
        output_weight=Q, move_weight=S, input_weight=R, state_weight=X, terminal_weight=P,
        operating_point={"x": x0, "u": u0, "y": y0}, initial=u0[:2] + last,
        **limits if limited else {},
    )  # fmt: skip

    def build(problem):
        x, u, excess = (problem.variable(size, horizon) for size in (states, 2, 2))
        cost, before, previous = 0, start, last
        for j in range(horizon):
            through = F @ d[min(j + 1, horizon - 1)]
            resting = np.block([[np.eye(states) - A, -B], [C, np.zeros((2, 2))]])
            xs, us = np.split(
                np.linalg.solve(resting, np.append(E @ d[j], r[j] - through)), [states]
            )
            y, move = C @ x[:, j] + through, u[:, j] - previous
            problem.subject_to(x[:, j] == A @ before + B @ u[:, j] + E @ d[j])
            costs = [(S, move), (R, u[:, j] - us), ((soft or 1) * np.eye(2), excess[:, j])]
            costs += [(Q, y - r[j]), (X, x[:, j] - xs)] if j < horizon - 1 else [(P, x[:, j] - xs)]
            cost += sum(casadi.bilin(weight, value) for weight, value in costs)
            rules = [move == 0] if j >= moves else []
            if limited and j < moves:
                rules += [problem.bounded(-1, u[:, j], 0.7), problem.bounded(-0.6, move, 0.5)]
                rules += [u[0, j] + u[1, j] <= 0.8]
            if limited:
                rules += [problem.bounded(-1.5, y + excess[:, j] * bool(soft), 1)]
                rules += [face @ x[:, j] <= 2 if j < horizon - 1 else -face @ (x[:, j] - xs) <= 3]
            for rule in rules:
                problem.subject_to(rule)
            before, previous = x[:, j], u[:, j]
        problem.minimize(cost)
        return u[:, 0]

    inputs = {"setpoint": r + y0, "state": start + x0, "disturbance": d + u0[2]}
    if (expected := optimum(build)) is None:
        with pytest.raises(hl.SimulationError, match=r"infeasible.* ahead"):
            first_hit(mpc, **inputs)
    else:
        close(first_hit(mpc, **inputs)["mpc.u"][0], expected + u0[:2], 1e-6)


def test_the_three_regions_of_mikles_and_fikar():
    mpc = MPC(
        DOUBLE_INTEGRATOR, horizon=5, state_weight=1, input_weight=1, terminal_weight=0,
        limits=(-1, 1), state_limits=(-1, 1), terminal_set="free", estimator="outside",
    )  # fmt: skip
    explicit = ExplicitMPC(mpc, state_range=(-1, 1))
    low, middle, high = sorted(explicit.regions, key=lambda region: region.offset[0])
    close(middle.gain, [[-0.512127, -0.942691]], 1e-6)
    for region, u in ((low, -1), (high, 1)):
        close([*region.gain[0], *region.offset], [0, 0, u], 1e-9)
        (border,) = np.flatnonzero(np.abs(region.matrix).min(axis=1) > 0.1)
        close(u * region.matrix[border], [0.477365, 0.878705], 1e-6)
        close(region.bound[border], -0.932124, 1e-6)
    areas = [polygon_area(patch.get_xy()) for patch in explicit.plot().patches]
    assert len(areas) == 3
    close(sum(areas), 4, 1e-9)
    plant = sampled_plant(DOUBLE_INTEGRATOR, [0.9, 0.9])
    result = samples(loop(explicit, plant), 10)
    close(result["mpc.u"], np.clip(result["plant"] @ [-0.512127, -0.942691], -1, 1), 1e-6)
    assert not result.stats["python_blocks"]


def polygon_area(corners):
    x, y = corners.T
    return abs(x[1:] @ y[:-1] - x[:-1] @ y[1:]) / 2


VARIANTS = [
    {"state_limits": (-2, 2)},
    {"move_limits": (-0.5, 0.5), "move_weight": 0.3},  # two full moves reach a limit: degenerate
    {"output_limits": (-1, 1), "soft": 10, "control_horizon": 2},
    {"input_set": ([[1], [2]], [1, 2]), "terminal_set": "target"},  # one limit, three times
]


@pytest.mark.filterwarnings("ignore:In a predictive controller")
@pytest.mark.parametrize("seed", range(8))
def test_the_explicit_law_is_the_one_solved_on_line(seed):
    random = np.random.default_rng(seed)
    A, B, C = random_matrices(random, 2, 1, 1)
    mpc = MPC(
        {"A": A, "B": B, "C": C, "sample_time": 1}, horizon=3, output_weight=1, state_weight=0.1,
        input_weight=0.5, limits=(-1, 1), estimator="outside", on_failure="hold",
        **VARIANTS[seed % 4],
    )  # fmt: skip
    tracks = seed >= 4
    explicit = ExplicitMPC(mpc, state_range=(-3, 3), setpoint_range=(-1, 2) if tracks else None)
    times = np.arange(400.0)
    diagram = wired(
        x=blocks.Table(times, random.uniform(-3, 3, (400, 2)) * random.uniform(0, 1, (400, 1))),
        r=blocks.Table(times, tracks * random.uniform(-1, 2, 400)),
        mpc=(mpc, "r", "x"),
        explicit=(explicit, *["r", "x"][not tracks :]),
    )
    result = samples(diagram, 400)
    assert np.mean(result["mpc.status"] == 0) > 0.1
    close(result["explicit.status"], result["mpc.status"])
    close(result["explicit.u"], result["mpc.u"], 1e-6)


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
