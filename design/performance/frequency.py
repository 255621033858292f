"""Figures of a single loop in the frequency domain, with exact dead time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from holdloop.design.arguments import Array, numbers
from holdloop.design.realization import Realization
from holdloop.design.systems import (
    closed_loop,
    continuous_poles,
    is_stable,
    require_stable,
    single_loop,
)
from holdloop.errors import DesignError


class Margins(NamedTuple):
    """Frequencies are in radians per unit of time, and NaN where there is no crossing."""

    stable: bool  # the closed loop is; if not, the rest are no margins of stability
    gain: float  # the least factor above 1 that puts the loop's curve on -1
    lower_gain: float  # the greatest such factor below 1, or 0
    phase: float  # in degrees
    delay: float  # the further dead time that puts the curve on -1
    phase_crossover: float  # where `gain` is found
    gain_crossover: float  # where `phase` is found
    max_sensitivity: float  # the peak of 1 / |1 + loop|


class FrequencyFigures(NamedTuple):
    """Frequencies are in radians per unit of time."""

    bandwidth: float  # where the gain first falls to 1 / sqrt(2) of the steady gain
    resonance_peak: float  # the highest gain over the steady gain
    resonance_frequency: float
    cutoff_rate: float  # the slope at the bandwidth, in dB per decade


class CriticalPoint(NamedTuple):
    """The proportional gain at which a loop oscillates steadily, and the period of that."""

    gain: float
    period: float


class Curve:
    """A frequency response, and a grid on which none of its features is missed."""

    def __init__(self, system: Realization, period: float | None, delay: float = 0.0) -> None:
        self.system, self.period, self.delay = system, period, float(numbers("delay", delay, 0))
        if self.delay < 0:
            raise DesignError(f"'delay' must not be negative, but it is {delay:g}.")
        if period and self.delay:
            raise DesignError("A sampled system holds its dead time as poles at zero, not 'delay'.")
        A, B, C, D = system
        mass = linalg.block_diag(np.eye(len(A)), 0 * D)
        zeros = linalg.eigvals(np.block([[A, B], [C, D]]), mass)
        roots = np.append(np.linalg.eigvals(A), zeros[np.isfinite(zeros)])
        roots = np.append(roots, np.linalg.eigvals(A - B @ C))  # these are near the crossover
        roots = continuous_poles(np.diag(roots), period)
        roots = roots[np.isfinite(roots)]
        size = 1 / period if period else np.abs(np.linalg.eigvals(A - B @ C)).max(initial=0.0)
        roots = roots[(np.abs(roots) > 1e-7 * size) & (np.abs(roots) <= 1e7 * (size or np.inf))]
        corners = [*np.abs(roots), *(1 / time for time in (self.delay, period) if time)] or [1.0]
        low, high = min(corners) / 1e3, np.pi / period if period else max(corners) * 1e3
        grid = [np.geomspace(low, high, int(100 * np.log10(high / low)))]
        near = np.linspace(-4, 4, 16)
        grid += [r.imag + near * max(abs(r.real), 1e-7 * r.imag) for r in roots if r.imag > 0]
        if self.delay:
            grid.append(np.arange(1, 2000) * 0.3 / self.delay)
        joined = np.unique(np.concatenate(grid))
        self.grid: Array = joined[(joined >= low) & (joined <= high)]

    def __call__(self, frequency: Any) -> Any:
        A, B, C, D = self.system
        s = 1j * np.asarray(frequency, dtype=float)
        point = (np.exp(s * self.period) if self.period else s)[..., None, None]
        states = np.linalg.solve(point * np.eye(len(A)) - A, B + 0 * point)
        return (C @ states + D)[..., 0, 0] * np.exp(-s * self.delay)

    def roots(self, of: Callable[[Any], Any], where: Any = True) -> Array:
        """The frequencies at which a function of the response changes its sign."""
        grid, above = self.grid, of(self(self.grid)) > 0
        starts = np.flatnonzero((above[:-1] != above[1:]) & where)
        return np.array(
            [
                optimize.brentq(lambda w: of(self(w)), grid[i], grid[i + 1], xtol=1e-300)
                for i in starts
            ]
        )

    def on_negative_axis(self) -> tuple[Array, Array]:
        """The frequencies at which the phase is -180 degrees, and the gains there."""
        values = self(self.grid)
        left = values.real < 0
        # A dead time gives crossings without end: past the largest few, only rounding is left.
        left &= np.abs(values) > 1e-9 * min(1.0, np.abs(values[left]).max(initial=0.0))
        found = self.roots(np.imag, left[:-1] & left[1:] & (self.grid[1:] * self.delay < 600))
        A = self.system.A
        ends = [np.pi / self.period] if self.period else []
        ends = [w for w in ends if np.abs(np.linalg.eigvals(A) + 1).min(initial=1.0) > 1e-9]
        ends += [0.0] if self._has_steady_gain() else []
        found = np.append(found, [w for w in ends if self(w).real < 0])
        return found, np.abs(self(found))

    def _has_steady_gain(self) -> bool:
        poles = continuous_poles(self.system.A, self.period)
        return bool(np.all(np.abs(poles) > self.grid[0]))

    def peak(self, of: Callable[[Any], Any]) -> tuple[float, float]:
        """The frequency at which a function of the response is highest, and its value."""
        best = int(of(self(self.grid)).argmax())
        low, high = self.grid[max(best - 1, 0)], self.grid[min(best + 1, self.grid.size - 1)]
        found = optimize.minimize_scalar(
            lambda w: -of(self(w)),
            bounds=(low, high),
            method="bounded",
            options={"xatol": 1e-9 * low},
        )
        return float(found.x), -float(found.fun)


def margins(loop: Any, *, delay: float = 0.0) -> Margins:
    """How far a loop, with an exact dead time, is from instability under negative feedback.

    Example:
        >>> import control
        >>> round(margins(control.tf(1, [1, 0]), delay=1).gain, 4)
        1.5708
    """
    curve = Curve(*single_loop("loop", loop), delay)
    frequencies, gains = curve.on_negative_axis()
    if (direct := curve.system.D.item()) and not curve.period and (direct < 0 or delay):
        frequencies, gains = np.append(frequencies, np.inf), np.append(gains, abs(direct))
    inside = zip(1 / gains[gains <= 1], frequencies[gains <= 1], strict=True)
    gain, phase_crossover = min(inside, default=(np.inf, np.nan))
    crossovers = curve.roots(lambda value: np.abs(value) - 1)
    angles = np.angle(-curve(crossovers))
    phase, gain_crossover = min(
        zip(np.degrees(angles), crossovers, strict=True),
        key=lambda pair: abs(pair[0]),
        default=(np.inf, np.nan),
    )
    lags = angles % (2 * np.pi) / crossovers
    figures = (
        gain,
        (1 / gains[gains > 1]).max(initial=0.0),
        phase,
        0.0 if abs(direct) >= 1 and not curve.period else lags.min(initial=np.inf),
        phase_crossover,
        gain_crossover,
        curve.peak(lambda value: 1 / np.maximum(np.abs(1 + value), 1e-300))[1],
    )
    return Margins(_is_stable_when_closed(curve, crossovers), *map(float, figures))


def _is_stable_when_closed(curve: Curve, crossovers: Array) -> bool:
    """As a dead time grows from zero, poles cross the axis only at the gain crossovers."""
    closed = closed_loop(curve.system).A
    if not curve.delay:
        return is_stable(closed, curve.period)
    poles = np.linalg.eigvals(closed)
    unstable = int(np.sum(poles.real >= -1e-12 * np.abs(poles).max(initial=0.0)))
    for w in crossovers:
        first = np.angle(-curve(w) * np.exp(1j * w * curve.delay)) % (2 * np.pi)
        passes = int(np.ceil((w * curve.delay - first) / (2 * np.pi)))
        unstable += 2 * passes * (1 if abs(curve(w * (1 + 1e-8))) < 1 else -1)
    return unstable <= 0 and abs(curve.system.D.item()) < 1


def frequency_figures(system: Any) -> FrequencyFigures:
    """The bandwidth and the resonance of a stable system, such as a closed loop.

    Example:
        >>> import control
        >>> round(frequency_figures(control.tf(5, [1, 2, 5])).resonance_peak, 4)
        1.25
    """
    curve = Curve(*single_loop("system", system))
    require_stable("'system'", curve.system.A, curve.period)
    steady, (frequency, peak) = abs(curve(0.0)), curve.peak(np.abs)
    if steady <= 1e-12 * peak:
        raise DesignError(
            "'system' has no steady gain, from which its bandwidth would be measured."
        )
    frequency, peak = (frequency, peak) if peak > steady else (0.0, steady)
    falls = curve.roots(lambda value: np.abs(value) - steady / np.sqrt(2))
    if not falls.size:
        return FrequencyFigures(np.inf, float(peak / steady), frequency, np.nan)
    before, after = np.log10(np.abs(curve(falls[0] * 10 ** np.array([-1e-5, 1e-5]))))
    rate = 20 * (after - before) / 2e-5
    return FrequencyFigures(float(falls[0]), float(peak / steady), frequency, float(rate))


def critical_point(plant: Any, *, delay: float = 0.0) -> CriticalPoint:
    """Where a plant under proportional control begins to oscillate. The gain has the plant's sign.

    Example:
        >>> import control
        >>> [round(value, 4) for value in critical_point(control.tf(1, [1, 4, 6, 4, 1]))]
        [4.0, 6.2832]
    """
    (A, B, C, D), period = single_loop("plant", plant)
    curve = Curve(Realization(A, B, C, D), period, delay)
    if np.any(continuous_poles(A, period).real > curve.grid[0]):
        require_stable("'plant'", A, period)
    integrators = int(np.sum(np.abs(continuous_poles(A, period)) < curve.grid[0]))
    sign = float(np.sign((curve(curve.grid[0]) * 1j**integrators).real))
    curve = Curve(Realization(A, B, sign * C, sign * D), period, delay)
    frequencies, gains = curve.on_negative_axis()
    if not gains.size:
        raise DesignError(
            "'plant' has no critical point: its phase never crosses -180 degrees. Give its "
            "'delay', or tune it by its poles with place_pid."
        )
    gain = sign / float(gains.max())
    below = Curve(Realization(A, B, 0.99 * gain * C, 0.99 * gain * D), period, delay)
    if not _is_stable_when_closed(below, below.roots(lambda value: np.abs(value) - 1)):
        raise DesignError("'plant' has no critical point: it is unstable under a lower gain too.")
    return CriticalPoint(gain, float(2 * np.pi / frequencies[gains.argmax()]))
