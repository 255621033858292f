import math

import numpy as np
import pytest
from scipy import integrate

import holdloop as hl
from holdloop import blocks as b, design
from holdloop.library import VanDeVusseReactor, optimal_trajectory
from support import close, values_at, wired

LAG = b.StateSpace(-1, 1, 1, initial=1)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_the_heat_exchanger_whatever_the_unit_of_cost(unit):
    t, x, u, costate, cost = optimal_trajectory(LAG, 1, lambda x, u: unit * (x**2 + u**2))
    close([u[0, 0], cost / unit, x[-1, 0]], [-0.385819, 0.385819, 0.281970], 1e-5)
    g = np.sqrt(2)
    close(u[:, 0], -np.sinh(g * (1 - t)) / (g * np.cosh(g) + np.sinh(g)), 1e-4)
    close(costate / unit, -2 * u, 1e-4)
    assert np.ptp(x**2 + u**2 + costate / unit * (u - x)) < 1e-6  # the Hamiltonian


def test_a_long_horizon():
    t, x, u, *_ = optimal_trajectory(LAG, 10, lambda y, u: y**2 + u**2, intervals=500)
    close(x[:, 0], np.exp(-1.414214 * t), 1e-4)
    close(u, -0.414214 * x, 1e-4)


def test_a_bounded_nonlinear_problem_meets_the_minimum_principle():
    def best(costate):
        return np.clip(-costate / 0.2, -0.8, 0.1)

    def rates(t, z):
        return [best(z[1]) - np.sin(z[0]), z[1] * np.cos(z[0]) - 2 * z[0]]

    mesh = np.linspace(0, 2, 101)
    exact = integrate.solve_bvp(
        rates, lambda a, z: [a[0] - 2, z[1] - 1], mesh, np.ones((2, 101)), tol=1e-6, max_nodes=9999
    )
    assert exact.success
    plant = b.Equations("x' = q - sin(x)", inputs=["q"], outputs=["x"], initial={"x": 2})
    found = optimal_trajectory(
        plant,
        2,
        lambda x, q: math.pow(x[0], 2) + 0.1 * q**2,
        final_cost=lambda x: x,
        limits=(-0.8, 0.1),
    )
    close(np.hstack([found.x, found.costate]), exact.sol(found.t).T, 1e-4)


def test_the_furthest_stop_takes_the_input_from_limit_to_limit():
    cart = b.StateSpace([[0, 1], [0, 0]], [0, 1], np.eye(2))
    options = {"final_cost": lambda x: -x[0], "limits": (-1, 1)}
    options["final_limits"] = ([-np.inf, 0], [np.inf, 0])
    found = optimal_trajectory(cart, 2, **options)
    clear = np.abs(found.t - 1) > 0.02
    close(found.u[clear, 0], np.sign(1 - found.t[clear]), 1e-5)
    close(found.cost, -1, 1e-4)
    slow = optimal_trajectory(cart, 2, state_limits=(None, [np.inf, 0.5]), **options)
    close(slow.cost, -0.75, 1e-3)


def test_a_sampled_plant_gives_the_discrete_riccati_solution():
    A, B = [[1, 1], [0, 1]], [1, 0.5]
    plant = b.StateSpace(A, B, np.eye(2), initial=[1, -2], sample_time=0.5)
    found = optimal_trajectory(plant, 5, lambda x, u: x @ x + u @ u)
    exact, x = design.finite_lqr(A, B, 1, 1, 0, 5, discrete=True), found.x[..., None]
    close(found.t, np.arange(6) / 2)
    close(found.u[:-1], -(exact.K(range(5)) @ x[:-1])[..., 0], 1e-7)
    close(found.costate, 2 * (exact.P(range(6)) @ x)[..., 0], 1e-7)


def test_the_reactor_follows_its_planned_start():
    reactor = VanDeVusseReactor(initial=[0, 0, 134.15, 128.96])
    plan = optimal_trajectory(
        reactor,
        0.5,
        lambda cB, T, u: 1e3 * (cB - 1) ** 2 + (T - 134) ** 2 + 1e-3 * (u[0] - 19) ** 2,
        limits=([5, -8500], [35, 0]),
        intervals=10,
    )
    d = wired(u=b.Table(plan.t, plan.u, interpolation="linear"), plant=(reactor, "u[0]", "u[1]"))
    close(values_at(d, "plant.state", plan.t, rtol=1e-9), plan.x, 5e-3)
    close(plan.x[plan.t >= 0.25][0, 1:3], [1, 134], 0.1)
    assert plan.t.size > 11


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": (-1, 1), "final_limits": (5, 5)}, "infeasible"),
        ({"limits": ([0, 0], [1, 1])}, "'limits'"),
        ({"final_cost": lambda level: level}, "cannot be given 'level'"),
        ({"final_cost": lambda x: [x, x]}, "one number"),
        ({"state_limits": (None, 0.5)}, "State 0 starts outside"),
        ({"free": ["v"]}, "no input 'v'"),
    ],
)
def test_a_problem_without_a_solution_is_refused(options, message):
    with pytest.raises(hl.DesignError, match=message):
        optimal_trajectory(LAG, 1, lambda u: u**2, intervals=10, **options)
