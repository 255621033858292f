import inspect
import pkgutil
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import holdloop as hl
import interface

ROOT = Path(__file__).parents[1]


def test_nothing_that_was_offered_has_gone():
    assert interface.breaks(interface.recorded(), interface.offered()) == []


def test_all_that_is_offered_is_on_record():
    assert interface.offered() == interface.recorded(), "run: make generated"


@pytest.mark.parametrize(
    ("now", "found"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a=0, b=1, *, c=2: 0, []),
        (lambda a, b=1: 0, ["f has lost c=2"]),
        (lambda a, b=5, *, c=2: 0, ["f has lost 1:b=1"]),
        (lambda a, *, b=1, c=2: 0, ["f has lost 1:b=1"]),
        (lambda a, b=1, *, c=2, d: 0, ["f now requires d"]),
    ],
)
def test_what_counts_as_a_break(now, found):
    before = {"f": interface.arguments(lambda a, b=1, *, c=2: 0)}
    assert interface.breaks(before, {"f": interface.arguments(now)}) == found


@pytest.mark.parametrize("module", [hl, hl.blocks, hl.library, hl.design], ids=lambda m: m.__name__)
def test_every_public_name_is_documented(module):
    values = {name: getattr(module, name) for name in module.__all__}
    bare = [name for name, each in values.items() if (each.__doc__ or name).startswith(f"{name}(")]
    assert (
        bare + [name for name, each in values.items() if inspect.getdoc(each) in (None, name)] == []
    )


@pytest.mark.parametrize("file", ["blocks.md", "functions.md"])
def test_the_reference_is_current(file):
    page = runpy.run_path(str(ROOT / "docs" / "generate.py"))["PAGES"][file]
    is_current = (ROOT / "docs" / file).read_text(encoding="utf-8") == page()
    assert is_current, "run: make generated"


def test_every_folder_is_installed():
    folders = [each.name for each in pkgutil.walk_packages(hl.__path__, "holdloop.") if each.ispkg]
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert sorted(["holdloop", *folders]) == sorted(listed)


USER_CODE = """
import holdloop as hl
from holdloop import blocks, design, library

class Lag(hl.Block):
    tau: float = 1.0

d = hl.Diagram()
d.add("pi", library.PID(kp=[1, 2], ki=0.5, limits=(0, None), sample_time=1), "a", "b")
d.add("gain", blocks.Gain([[1, 2]]), "pi")
print(Lag(tau=2), hl.simulate(d, 10).t, design.discretize_noise([[1]], [[1]], 1).Q)
library.PID(kpp=1)  # wrong
library.PID(kp=1, anti_windup="clamping")  # wrong
blocks.ZeroOrderHold()  # wrong
blocks.ZeroOrderHold("fast")  # wrong
Lag(tau="slow")  # wrong
hl.simulate(d, 10, solvr="rk4")  # wrong
design.discretize_noise([[1]], [[1]], 1).R  # wrong
"""


def test_mypy_checks_parameters_in_user_code(tmp_path):
    (tmp_path / "user.py").write_text(USER_CODE)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "user.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    found = {int(line) for line in re.findall(r"user\.py:(\d+): error", said)}
    assert found == {n for n, line in enumerate(USER_CODE.splitlines(), 1) if "wrong" in line}, said
