"""A simulator of hybrid diagrams that shares nothing with Holdloop: Euler steps on a fine grid.

It locates no event. A switch falls on the next grid point, and a slide is the mean of its chatter,
so its error is of the order of the step. Signals and times are meant to be of the order of 1.
"""

import dataclasses
import itertools
import math
import typing

import numpy as np

#: Rows of the record per unit of time.
ROWS = 20
#: Steps per unit of time. Multiples of 0.05 lie on every grid, so sources jump on time.
FINE, COARSE = 6000, (2500, 3000)
#: How far a threshold is moved to find a tie: twice the step, and so beyond Euler's own error.
NUDGE = 2 / min(COARSE)
#: An input that takes longer than this to get clear of its first value hovers there.
HOVERING = 0.25
#: An input that turns round more often than this carries the ripple of a slide.
MOST_TURNS = 50
#: Stands for the rounding that decides a tie between computed values.
ROUNDING = 1e-10
#: Resets closer than this may be an accumulation, which a grid would hide.
CLOSEST_RESETS = 0.01
#: Runs that differ by more than this share of a signal's size leave the answer open.
WIDEST_SPREAD = 0.02
#: The least tolerance, since runs can agree by chance on a switch that is half a step late.
FLOOR = 0.5 / FINE


@dataclasses.dataclass
class Node:
    """A block with one output, which has its name. Inputs with feedthrough come before it."""

    name: str
    kind: str
    inputs: tuple = ()
    values: dict = dataclasses.field(default_factory=dict)

    def __str__(self):
        values = [f"{name}={value}" for name, value in self.values.items()]
        return f"{self.name} = {self.kind}({', '.join([*self.inputs, *values])})"


class Rule(typing.NamedTuple):
    """Python for a kind of node, with the output {y}, the inputs {u} and {v}, and the state {x}.

    Step k, at the time t, has the length h = 1 / n. {seen} is the last input, as a threshold sees
    it. `side` is 0 in a plain run, and 1 or -1 in one that leans that way at every tie; there,
    the factor {rounded} is not quite 1. `PROGRAM` shows when each part runs.
    """

    output: str
    start: str = ""
    advance: str = ""
    remember: str = ""
    reset: str = ""


def clipped(value, lower="{lower}", upper="{upper}"):
    return f"({lower} if (z := {value}) < {lower} else {upper} if z > {upper} else z)"


def state(advance, start="", reset=""):
    return Rule("{y} = {x}", "{x} = {initial}\n" + start, advance, reset=reset)


# A value that lasts for t = 0 alone may or may not come out of a delay, so one run drops it.
KEEP_INPUT = "{x}[k] = {u}\nif k == 4 and side > 0: {x}[:4] = [{u}] * 4\n"

