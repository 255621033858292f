"""Each command, as it is installed."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import holdloop as hl
from support import close

FIXTURES = Path(__file__).parents[1] / "diagrams" / "version-1"

DOUBLER = '''
import holdloop as hl

class Doubler(hl.Block):
    """y = 2 u."""

    inputs = ("u",)

    def output(self, t, x, u):
        return 2 * u
'''


def write_diagram(path, **blocks):
    Path(path).write_text(json.dumps({"format": "holdloop", "version": 1, "blocks": blocks}))


def test_the_version(installed):
    assert installed("--version").stdout == f"holdloop {hl.__version__}\n"


def test_a_bundled_diagram_is_copied_checked_drawn_and_run(installed):
    assert installed("examples", "quadruple-tank", "tanks.json").returncode == 0
    assert "Feedback loop: pi, flow, tanks, measured" in installed("check", "tanks.json").stdout
    assert installed("draw", "tanks.json").returncode == 0
    assert "<svg" in Path("tanks.svg").read_text(encoding="utf-8")
    done = installed("run", "tanks.json", "--plot", "a.png", "--output", "a.csv")
    assert (done.returncode, done.stderr) == (0, "")
    assert "All blocks are compiled" in done.stdout
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    expected = hl.simulate(hl.library.example("quadruple-tank"))["tanks.level"]
    assert np.array_equal(hl.read_table("a.csv")["tanks.level"], expected)


def test_a_windows_project_runs_from_elsewhere_with_changes(installed):
    file = shutil.copytree(FIXTURES, Path("Mein Projekt é")) / "plant.json"
    file.write_bytes(file.read_bytes().decode().replace("\n", "\r\n").encode("utf-16"))
    options = "--t-end 3 --solver rk4 --dt 0.01 --seed 9 --output a.mat --save run.npz"
    done = installed(
        "run", file, "--set", "by file.rate=2", *options.split(), PYTHONIOENCODING="cp1251"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert r"K\xfchler = " in done.stdout
    result = hl.Result.load("run.npz")
    assert [result.settings[name] for name in ("t_end", "solver", "seed")] == [3, "rk4", 9]
    close(result["by file"], 1 - np.exp(-2 * result.t), 1e-7)
    close(scipy.io.loadmat("a.mat")["feed"], [[3], [6]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "quadruple-tanks"], "Did you mean"),
        (["check", "broken.json"], "broken.json, line 2"),
        (["run", "table.json", "--t-end", "1"], "row 3, column 2"),
    ],
)
def test_an_error_goes_to_stderr_without_a_traceback(installed, arguments, message):
    Path("broken.json").write_text('{"format": "holdloop",\n"version": 1,}')
    Path("log.csv").write_text("t,y\n0,1\n1,Bad\n")
    write_diagram("table.json", y={"type": "FromFile", "params": {"path": "log.csv"}})
    done = installed(*arguments)
    assert (done.returncode, done.stdout) == (1, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_module_is_imported_only_when_the_command_names_it(installed):
    Path("mine.py").write_text(DOUBLER)
    write_diagram("d.json", t={"type": "Clock"}, y={"type": "mine.Doubler", "inputs": ["t"]})
    assert "no block type 'mine.Doubler'" in installed("check", "d.json").stderr
    installed("run", "d.json", "--t-end", "4", "--stream", "y.csv", "--import", "mine")
    assert hl.read_table("y.csv")["y"][-1] == 8
    assert "Doubler: y = 2 u." in installed("blocks", "doubler", "--import", "mine.py").stdout


def test_an_installed_package_offers_blocks_and_a_subsystem(installed, tmp_path):
    lag = """
from pathlib import Path

class Lag(hl.Subsystem):
    diagram: Path = Path(__file__).with_name("lag.json")
"""
    files = {
        "acme/__init__.py": DOUBLER + lag,
        "acme/lag.json": (FIXTURES / "parts" / "lag.json").read_text(),
        "acme-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: acme\nVersion: 1\n",
        "acme-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "acme-1.dist-info/entry_points.txt": "[holdloop.blocks]\nacme = acme\nold = acme.gone\n",
        "acme-1.dist-info/RECORD": "",
    }
    with zipfile.ZipFile("acme-1-py3-none-any.whl", "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)
    install = "-m pip install --quiet --no-index --disable-pip-version-check --target site"
    subprocess.run([sys.executable, *install.split(), wheel.filename], check=True)

    by_path = {"diagram": "site/acme/lag.json", "params": {"rate": 3}}
    write_diagram(
        "d.json",
        one={"type": "Constant", "params": {"value": 1}},
        two={"type": "Doubler", "inputs": ["one"]},
        offered={"type": "Lag", "params": {"params": {"rate": 2}}, "inputs": ["two"]},
        referred={"type": "Subsystem", "params": by_path, "inputs": ["two"]},
    )
    site = {"PYTHONPATH": str(tmp_path / "site")}
    done = installed("run", "d.json", "--t-end", "1", "--save", "run.npz", **site)
    assert done.stderr.startswith("Warning: The blocks of 'acme.gone' are left out")
    assert '"Doubler"' in installed("schema", **site).stdout

    result = hl.Result.load("run.npz")  # here, the package is not installed
    close(result["offered"], 2 - 2 * np.exp(-2 * result.t), 1e-5)
    close(result["referred"], 2 - 2 * np.exp(-3 * result.t), 1e-5)
    with pytest.raises(hl.DiagramError, match="no block type 'Doubler'"):
        hl.simulate(result.diagram)


def test_a_run_imports_only_what_it_needs(installed):
    done = installed("run", "quadruple-tank", PYTHONVERBOSE="1")
    imported = set(re.findall(r"^import '([\w.]+)'", done.stderr, re.MULTILINE))
    assert "holdloop.library.plants.quadruple_tank" in imported
    unneeded = {"casadi", "control", "matplotlib", "numba", "openpyxl", "pandas", "scipy", "tqdm"}
    unneeded |= {"holdloop.library.predictive", "holdloop.blocks.tables", "holdloop.solver.studies"}
    assert imported & unneeded == set()


def test_a_name_may_be_first_used_within_a_traced_method():
    program = """
import holdloop as hl

def function(t):
    return t * hl.library.LiquidTank().area + hl.blocks.Saturation((0, 5)).limits[1]

d = hl.Diagram()
d.add("y", hl.blocks.Function(function, sample_time=1), d.add("t", hl.blocks.Clock()))
assert hl.simulate(d, 3, t_eval=[3])["y"] == function(3)
"""
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True)
