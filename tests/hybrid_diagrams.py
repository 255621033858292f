"""Builds the Holdloop diagram of a description, in the description's units."""

import math
import types

import numpy as np

import holdloop as hl
from holdloop import blocks


class Tank(hl.Block):
    initial: float
    outlet: float

    inputs = ("inflow",)

    def initial_state(self):
        return [self.initial]

    def derivative(self, t, x, inflow):
        return inflow - self.outlet * np.sqrt(np.maximum(x, 0.0))


class MassOnStop(hl.Block):
    """Bounces off its floor, and rests on it after an impact below the `slowest` speed."""

    position: float
    speed: float
    floor: float
    restitution: float
    slowest: float

    inputs = ("acceleration",)

    def initial_state(self):
        return [self.position, self.speed]

    def output(self, t, x, acceleration):
        return x[0]

    def derivative(self, t, x, acceleration):
        rests = x[0] <= self.floor and x[1] <= 0 and acceleration[0] < 0
        return [x[1], 0.0 if rests else acceleration[0]]

    def guard(self, t, x, acceleration):
        return x[0] - self.floor

    def reset(self, t, x, acceleration):
        return [self.floor, -self.restitution * x[1] if -x[1] > self.slowest else 0.0]


class Builder:
    """Has a method for each kind of node, which gives its block and the sources of that.

    Each gets the node's values `p`, the unit of its output, and its inputs.
    """

    def __init__(self, description):
        self.diagram = hl.Diagram()
        self.units, self.second = description.units, description.time_unit
        for node in description.nodes:
            self.name, self.extras = node.name, 0
            values, unit = types.SimpleNamespace(**node.values), self.units[node.name]
            self.diagram.add(node.name, *getattr(self, node.kind)(values, unit, *node.inputs))

    def extra(self, block, *sources):
        self.extras += 1
        self.diagram.add(name := f"{self.name}_{self.extras}", block, *sources)
        return name

    def converted(self, source, unit):
        gain = unit / self.units[source]
        return source if gain == 1 else self.extra(blocks.Gain(gain), source)

    def constant(self, p, unit):
        return (blocks.Constant(p.value * unit),)

    def step(self, p, unit):
        return (blocks.Step(p.time * self.second, p.before * unit, p.after * unit),)

    def ramp(self, p, unit):
        return (blocks.Ramp(p.slope * unit / self.second, p.start * self.second, p.initial * unit),)

    def sine(self, p, unit):
        return (blocks.Sine(p.amplitude * unit, p.period * self.second, p.phase, p.bias * unit),)

    def pulse(self, p, unit):
        start, width, period = (time * self.second for time in (p.start, p.width, p.period))
        return (blocks.Pulse(start, width, p.amplitude * unit, period),)

    def sum(self, p, unit, *sources):
        signs = "".join("+" if weight > 0 else "-" for weight in p.weights)
        terms = zip(sources, p.weights, strict=True)
        return blocks.Sum(signs), *(self.converted(u, abs(weight) * unit) for u, weight in terms)

    def saturation(self, p, unit, u):
        return blocks.Saturation((p.lower * unit, p.upper * unit)), u

    def dead_zone(self, p, unit, u):
        return blocks.DeadZone((p.lower * unit, p.upper * unit)), u

    def loop(self, p, unit, u):
        inner = self.units[u]
        error = self.extra(blocks.Sum("+-"), u, self.converted(self.name, p.gain * inner))
        if math.isfinite(p.upper):
            error = self.extra(*self.saturation(p, inner, error))
        return blocks.Gain(unit / inner), error

    def sign(self, p, unit, u):
        return blocks.Sign(), u

    def compare(self, p, unit, u):
        return blocks.Compare(p.relation), u, self.extra(blocks.Constant(p.level * self.units[u]))

    def switch(self, p, unit, above, below, control):
        block = blocks.Switch(p.level * self.units[control])
        return block, above, control, self.converted(below, unit)

    def quantizer(self, p, unit, u):
        return blocks.Quantizer(p.step * unit), u

    def relay(self, p, unit, u):
        thresholds = (p.lower * self.units[u], p.upper * self.units[u])
        return blocks.Relay(thresholds, p.off * unit, p.on * unit, p.starts_on), u

    def backlash(self, p, unit, u):
        return blocks.Backlash(p.width * unit, p.initial * unit), u

    def hold(self, p, unit, u):
        return blocks.ZeroOrderHold(p.period * self.second), u

    def delay(self, p, unit, u):
        return blocks.Delay(p.time * self.second, p.initial * unit), u

    def variable_delay(self, p, unit, u, time):
        block = blocks.VariableDelay(longest=self.second, initial=p.initial * unit)
        return block, u, self.converted(time, self.second)

    def integrator(self, p, unit, u, **options):
        return blocks.Integrator(p.initial * unit, **options), self.converted(u, unit / self.second)

    def limited_integrator(self, p, unit, u):
        return self.integrator(p, unit, u, limits=(p.lower * unit, p.upper * unit))

    def reset_integrator(self, p, unit, u, trigger):
        value = self.extra(blocks.Constant(p.to * unit))
        return *self.integrator(p, unit, u, reset_on=p.edge), trigger, value

    def lag(self, p, unit, u):
        rate = 1 / (p.time * self.second)
        block = blocks.StateSpace([[-rate]], [[rate]], [[1]], initial=p.initial * unit)
        return block, self.converted(u, unit)

    def oscillator(self, p, unit, u):
        stiffness, damping = p.stiffness / self.second**2, p.damping / self.second
        A, B = [[0, 1], [-stiffness, -damping]], [[0], [stiffness]]
        block = blocks.StateSpace(A, B, [[1, 0]], initial=[p.initial * unit, 0])
        return block, self.converted(u, unit)

    def rate_limiter(self, p, unit, u):
        rate = unit / self.second
        return blocks.RateLimiter((p.fall * rate, p.rise * rate), p.initial * unit), u

    def tank(self, p, unit, u):
        block = Tank(p.initial * unit, p.outlet * math.sqrt(unit) / self.second)
        return block, self.converted(u, unit / self.second)

    def stop(self, p, unit, u):
        rate = unit / self.second
        start = (p.initial * unit, p.speed * rate)
        block = MassOnStop(*start, p.floor * unit, p.restitution, p.slowest * rate)
        return block, self.converted(u, rate / self.second)


def diagram_of(description):
    return Builder(description).diagram
