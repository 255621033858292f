"""Random multi-rate diagrams give one result, however they are run."""

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from support import wired

TIMES = np.linspace(0, 6, 61)


def random_entries(rng):
    def period():
        return rng.choice([0.1, 0.15, 0.3, 0.7])

    def level():
        return rng.uniform(0.3, 1.5, rng.choice([1, 2]))

    sources = [
        lambda: b.Step(rng.choice([0.3, 0.9, 2.1]), after=level()),
        lambda: b.Sine(level(), rng.uniform(1, 4)),
        lambda: b.Pulse(0.2, 0.25, period=0.6),
        lambda: b.WhiteNoise(level(), sample_time=period()),
    ]
    with_memory = [
        lambda: b.TransferFunction([1], [rng.uniform(0.2, 2), 1], delay=rng.choice([0, 0.35])),
        lambda: b.UnitDelay(period(), 0.5),
        lambda: b.TransferFunction([0.4], [1, -0.5], sample_time=period()),
        lambda: b.Integrator(limits=(-1, 1)),
    ]
    direct = [
        lambda: b.Gain(-level() / 2),
        lambda: b.Sum("+-"),
        lambda: b.Saturation((-0.6, 0.8)),
        lambda: b.MinMax("max"),
        lambda: b.ZeroOrderHold(period(), rng.choice([0, 0.05])),
        lambda: b.FirstOrderHold(period()),
        lambda: library.PID(0.5, 0.3, 0.02, limits=(-1, 1), sample_time=period()),
    ]
    groups = [sources] * 3 + [with_memory] * 4 + [direct] * 7
    names, entries = [f"n{n}" for n in range(len(groups))], {}
    for position, group in enumerate(groups):
        block = group[rng.integers(len(group))]()
        choices = names if group is with_memory else names[:position]  # so no algebraic loop
        count = 2 if block.variadic else len(block.inputs)
        entries[names[position]] = (block, *map(str, rng.choice(choices, count)))
    return entries


def record(diagram, **options):
    result = hl.simulate(diagram, t_eval=TIMES, **options)
    return np.column_stack([result[name] for name in sorted(diagram)])


@pytest.mark.parametrize("seed", range(30))
def test_compiled_plain_reordered_and_reloaded_runs_agree(seed, tmp_path):
    rng = np.random.default_rng(seed)
    entries = random_entries(rng)
    diagram, options = wired(**entries), [{}, {"solver": "rk4", "dt": 0.04}][seed % 2]
    compiled = record(diagram, **options)

    shuffled = wired(**{str(name): entries[name] for name in rng.permutation(list(entries))})
    assert np.array_equal(record(shuffled, **options), compiled)
    diagram.save(tmp_path / "random.json")
    assert np.array_equal(record(hl.load(tmp_path / "random.json"), **options), compiled)
    np.testing.assert_allclose(record(diagram, compile=False, **options), compiled, atol=1e-8)


@pytest.mark.parametrize("seed", range(30, 50))
def test_all_solvers_agree(seed):
    diagram = wired(**random_entries(np.random.default_rng(seed)))
    expected = record(diagram, solver="rk4", dt=2e-4)
    for solver in ("rk23", "rk45", "stiff"):
        np.testing.assert_allclose(record(diagram, solver=solver, rtol=1e-8), expected, atol=1e-6)
