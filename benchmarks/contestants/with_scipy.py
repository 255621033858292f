"""Hand-written equations for solve_ivp, with the method that suits each best."""

import functools

import numpy as np
import workloads as w
from scipy import sparse
from scipy.integrate import solve_ivp

TOLERANCES = {"rtol": w.RTOL, "atol": w.ATOL}


def tanks(method="RK23", **tolerances):
    options = TOLERANCES | tolerances | {"first_step": 1.0}

    def rates(t, levels, pumps):
        return w.level_rates(levels, pumps)

    def run():
        times = np.arange(w.TANKS_END + 1)
        levels, integral = [np.array(w.START_LEVELS)], 0.0
        for t in times[:-1]:
            error = w.wanted_levels(t) - levels[-1][:2]
            pumps = np.clip(w.BIAS + w.KP * error + integral, 0, w.MOST_FLOW)
            integral += w.KI * error
            levels.append(
                solve_ivp(rates, (t, t + 1), levels[-1], method, args=(pumps,), **options).y[:, -1]
            )
        return times, np.array(levels)

    return run


def _runner(rates, t_end, start, method, logged=slice(None), **options):
    def run():
        solution = solve_ivp(rates, (0, t_end), start, method, **TOLERANCES | options)
        return solution.t, solution.y[logged].T

    return run


def lag_rates(times, t, x):
    return (np.concatenate([[1.0], x[:-1]]) - x) / times


def lags(count):
    rates = functools.partial(lag_rates, w.lag_times(count))
    return _runner(rates, w.LAGS_END, np.zeros(count), "RK45", logged=-1)


def oscillator_rates(t, x):
    return x[1], w.oscillator_acceleration(x[0], x[1])


def oscillator():
    return _runner(oscillator_rates, w.OSCILLATOR_END, [2.0, 0.0], "LSODA")


def ball():
    def height(t, x):
        return x[0]

    height.terminal, height.direction = True, -1

    def run():
        flights, t, start = [], 0.0, (w.DROP, 0.0)
        while t < w.BALL_END:
            flight = solve_ivp(
                lambda t, x: (x[1], -w.GRAVITY), (t, w.BALL_END), start, events=height, **TOLERANCES
            )
            flights.append(flight)
            t, start = flight.t[-1], (0.0, -w.RESTITUTION * flight.y[1, -1])
        return np.concatenate([f.t for f in flights]), np.hstack([f.y for f in flights]).T

    return run


def rod():
    band = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(w.CELLS, w.CELLS))
    return _runner(lambda t, x: w.rod_rates(x), w.ROD_END, w.rod_start(), "BDF", jac_sparsity=band)


def buck_phases(**options):
    """A solution for each stretch between two edges of the gate."""

    def rates(t, x, is_on):
        return w.buck_rates(is_on, *x)

    start = (0.0, 0.0)
    for cycle in range(w.CYCLES):
        edges = cycle * w.PERIOD + np.array([0, w.ON_TIME, w.PERIOD])
        for span, is_on in ((edges[:2], True), (edges[1:], False)):
            yield (phase := solve_ivp(rates, span, start, "LSODA", args=(is_on,), **options))
            start = phase.y[:, -1]


def buck():
    def run():
        phases = list(buck_phases(**TOLERANCES))
        return np.concatenate([p.t for p in phases]), np.hstack([p.y for p in phases]).T

    return run


def cylinder_rates(t, x):
    return w.cylinder_rates(*x)


def cylinder():
    """With an `atol` chosen for each state, without which LSODA stalls at the end stop."""
    atol = (1e-9, 1e-6, 10, 10)
    return _runner(cylinder_rates, w.CYLINDER_END, w.CYLINDER_START, "LSODA", atol=atol)
