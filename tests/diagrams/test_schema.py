import doctest
import json
import sys
from importlib import resources
from pathlib import Path

import jsonschema
import pytest

import holdloop as hl
from holdloop.blocks import registry
from holdloop.diagrams.documents import to_document
from holdloop.diagrams.schema import schema
from holdloop.library.examples import FOLDER

BUILT_IN = list(filter(registry.is_built_in, registry.registered()))
SCHEMA = schema(BUILT_IN)
VALIDATOR = jsonschema.Draft7Validator(SCHEMA)
FILES = [*Path(__file__).with_name("version-1").rglob("*.json"), *FOLDER.glob("*.json")]


def test_the_shipped_schema_is_current():
    jsonschema.Draft7Validator.check_schema(SCHEMA)
    shipped = resources.files("holdloop.diagrams").joinpath("diagram.schema.json").read_bytes()
    is_current = json.loads(shipped) == SCHEMA
    assert is_current, "run: holdloop schema --output diagrams/diagram.schema.json"


@pytest.mark.parametrize("path", sorted(FILES), ids=lambda path: path.name)
def test_our_own_files_are_valid(path):
    VALIDATOR.validate(json.loads(path.read_bytes()))


def test_the_blocks_of_all_docstring_examples_are_valid(monkeypatch, tmp_path):
    made, finish = [], hl.Block._finish
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(hl.Block, "_finish", lambda self: finish(self) or made.append(self))
        for cls in set(BUILT_IN) - {hl.blocks.Function}:
            names = dict(vars(sys.modules[cls.__module__]))
            for example in doctest.DocTestParser().get_examples(cls.__doc__):
                exec(example.source, names)
    diagram = hl.Diagram()
    for number, block in enumerate(set(made)):
        if type(block) in BUILT_IN:
            diagram.add(str(number), block, *["0"] * len(block.inputs))
    assert len(diagram) >= len(BUILT_IN) - 1
    VALIDATOR.validate(to_document(diagram, tmp_path))


@pytest.mark.parametrize(
    "block",
    [
        {"type": "Integrater"},
        {"type": "Gain"},
        {"type": "Gain", "params": {"k": "two"}},
        {"type": "Gain", "params": {"k": 1, "gain": 1}},
        {"type": "Gain", "params": {"k": 1}, "inputs": ["a", "b"]},
        {"type": "Gain", "params": {"k": 1}, "inputs": {"v": "a"}},
        {"type": "Clock", "parameters": {}},
        {"type": "ZeroOrderHold", "params": {"sample_time": 0}},
        {"type": "Saturation", "params": {"limits": [1]}},
        {"type": "PID", "params": {"kp": 1, "anti_windup": "none of these"}},
        {"type": "Subsystem", "params": {"diagram": {"blocks": {"y": {"type": "Gain"}}}}},
    ],
    ids=str,
)
def test_it_refuses_what_the_loader_refuses(block, tmp_path):
    document = {"format": "holdloop", "version": 1, "blocks": {"y": block}}
    assert not VALIDATOR.is_valid(document)
    (tmp_path / "d.json").write_text(json.dumps(document))
    with pytest.raises(hl.DiagramError):
        hl.load(tmp_path / "d.json")
