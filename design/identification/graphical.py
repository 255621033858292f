"""Process models from a few points of a unit step response, as they are read off a chart."""

from __future__ import annotations

import itertools
import math
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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
    t, share = _smoothed(t, y / gain, widest=3 if method == "two-point" else 1.3)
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


def _smoothed(t: Array, share: Array, widest: float) -> tuple[Array, Array]:
    """By local cubics, over just enough samples to bring the slope's noise to 3 % of its size.

    They may span `widest` times the rise from 20 to 80 %: more would flatten what is to be read.
    """
    from scipy.signal import savgol_filter

    even = np.linspace(t[0], t[-1], t.size)
    evenly = np.interp(even, t, share)
    rise_samples = int(np.count_nonzero((evenly >= 0.2) & (evenly < 0.8))) or 1
    # A quantised or slowly sampled signal is rough only while it moves.
    rise = slice(np.count_nonzero(share < 0.2), np.count_nonzero(share < 0.8))
    noise = max(_roughness(t[rise], share[rise]), noise_of(share) * bool(_roughness(t, share)))
    tread = rise_samples / (1 + np.count_nonzero(np.diff(share[rise])))
    is_staircase = not np.diff(share[rise]).all()
    for_noise = np.cbrt(75 * (noise * rise_samples / (0.03 * 0.6)) ** 2)
    samples = max(for_noise, 6 * tread * is_staircase)
    if samples < 4:
        return t, share
    if samples > max(widest * rise_samples, 5):
        raise DesignError("the response is too noisy to read points off it. Fit by least squares")
    slopes = savgol_filter(evenly, min(2 * int(samples / 2) + 1, t.size), 3, deriv=1)
    summed = np.append(0.0, np.cumsum(slopes[1:] + slopes[:-1]) / 2)
    return even, summed + np.mean(evenly - summed)


def _roughness(t: Array, values: Array) -> float:
    """The size of the noise, from third divided differences.

    Coarse samples of a smooth curve have large ones too, but these keep their sign.
    """
    if t.size < 8:
        return 0.0
    times, near = (sliding_window_view(each, 4) for each in (t / t[-1], values))
    weights = 1 / np.prod(times[:, :, None] - times[:, None] + np.eye(4), axis=2)
    bends = np.sum(weights * (near - near[:, :1]), axis=1) / np.linalg.norm(weights, axis=1)
    turns = bends[1:] * bends[:-1]
    is_rough = np.sum(turns < 0) > 0.4 * np.count_nonzero(turns)
    return float(np.sqrt(np.mean(bends**2))) if is_rough else 0.0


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
