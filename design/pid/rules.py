"""PID tuning rules that start from a step response or a critical point."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeVar

from numpy.typing import ArrayLike

from holdloop.design.arguments import numbers, positive
from holdloop.design.performance.frequency import critical_point, margins
from holdloop.design.systems import polynomials_of
from holdloop.errors import DesignError

Terms = Literal["P", "PI", "PID"]
_Value = TypeVar("_Value")


class Tuning(NamedTuple):
    """gain (b r - y + (r - y) / (integral_time s) + derivative_time s (r - y)).

    `library.PID.from_tuning` makes the controller.
    """

    gain: float
    integral_time: float = math.inf
    derivative_time: float = 0.0
    b: float = 1.0

    def transfer_function(self) -> Any:
        """Of the feedback, with an ideal derivative. Times a plant, it is the loop."""
        import control

        s = control.tf("s")
        integral = 1 / (self.integral_time * s) if self.integral_time < math.inf else 0
        return self.gain * (1 + self.derivative_time * s + integral)


def chosen(name: str, value: Any, table: Mapping[Any, _Value]) -> _Value:
    if not any(value == key for key in table):
        known = ", ".join(map(repr, table))
        raise DesignError(f"{name!r} must be one of {known} for this rule, but it is {value!r}.")
    return table[value]


def _nonzero(name: str, value: Any) -> float:
    if not (number := float(numbers(name, value, 0))):
        raise DesignError(f"{name!r} must not be zero.")
    return number


def ziegler_nichols(
    critical_gain: float,
    critical_period: float,
    *,
    terms: Terms = "PID",
    overshoot: Literal["usual", "less", "least"] = "usual",
) -> Tuning:
    """The rule of Ziegler and Nichols from a steady oscillation. A PID may have less `overshoot`.

    Example:
        >>> ziegler_nichols(4, 6)
        Tuning(gain=2.4, integral_time=3.0, derivative_time=0.75, b=1.0)
    """
    table = {
        "P": {"usual": (0.5, math.inf, 0.0)},
        "PI": {"usual": (0.4, 0.8, 0.0)},
        "PID": {"usual": (0.6, 0.5, 0.125), "less": (0.33, 0.5, 1 / 3), "least": (0.2, 0.5, 1 / 3)},
    }
    share, integral, derivative = chosen("overshoot", overshoot, chosen("terms", terms, table))
    gain, period = (
        _nonzero("critical_gain", critical_gain),
        positive("critical_period", critical_period),
    )
    return Tuning(share * gain, integral * period, derivative * period)


def ziegler_nichols_step(
    gain: float, time_constant: float, delay: float, *, terms: Terms = "PID"
) -> Tuning:
    """Their rule from a step response: the `tangent_time` and `tangent_delay` of `step_figures`.

    Example:
        >>> ziegler_nichols_step(gain=1, time_constant=10, delay=2)
        Tuning(gain=6.0, integral_time=4.0, derivative_time=1.0, b=1.0)
    """
    table = {"P": (1.0, math.inf, 0.0), "PI": (0.9, 3.33, 0.0), "PID": (1.2, 2.0, 0.5)}
    share, integral, derivative = chosen("terms", terms, table)
    lag, delay = positive("time_constant", time_constant), positive("delay", delay)
    if delay > lag:
        raise DesignError(
            f"This rule holds for a delay up to the time constant, but it is {delay / lag:.3g} "
            "times that. Use astrom_hagglund_step."
        )
    return Tuning(
        share * lag / (_nonzero("gain", gain) * delay), integral * delay, derivative * delay
    )


def simc_tuning(
    gain: float,
    time_constant: ArrayLike,
    delay: float = 0.0,
    *,
    closed_loop_time: float | None = None,
    integrating: bool = False,
) -> Tuning:
    """Skogestad's form of lambda or IMC tuning: a PI for one lag, and a PID for two.

    The loop follows its setpoint with the lag `closed_loop_time`, which is `delay` by default.
    The integral time is at most 4 (closed_loop_time + delay), so that loads die out quickly too.
    An `integrating` plant is gain / (s (time_constant s + 1)), whose time constant may be 0.

    Example:
        >>> simc_tuning(gain=2, time_constant=10, delay=1)
        Tuning(gain=2.5, integral_time=8.0, derivative_time=0.0, b=1.0)
    """
    lags = sorted(numbers("time_constant", time_constant, 1).tolist(), reverse=True)
    if not 1 <= len(lags) <= 2 - integrating or lags[-1] < 0 or not (integrating or lags[0]):
        raise DesignError(
            f"'time_constant' must be one positive number, or two if not integrating: not {lags}."
        )
    if (delay := float(numbers("delay", delay, 0))) < 0:
        raise DesignError(f"'delay' must not be negative, but it is {delay:g}.")
    if closed_loop_time is None and not delay:
        raise DesignError("Without a 'delay', give 'closed_loop_time': how fast the loop shall be.")
    span = delay + positive(
        "closed_loop_time", delay if closed_loop_time is None else closed_loop_time
    )
    slowest, second = (math.inf, lags[0]) if integrating else (lags[0], sum(lags[1:], 0.0))
    series_gain = (1.0 if integrating else slowest) / (_nonzero("gain", gain) * span)
    integral = min(slowest, 4 * span)
    factor = 1 + second / integral  # from the series form to the standard one
    return Tuning(series_gain * factor, integral * factor, second / factor)


def strejc_tuning(
    gain: float, time_constant: float, order: int, *, delay: float = 0.0, terms: Terms = "PID"
) -> Tuning:
    """Strejc's rule for gain / (time_constant s + 1) ** order.

    The rule takes no account of a `delay`; one that makes the loop unstable is an error.

    Example:
        >>> strejc_tuning(1, 3, order=4, terms="PI")
        Tuning(gain=0.5, integral_time=6.0, derivative_time=0.0, b=1.0)
    """
    least = chosen("terms", terms, {"P": 2, "PI": 2, "PID": 3})
    n, lag, gain = (
        positive("order", order),
        positive("time_constant", time_constant),
        _nonzero("gain", gain),
    )
    if n < least or n % 1:
        raise DesignError(f"Strejc's {terms} rule needs a whole 'order' from {least}, not {order}.")
    if terms == "P":
        tuning = Tuning(1 / (gain * (n - 1)))
    elif terms == "PI":
        tuning = Tuning((n + 2) / (4 * gain * (n - 1)), lag * (n + 2) / 3)
    else:
        c = 7 * n + 16
        tuning = Tuning(c / (16 * gain * (n - 2)), lag * c / 15, lag * (n + 1) * (n + 3) / c)
    return _stable_on(tuning, gain, [[lag, 1]] * int(n), delay) if delay else tuning


def _stable_on(tuning: Tuning, gain: float, factors: list[list[float]], delay: float) -> Tuning:
    """The tuning, if it suits gain exp(-delay s) over the product of these polynomials."""
    import control

    plant = math.prod((control.tf(1, factor) for factor in factors), start=gain)
    if not margins(tuning.transfer_function() * plant, delay=delay).stable:
        raise DesignError(
            f"The plant is outside this rule's range: with a delay of {delay:.4g} on a time "
            f"constant of {factors[0][0]:.4g}, the loop would be unstable."
        )
    return tuning


def trial_and_error(plant: Any, *, delay: float = 0.0, terms: Terms = "PID") -> Tuning:
    """The field method, done on a continuous model.

    Each term in turn is raised until the loop oscillates. Then the gain is halved, the integral
    time is tripled, and the derivative time is cut to a third.

    Example:
        >>> import control
        >>> round(trial_and_error(control.tf(1, [1, 4, 6, 4, 1])).gain, 6)
        2.0
    """
    import control

    count = chosen("terms", terms, {"P": 0, "PI": 1, "PID": 2})
    model, critical = control.tf(*polynomials_of(plant)), critical_point(plant, delay=delay)
    if delay:  # the error of this is far below the rule's, well past the critical frequency
        model = model * control.tf(*control.pade(delay, 8))
    tuning, s = Tuning(critical.gain / 2), control.tf("s")
    for term, name in [(1 / s, "integral"), (s, "derivative")][:count]:
        added = tuning.gain * term * control.feedback(model, tuning.transfer_function())
        weak = 1e-3 / abs(added(2j * math.pi / critical.period))
        strength = weak * margins(weak * added).gain
        if strength == math.inf:
            raise DesignError(
                f"No {name} action makes this loop oscillate: the rule has no result."
            )
        time = 3 / strength if name == "integral" else strength / 3
        tuning = tuning._replace(**{f"{name}_time": float(time)})
    return tuning


# Åström and Hägglund's fits a0 exp(a1 x + a2 x²), by the terms and then the peak sensitivity: for
# the gain, the integral time, the derivative time and b.
_Fits = dict[str, dict[float, tuple[tuple[float, float, float], ...]]]
_NONE = (0.0, 0.0, 0.0)
_BY_DELAY: _Fits = {
    "PI": {
        1.4: ((0.29, -2.7, 3.7), (8.9, -6.6, 3.0), _NONE, (0.81, 0.73, 1.9)),
        2.0: ((0.78, -4.1, 5.7), (8.9, -6.6, 3.0), _NONE, (0.44, 0.78, -0.45)),
    },
    "PID": {
        1.4: ((3.8, -8.4, 7.3), (5.2, -2.5, -1.4), (0.89, -0.37, -4.1), (0.4, 0.18, 2.8)),
        2.0: ((8.4, -9.6, 9.8), (3.2, -1.5, -0.93), (0.86, -1.9, -0.44), (0.22, 0.65, 0.051)),
    },
}
_TIMES_BY_LAG: _Fits = {
    "PI": dict.fromkeys((1.4, 2.0), ((0.79, -1.4, 2.4), _NONE)),
    "PID": {
        1.4: ((0.46, 2.8, -2.1), (0.077, 5.0, -4.8)),
        2.0: ((0.28, 3.8, -1.6), (0.076, 3.4, -1.1)),
    },
}
_INTEGRATING: _Fits = {
    "PI": {
        1.4: ((0.41, -0.23, 0.019), (5.7, 1.7, -0.69), _NONE, (0.33, 2.5, -1.9)),
        2.0: ((0.81, -1.1, 0.76), (3.4, 0.28, -0.089), _NONE, (0.78, -1.9, 1.2)),
    },
    "PID": {
        1.4: ((5.6, -8.8, 6.8), (1.1, 6.7, -4.4), (1.7, -6.4, 2.0), (0.12, 6.9, -6.6)),
        2.0: ((8.6, -7.1, 5.4), (1.0, 3.3, -2.3), (0.38, 0.056, -0.6), (0.56, -2.2, 1.2)),
    },
}
_BY_PERIOD: _Fits = {
    "PI": {
        1.4: ((0.053, 2.9, -2.6), (0.9, -4.4, 2.7), _NONE, (1.1, -0.0061, 1.8)),
        2.0: ((0.13, 1.9, -1.3), (0.9, -4.4, 2.7), _NONE, (0.48, 0.4, -0.17)),
    },
    "PID": {
        1.4: ((0.33, -0.31, -1.0), (0.76, -1.6, -0.36), (0.17, -0.46, -2.1), (0.58, -1.3, 3.5)),
        2.0: ((0.72, -1.6, 1.2), (0.59, -1.3, 0.38), (0.15, -1.4, 0.56), (0.25, 0.56, -0.12)),
    },
}


def _fitted(fits: _Fits, terms: str, max_sensitivity: float, x: float) -> list[float]:
    rows = chosen("max_sensitivity", max_sensitivity, chosen("terms", terms, fits))
    return [a0 * math.exp(a1 * x + a2 * x**2) for a0, a1, a2 in rows]


def astrom_hagglund(
    critical_gain: float,
    critical_period: float,
    gain: float,
    *,
    terms: Literal["PI", "PID"] = "PID",
    max_sensitivity: float = 1.4,
) -> Tuning:
    """The rule of Åström and Hägglund from a critical point and the plant's steady `gain`.

    That is infinity for an integrating plant, which has a PI rule only. `max_sensitivity` is what
    the rule aims at: 1.4 or 2. A result that would not be stable on a lag and a dead time with
    these figures is refused.

    Example:
        >>> round(astrom_hagglund(4, 6.28, gain=1).gain, 2)
        1.15
    """
    critical, period = (
        _nonzero("critical_gain", critical_gain),
        positive("critical_period", critical_period),
    )
    x = 0.0 if gain in (math.inf, -math.inf) else 1 / (_nonzero("gain", gain) * critical)
    if not 0 <= x < 1:
        raise DesignError(f"This rule needs gain * critical_gain above 1, not {1 / x:.3g}.")
    if x == 0 and terms == "PID":
        raise DesignError(
            "For an integrating plant this rule gives a PI only; astrom_hagglund_step gives a PID."
        )
    share, integral, derivative, b = _fitted(_BY_PERIOD, terms, max_sensitivity, x)
    tuning = Tuning(share * critical, integral * period, derivative * period, b)
    if x == 0:
        return tuning
    # The lag and the dead time that have this critical point.
    angle, frequency = math.acos(x), 2 * math.pi / period
    lag, delay = math.tan(angle) / frequency, (math.pi - angle) / frequency
    return _stable_on(tuning, gain, [[lag, 1]], delay)


def astrom_hagglund_step(
    gain: float,
    time_constant: float,
    delay: float,
    *,
    terms: Literal["PI", "PID"] = "PID",
    max_sensitivity: float = 1.4,
    integrating: bool = False,
    times_from: Literal["time_constant", "delay"] = "time_constant",
) -> Tuning:
    """Their rule for gain exp(-delay s) / (time_constant s + 1), times 1 / s if `integrating`.

    For a plant that does not integrate they give two fits of the times: `times_from` chooses.
    A result that would not be stable on this model is refused: a PID's, if the delay is short.

    Example:
        >>> round(astrom_hagglund_step(gain=1, time_constant=4.463, delay=1.425).gain, 2)
        2.39
    """
    by_lag = chosen("times_from", times_from, {"time_constant": True, "delay": False})
    gain, lag = _nonzero("gain", gain), float(numbers("time_constant", time_constant, 0))
    if integrating:
        delay = float(numbers("delay", delay, 0))
        if min(lag, delay) < 0 or not (total := lag + delay):
            raise DesignError("'time_constant' and 'delay' must not be negative, or both zero.")
        share, integral, derivative, b = _fitted(
            _INTEGRATING, terms, max_sensitivity, delay / total
        )
        tuning = Tuning(share / (gain * total), integral * total, derivative * total, b)
        return _stable_on(tuning, gain, [[lag, 1], [1, 0]], delay)
    lag, delay = positive("time_constant", lag), positive("delay", delay)
    x = delay / (delay + lag)
    share, *times, b = _fitted(_BY_DELAY, terms, max_sensitivity, x)
    times = _fitted(_TIMES_BY_LAG, terms, max_sensitivity, x) if by_lag else times
    unit = lag if by_lag else delay
    tuning = Tuning(share * lag / (gain * delay), times[0] * unit, times[1] * unit, b)
    return _stable_on(tuning, gain, [[lag, 1]], delay)
