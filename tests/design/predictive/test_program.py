import pickle

import numpy as np
import pytest
from mpc_support import FIRST_ORDER_TANKS, TANK_TUNING

import holdloop as hl
from holdloop import design
from holdloop.design.predictive.prediction import flat, padded, predict, unknowns
from holdloop.design.predictive.program import Cost, Limit, Program
from holdloop.design.predictive.riccati import tracking_law, with_last_input
from holdloop.design.predictive.solver import Solver, SolverStatus
from support import close

A, B, C = np.array([[0, 1], [0, 0.5]]), np.array([[0.0], [1.0]]), np.array([[0.1, 0.4]])


def signals(moves=2, horizon=3):
    """The parameters are x, the last input and the setpoints."""
    chosen, start, setpoint = unknowns((moves, 1), (1, 3), (horizon, 1))
    s = predict(*with_last_input(A, B), start[0], padded(chosen, horizon))
    return chosen, s[:, 2:], C @ s[:, :2], setpoint


def test_the_dynamic_matrix_and_the_gain_of_mikles_and_fikar():
    moves, _, y, setpoint = signals()
    close(flat(y)[:, :2], [[0.4, 0], [0.7, 0.4], [0.85, 0.7]])
    gain = Program(2, [Cost(y - setpoint)], [], moves[0]).gain
    close(gain[0, 3:], [2.055336, 0.830040, -0.474308], 1e-6)


def test_an_equality_leaves_a_linear_law_that_meets_it():
    moves, _, y, setpoint = signals()
    limit = Limit("end", (y - setpoint)[2:], 0, 0)
    program = Program(2, [Cost(moves)], [limit], flat(moves))
    assert not program.constrained
    close(program.gain[:, -1], np.linalg.pinv([[0.85, 0.7]])[:, 0])


def test_more_equalities_than_moves_hold_only_for_some_parameters():
    moves, _, y, setpoint = signals(moves=1)
    program = Program(1, [Cost(moves)], [Limit("end", y - setpoint, 0, 0, first=1)], moves[0])
    solver = Solver(program)
    close(solver.solve(np.array([0, 0, 0, 0.4, 0.7, 0.85]))[0], 1)
    assert solver.solve(steps := np.array([0, 0, 0, 1.0, 1, 1])) == (None, SolverStatus.INFEASIBLE)
    assert program.conflict(steps) == "'end' 1 to 2 samples ahead"


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
@pytest.mark.parametrize("price", [1e-12, 1, 1e12])
def test_the_solution_does_not_depend_on_units(unit, price):
    moves, u, y, setpoint = signals()
    limits = [Limit("u", u, -1.2 * unit, 1.2 * unit), Limit("v", moves, -0.8 * unit, 0.8 * unit)]
    solver = Solver(Program(2, [Cost(y - setpoint, price)], limits, u[0]))
    x, applied = np.zeros(2), [0.0]
    for _ in range(5):
        found, _ = solver.solve(np.array([*x, applied[-1], unit, unit, unit]))
        x, applied = A @ x + B @ found, [*applied, found[0]]
    close(np.array(applied[1:]) / unit, [0.8, 1.2, 1.2, 1, 1], 1e-9)


def test_a_solver_recovers_from_failures_and_can_be_copied():
    _, u, y, setpoint = signals()
    limits = [Limit("u", u, -1, 1), Limit("y", y, -np.inf, 2)]
    solver = Solver(Program(2, [Cost(y - setpoint)], limits, u[0]))
    good = np.array([0, 0, 0, 5.0, 5, 5])
    for bad, status in (
        ([0, 99, 0], "INFEASIBLE"),
        ([0, np.nan, 0], "FAILED"),
        ([np.inf] * 3, "FAILED"),
    ):
        close(solver.solve(good)[0], 1)
        assert solver.solve(np.array([*bad, 5, 5, 5.0])) == (None, SolverStatus[status])
    close(solver.solve(good)[0], 1)
    close(pickle.loads(pickle.dumps(solver)).solve(good)[0], 1)


