"""Draws the description of a hybrid diagram from a seed: its nodes, their units, and its run."""

import dataclasses
import math
import random

from fine_steps import MEMORYLESS, Node

END = 4
#: Round, so that signals start on thresholds and events coincide; and exact in binary.
LEVELS = [-1.0, -0.5, 0.0, 0.0, 0.25, 0.5, 1.0]
WEIGHTS = [-2.0, -1.0, -1.0, -0.5, 0.5, 1.0, 1.0, 2.0]
TIMES = [0.0, 0.3, 0.5, 0.7, 1.0, 1.0, 1.5, 2.0, 2.4]

STATES = {"integrator", "limited_integrator", "reset_integrator", "lag", "oscillator"}
STATES |= {"rate_limiter", "tank", "stop"}
JUMPING = MEMORYLESS | {"step", "pulse", "relay", "hold", "delay", "variable_delay"}
JUMPING |= {"reset_integrator"}
IN_THE_UNIT_OF_THE_INPUT = {"saturation", "dead_zone", "quantizer", "backlash", "rate_limiter"}
IN_THE_UNIT_OF_THE_INPUT |= {"hold", "delay", "variable_delay", "switch"}


@dataclasses.dataclass
class Description:
    """Nodes in unit scale. Holdloop's signals are `units` times theirs, and so is its time."""

    nodes: list
    units: dict
    time_unit: float
    compared: list
    options: dict

    @property
    def is_scaled(self):
        return {self.time_unit, *self.units.values()} != {1.0}

    def __str__(self):
        lines = [f"{node}  [{self.units[node.name]:g}]" for node in self.nodes]
        return "\n".join([*lines, f"unit of time {self.time_unit:g}, options {self.options}"])