RULES = {
    "constant": Rule("", start="{y} = {value}"),
    "step": Rule("{y} = {after} if t >= {time} else {before}"),
    "ramp": Rule("{y} = {initial} + {slope} * (t - {start}) if t > {start} else {initial}"),
    "sine": Rule("{y} = {bias} + {amplitude} * sin(tau / {period} * t + {phase})"),
    "pulse": Rule(
        "{y} = {amplitude} if k >= {y}_first and (k - {y}_first) % {y}_every < {y}_on else 0.0",
        start="{y}_first, {y}_on = round({start} * n), round({width} * n)\n"
        "{y}_every = round({period} * n)",
    ),
    "sum": Rule("{y} = {terms}"),
    "saturation": Rule("{y} = " + clipped("{u}")),
    "dead_zone": Rule("{y} = ({u} - " + clipped("{u}") + ") * {rounded}"),
    # The one solution of y = clip(u - gain * y), for a gain above -1.
    "loop": Rule("{y} = " + clipped("{u} / (1 + {gain})") + " * (1 + side * ROUNDING)"),
    "sign": Rule("{y} = 1.0 if (z := {seen}) > 0.0 else -1.0 if z < 0.0 else 0.0"),
    "compare": Rule("{y} = 1.0 if {seen} {relation} {level} else 0.0"),
    "switch": Rule("{y} = {u} if {seen} > {level} else {v}"),
    "quantizer": Rule("{y} = {step} * {rounded} * round({seen} * {rounded} / {step})"),
    "relay": Rule(
        "{y} = {on} if (z := {seen}) > {upper} else {off} if z < {lower} else {x}",
        start="{x} = {on} if {starts_on} else {off}",
        remember="{x} = {y}",
    ),
    "backlash": Rule(
        "{y} = ({u} + " + clipped("{x} - {u}", "-{width} / 2", "{width} / 2") + " * {rounded})",
        start="{x} = {initial}",
        remember="{x} = {y}",
    ),
    "hold": Rule("if k % {y}_every == 0: {y} = {u}", start="{y}_every = round({period} * n)"),
    "delay": Rule(
        KEEP_INPUT + "{y} = {x}[k - {y}_lag] if k >= {y}_lag else {initial}",
        start="{x}, {y}_lag = [0.0] * (last + 1), round({time} * n)",
    ),
    "variable_delay": Rule(
        KEEP_INPUT + "lag = round({v} * n)\nif lag: lag += side\n"
        "{y} = {x}[k - lag] if k >= lag else {initial}",
        start="{x} = [0.0] * (last + 1)",
    ),
    "integrator": state("{x} += h * {u}"),
    "limited_integrator": state("{x} = " + clipped("{x} + h * {u}")),
    "reset_integrator": state(
        "{x} += h * {u}",
        start="{y}_was, {y}_latest = None, -inf",
        reset="on = {seen} > 0.0\n"
        "if on is not {y}_was:\n"
        "    if {y}_was is not None and '{edge}' in ('either', 'rising' if on else 'falling'):\n"
        "        if t - {y}_latest < CLOSEST_RESETS: raise Ambiguous('resets crowd together')\n"
        "        {x}, {y}_latest, again = {to}, t, True\n"
        "    {y}_was = on",
    ),
    "lag": state("{x} += h * ({u} - {x}) / {time}"),
    "oscillator": state(
        "{y}_speed += h * ({stiffness} * ({u} - {x}) - {damping} * {y}_speed)\n"
        "{x} += h * {y}_speed",
        start="{y}_speed = 0.0",
    ),
    "rate_limiter": state("{x} += " + clipped("{u} - {x}", "{fall} * h", "{rise} * h")),
    "tank": state("{x} += h * ({u} - {outlet} * sqrt({x}))\nif {x} < 0.0: {x} = 0.0"),
    "stop": state(
        "{y}_speed += h * {u}\n"
        "{x} += h * {y}_speed\n"
        "if {x} < {floor}:\n"
        "    bounces = -{y}_speed > {slowest} + side * 2 * NUDGE\n"
        "    {x}, {y}_speed = {floor}, -{restitution} * {y}_speed if bounces else 0.0",
        start="{y}_speed = {speed}",
    ),
}
#: Their outputs are parameters, so that a tie with a threshold is exact and has one answer.
EXACT = {"constant", "step", "pulse", "relay", "sign", "compare"}
MEMORYLESS = {"sign", "compare", "switch", "quantizer"}

PROGRAM = """
def run(n, last, side):
    h, k, rows, seen = 1 / n, 0, [], []
    every = n // ROWS
    {flags} = False
{start}
    while k <= last:
        t = k / n
{output}
{reset}
        if again:
            # Whether a relay sees the moment before a reset is a tie too.
            if side > 0:
                pass
{remember_early}
            again = False
            continue
        if k % every == 0:
            rows.append([{signals}])
{watch}
{remember}
{advance}
        k += 1
    return rows, seen
"""


class Ambiguous(Exception):
    """The diagram has no one answer, or none that fine steps can tell."""


class Nudge(typing.NamedTuple):
    """A shift of what a threshold sees.

    A start on the threshold is exact, so the shift begins only once the input has got clear of its
    `first` value, or at the time from which it `hovers` there. Until then, an input that
    `may_ripple` is taken to stand still in one run, since ripple alone could tip the switch.
    """

    size: float
    first: float
    hovers: float
    may_ripple: bool

    def applied(self, source, flag):
        clear = f"abs({source} - {self.first}) > {2 * abs(self.size)} or t >= {self.hovers}"
        before = self.first if self.may_ripple and self.size > 0 else source
        return f"({source} + {self.size} if {flag} or ({flag} := {clear}) else {before})"


def _fields(node, position, nudge, rounding):
    """What the braces of a rule stand for."""
    if node.values.get("exact"):
        rounding = 0.0

    def rounded(term):
        # Unlike for each term, so that the errors of a difference do not cancel.
        return 1 + rounding * math.sqrt(2 + position + term / 7)

    fields = {"y": node.name, "x": f"{node.name}_state", "rounded": rounded(0)}
    fields |= dict(zip("uv", node.inputs, strict=False))
    if node.inputs:
        last = node.inputs[-1]
        fields["seen"] = nudge.applied(last, f"{node.name}_nudged") if nudge else last
    if node.kind == "sum":
        terms = enumerate(zip(node.values["weights"], node.inputs, strict=True))
        fields["terms"] = " + ".join(f"{w * rounded(i)} * {source}" for i, (w, source) in terms)
    return fields | node.values


