"""Walks all built-in blocks, as their docstrings' examples make them."""

import doctest
import itertools
import pickle
import sys

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks
from holdloop.blocks import registry

BUILT_IN = [cls for cls in registry.registered() if registry.is_built_in(cls)]
every_block = pytest.mark.parametrize("cls", BUILT_IN, ids=lambda cls: cls.__name__)


@pytest.fixture
def block(cls, monkeypatch, tmp_path):
    """The first block of this class that its example makes."""
    made, finish = [], hl.Block._finish
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(hl.Block, "_finish", lambda self: made.append(self) or finish(self))
        names = dict(vars(sys.modules[cls.__module__]))
        for example in doctest.DocTestParser().get_examples(cls.__doc__):
            exec(example.source, names)
    own = [each for each in made if type(each) is cls]
    assert own, f"the docstring of {cls.__name__} needs an example that makes one"
    return own[0]


def driven(block, widths):
    diagram = hl.Diagram()
    diagram.add("block", block)
    for number, (port, width) in enumerate(widths.items()):
        period = 0.7 * run_time(block) + np.linspace(0, 0.2, width) + 0.1 * number
        diagram.add(f"to {port}", blocks.Sine(0.4, period, bias=0.5))
        diagram.connect(f"to {port}", f"block.{port}")
    return diagram


def run_time(block):
    return 12 * (block.sample_time or 0.1)


def times_for(block):
    return np.linspace(0, run_time(block), 30)


def around(block, **options):
    """A diagram, and its run, with a wave on each input that needs one: vectors if it takes any."""
    ports = [port for port in block.inputs if port not in block.input_defaults]
    ports = ["u1", "u2"] if block.variadic else ports
    alike = ([width] * len(ports) for width in (2, 1, *range(3, 9)))
    for widths in itertools.chain(alike, itertools.product(range(1, 5), repeat=len(ports))):
        diagram = driven(block, dict(zip(ports, widths, strict=True)))
        try:
            simulator = hl.Simulator(diagram, t_eval=times_for(block), **options)
        except hl.DiagramError as error:
            refusal = error
        else:
            return diagram, simulator.run()
    raise refusal


def table(result):
    return np.column_stack([result.t, *(result[signal] for signal in result.signals)])


def record(diagram, **options):
    return table(hl.simulate(diagram, t_eval=times_for(diagram["block"]), **options))


@every_block
def test_it_is_compiled_and_plain_pickled_and_saved_runs_agree(block, tmp_path):
    diagram, result = around(block)
    assert not result.stats["python_blocks"] or hasattr(block, "workspace")
    compiled = table(result)
    assert np.isfinite(compiled).all()
    np.testing.assert_allclose(record(diagram, compile=False), compiled, rtol=1e-7, atol=1e-9)
    if isinstance(block, blocks.Function):  # it holds code
        return
    assert np.array_equal(record(pickle.loads(pickle.dumps(diagram))), compiled)
    diagram.save(tmp_path / "first.json")
    loaded = hl.load(tmp_path / "first.json")
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "first.json").read_bytes() == (tmp_path / "second.json").read_bytes()
    assert np.array_equal(record(loaded), compiled)


@every_block
def test_it_runs_alike_with_its_parameters_tunable(block):
    diagram, fixed = around(block, rtol=1e-9)
    tunable = [f"block.{name}" for name in block.parameter_names()]
    tuned = hl.Simulator(diagram, tunable=tunable, t_eval=times_for(block), rtol=1e-9).run()
    for signal in fixed.signals:
        np.testing.assert_allclose(tuned[signal], fixed[signal], rtol=1e-6, atol=1e-8)


@every_block
def test_it_is_public(cls):
    assert any(getattr(home, cls.__name__, None) is cls for home in (hl, blocks, hl.library))