def test_crossed_limits_and_idle_moves_are_refused():
    moves, u, y, setpoint = signals(moves=3)
    with pytest.raises(hl.DesignError, match="'u' are crossed"):
        Program(3, [Cost(moves)], [Limit("u", u, 1, -1)], u[0])
    with pytest.raises(hl.DesignError, match="Hessian is singular"):
        Program(3, [Cost((y - setpoint)[1:])], [], u[0])


def test_the_law_of_the_tanks_has_the_gains_of_christensen():
    import control

    tanks = control.tf(
        *([list(row) for row in part] for part in (FIRST_ORDER_TANKS.num, FIRST_ORDER_TANKS.den))
    )
    sampled = design.discretize(tanks, 4)
    model = design.with_integrated_noise((sampled.A, sampled.B, sampled.C), TANK_TUNING["alpha"])
    weights = (np.diag(TANK_TUNING[name]) for name in ("output_weight", "move_weight"))
    law = tracking_law(model.A, model.B, model.C, 500, *weights)
    close(law.push @ model.G, [[-0.005846, -0.123840], [-0.078724, -0.000748]], 1e-6)
    close(law.last, [[0.986366, -0.010000], [-0.004322, 0.992421]], 1e-6)


def test_the_law_as_a_system_equals_the_stacked_formulas():
    random, horizon = np.random.default_rng(1), 6
    A, B, C, G = (0.5 * random.normal(size=s) for s in ((3, 3), (3, 2), (2, 3), (3, 2)))
    Q, S, Kx, Kw = (
        np.diag([1, 2.0]),
        np.diag([0.3, 0.1]),
        random.normal(size=(3, 2)),
        np.diag([1, 0.5]),
    )
    seen = [C @ np.linalg.matrix_power(A, j) for j in range(horizon)]
    forced = sum(np.kron(np.eye(horizon, k=-j), seen[j] @ B) for j in range(horizon))
    differences = np.eye(2 * horizon) - np.eye(2 * horizon, k=-2)
    pull, drag = forced.T @ np.kron(np.eye(horizon), Q), differences.T @ np.kron(np.eye(horizon), S)
    inverse = np.linalg.inv(pull @ forced + drag @ differences)[:2]
    LR, Lu = inverse @ pull, inverse @ drag[:, :2]
    Lx, Lw = -LR @ np.vstack(seen) @ A, -LR @ np.vstack(seen) @ G
    direct = Lx @ Kx + Lw @ Kw
    learnt = A @ Kx + G @ Kw + B @ direct
    out = np.hstack([Lx - direct @ C, Lu])
    found = tracking_law(A, B, C, horizon, Q, S).with_filter((A, B, C, G), Kx, Kw)
    close(found.A, np.vstack([np.hstack([A + B @ Lx - learnt @ C, B @ Lu]), out]))
    close(found.B, np.block([[learnt, B @ LR], [direct, LR]]))
    close(found.C, out)
    close(found.D, np.hstack([direct, LR]))


def test_an_invariant_set_has_the_states_that_keep_their_limits_for_ever():
    turning, rows = 0.97 * np.array([[0.8, 0.6], [-0.6, 0.8]]), np.vstack([np.eye(2), -np.eye(2)])
    found = design.invariant_set(turning, rows, [100, 200, 150, 200])
    x = start = np.random.default_rng(0).uniform(-200, 200, (2, 2000))
    kept = np.ones(2000, dtype=bool)
    for _ in range(200):
        kept, x = kept & np.all((rows @ x).T <= [100, 200, 150, 200], axis=1), turning @ x
    assert 100 < kept.sum() < 1900
    assert np.array_equal(np.all(found.bound >= (found.matrix @ start).T, axis=1), kept)
    with pytest.raises(hl.DesignError, match="not stable"):
        design.invariant_set(1.1, [[1]], [1])
