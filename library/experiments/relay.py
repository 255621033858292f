"""Finding a loop's critical point by letting a relay control it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from holdloop import blocks
from holdloop.blocks.block import Block
from holdloop.design.arguments import Array, numbers, positive
from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.signals import Signal
from holdloop.diagrams.subsystem import as_diagram
from holdloop.errors import DesignError
from holdloop.library.controllers.on_off import OnOff
from holdloop.library.experiments.rewiring import port_of, put_in_place

if TYPE_CHECKING:
    from holdloop.solver.results.result import Result

_CYCLES = 4  # the last ones, from which the figures are taken
# The relay's mean less its bias, as a share of its amplitude. At 0.2 the period is 4 % too long.
_EVEN, _LOPSIDED = 0.05, 0.2
_RUNS = 4


class RelayOscillation(NamedTuple):
    """An estimate of the critical point, the measurement's amplitude, and the run."""

    gain: float
    period: float
    amplitude: float
    result: Result


def relay_experiment(
    system: Diagram | Block,
    u: str,
    measurement: str,
    t_end: float,
    *,
    amplitude: float = 1.0,
    hysteresis: float = 0.0,
    bias: float | None = None,
    setpoint: float | None = None,
    **options: Any,
) -> RelayOscillation:
    """Run a copy of a diagram with a relay in place of the signal `u`; other loops stay closed.

    The relay gives `bias` ± `amplitude`, as `OnOff` does, after a first push that lasts a hundredth
    of the run. The critical gain is 4 `amplitude` / (pi times the measurement's amplitude).

    Args:
        u: A top-level signal or one element of it, such as a controller's output; or a lone
            block's input.
        amplitude: Negative if the measurement falls when u rises.
        hysteresis: Make it larger than the measurement's noise.
        bias, setpoint: By default the values of u and the measurement at the start. A bias
            that is not given is corrected, by further runs, until the relay is on half the time.
        options: For `hl.simulate`.

    Example:
        >>> plant = blocks.TransferFunction([1], [1, 4, 6, 4, 1])
        >>> round(relay_experiment(plant, "u", "y", 100).period, 2)
        6.33
    """
    from holdloop import simulate

    t_end, amplitude = positive("t_end", t_end), float(numbers("amplitude", amplitude, 0))
    if not amplitude:
        raise DesignError("'amplitude' must not be zero.")
    diagram = as_diagram(system).copy()
    if isinstance(system, Block):
        for port in system.nominal_inputs.keys() - system.input_defaults.keys():
            diagram.replace(port, blocks.Inport(system.nominal_inputs[port]))
    whole = Signal.parse(u)
    port = str(Signal(whole.block, whole.port))
    start = simulate(diagram, 0, record=[port, measurement], t_eval=[0])
    for name in (u, measurement):
        if start[name].size != 1:
            raise DesignError(f"{name!r} has the width {start[name].size}: choose one, with [i].")
    middle = start[u].item() if bias is None else bias
    setpoint = start[measurement].item() if setpoint is None else setpoint

    relay = _make_room(diagram, whole, start[port].size)
    # Without a push, a plant at rest would have the relay switch infinitely fast at first.
    target = diagram.add(f"{relay} setpoint", blocks.Constant(setpoint))
    law = diagram.add(f"{relay} law", OnOff(), target, measurement)
    push = diagram.add(f"{relay} push", blocks.Constant(0.0))
    started = diagram.add(f"{relay} start", blocks.Step(t_end / 100))
    diagram.add(relay, blocks.Switch(0.5), law, started, push)
    options = {"rtol": 1e-8, "record": None, "t_eval": None, **options}
    for _ in range(_RUNS if bias is None else 1):
        diagram.replace(f"{relay} law", OnOff(middle - amplitude, middle + amplitude, hysteresis))
        diagram.replace(f"{relay} push", blocks.Constant(middle + amplitude))
        result = simulate(diagram, t_end, **options)
        switches, lean = _last_cycles(result.t, (result[relay] - middle) / amplitude)
        middle += lean * amplitude
        if abs(lean) < _EVEN:
            break
    if abs(lean) > _LOPSIDED:
        raise DesignError(
            f"The relay is on for {(1 + lean) / 2:.0%} of each cycle, which falsifies the figures. "
            f"Give a 'bias' that holds the plant at the setpoint, near {middle:.4g}."
        )
    periods = np.diff(switches)
    times = np.linspace(switches[0], switches[-1], _CYCLES * 2000)
    options.update(t_eval=times, record=[measurement])
    close_up = simulate(diagram, t_end, **options)
    swings = np.ptp(close_up[measurement].reshape(_CYCLES, -1), axis=1) / 2
    if any(_is_unsteady(each) for each in (periods, swings)):
        raise DesignError(
            f"The oscillation is not steady: its last periods are {np.round(periods, 6).tolist()}. "
            "Run it for longer, or give more 'hysteresis'."
        )
    swing = float(swings.mean())
    return RelayOscillation(4 * amplitude / (np.pi * swing), float(periods.mean()), swing, result)


def _last_cycles(t: Array, side: Array) -> tuple[Array, float]:
    """The last times at which a relay of ±1 goes on, and its mean between them."""
    switches = t[1:][np.diff(side) > 0][-_CYCLES - 1 :]
    if switches.size <= _CYCLES or t[-1] - switches[-1] > 1.5 * np.diff(switches).max():
        raise DesignError(
            "The relay did not keep the loop oscillating. Run it for longer, check the sign of "
            "'amplitude', and that it can take the measurement past the setpoint both ways; a "
            "plant with little lag needs 'hysteresis'."
        )
    spans = np.diff(np.clip(t, switches[0], switches[-1]))
    return switches, float(np.average(side[:-1], weights=spans))


def _is_unsteady(values: Any) -> bool:
    """Noise may scatter them a little, but they must not drift."""
    spread, changes = np.ptp(values) / values.mean(), np.diff(values)
    return bool(spread > (0.002 if np.all(changes > 0) or np.all(changes < 0) else 0.2))


def _make_room(diagram: Diagram, u: Signal, width: int) -> str:
    """Have all that read an element read a new block instead, and give that block's name."""
    relay = "relay"
    while any(name.startswith(relay) for name in diagram):
        relay += "'"
    sources = dict.fromkeys(u.elements(width), relay)
    if not put_in_place(diagram, port_of(diagram, str(u)), width, sources, f"{relay} applied"):
        raise DesignError(f"No block reads {str(u)!r}, so a relay there would have no effect.")
    return relay