class Designer:
    """Adds parts that read earlier signals. Plants get their inputs last, which closes loops."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.nodes, self.offered, self.undriven = {}, [], []
        self.shares_unit_with = {}

    def chance(self, probability):
        return self.random.random() < probability

    def add(self, kind, *inputs, offer=True, **values):
        name = f"{kind}{len(self.nodes)}"
        self.nodes[name] = Node(name, kind, inputs, values)
        if kind in IN_THE_UNIT_OF_THE_INPUT:
            self.shares_unit_with[name] = inputs[0]
        if offer:
            self.offered.append(name)
        return name

    def passes_on(self, name, kinds):
        """Whether the signal comes from one of these kinds, with no state between."""
        node = self.nodes[name]
        if node.kind in kinds or node.kind in STATES:
            return node.kind in kinds
        return any(self.passes_on(source, kinds) for source in node.inputs)

    def signal(self, avoiding=MEMORYLESS):
        """A memoryless switch may chatter, and then has only a mean, which only plants can use."""
        fit = [name for name in self.offered if not self.passes_on(name, avoiding)]
        return self.pick(fit + fit[-2:])

    def sum(self, *terms):
        weights, sources = zip(*terms, strict=True)
        return self.add("sum", *sources, weights=weights, offer=False)

    def terms(self, avoiding=MEMORYLESS):
        sources = dict.fromkeys(self.signal(avoiding) for _ in range(self.pick([1, 2])))
        return [(self.pick(WEIGHTS), source) for source in sources]

    def input(self, avoiding=MEMORYLESS):
        return self.signal(avoiding) if self.chance(0.6) else self.sum(*self.terms(avoiding))

    def constant(self, value):
        return self.add("constant", value=value, offer=False)

    def excess(self, source, level, sign=1.0):
        """sign * (source - level), all in one unit, so that it is exactly 0 on the level."""
        constant = self.constant(level)
        name = self.add("sum", source, constant, weights=(sign, -sign), exact=True, offer=False)
        self.shares_unit_with |= {constant: source, name: source}
        return name

    def threshold(self, source):
        """Often the very value at which the source starts."""
        start = self.nodes[source].values.get("initial")
        return start if start is not None and self.chance(0.4) else self.pick(LEVELS)

    def band(self, edge):
        width = self.pick([0.5, 1.0])
        lower = edge - self.pick([0, 0.5, 1]) * width
        return {"lower": lower, "upper": lower + width}

    def plant(self, kind, *more_inputs, avoiding=(), **values):
        """Also returns the terms of its input, to which `drive` adds random ones."""
        values.setdefault("initial", self.pick(LEVELS))
        name, terms = self.add(kind, *more_inputs, **values), []
        self.undriven.append((name, terms, avoiding))
        return name, terms

    def drive(self):
        for name, terms, avoiding in self.undriven:
            # Weak beside a loop of its own, and never so as to feed itself up.
            share = 0.5 if terms else 1.0
            for weight, source in self.terms(avoiding):
                terms.append((share * (-abs(weight) if source == name else weight), source))
            self.nodes[name].inputs = (self.sum(*terms), *self.nodes[name].inputs)

    def source(self):
        pick = self.pick
        match pick(["step", "step", "ramp", "sine", "sine", "pulse", "constant"]):
            case "step":
                before, after = self.random.sample(sorted(set(LEVELS)), 2)
                return self.add("step", time=pick(TIMES), before=before, after=after)
            case "ramp":
                slope = pick(WEIGHTS) / 2
                return self.add("ramp", slope=slope, start=pick(TIMES), initial=pick(LEVELS))
            case "sine":
                shape = {"period": pick([1.0, 2.0, 3.0, 5.0]), "phase": pick([0.0, 0.0, 1.0])}
                return self.add("sine", amplitude=pick([0.625, 1.375]), bias=pick(LEVELS), **shape)
            case "pulse":
                shape = {"width": pick([0.1, 0.5, 0.75]), "period": pick([1.0, 1.5, 10.0])}
                return self.add("pulse", start=pick(TIMES), amplitude=pick(WEIGHTS), **shape)
        return self.add("constant", value=pick(WEIGHTS))

    def linear_plant(self):
        match self.pick(["lag", "integrator", "oscillator"]):
            case "lag":
                return self.plant("lag", time=self.pick([0.125, 0.5, 1.0, 2.0]))
            case "integrator":
                return self.plant("integrator")
        stiffness, damping = self.pick([1.0, 4.0, 9.0]), self.pick([0.5, 2.0, 4.0])
        return self.plant("oscillator", stiffness=stiffness, damping=damping)

    def limited_integrator(self):
        initial = self.pick(LEVELS)
        self.plant("limited_integrator", initial=initial, **self.band(initial))

    def reset_integrator(self):
        # A reset that reads a held signal has another place in its instant.
        trigger = self.input(avoiding=MEMORYLESS | {"hold"})
        edge = self.pick(["rising", "falling", "either"])
        self.plant("reset_integrator", trigger, edge=edge, to=self.pick(LEVELS))

    def sawtooth(self):
        top = self.pick([0.5, 1.0])
        start = self.pick([0.0, 0.25, top])
        name, terms = self.plant("reset_integrator", initial=start, edge="rising", to=top - 1)
        self.nodes[name].inputs = (self.excess(name, top),)
        terms.append((1.0, self.constant(1.0)))

    def relay(self):
        source = self.input()
        band, off = self.band(self.threshold(source)), self.pick([-1.0, 0.0])
        self.add("relay", source, **band, off=off, on=1.0, starts_on=self.chance(0.3))

    def thermostat(self):
        room, terms = self.linear_plant()
        start, starts_on = self.nodes[room].values["initial"], self.chance(0.4)
        if self.chance(0.7):
            measured, band, off, on = room, self.band(start), 2.0, -2.0
        else:
            measured, band, off, on = self.excess(room, start, -1.0), self.band(0.0), -2.0, 2.0
        heater = self.add("relay", measured, **band, off=off, on=on, starts_on=starts_on)
        terms.append((1.0, self.delay(heater) if self.chance(0.2) else heater))

    def opposing(self, source):
        """The sign of a signal, to be fed back against it and used for nothing else."""
        return self.add("sign", source, opposes=True, offer=False)

    def sliding(self):
        target = self.signal()
        name, terms = self.plant("lag", time=1.0) if self.chance(0.5) else self.plant("integrator")
        error = self.sum((1.0, name), (-1.0, target))
        if self.chance(0.7):
            switch = self.opposing(error)
        else:
            ideal = {"lower": 0.0, "upper": 0.0, "off": -1.0, "on": 1.0, "starts_on": False}
            switch = self.add("relay", error, **ideal, opposes=True, offer=False)
        terms.append((-self.pick([1.0, 2.0]), switch))

    def friction(self):
        """A stack of masses. If the top one also rubs on the frame, a contact is redundant."""
        count = self.pick([1, 1, 2, 2, 3])
        starts = [self.pick([0.0, 0.0, 0.5, -1.0]) for _ in range(count)]
        speeds, forces = zip(*(self.plant("integrator", initial=v) for v in starts), strict=True)
        on_frame = {0, count - 1} if self.chance(0.25) else {0}
        for i, speed in enumerate(speeds):
            if i in on_frame:
                forces[i].append((-self.pick([0.25, 0.5, 1.0]), self.opposing(speed)))
            if i:
                slip = self.opposing(self.sum((1.0, speed), (-1.0, speeds[i - 1])))
                grip = self.pick([0.25, 0.5, 1.0])
                forces[i].append((-grip, slip))
                forces[i - 1].append((grip, slip))
        if self.chance(0.5):
            position = self.add("integrator", speeds[-1], initial=self.pick(LEVELS))
            forces[-1].append((-self.pick([1.0, 4.0]), position))

    def stop(self):
        floor, height = self.pick(LEVELS), self.pick([0.0, 0.25, 0.5])
        start = {"initial": floor + height, "speed": self.pick([0.0, 0.0, -1.0 if height else 0.5])}
        bounce = {"restitution": self.pick([0.0, 0.0, 0.25, 0.5]), "slowest": 0.11}
        _, terms = self.plant("stop", avoiding=MEMORYLESS, floor=floor, **start, **bounce)
        shape = {"period": self.pick([2.0, 3.0]), "phase": self.pick([0.0, 3.0])}
        terms.append((1.0, self.add("sine", amplitude=2.0, bias=-1.0, **shape, offer=False)))

    def tank(self):
        inflow = self.add("saturation", self.input(), lower=0.0, upper=1.0, offer=False)
        self.add("tank", inflow, initial=self.pick([0.0, 0.25, 1.0]), outlet=self.pick([1.0, 2.0]))

    def limiter(self):
        source = self.input()
        self.add(self.pick(["saturation", "dead_zone"]), source, **self.band(self.pick(LEVELS)))

    def rate_limiter(self, source=None):
        rates = {"fall": -self.pick([0.5, 1.0, 4.0]), "rise": self.pick([0.5, 1.0, 4.0])}
        self.add("rate_limiter", source or self.input(), **rates, initial=self.pick(LEVELS))

    def backlash(self):
        self.add("backlash", self.input(), width=self.pick([0.5, 1.0]), initial=self.pick(LEVELS))

    def switch(self):
        source = self.input()
        level = self.threshold(source)
        match self.pick(["sign", "compare", "switch", "quantizer"]):
            case "sign":
                self.add("sign", source)
            case "compare":
                self.add("compare", source, relation=self.pick(["<", "<=", ">", ">="]), level=level)
            case "switch":
                self.add("switch", self.signal(), self.signal(), source, level=level)
            case "quantizer":
                self.add("quantizer", source, step=self.pick([0.25, 0.5, 1.0]))

    def hold(self):
        self.add("hold", self.input(), period=self.pick([0.1, 0.25, 0.5]))

    def delay(self, source=None):
        time, initial = self.pick([0.0, 0.05, 0.3, 0.5, 1.0]), self.pick(LEVELS)
        return self.add("delay", source or self.input(), time=time, initial=initial)

    def variable_delay(self):
        match self.pick(["zero", "step", "ramp", "sine"]):
            case "zero":
                time = self.constant(0.0)
            case "step":
                before, after = self.random.sample([0.0, 0.25, 0.5], 2)
                when = self.pick(TIMES)
                time = self.add("step", time=when, before=before, after=after, offer=False)
            case "ramp":
                ramp = self.add("ramp", slope=-0.25, start=0.5, initial=0.5, offer=False)
                time = self.add("saturation", ramp, lower=0.0, upper=1.0, offer=False)
            case "sine":
                shape = {"bias": self.pick([0.25, 0.5]), "period": 3.0, "phase": 0.0}
                time = self.add("sine", amplitude=0.25, **shape, offer=False)
        self.add("variable_delay", self.input(), time, initial=self.pick(LEVELS))

    def loop(self):
        limit, gain = self.pick([math.inf, 0.5, 1.0]), self.pick([-0.5, 0.5, 1.0, 3.0])
        name = self.add("loop", self.input(), gain=gain, lower=-limit, upper=limit)
        if self.chance(0.3):
            self.rate_limiter(name)

    def design(self):
        parts = [self.linear_plant, self.limited_integrator, self.reset_integrator, self.sawtooth]
        parts += [self.relay, self.thermostat, self.thermostat, self.sliding, self.friction]
        parts += [self.friction, self.stop, self.tank, self.limiter, self.rate_limiter]
        parts += [self.backlash, self.switch, self.switch, self.hold, self.delay, self.loop]
        parts += [self.variable_delay]
        self.source()
        if self.chance(0.4):
            self.source()
        if self.chance(0.5):
            self.linear_plant()
        for _ in range(self.random.randint(1, 4)):
            self.pick(parts)()
        self.drive()

    def compared(self):
        """The signals that never jump, after adding an integral of each other one."""
        for name in list(self.offered):
            if self.passes_on(name, JUMPING) and self.nodes[name].kind not in ("step", "pulse"):
                self.add("integrator", name, initial=0.0)
        return [name for name in self.offered if not self.passes_on(name, JUMPING)]

    def units(self):
        powers = [10.0**exponent for exponent in range(-9, 10)]
        choices = self.pick([[1.0], [self.pick(powers)], powers])
        units = {}
        for name, node in self.nodes.items():
            if name in self.shares_unit_with:
                units[name] = units[self.shares_unit_with[name]]
            else:
                units[name] = 1.0 if node.kind in ("sign", "compare") else self.pick(choices)
        return units


def describe(seed):
    designer = Designer(seed)
    designer.design()
    compared, units = designer.compared(), designer.units()
    time_unit = designer.pick([1e-6, 1e-3, 60.0, 1e3, 1e6]) if designer.chance(0.25) else 1.0
    options = dict(designer.pick([{}, {}, {}, {"solver": "stiff"}, {"solver": "rk45"}]))
    states = [name for name in compared if designer.nodes[name].kind in STATES]
    if states and designer.chance(0.25):
        compared = options["record"] = designer.random.sample(states, min(2, len(states)))
    return Description(list(designer.nodes.values()), units, time_unit, compared, options)
