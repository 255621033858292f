import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.special

import holdloop as hl
from holdloop import blocks as b, library
from holdloop.blocks import registry
from support import close, wired


@pytest.mark.parametrize(
    ("change", "name", "value"),
    [
        ("pi.kp=3", "kp", 3),
        (" PI.Kp = .5", "kp", 0.5),
        ("pi.kp=[1, 2]", "kp", [1, 2]),
        ("pi.limits=(-inf, 5)", "limits", (None, 5)),
        ("pi.limits=[0, null]", "limits", (0, None)),
        ("pi.anti_windup=Clamp", "anti_windup", "clamp"),
        ("pi.sample_time=None", "sample_time", None),
    ],
)
def test_set_takes_values_as_people_type_them(holdloop, change, name, value):
    holdloop("run", "quadruple-tank", "--t-end", "1", "--set", change, "--save", "run.npz")
    expected = library.example("quadruple-tank")["pi"].replace(**{name: value})
    assert hl.Result.load("run.npz").diagram["pi"] == expected


def test_record_and_several_outputs(holdloop):
    holdloop("run", "quadruple-tank", "--record", "pi", "--output", "a.npz", "--output", "a.tsv")
    with np.load("a.npz") as archive:
        assert list(archive) == ["t", "pi"]
        assert np.array_equal(hl.read_table("a.tsv")["pi"], archive["pi"])


def test_a_run_that_fails_writes_what_it_had(holdloop):
    wired(y=b.Equations("y' = y^2", initial={"y": 0.5})).save("d.json")
    done = holdloop("run", "d.json", "--t-end", "3", "--save", "run.npz")
    assert done.exit_code == 1
    assert "up to the failure" in done.stdout
    close(hl.Result.load("run.npz").t[-1], 2, 1e-4)


class Bessel(hl.Block):
    sample_time: float = 2.0

    def output(self, t, x):
        return scipy.special.j0(t)


def test_check_shows_widths_rates_loops_and_python_blocks(holdloop):
    wired(
        slow=Bessel(),
        hold=(b.ZeroOrderHold(0.5, offset=0.1), "slow"),
        e=(b.Sum("+-"), "hold", "gain"),
        gain=(b.Gain(2), "e"),
        spread=(b.Gain([1, 2, 3]), "e"),
        y=(b.Integrator(), "spread"),
    ).save("d.json")
    shown = re.sub(" +", " ", holdloop("check", "d.json").stdout)
    for line in (
        "hold ZeroOrderHold every 0.5 from 0.1 - y: 1\n",
        "y Integrator continuous 3 y: 3\n",
        "Feedback loop: e, gain\n",
        "Runs as plain Python: slow (",
    ):
        assert line in shown
    assert re.search("Algebraic loop.*('e' -> 'gain'|'gain' -> 'e')", shown)


def test_blocks_lists_and_describes_them_all(holdloop):
    listed = [line.split()[0] for line in holdloop("blocks").stdout.splitlines()]
    for cls in filter(registry.is_built_in, registry.registered()):
        assert cls.__name__ in listed
        assert "\nOutputs: " in holdloop("blocks", cls.__name__).stdout
    shown = re.sub(" +", " ", holdloop("blocks", "pid").stdout)
    assert "\n kp required\n ki 0.0\n" in shown
    assert "Inputs: setpoint, measurement (optional)" in shown


def test_examples_lists_prints_and_copies(holdloop):
    lines = [line.split(maxsplit=1) for line in holdloop("examples").stdout.splitlines()]
    assert lines == [[name, library.example(name).description] for name in library.example_names()]
    printed = json.loads(holdloop("examples", "quadruple-tank").stdout)
    holdloop("examples", "quadruple-tank", ".")
    assert list(hl.load("quadruple-tank.json")) == list(printed["blocks"])

    Path("mine.json").write_text("precious")
    assert "--force" in holdloop("examples", "quadruple-tank", "mine.json").stderr
    assert Path("mine.json").read_text() == "precious"
    holdloop("examples", "quadruple-tank", "-o", "mine.json", "--force")
    assert "pi" in hl.load("mine.json")


def test_the_schema_is_printed_or_written(holdloop):
    holdloop("schema", "--output", "s.json")
    assert holdloop("schema").stdout_bytes == Path("s.json").read_bytes()
    assert json.loads(Path("s.json").read_bytes())["title"] == "Holdloop diagram"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run missing.json", "Cannot read missing.json"),
        ("run " + "x" * 300, "no bundled diagram"),
        ("run d.json", "--t-end"),
        ("run d.json --t-end nan", "'t_end'"),
        ("run d.json --t-end 1 --solver stif", "Did you mean 'stiff'"),
        ("run d.json --t-end 1 --atol fine", "'atol'.*auto"),
        ('run d.json --t-end 1 --atol {"z":1}', "'atol' has 'z'"),
        ("run d.json --t-end 1 --seed -1", "'seed'"),
        ("run d.json --set y.value", "BLOCK.PARAM=VALUE"),
        ("run d.json --set y.valeu=1", "--set y.valeu=1: .*Did you mean 'value'"),
        ("run d.json --set y.value=1,5", "must be a number"),
        ("run d.json --set y.value=", "must be a number"),
        ("run d.json --output a.xls", "must end in .csv"),
        ("run d.json --output absent/a.csv", "folder does not exist"),
        ("run d.json --save d.json", "diagram's own file"),
        ("run d.json --save a.npz --output a.npz", "named twice"),
        ("run d.json --stream a.csv --plot a.png", "--stream keeps no result"),
        ("run d.json --t-end 1 --plot a.doc", "Cannot write a.doc"),
        ("check d.json --import absent", "Cannot import absent: ModuleNotFoundError"),
        ("check d.json --import faulty.py", "Cannot import faulty.py: ZeroDivisionError"),
        ("check d.json --import json.py", "another module has its name"),
        ("check fast.json", "The limit is"),
        ("check unwired.json", "'y.u' is not connected"),
        ("draw d.json a.doc", "a.doc"),
        ("blocks Integrater", "Did you mean 'Integrator'"),
        ("examples nothing", "no bundled diagram"),
    ],
    ids=lambda text: text[:40],
)
def test_a_mistake_is_named_and_nothing_is_written(holdloop, arguments, message, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    wired(y=b.Constant(1)).save("d.json")
    wired(y=b.Gain(1)).save("unwired.json")
    fast = wired(y=b.WhiteNoise(1, sample_time=1e-12))
    fast.settings["t_end"] = 1e4
    fast.save("fast.json")
    for name in ("faulty.py", "json.py"):
        Path(name).write_text("1 / 0")
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    done = holdloop(*arguments.split())
    assert done.exit_code != 0
    assert re.search(message, done.stderr)
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before