def _run(nodes, end, steps, *, watched=(), nudges=None, side=0, rounding=0.0):
    """Each signal at `ROWS` times per unit of time, and the `watched` ones at every step."""
    nudges = nudges or {}
    fields = [_fields(node, i, nudges.get(node.name), rounding) for i, node in enumerate(nodes)]

    def lines(part, depth):
        rules = (getattr(RULES[node.kind], part) for node in nodes)
        text = "\n".join(rule.format(**own) for rule, own in zip(rules, fields, strict=True))
        return "\n".join("    " * depth + line for line in text.splitlines() if line)

    source = PROGRAM.format(
        flags=" = ".join(["again", *(f"{name}_nudged" for name in nudges)]),
        start=lines("start", 1),
        remember_early=lines("remember", 4),
        **{part: lines(part, 2) for part in ("output", "reset", "remember", "advance")},
        signals=", ".join(node.name for node in nodes),
        watch="\n".join(f"        seen.append({name})" for name in watched),
    )
    names = vars(math) | globals()
    exec(source, names)
    last = round(end * steps)
    rows, seen = names["run"](steps, last, side)
    signals = dict(zip((node.name for node in nodes), np.transpose(rows), strict=True))
    return signals, np.reshape(seen, (last + 1, len(watched))).T


def simulate(nodes, end, steps):
    """Each signal at `times(end)`, with this many steps per unit of time."""
    return _run(nodes, end, steps)[0]


def times(end):
    return np.arange(round(end * ROWS) + 1) / ROWS


def _may_tie(node, kinds):
    """A switch that `opposes` its own input gives the same motion on either side of a tie."""
    has_threshold = any("{seen}" in part for part in RULES[node.kind])
    return has_threshold and kinds[node.inputs[-1]] not in EXACT and "opposes" not in node.values


def _may_ripple(switch, nodes):
    """Whether another switch, which may slide, lies anywhere upstream of this one."""
    inputs = {node.name: node.inputs for node in nodes}
    upstream, reached = set(), {switch.inputs[-1]}
    while reached:
        upstream |= reached
        reached = {source for name in reached for source in inputs[name]} - upstream
    others = (node for node in nodes if node.name in upstream and node is not switch)
    return any(node.kind in MEMORYLESS or "opposes" in node.values for node in others)


def _nudge(history, weight, may_ripple):
    """The nudge for a threshold whose input has this history."""
    changes = np.diff(history)
    turns = np.flatnonzero(changes[:-1] * changes[1:] < 0)
    ripple = 0.0
    if turns.size > MOST_TURNS:
        ripple = np.median(np.maximum(abs(changes[turns]), abs(changes[turns + 1])))
    size = weight * max(NUDGE, 2 * ripple * FINE / min(COARSE))

    def first_beyond(distance):
        beyond = np.flatnonzero(abs(history - history[0]) > distance)
        return beyond[0] / FINE if beyond.size else math.inf

    moved, clear = first_beyond(0), first_beyond(2 * abs(size))
    hovers = math.inf if clear <= moved + HOVERING else moved - 1 / FINE
    return Nudge(size, history[0], hovers, may_ripple)


def answer(nodes, end, compared, *, rounds=False):
    """The signals at `times(end)`, and the tolerance of each that is `compared`, at those times.

    Two coarser runs, with the thresholds moved either way, show both the error of the steps and
    what hangs on a tie. `rounds` says that even sums of round numbers are inexact, as they are in
    other units, unless they are marked `exact`. Raises `Ambiguous` if the runs differ widely.
    """
    kinds = {node.name: node.kind for node in nodes}
    switches = [node for node in nodes if _may_tie(node, kinds)]
    fine, histories = _run(nodes, end, FINE, watched=[node.inputs[-1] for node in switches])
    # Unequal, so that two switches on one threshold part.
    weights = itertools.cycle([1, -1, 2, -2])
    nudges = {
        switch.name: _nudge(history, next(weights), _may_ripple(switch, nodes))
        for switch, history in zip(switches, histories, strict=True)
    }
    others = []
    for side, steps in zip((1, -1), COARSE, strict=True):
        leaning = {name: nudge._replace(size=side * nudge.size) for name, nudge in nudges.items()}
        rounding = side * ROUNDING * rounds
        others.append(_run(nodes, end, steps, nudges=leaning, side=side, rounding=rounding)[0])

    tolerances = {}
    for name in compared:
        size = np.maximum.accumulate(np.maximum(1, abs(fine[name])))
        spread = np.maximum.accumulate(np.max([abs(run[name] - fine[name]) for run in others], 0))
        if np.any(spread > WIDEST_SPREAD * size):
            raise Ambiguous(f"its runs differ by {spread[-1]:.2g} in {name}")
        # The runs have at least twice the step, so the spread is about the error, or more.
        tolerances[name] = 1.5 * spread + FLOOR * size
    return fine, tolerances
