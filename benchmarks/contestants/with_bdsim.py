"""bdsim, with the solver that is quickest for each workload."""

import bdsim
import numpy as np
import workloads as w


class Sheet:
    def __init__(self):
        silent = dict.fromkeys(
            ("banner", "graphics", "animation", "progress", "sysargs", "toolboxes"), False
        )
        self.simulator = bdsim.BDSim(quiet=True, **silent)
        self.diagram = self.simulator.blockdiagram()

    def feed(self, block, *sources):
        for port, source in enumerate(sources):
            self.diagram.connect(source, block[port])
        return block

    def runner(self, logged, t_end, solver, **options):
        self.diagram.compile(verbose=False)
        options |= {"rtol": w.RTOL, "atol": w.ATOL}

        def run():
            log = self.simulator.run(
                self.diagram,
                T=t_end,
                solver=solver,
                solver_args=dict(options),
                watch=logged,
                check=False,
            )
            return log.t, log.y

        return run


def load():
    Sheet()


def tanks():
    sheet = Sheet()
    new, clock = sheet.diagram, sheet.diagram.clock(1.0, "s")

    def difference(t, levels):
        return w.wanted_levels(t) - np.asarray(levels[:2])

    def flow(error, integral):
        return np.clip(w.BIAS + w.KP * error + integral, 0, w.MOST_FLOW)

    # Its clocks first tick after one period, so the sample at t = 0 goes into the initial states.
    first = difference(0, w.START_LEVELS)
    levels = new.INTEGRATOR(x0=list(w.START_LEVELS))
    error = sheet.feed(new.FUNCTION(difference, nin=2), new.TIME(), levels)
    integral = sheet.feed(new.INTEGRATOR_S(clock, x0=w.KI * first, gain=w.KI), error)
    pumps = sheet.feed(
        new.ZOH(clock, x0=flow(first, 0)), sheet.feed(new.FUNCTION(flow, nin=2), error, integral)
    )
    rates = new.FUNCTION(lambda x, u: np.array(w.level_rates(x, u)), nin=2)
    sheet.feed(levels, sheet.feed(rates, levels, pumps))
    return sheet.runner([levels], w.TANKS_END, "RK23", first_step=1.0)


def lags(count):
    sheet = Sheet()
    new = sheet.diagram
    last = new.CONSTANT(1.0)
    for time in w.lag_times(count):
        lag = new.INTEGRATOR(x0=0.0)
        error = sheet.feed(new.SUM("+-"), last, lag)
        last = sheet.feed(lag, sheet.feed(new.GAIN(1 / time), error))
    return sheet.runner([last], w.LAGS_END, "RK45")


def oscillator():
    sheet = Sheet()
    new = sheet.diagram
    speed = new.INTEGRATOR(x0=0.0)
    position = sheet.feed(new.INTEGRATOR(x0=2.0), speed)
    sheet.feed(speed, sheet.feed(new.FUNCTION(w.oscillator_acceleration, nin=2), position, speed))
    return sheet.runner([position, speed], w.OSCILLATOR_END, "LSODA")


def ball():
    sheet = Sheet()
    new = sheet.diagram
    speed = sheet.feed(new.INTEGRATOR(x0=0.0), new.CONSTANT(-w.GRAVITY))
    height = sheet.feed(new.INTEGRATOR(x0=w.DROP), speed)

    def rebound(block, states):
        states[speed][:] *= -w.RESTITUTION

    sheet.feed(new.EVENT("v", rebound), height)
    return sheet.runner([height, speed], w.BALL_END, "RK45")
