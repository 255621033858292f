import json

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from support import Tank, close, values_at, wired

LAG = {
    "format": "holdloop",
    "version": 1,
    "name": "lag",
    "settings": {"t_end": 10},
    "blocks": {
        "u": {"type": "Step", "params": {"time": 1}},
        "e": {"type": "Sum", "params": {"signs": "+-"}, "inputs": ["u", "y"]},
        "y": {"type": "Integrator", "inputs": ["e"]},
    },
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "diagram.json"


def test_a_file_written_by_hand_runs_and_saves_as_it_was(file):
    file.write_text(json.dumps(LAG))
    diagram = hl.load(file)
    close(hl.simulate(diagram)["y"][-1], 1 - np.exp(-9), 1e-6)
    diagram.save(file)
    assert json.loads(file.read_text()) == LAG


def test_infinity_is_spelled_out(file):
    wired(t=b.Clock(), y=(b.Saturation((1, None)), "t")).save(file)
    assert '[1.0, "inf"]' in file.read_text()
    assert hl.load(file)["y"] == b.Saturation((1, np.inf))


def test_an_imported_block_and_an_inner_diagram_come_back(file):
    inner = wired(u=b.Inport(), tank=(Tank(area=2), "u"), y=(b.Outport(), "tank"))
    d = wired(u=b.Constant(1), y=(hl.Subsystem(inner, params={"tank.outlet": np.float64(0)}), "u"))
    d.save(file)
    close(values_at(hl.load(file), "y", [4]), 2)


def test_what_cannot_be_saved_leaves_the_old_file_whole(file):
    file.write_text("precious")
    with pytest.raises(hl.DiagramError, match=r"block 'f'.*Equations"):
        wired(t=b.Clock(), f=(b.Function(lambda u: u), "t")).save(file)
    assert [path.read_text() for path in file.parent.iterdir()] == ["precious"]


def define(module):
    return type("Twice", (hl.Block,), {"__module__": module, "output": lambda self, t, x: 1})


def test_a_class_may_be_defined_again_but_not_be_ambiguous(file):
    file.write_text(json.dumps(LAG | {"blocks": {"y": {"type": "Twice"}}}))
    define("notebook")
    latest = define("notebook")
    assert type(hl.load(file)["y"]) is latest
    define("elsewhere")
    with pytest.raises(hl.DiagramError, match=r"'notebook\.Twice' or 'elsewhere\.Twice'"):
        hl.load(file)
    wired(y=latest()).save(file)
    assert type(hl.load(file)["y"]) is latest


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "format version 3"),
        ({"format": "other"}, "not a diagram"),
        ({"setings": {}}, "Did you mean 'settings'"),
        ({"settings": {"t_end": -1}}, "'t_end'"),
        ({"blocks": {"y": {"type": "Integrater"}}}, "block 'y'.*Did you mean 'Integrator'"),
        ({"blocks": {"y": {"type": "os.system"}}}, "no block type"),
        ({"blocks": {"y": {"type": "Gain", "params": {"k": float("nan")}}}}, "NaN is not JSON"),
        ({"blocks": {"y": {"type": "Subsystem", "params": {"diagram": "diagram.json"}}}}, "itself"),
    ],
)
def test_a_bad_file_is_refused_by_name(file, change, message):
    file.write_text(json.dumps(LAG | change))
    with pytest.raises(hl.DiagramError, match=rf"diagram\.json.*{message}"):
        hl.load(file)
