"""The largest error along a logged trajectory, against a closed form or a fine run of SciPy."""

import functools

import numpy as np
import workloads as w
from contestants import with_scipy
from scipy import fft
from scipy.integrate import solve_ivp

TIGHT = {"rtol": 1e-12, "atol": 1e-14}


@functools.cache
def _levels():
    return with_scipy.tanks(method="DOP853", **TIGHT)()


def _tanks(t, y):
    times, expected = _levels()
    return [np.interp(times, t, y[:, tank]) for tank in range(4)] - expected.T


@functools.cache
def _last_lag(count):
    rates = functools.partial(with_scipy.lag_rates, w.lag_times(count))
    span = (0, w.LAGS_END)
    return solve_ivp(
        rates, span, np.zeros(count), "DOP853", dense_output=True, max_step=0.5, **TIGHT
    ).sol


@functools.cache
def _oscillation():
    span = (0, w.OSCILLATOR_END)
    return solve_ivp(
        with_scipy.oscillator_rates, span, [2, 0], "LSODA", dense_output=True, **TIGHT
    ).sol


def _oscillator(t, y):
    """On the slow branches. Within a jump, a shift in time by any amount is an error of order 1."""
    position = _oscillation()(t)[0]
    slow = (np.abs(y[:, 0]) > 1.2) & (np.abs(y[:, 1]) < 0.01) & (y[:, 0] * y[:, 1] < 0)
    before, after = (
        _oscillation()(np.clip(t + shift, 0, w.OSCILLATOR_END))[0] for shift in (-1, 1)
    )
    return (y[:, 0] - position)[slow & (before * after > 0)]


def _ball(t, y):
    speeds = np.sqrt(2 * w.GRAVITY * w.DROP) * w.RESTITUTION ** np.arange(200)
    flights = 2 * speeds / w.GRAVITY
    starts = np.cumsum(flights) - flights - flights[0] / 2
    bounce = np.searchsorted(starts, t, "right") - 1
    aloft = t - starts[bounce]
    return y[:, 0] - aloft * (speeds[bounce] - w.GRAVITY * aloft / 2)


def _rod(t, y):
    rates = (2 * (w.CELLS + 1) * np.sin(np.pi / 2 * np.arange(1, w.CELLS + 1) / (w.CELLS + 1))) ** 2
    return y - fft.idst(fft.dst(w.rod_start(), 1) * np.exp(-np.outer(t, rates)), 1)


@functools.cache
def _buck_phases():
    return list(with_scipy.buck_phases(dense_output=True, **TIGHT))


def _buck(t, y):
    """In the voltage."""
    phases = _buck_phases()
    numbers = np.searchsorted([phase.t[0] for phase in phases], t, "right") - 1
    return y[:, 0] - [phases[number].sol(time)[0] for number, time in zip(numbers, t, strict=True)]


@functools.cache
def _stroke():
    """Up to the rest at the end stop, where SciPy could not go on at this tolerance."""

    def has_settled(t, x):
        return abs(x[0] - w.STROKE - 1e-3 * w.PRESSURE / 1e8) + abs(x[1]) / 1e3 - 2e-9

    has_settled.terminal = True
    span, options = (0, w.CYLINDER_END), {"events": has_settled, "dense_output": True}
    options |= {"rtol": 1e-11, "atol": (1e-14, 1e-10, 1e-4, 1e-4)}
    return solve_ivp(with_scipy.cylinder_rates, span, w.CYLINDER_START, "LSODA", **options).sol


def _cylinder(t, y):
    """In the position, as a part of the stroke."""
    return (y[:, 0] - _stroke()(np.minimum(t, _stroke().t_max))[0]) / w.STROKE


_ERRORS = {
    "W1": _tanks,
    "W2": lambda t, y: y[:, 0] - _last_lag(100)(t)[-1],
    "W3": _oscillator,
    "W4": _ball,
    "heat": _rod,
    "buck": _buck,
    "cylinder": _cylinder,
}


def error(workload, t, y):
    return float(np.abs(_ERRORS[workload](t, y.reshape(t.size, -1))).max())
