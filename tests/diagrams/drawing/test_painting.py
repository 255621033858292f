from pathlib import Path
from xml.etree import ElementTree

import pytest

import holdloop as hl
from holdloop import blocks as b, library
from support import wired


def texts_in(svg):
    return {"".join(each.itertext()) for each in ElementTree.fromstring(svg).findall(".//{*}text")}


@pytest.mark.parametrize(
    ("kind", "start"), [("svg", b"<?xml"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF")]
)
def test_each_format_is_the_same_every_time(tmp_path, kind, start):
    files = [tmp_path / f"{name}.{kind}" for name in "ab"]
    for file in files:
        library.example("quadruple-tank").draw(file)
    first, second = map(Path.read_bytes, files)
    assert first.startswith(start) and first == second


@pytest.mark.parametrize("name", ["<script>&amp;", "$x^{2$", "_hidden", "débit 水", "a\\b"])
def test_a_name_stays_text(name):
    assert name in texts_in(wired(**{name: b.Constant(1)})._repr_svg_())


def test_signs_ports_and_rates_are_shown():
    d = wired(
        target=b.Step(1),
        pi=(library.PID(1, sample_time=0.25), "target", "error"),
        error=(b.Sum("+-"), "target", "pi"),
    )
    expected = {"setpoint", "measurement", "+", "\N{MINUS SIGN}", "sample time 0.25"}
    assert expected <= texts_in(d._repr_svg_())


def test_an_unfinished_diagram_shows_what_is_missing():
    assert "later" in texts_in(wired(gain=(b.Gain(2), "later"))._repr_svg_())


def test_another_format_is_refused(tmp_path):
    with pytest.raises(hl.DiagramError, match=r"must end in \.svg, \.png or \.pdf"):
        wired(one=b.Constant(1)).draw(tmp_path / "loop.docx")
    assert not [*tmp_path.iterdir()]
