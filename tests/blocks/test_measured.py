import json

import pytest

import holdloop as hl
from holdloop import blocks as b
from support import close, values_at, wired


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "Mess daten" / "Zulauf é.csv"
    path.parent.mkdir()
    path.write_text("time,a [m],b [m]\n1,2,\n2,,10\n3,6,20\n3,0,20\n4,0,\n")
    return path


@pytest.mark.parametrize(
    ("interpolation", "values", "integral"),
    [
        ("hold", [[2, 10], [2, 10], [2, 10], [0, 20], [0, 20]], [6, 70]),
        ("linear", [[2, 10], [3, 10], [5, 15], [0, 20], [0, 20]], [10, 75]),
    ],
)
def test_gaps_are_bridged_and_the_ends_hold(file, interpolation, values, integral):
    d = wired(u=b.FromFile(file, interpolation=interpolation), area=(b.Integrator(), "u"))
    close(values_at(d, "u", [0, 1.5, 2.5, 3, 5]), values)
    close(values_at(d, "area", [5])[0], integral, 1e-9)


def test_named_columns_come_in_their_order_with_their_unit(file):
    block = b.FromFile(file, ["b", "a"])
    close(values_at(wired(u=block), "u", [2]), [[10, 2]])
    assert block.units == {"y": "m"}


def test_its_path_follows_the_diagram_file(file, tmp_path, monkeypatch):
    monkeypatch.chdir(file.parent)
    d = wired(u=b.FromFile(file.name, "a"))
    monkeypatch.chdir(tmp_path)
    d.save(file.with_name("loop.json"))
    moved = file.parent.rename(tmp_path / "moved") / "loop.json"
    assert json.loads(moved.read_bytes())["blocks"]["u"]["params"]["path"] == file.name
    close(values_at(hl.load(moved), "u", [2]), 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [("t,a,b\n0,1,\n", r"column 3 \('b'\) is empty"), ("t,a,b\n0,Bad,1\n", "row 2, column 2")],
)
def test_no_column_is_left_out_silently(file, text, message):
    file.write_text(text)
    with pytest.raises(hl.DiagramError, match=message):
        b.FromFile(file)


def test_a_missing_file_or_a_folder_is_refused(file):
    with pytest.raises(hl.DiagramError, match=r"Cannot read .*absent\.csv"):
        b.FromFile(file.with_name("absent.csv"))
    with pytest.raises(hl.DiagramError, match="it is a folder"):
        b.FromFile(file.parent)
