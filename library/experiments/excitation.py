"""Step, PRBS and sine tests, on one input at a time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from holdloop import blocks
from holdloop.blocks.block import Block
from holdloop.blocks.parameters import Array
from holdloop.design.arguments import numbers, positive
from holdloop.design.identification.data import PlantData
from holdloop.diagrams.diagram import Diagram
from holdloop.errors import DesignError
from holdloop.library.experiments.bench import At, Bench, Names

_SAMPLES = 1000  # in a test, by default
_SAMPLES_A_PERIOD = 64


def step_test(
    system: Diagram | Block,
    u: Names,
    measurement: Names,
    t_end: float,
    *,
    amplitude: ArrayLike = 1.0,
    start: float | None = None,
    sample_time: float | None = None,
    at: At = None,
    noise_variance: ArrayLike | None = None,
    **options: Any,
) -> PlantData:
    """Step each element of `u` in turn, in a run of its own that starts at the steady state.

    The test takes the place of `u`, so a controller that gave it is out of the loop. Other loops
    stay closed, and the diagram's noise goes on. `design.fit_process` takes what this returns.

    Args:
        u: Top-level signals or elements of them, or a lone block's inputs.
        amplitude: One number, or one for each input. Further rows repeat the tests.
        start: The time of the step, taken at the next sample; a tenth of `t_end` by default.
        sample_time: Between the recorded rows; a thousandth of `t_end` by default.
        at: The point from `hl.steady_state` to start at, or the `inputs` to find it for.
        noise_variance: Of white noise to add to the measurement.
        options: For `hl.simulate`. Each run has other noise.

    Example:
        >>> from holdloop import design
        >>> data = step_test(blocks.TransferFunction([2], [5, 1], delay=1.5), "u", "y", 50)
        >>> fit = design.fit_process(data)
        >>> round(fit.gain, 4), round(fit.time_constant, 4), round(fit.delay, 4)
        (2.0, 5.0, 1.5)
    """
    times, start = _times(t_end, sample_time, start)
    bench = Bench(system, u, measurement, at, noise_variance, options)
    return bench.run([(blocks.Constant(move), times, start) for move in bench.moves(amplitude)])


def prbs_test(
    system: Diagram | Block,
    u: Names,
    measurement: Names,
    t_end: float,
    *,
    sample_time: float,
    hold: float | None = None,
    amplitude: ArrayLike = 1.0,
    start: float | None = None,
    at: At = None,
    noise_variance: ArrayLike | None = None,
    **options: Any,
) -> PlantData:
    """As `step_test`, with each input at ± `amplitude` in a pseudo-random binary sequence.

    `hold` is the shortest time between switches, a whole number of samples; one by default. About
    a third of the slowest time constant excites a plant well.

    Example:
        >>> from holdloop import design
        >>> plant = blocks.TransferFunction([0.4], [1, -0.6], sample_time=1)
        >>> design.fit_arx(prbs_test(plant, "u", "y", 100, sample_time=1), order=(1, 1)).a.round(6)
        array([ 1. , -0.6])
    """
    times, start = _times(t_end, positive("sample_time", sample_time), start)
    hold = sample_time if hold is None else positive("hold", hold)
    if not math.isclose(hold, round(hold / sample_time) * sample_time, rel_tol=1e-9):
        raise DesignError(
            f"'hold' must be a whole number of samples of {sample_time:g}, but it is {hold:g}."
        )
    if (count := (times[-1] - start) / hold) < 7:
        raise DesignError("'hold' must fit seven times or more between 'start' and 't_end'.")
    # The longest sequence that fits whole, since a part of one has no even spectrum.
    order = min(int(math.log2(count + 1)), 16)
    bench = Bench(system, u, measurement, at, noise_variance, options)
    signals = [
        blocks.PRBS(move, sample_time=hold, offset=start, order=order)
        for move in bench.moves(amplitude)
    ]
    return bench.run([(signal, times, start) for signal in signals])


def sine_test(
    system: Diagram | Block,
    u: Names,
    measurement: Names,
    periods: ArrayLike,
    *,
    settling_time: float,
    cycles: int = 4,
    amplitude: ArrayLike = 1.0,
    at: At = None,
    noise_variance: ArrayLike | None = None,
    **options: Any,
) -> PlantData:
    """As `step_test`, with a run for each input and each of the `periods` of a sine.

    A run rests for one period. The sine then lasts for twice `cycles` periods, or twice the
    plant's `settling_time` if that is longer: `design.fit_sines` reads the second half.

    Example:
        >>> from holdloop import design
        >>> lag = blocks.TransferFunction([1], [1, 1])
        >>> data = sine_test(lag, "u", "y", [2 * np.pi], settling_time=20)
        >>> design.fit_sines(data).response.round(4)
        array([0.5-0.5j])
    """
    listed = [positive("periods", period) for period in numbers("periods", periods, 1)]
    if not listed:
        raise DesignError("'periods' must not be empty.")
    settling_time, least = positive("settling_time", settling_time), positive("cycles", cycles)
    bench, tests = Bench(system, u, measurement, at, noise_variance, options), []
    for move in bench.moves(amplitude):
        for period in listed:
            count = 2 * math.ceil(max(least, settling_time / period)) + 1
            times = np.linspace(0, count * period, count * _SAMPLES_A_PERIOD + 1)
            tests.append((blocks.Sine(move, period), times, period))
    return bench.run(tests, "linear")


def _times(t_end: float, sample_time: float | None, start: float | None) -> tuple[Array, float]:
    """The times to record, and the one of them at which the test starts."""
    t_end = positive("t_end", t_end)
    period = t_end / _SAMPLES if sample_time is None else positive("sample_time", sample_time)
    count = math.floor(t_end / period * (1 + 1e-12))
    start = t_end / 10 if start is None else positive("start", start)
    first = math.ceil(start / period * (1 - 1e-12))
    if first >= count:
        raise DesignError(
            f"'start' must be at least one 'sample_time' before 't_end', but they are {start:g}, "
            f"{period:g} and {t_end:g}."
        )
    return np.arange(count + 1, dtype=np.float64) * period, first * period
