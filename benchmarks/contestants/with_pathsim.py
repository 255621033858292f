"""PathSim, with the solver that is quickest for each workload."""

import numpy as np
import workloads as w
from pathsim import Connection, Simulation, blocks, events, solvers


def _runner(parts, wires, logged, t_end, solver, before=None, **options):
    scope = blocks.Scope()
    wires = [*wires, *((port, scope[n]) for n, port in enumerate(logged))]
    simulation = Simulation(
        [*parts, scope],
        [Connection(*wire) for wire in wires],
        Solver=solver,
        tolerance_lte_rel=w.RTOL,
        tolerance_lte_abs=w.ATOL,
        log=False,
        **options,
    )

    def run():
        if before:
            before()
        simulation.run(t_end, reset=True)
        times, columns = scope.read()
        return times, np.transpose(columns)

    return run


def tanks():
    integral = np.zeros(2)

    def control(t, *levels):
        error = np.subtract(w.wanted_levels(t), levels)
        pumps = np.clip(w.BIAS + w.KP * error + integral, 0, w.MOST_FLOW)
        integral[:] += w.KI * error
        return pumps

    plant = blocks.ODE(lambda x, u, t: np.array(w.level_rates(x, u)), np.array(w.START_LEVELS))
    clock, pi = blocks.Source(lambda t: t), blocks.Wrapper(control, T=1.0)
    wires = [(clock, pi[0]), (plant[0:2], pi[1:3]), (pi[0:2], plant[0:2])]
    logged = [plant[tank] for tank in range(4)]
    return _runner(
        [clock, plant, pi],
        wires,
        logged,
        w.TANKS_END,
        solvers.RKBS32,
        lambda: integral.fill(0),
        dt=1.0,
    )


def lags(count):
    parts, wires = [blocks.Constant(1.0)], []
    for time in w.lag_times(count):
        error, rate, lag = blocks.Adder("+-"), blocks.Amplifier(1 / time), blocks.Integrator(0.0)
        wires += [(parts[-1], error[0]), (lag, error[1]), (error, rate), (rate, lag)]
        parts += [error, rate, lag]
    return _runner(parts, wires, parts[-1:], w.LAGS_END, solvers.RKCK54)


def oscillator():
    position, speed = blocks.Integrator(2.0), blocks.Integrator(0.0)
    acceleration = blocks.Function(w.oscillator_acceleration)
    wires = [(speed, position, acceleration[1]), (position, acceleration[0]), (acceleration, speed)]
    return _runner(
        [position, speed, acceleration], wires, [position, speed], w.OSCILLATOR_END, solvers.GEAR52A
    )


def ball():
    gravity, speed, height = (
        blocks.Constant(-w.GRAVITY),
        blocks.Integrator(0.0),
        blocks.Integrator(w.DROP),
    )
    impact = events.ZeroCrossingDown(
        func_evt=lambda t: height.outputs[0],
        func_act=lambda t: speed.engine.set(-w.RESTITUTION * speed.engine.get()),
        tolerance=w.ATOL,  # its default, whatever the solver's tolerance, is 1e-4
    )
    wires = [(gravity, speed), (speed, height)]
    return _runner(
        [gravity, speed, height],
        wires,
        [height, speed],
        w.BALL_END,
        solvers.RKBS32,
        events=[impact],
    )
