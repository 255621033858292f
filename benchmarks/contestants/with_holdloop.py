"""Holdloop with its default settings. The plants and the controller are users' blocks."""

import numpy as np
import workloads as w

import holdloop as hl
from holdloop.blocks import Function, Gain, Integrator, Pulse, StateSpace, Step, Sum

# Loaded before the clock starts, and only for the workload that needs them.
IMPORTS = {"rod": ["scipy.sparse.linalg"]}


class Tanks(hl.Block):
    inputs = ("pumps",)

    def initial_state(self):
        return w.START_LEVELS

    def derivative(self, t, x, pumps):
        return w.level_rates(x, pumps)


class Controller(hl.Block):
    kp: float = w.KP

    inputs = ("levels",)
    sample_time = 1.0

    def initial_state(self):
        return [0.0, 0.0]

    def output(self, t, x, levels):
        return np.clip(w.BIAS + self.kp * (w.wanted_levels(t) - levels) + x, 0, w.MOST_FLOW)

    def update(self, t, x, levels):
        return x + w.KI * (w.wanted_levels(t) - levels)


class Ball(hl.Block):
    def initial_state(self):
        return [w.DROP, 0.0]

    def derivative(self, t, x):
        return [x[1], -w.GRAVITY]

    def guard(self, t, x):
        return x[0]

    def reset(self, t, x):
        return [x[0], -w.RESTITUTION * x[1]]


class Rod(hl.Block):
    def initial_state(self):
        return w.rod_start()

    def derivative(self, t, x):
        return w.rod_rates(x)


class Buck(hl.Block):
    inputs = ("gate",)

    def initial_state(self):
        return [0.0, 0.0]

    def derivative(self, t, x, gate):
        return w.buck_rates(gate[0] > 0.5, *x)


class Cylinder(hl.Block):
    def initial_state(self):
        return w.CYLINDER_START

    def derivative(self, t, x):
        return w.cylinder_rates(*x)


def load():
    """What is loaded once in a process: the compiled solvers, and LLVM."""
    hl.simulate(StateSpace(-np.eye(2), np.ones(2), np.ones(2)), 1, solver="stiff")


def _runner(diagram, t_end, *signals):
    simulator = hl.Simulator(diagram, t_end=t_end, record=signals)

    def run():
        result = simulator.run()
        assert not result.stats["python_blocks"]
        values = [result[signal] for signal in signals]
        return result.t, values[0] if len(values) == 1 else np.column_stack(values)

    return run


def tank_loop():
    d = hl.Diagram()
    d.add("tanks", Tanks(), "pi")
    d.add("pi", Controller(), "tanks[0:2]")
    return d


def tanks():
    return _runner(tank_loop(), w.TANKS_END, "tanks")


def lags(count):
    d = hl.Diagram()
    last = d.add("step", Step(time=0))
    for n, time in enumerate(w.lag_times(count)):
        d.add(f"error {n}", Sum("+-"), last, f"lag {n}")
        d.add(f"rate {n}", Gain(1 / time), f"error {n}")
        last = d.add(f"lag {n}", Integrator(), f"rate {n}")
    return _runner(d, w.LAGS_END, last)


def oscillator():
    d = hl.Diagram()
    d.add("position", Integrator(2), "speed")
    d.add("speed", Integrator(), "acceleration")
    d.add("acceleration", Function(w.oscillator_acceleration), "position", "speed")
    return _runner(d, w.OSCILLATOR_END, "position", "speed")


def ball():
    return _runner(Ball(), w.BALL_END, "y")


def rod():
    return _runner(Rod(), w.ROD_END, "y")


def buck():
    d = hl.Diagram()
    d.add("gate", Pulse(0, w.ON_TIME, period=w.PERIOD))
    d.add("buck", Buck(), "gate")
    return _runner(d, w.CYCLES * w.PERIOD, "buck")


def cylinder():
    return _runner(Cylinder(), w.CYLINDER_END, "y")
