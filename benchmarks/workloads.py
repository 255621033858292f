"""The workloads that every contestant runs. This module needs NumPy alone.

A contestant has a function for each workload that it can do. That builds the model and returns
a function, which runs it and returns the logged times and a row of values for each.
"""

import math

import numpy as np

RTOL, ATOL = 1e-6, 1e-9

DESCRIPTIONS = {
    "W1": "four tanks under two clipped PI controllers sampled at 1 s, to t = 10,000",
    "W2": "a unit step into 100 lags, each a sum, a gain and an integrator, to t = 200",
    "W2k": "the same with 1,000 lags, or 3,000 blocks",
    "W3": "the Van der Pol oscillator with mu = 1000, to t = 3000",
    "W4": "a ball that bounces 121 times, to t = 200",
    "heat": "a rod of 2,000 cells that cools from a hot middle, to t = 0.1",
    "buck": "a buck converter whose leaky diode blocks in each of 200 cycles, to t = 0.002",
    "cylinder": "a hydraulic cylinder that runs into its end stop and rests there, to t = 0.6",
}

TANKS_END, START_LEVELS = 10_000.0, (30.0, 30.0, 5.0, 5.0)
OUTLET, AREA, SPLIT, GRAVITY_CM = 1.2272, 380.1327, (0.65, 0.55), 981.0
BIAS, KP, KI, MOST_FLOW = 300.0, 10.0, 0.05, 600.0
LAGS_END = 200.0
OSCILLATOR_END, MU = 3000.0, 1000.0
BALL_END, DROP, GRAVITY, RESTITUTION = 200.0, 10.0, 9.81, 0.99
ROD_END, CELLS = 0.1, 2000
CYCLES, PERIOD, ON_TIME = 200, 1e-5, 3e-6
SUPPLY, INDUCTANCE, CAPACITANCE, LOAD, LEAK = 12.0, 20e-6, 47e-6, 50.0, 1e6
CYLINDER_END, CYLINDER_START, STROKE, PRESSURE = 0.6, (0.05, 0.0, 1e7, 1e7), 0.2, 2e7


def level_rates(levels, pumps, sqrt=math.sqrt):
    out = [OUTLET * sqrt(2 * GRAVITY_CM * levels[tank]) for tank in range(4)]
    first, second = SPLIT[0] * pumps[0], SPLIT[1] * pumps[1]
    into = [first + out[2], second + out[3], pumps[1] - second, pumps[0] - first]
    return [(inflow - outflow) / AREA for inflow, outflow in zip(into, out, strict=True)]


def wanted_levels(t, sin=math.sin):
    return [35 + 5 * sin(2 * math.pi * t / 1000), 30.0]


def lag_times(count):
    return 0.5 + np.arange(count) / 100


def oscillator_acceleration(position, speed):
    return MU * (1 - position * position) * speed - position


def rod_start():
    return 1.0 * (np.abs(np.arange(1, CELLS + 1) / (CELLS + 1) - 0.5) < 0.25)


def rod_rates(heat):
    ends = np.zeros(1)
    return (CELLS + 1) ** 2 * np.diff(np.concatenate([ends, heat, ends]), 2)


def buck_rates(is_on, voltage, current):
    node = SUPPLY if is_on else 0.0 if current > 0 else -LEAK * current
    return (current - voltage / LOAD) / CAPACITANCE, (node - voltage) / INDUCTANCE


def orifice(drop):
    return 1e-7 * math.sqrt(drop) if drop > 0 else -1e-7 * math.sqrt(-drop)


def cylinder_rates(place, speed, head, rod):
    stop = 1e8 * (place - STROKE) + 1e5 * speed if place > STROKE else 0.0
    return (
        speed,
        (1e-3 * (head - rod) - 500 * speed - stop) / 20,
        1.4e9 / (5e-5 + 1e-3 * place) * (orifice(PRESSURE - head) - 1e-3 * speed),
        1.4e9 / (5e-5 + 1e-3 * (STROKE - place)) * (1e-3 * speed - orifice(rod)),
    )
