"""The largest error along a logged trajectory, against a closed form or SciPy at 1e-12."""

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


_ERRORS = {
    "W1": _tanks,
    "W2": lambda t, y: y[:, 0] - _last_lag(100)(t)[-1],
    "W3": _oscillator,
    "W4": _ball,
    "heat": _rod,
}


def error(workload, t, y):
    return float(np.abs(_ERRORS[workload](t, y.reshape(t.size, -1))).max())
