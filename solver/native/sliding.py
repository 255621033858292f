"""The model's functions, as the loop sees them while switches slide along their surfaces.

A switch that both of its modes push back onto its surface spends a share of the time in each,
such that it stays there (Filippov's solution).
"""

from __future__ import annotations

from holdloop.solver.native.bridge import call, compiled, copy, shifted
from holdloop.solver.native.kernels import eliminate
from holdloop.solver.native.state import MODE, PIN, Floats, State


@compiled
def evaluate(
    s: State, function: int, first: int, count: int, t: float, x: Floats, out: Floats
) -> None:
    """Call a function of the model. Its results from `first` to `count` are blended."""
    call(function, t, x, out, s.memory)
    if s.slider_count:
        find_shares(s, t, x)
        _blend(s, function, first, count, t, x, out, out)


@compiled
def slope(s: State, t: float, x: Floats, out: Floats) -> None:
    s.evaluations += 1
    evaluate(s, s.derivative, 0, s.size, t, x, out)


@compiled
def observe(s: State, t: float, x: Floats, out: Floats) -> None:
    """In place of a sliding switch's value, which stands still, its share is watched."""
    evaluate(s, s.observe, s.watch_count, s.observed_count, t, x, out)
    for j in range(s.slider_count):
        out[s.sliders[j]] = s.shares[j]


@compiled
def swap_mode(s: State, k: int) -> None:
    place = s.slot[k] + MODE
    s.memory[place], s.other_mode[k] = s.other_mode[k], s.memory[place]


@compiled
def _in_other_mode(s: State, j: int, function: int, t: float, x: Floats, out: Floats) -> None:
    swap_mode(s, s.sliders[j])
    call(function, t, x, out, s.memory)
    swap_mode(s, s.sliders[j])


@compiled
def _blend(
    s: State, function: int, first: int, count: int, t: float, x: Floats, own: Floats, out: Floats
) -> None:
    """Add to `out` each slider's share of the difference that its other mode makes to `own`."""
    base, other = s.blend_work, shifted(s.blend_work, count)
    copy(own, base, count)
    for j in range(s.slider_count):
        _in_other_mode(s, j, function, t, x, other)
        for i in range(first, count):
            if other[i] != base[i]:
                out[i] += s.shares[j] * (other[i] - base[i])


@compiled
def _couple(s: State, t: float, x: Floats) -> None:
    """How each slider's other mode changes the rate of each; and the rates, negated, as shares."""
    count, base, other = s.slider_count, s.blend_work, shifted(s.blend_work, s.watch_count)
    call(s.rates, t, x, base, s.memory)
    for j in range(count):
        _in_other_mode(s, j, s.rates, t, x, other)
        for i in range(count):
            s.coupling[i * count + j] = other[s.sliders[i]] - base[s.sliders[i]]
        s.shares[j] = -base[s.sliders[j]]


@compiled
def find_shares(s: State, t: float, x: Floats) -> None:
    _couple(s, t, x)
    count = s.slider_count
    for j in range(count):
        if s.coupling[j * count + j] == 0.0:  # its mode has lost its say, so it must leave
            s.coupling[j * count + j], s.shares[j] = 1.0, -1e-9
    if not eliminate(s.coupling, s.shares, count, 1):
        for j in range(count):
            s.shares[j] = -1e-9


@compiled
def project(s: State) -> None:
    """Undo a step's drift off the surfaces, by a moment more in one mode or the other.

    `probe` then has the watches' values.
    """
    _couple(s, s.t, s.x)
    call(s.observe, s.t, s.x, s.probe, s.memory)
    for j in range(s.slider_count):
        s.shares[j] = s.surface[s.sliders[j]] - s.probe[s.sliders[j]]
    if eliminate(s.coupling, s.shares, s.slider_count, 1):
        call(s.derivative, s.t, s.x, s.x_new, s.memory)
        copy(s.x, s.trial, s.size)
        _blend(s, s.derivative, 0, s.size, s.t, s.trial, s.x_new, s.x)
        call(s.observe, s.t, s.x, s.probe, s.memory)
    for j in range(s.slider_count):
        s.memory[s.slot[s.sliders[j]] + PIN] = s.probe[s.sliders[j]]
