"""A file cannot run code, import a module, or ask for work without end."""

import json
import sys

import pytest

import holdloop as hl
from holdloop import blocks as b
from holdloop.blocks import limits, registry
from holdloop.blocks.block import parameters_of
from support import close, values_at, wired


@pytest.fixture
def write(tmp_path):
    def write(blocks, name="d", **fields):
        path = tmp_path / f"{name}.json"
        path.write_text(json.dumps({"format": "holdloop", "version": 1, "blocks": blocks} | fields))
        return path

    return write


def entry(kind, *inputs, **params):
    return {"type": kind, "params": params, "inputs": inputs}


def test_no_module_is_imported_and_no_code_is_run(write, tmp_path, monkeypatch):
    (tmp_path / "bystander.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    for block in (
        entry("bystander.Block"),
        entry("Function", fn="bystander.run"),
        entry("Equations", text="y = __import__('bystander')"),
    ):
        with pytest.raises(hl.DiagramError, match="block 'y'"):
            hl.load(write({"y": block}))
    assert "bystander" not in sys.modules


def test_files_that_include_each_other_many_times_over(write):
    path = write({"y": entry("Clock")}, "0")
    for level in range(1, 30):
        uses = {f"use {n}": entry("Subsystem", diagram=path.name) for n in range(10)}
        path = write(uses, str(level))
    with pytest.raises(hl.DiagramError, match="limit of 100,000 blocks"):
        hl.load(path)


def test_a_diagram_built_in_python_has_the_same_limit():
    inner = wired(**{f"t{n}": b.Clock() for n in range(400)})
    with pytest.raises(hl.DiagramError, match="limit of 100,000 blocks"):
        hl.simulate(wired(**dict.fromkeys(map(str, range(400)), hl.Subsystem(inner))), 1)


@pytest.mark.parametrize("in_files", [True, False])
def test_subsystems_nest_to_their_limit_and_no_further(write, in_files):
    def nested(depth):
        blocks = {"x": entry("Clock"), "y": entry("Outport", "x")}
        for level in range(depth):
            inner = write(blocks, str(level)).name if in_files else {"blocks": blocks}
            blocks = blocks | {"x": entry("Subsystem", diagram=inner)}
        return write(blocks)

    path = nested(limits.MOST_NESTING)
    hl.load(path).save(path)
    close(values_at(hl.load(path), "y", [3]), 3)
    for depth in (limits.MOST_NESTING + 1, 150):
        with pytest.raises(hl.DiagramError, match="nesting limit"):
            hl.load(nested(depth))


def test_brackets_without_end(tmp_path):
    (tmp_path / "d.json").write_text("[" * 10**6)
    with pytest.raises(hl.DiagramError, match="nesting limit"):
        hl.load(tmp_path / "d.json")


def test_a_file_that_is_too_large(tmp_path):
    with (tmp_path / "d.json").open("wb") as file:
        file.truncate(limits.MOST_DIAGRAM_BYTES + 1)
    with pytest.raises(hl.DiagramError, match="limit of 64 MiB"):
        hl.load(tmp_path / "d.json")


def test_exposed_names_that_multiply(write):
    exposed = {"0": ["g.k"]} | {str(n + 1): [str(n)] * 10 for n in range(30)}
    with pytest.raises(hl.DiagramError, match="exposed parameters are past their limit"):
        hl.load(write({"g": entry("Gain", k=1)}, exposed=exposed))


def test_no_whole_number_of_a_built_in_block_is_unbounded():
    def takes(parameter, value):
        try:
            return repr(parameter.validate(value)) == repr(value)
        except ValueError:
            return False

    unbounded = [
        f"{cls.__name__}.{name}"
        for cls in filter(registry.is_built_in, registry.registered())
        for name, parameter in parameters_of(cls).items()
        if takes(parameter, limits.MOST_WIDTH + 1)
    ]
    assert unbounded == []


COLUMN_AND_ROW = {"column": [[1]] * 3000, "row": [1] * 3000}
DOUBLING = "v0 = row\n" + "".join(f"v{n + 1} = [v{n}, v{n}]\n" for n in range(60)) + "y = v60"


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (entry("Demux", "u", parts=10**12), "'parts'.*100000"),
        (entry("UnitDelay", "u", sample_time=1, samples=10**5), "states are past the limit"),
        (entry("Constant", value=[1] * 100_001), "limit for a signal is 100,000"),
        (entry("TransferFunction", "u", num=[1], den=[1] * 10**5), "order is past the limit"),
        (entry("ZeroPoleGain", "u", zeros=[], poles=[-1] * 10**5), "limit of 5000 roots"),
        (entry("Equations", text="y = 1" + "+1" * 10**4), "at most 10000 characters"),
        (entry("Equations", text="y = 1" + "\n" * 10**6), "limit of 1,000,000 characters"),
        (entry("Equations", text=DOUBLING, constants=COLUMN_AND_ROW), "width limit"),
        (entry("Equations", text="y = column * row", constants=COLUMN_AND_ROW), "operations"),
        (entry("ZeroOrderHold", "u", sample_time=1e-12), r"block 'y'.*1e\+16 steps"),
        (entry("ZeroOrderHold", "u", sample_time=1e-6), "limit of 16 GiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_small_file_that_asks_for_too_much(write, block, message):
    path = write({"u": entry("Constant", value=[1] * 100), "y": block})
    with pytest.raises(hl.DiagramError, match=message):
        hl.simulate(hl.load(path), 1e4)
