"""Files as people and Windows write them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from holdloop.blocks.parameters import Vector
from support import close, values_at, wired

FIXTURES = Path(__file__).with_name("version-1")
CLEAN = (FIXTURES / "plant.json").read_text(encoding="utf-8")


@pytest.fixture
def file(tmp_path):
    return shutil.copytree(FIXTURES, tmp_path / "Mein Projekt é") / "plant.json"


def test_a_file_of_version_1_means_what_it_always_did():
    result = hl.simulate(hl.load(FIXTURES / "plant.json"))
    t = np.array([0.5, 2])
    expected = {
        "by file": 1 - np.exp(-3 * t),
        "inline": t,
        "feed": 2 + 2 * t,
        "Kühler": np.outer(np.exp(-t / 2), [1, 2]),
        "floor": np.maximum(2 * np.exp(-t / 2), 1),
        "wave": 1 - np.cos(t),
        "start": 4 + t,
        "pi": 2 + t,
    }
    for signal, values in expected.items():
        close(result[signal], values, 1e-7)


def swapped(*pairs):
    text = CLEAN
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    return text


FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "spaces from a web page": CLEAN.replace("  ", "\u00a0\u00a0"),
    "two spellings of an accent": swapped(("ü", "u\u0308")),
    "letter case": swapped(
        ('"format": "holdloop"', '"Format": "HoldLoop"'),
        ('"blocks"', '"BLOCKS"'),
        ('"t_end"', '"T_End"'),
        ("rk45", "RK45"),
        ('"type": "Constant", "params"', '"Type": "constant", "Params"'),
        ("ZeroPoleGain", "zero pole gain"),
        ('"kp"', '"Kp"'),
        ('"rate"', '"Rate"'),
        ('"linear"', '"Linear"'),
        ('["one"]}', '{"Setpoint": "ONE.Y"}}'),
    ).replace("ONE.Y", "ONE"),
    "stray spaces": swapped(
        ('"one": {"type": "Constant"', '" one ": {"type ": " Constant"'),
        ('["one"]', '" one"'),
        ("Kühler[1]", "Kühler [ 1 ]"),
        ("parts/feed.csv", "parts/feed.csv "),
    ),
    "numbers in quotes": swapped(
        ('"version": 1', '"version": "1"'),
        ('"seed": 7', '"seed": "7"'),
        ("[0.5, 2.0]", '["0.5", " 2"]'),
        ('"kp": 2.0', '"kp": "2e0"'),
        ('"enable": true', '"enable": "true"'),
    ),
    "Windows paths": swapped(("parts/feed.csv", r".\\Parts\\FEED.csv"), ("s/lag", r"s\\lag")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_saves_as_the_clean_file(file, form):
    content = FORMS[form]
    typed = file.with_name("typed.json")
    typed.write_bytes(content.encode() if isinstance(content, str) else content)
    hl.load(typed).save(file)
    assert file.read_bytes() == CLEAN.encode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            swapped(('"seed": 7', '"seed": 7, "rtol ": 1')),
            "line 7, .*the key 'rtol' is there twice",
        ),
        (swapped(('"seed": 7', '"seed": 7, "Seed": 1')), "twice, as 'seed' and 'Seed'"),
        (swapped(('"seed": 7', '"seed": 7,\n')), "line 7, column 94: .*trailing comma"),
        (swapped(('"version": 1,', '"version": 1')), "line 5, .*a comma .* is missing"),
        (swapped(('"version": 1,', '"version": 1, // new')), "line 4, .*no comments"),
        (swapped(('"holdloop"', "\u201choldloop\u201d")), "line 3, .*straight double quotes"),
        (swapped(('"holdloop"', '"holdloop')), "line 3, .*quote is left open"),
        (swapped(("true", "True")), "true, false and null"),
        (swapped(("[0.5", "[.5")), "line 7, .*written as 0.5"),
        (swapped(("s/lag", r"s\lag")), "backslash"),
        (swapped(('"seed": 7', '"seed": ' + "7" * 5000)), "line 7, .*too long"),
        (CLEAN[: CLEAN.index("rk45") + 2], "line 7, .*cut off"),
        (CLEAN[:-3], "cut off"),
        (CLEAN + "}", "more after the last"),
        ("\n", "empty"),
        ("[]", "not a diagram"),
        (swapped(('"version": 1', '"version": 1.5')), '"version" must be a whole number'),
        (swapped(('"version": 1', '"version": 3, "new": 0')), "format version 3.*Upgrade"),
        (swapped(('"inputs"', '"input"')), "block 'by file': .*no field 'input'.*'inputs'"),
        (swapped(('"ki"', '"kj"')), "block 'pi': PID has no parameter 'kj'"),
        (swapped(('"kp": 2.0', '"kp": "2,5"')), "block 'pi': .*'kp' must be a number"),
        (swapped(('"rate"', '"rat"')), "block 'by file': .*'rat'.*Did you mean 'rate'"),
        (swapped(('"u": "one"', '"u": 1')), "block 'by file': a source must be text"),
        (swapped(("feed.csv", "food.csv")), r"block 'feed': Cannot read .*food\.csv"),
        (swapped(("parts/lag", "parts/../plant")), "includes itself"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_what_is_broken_gets_its_place_and_cause(file, content, message):
    file.write_bytes(content.encode())
    with pytest.raises(hl.DiagramError, match=rf"plant\.json.*{message}"):
        hl.load(file)


def test_a_fault_in_an_included_file_names_both(file):
    (file.parent / "parts" / "lag.json").write_text("{\n\n,}")
    with pytest.raises(hl.DiagramError, match=r"plant\.json: block 'by file': .*lag\.json, line 3"):
        hl.load(file)


def test_another_code_page_can_be_named(file):
    file.write_bytes(CLEAN.replace("Kühler", "уровень").encode("cp1251"))
    assert "уровень" in hl.load(file, encoding="cp1251")


def test_any_name_comes_back_as_it_was(file):
    names = [
        " a",
        "a",
        "A",
        "a ",
        "u\u0308",
        "ü",
        '"\\',
        "\ufeffb",
        "\ud800",
        "NaN",
        "x\ny",
        "\xa0c",
    ]
    d = hl.Diagram(" odd ")
    for number, name in enumerate(names):
        d.add(name, b.Gain(number), names[number - 1])
    d.save(file)
    loaded = hl.load(file)
    assert (loaded.name, list(loaded)) == (" odd ", names)
    assert [loaded.sources(name) for name in names] == [d.sources(name) for name in names]


@pytest.mark.parametrize("name", library.example_names())
def test_a_bundled_diagram_survives_byte_for_byte(name, tmp_path):
    first, second = tmp_path / "first.json", tmp_path / "second.json"
    diagram = library.example(name)
    diagram.save(first)
    hl.load(first).save(second)
    assert first.read_bytes() == second.read_bytes()
    t_end = diagram.settings["t_end"] / 20
    original, loaded = (hl.simulate(d, t_end) for d in (diagram, hl.load(second)))
    for signal in original.signals:
        np.testing.assert_array_equal(loaded[signal], original[signal])


def test_a_path_in_a_subsystems_params_is_relative_to_the_file(file, monkeypatch):
    monkeypatch.chdir(file.parent)
    Path("other.csv").write_text("t,flow\n0,9\n")
    inner = wired(feed=b.FromFile("parts/feed.csv", "flow"), y=(b.Outport(), "feed"))
    wired(y=hl.Subsystem(inner, params={"feed.path": "other.csv"})).save("parts/outer.json")
    monkeypatch.chdir(file.parents[1])
    close(values_at(hl.load(file.parent / "parts" / "outer.json"), "y", [0]), 9)


def test_a_change_of_a_parameter_does_not_read_an_included_file_again(file):
    diagram = hl.load(file)
    (file.parent / "parts" / "lag.json").unlink()
    close(values_at(diagram, "by file", [1], params={"by file.rate": 2}), 1 - np.exp(-2), 1e-7)


class Bank(hl.Block):
    members: tuple[hl.Block, ...] = ()
    by_name: dict[str, hl.Block] = {}
    rows: tuple[Vector, ...] = ()
    bounds: np.ndarray = np.zeros(1)
    anything: tuple = ()


def test_blocks_within_parameters_come_back_if_they_are_declared(file):
    bank = Bank((b.Gain(2), b.Clock()), {"a": b.Gain(3)}, ([1], [2, 3]), [1, np.inf])
    wired(bank=bank).save(file)
    assert hl.load(file)["bank"] == bank
    with pytest.raises(hl.DiagramError, match="'anything' would not load"):
        wired(bank=Bank(anything=(b.Clock(),))).save(file)


def test_a_failed_write_leaves_the_old_file_and_no_other(file, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = sorted(file.parent.iterdir())
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(hl.DiagramError, match=r"Cannot write .*No space left"):
        wired(t=b.Clock()).save(file)
    assert json.loads(file.read_bytes()) == json.loads(CLEAN)
    assert sorted(file.parent.iterdir()) == before


@pytest.mark.parametrize("path", [None, 3, "a\0b", ".", "absent/d.json"])
def test_what_is_no_file_is_refused(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for act in (hl.load, wired(t=b.Clock()).save):
        with pytest.raises(hl.DiagramError, match=r"Cannot (read|write)|not the path of a file"):
            act(path)
