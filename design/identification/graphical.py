"""Process models from a few points of a unit step response, as they are read off a chart."""

from __future__ import annotations

import itertools
import math
from typing import Literal

import numpy as np

from holdloop.design.arguments import Array
from holdloop.design.identification.data import noise_of
from holdloop.design.identification.steps import at_rest
from holdloop.design.identification.structures import Channel, Model
from holdloop.errors import DesignError

Method = Literal["least-squares", "two-point", "tangent", "63%", "peaks"]
MODELS_OF = {
    "two-point": ("first-order",),
    "63%": ("first-order",),
    "tangent": ("first-order", "strejc", "broida"),
    "peaks": ("underdamped",),
}
# A longer dead time is better described as one than by yet more lags.
_HIGHEST_ORDER = 10


def tangent_ratios(model: Model, order: int) -> tuple[float, float]:
    """The steepest tangent's delay, and the time constant, each over that tangent's rise time."""
    n, m = order, order - 1
    if model == "broida":
        slope = (m / n) ** m
        return slope * math.log(n) - (m / n) ** n, slope
    slope = m**m * math.exp(-m) / math.factorial(m)
    left = math.exp(-m) * sum(m**k / math.factorial(k) for k in range(n))
    return m * slope + left - 1, slope


def read_off(
    t: Array,
    y: Array,
    model: Model,
    method: Method,
    gain: float,
    order: int | None,
    times: Array | None,
) -> Channel:
    """`gain` is NaN if it is to be read too."""
    t, y = t[~np.isnan(y)], y[~np.isnan(y)]
    noise = noise_of(y)
    if np.isnan(gain):
        if not at_rest(t, y):
            raise DesignError(
                "the response still moves at its end. Test for longer, give its 'gain', or fit "
                "by least squares"
            )
        tail = y[t >= 0.9 * t[-1]]
        gain = float(tail.mean() if noise > 0.1 * np.ptp(tail) else y[-1])
        if abs(gain) <= 5 * noise / np.sqrt(tail.size):
            return Channel(model, float(t[1]), order=order or 1, gain=0.0)
    share = y / gain
    if noise > 1e-4 * abs(gain) and _is_rough(share):
        t, share = _smoothed(t, share, noise / abs(gain))
    if method == "two-point":
        channel = _through_two_points(t, share, times)
    elif method == "peaks":
        channel = _by_peaks(t, share)
    else:
        channel = _by_tangent(t, share, model, order)
        if method == "63%":
            channel = channel._replace(lag=_reached(t, share, 1 - 1 / math.e) - channel.delay)
    if channel.lag <= 0:
        raise DesignError("the response is too fast for its samples: it shows no time constant")
    return channel._replace(gain=gain)


def _is_rough(share: Array) -> bool:
    """Coarse samples of a smooth curve have large differences too, but these keep their sign."""
    bends = np.diff(share, 3)
    return bool(np.mean(bends[1:] * bends[:-1] < 0) > 0.4)


def _smoothed(t: Array, share: Array, noise: float) -> tuple[Array, Array]:
    """By local cubics, over just enough samples to bring the slope's noise to 2 % of its size."""
    from scipy.signal import savgol_filter

    even = np.linspace(t[0], t[-1], t.size)
    share = np.interp(even, t, share)
    samples_to_rise = np.sum(share < 0.8) - np.sum(share < 0.2)
    slope = 0.6 / max(int(samples_to_rise), 1)
    window = 2 * int(np.cbrt(75 * (noise / (0.02 * slope)) ** 2) / 2) + 1
    if window > max(3 * samples_to_rise, 5):
        raise DesignError("the response is too noisy to read points off it. Fit by least squares")
    if window < 5:
        return even, share
    slopes = savgol_filter(share, min(window, t.size), 3, deriv=1)
    summed = np.append(0.0, np.cumsum(slopes[1:] + slopes[:-1]) / 2)
    return even, summed + np.mean(share - summed)


def _reached(t: Array, share: Array, level: float) -> float:
    after = int(np.argmax(share >= level))
    if not after:
        raise DesignError(f"the response must rise through {level:.0%} of its gain")
    return float(np.interp(level, share[after - 1 : after + 1], t[after - 1 : after + 1]))


def _through_two_points(t: Array, share: Array, times: Array | None) -> Channel:
    if times is None:
        times = np.array([_reached(t, share, 1 - math.exp(-x)) for x in (1 / 3, 1)])
    low, high = np.interp(times, t, share)
    if not (times[1] <= t[-1] and 0 < low < high < 1):
        raise DesignError(
            "'times' must lie on the response's rise, in order, but it has come "
            f"{low:.0%} and {high:.0%} of its way there"
        )
    lag = (times[1] - times[0]) / math.log((1 - low) / (1 - high))
    return Channel("first-order", lag, max(times[0] + lag * math.log(1 - low), 0.0))


def _by_tangent(t: Array, share: Array, model: Model, order: int | None) -> Channel:
    slopes = np.diff(share) / np.diff(t)
    if slopes.max() <= 0:
        raise DesignError("the response never moves towards its 'gain'")
    steepest = int(slopes.argmax())
    rise = float(1 / slopes[steepest])
    start = max(float(t[steepest] - share[steepest] * rise), 0.0)

    def fits(n: int) -> bool:
        # The samples blur the ratio a little, which must not cost a plant of equal lags an order.
        return tangent_ratios(model, n)[0] <= start / rise + 1e-3

    if order is None:
        highest = 1 if model == "first-order" else _HIGHEST_ORDER
        order = max(itertools.takewhile(fits, range(1, highest + 1)))
    elif not fits(order):
        raise DesignError(f"'order' is too high: the response starts sooner than {order} lags do")
    delay, lag = tangent_ratios(model, order)
    return Channel(model, lag * rise, max(start - delay * rise, 0.0), order=order)


def _by_peaks(t: Array, share: Array) -> Channel:
    top = int(share.argmax())
    bottom = top + int(share[top:].argmin())
    if not (0 < top < bottom < t.size - 1 and share[top] > 1.001 and 0 < share[bottom] < 1):
        raise DesignError("the response must overshoot, and then pass a minimum below its gain")
    (first, high), (second, low) = (_vertex(t, share, index) for index in (top, bottom))
    decay = math.log((high - low) / high)
    damping = -decay / math.hypot(math.pi, decay)
    lag = (second - first) * math.sqrt(1 - damping**2) / math.pi
    return Channel("underdamped", lag, max(2 * first - second, 0.0), damping)


def _vertex(t: Array, y: Array, index: int) -> tuple[float, float]:
    """An extreme: between the samples if they are close, and as it is given if they are few."""
    near = slice(index - 1, index + 2)
    if np.ptp(t[near]) > t[index] / 2:
        return float(t[index]), float(y[index])
    bend, slope, level = np.polyfit(t[near] - t[index], y[near], 2)
    return float(t[index] - slope / (2 * bend)), float(level - slope**2 / (4 * bend))
