import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from holdloop import blocks as b
from support import close, wired


@pytest.fixture(autouse=True)
def ramp(in_an_empty_folder):
    d = wired(rate=b.Constant(1), y=(b.Integrator(), "rate"))
    d.settings = {"t_end": 2, "record": ["y"]}
    d.save("ramp.json")


def table(path="runs.csv"):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("values", ["0,1.5,3", "0:3:3", "[0, 1.5, 3]", " 0, 1.5 ,3."])
def test_values_as_people_type_them(holdloop, values):
    holdloop("sweep", "ramp.json", "--vary", f"Rate.value={values}", "--output", "runs.csv")
    close([float(row["final(y)"]) for row in table()], [0, 3, 6])


def test_every_combination_has_its_figures(installed):
    figures = [word for name in ("min", "max", "mean") for word in ("--figure", name)]
    varied = ["--vary", "rate.value=1,-2", "--vary", "y.initial=0,10", "--seeds", "2"]
    done = installed("sweep", "ramp.json", *varied, *figures, "--output", "runs.csv")
    assert done.returncode == 0, done.stderr
    expected = [
        [rate, start, seed, start + min(0, 2 * rate), start + max(0, 2 * rate), start + rate]
        for rate in (1, -2)
        for start in (0, 10)
        for seed in (0, 1)
    ]
    close(np.array([[*row.values()] for row in table()], dtype=float), expected)


@pytest.mark.filterwarnings("always")
def test_a_failed_run_is_reported_and_loses_no_other(holdloop):
    arguments = ["--vary", "rate.value=1,1e308", "--output", "runs.csv", "--plot", "runs.png"]
    done = holdloop("sweep", "ramp.json", *arguments)
    assert "1 of the sweep's 2 members failed" in done.stderr
    good, bad = table()
    assert (done.exit_code, good["error"], bad["final(y)"]) == (1, "", "")
    assert float(good["final(y)"]) == pytest.approx(2) and "'y'" in bad["error"]
    assert Path("runs.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --vary or --seeds"),
        (["--vary", "rate.valeu=1,2"], "Did you mean 'value'"),
        (["--vary", "rate.value=0:1:0.1"], "the number of values"),
        (["--vary", "rate.value="], "no values"),
        (["--vary", "rate.value=1", "--vary", "rate.value=2"], "twice"),
        (["--seeds", "2", "--output", "runs.xlsx"], "must end in .csv"),
    ],
)
def test_mistakes_are_named(holdloop, arguments, message):
    done = holdloop("sweep", "ramp.json", *arguments)
    assert done.exit_code and message in done.stderr


ON_A_CLUSTER = """
import pathlib, subprocess, sys, distributed

if __name__ == "__main__":
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        command = [pathlib.Path(sys.executable).with_name("holdloop"), "sweep", "ramp.json"]
        command += ["--vary", "rate.value=1,2", "--output", "runs.csv"]
        subprocess.run([*command, "--scheduler", cluster.scheduler_address], check=True)
"""


def test_a_scheduler_runs_it():
    Path("cluster.py").write_text(ON_A_CLUSTER)
    done = subprocess.run([sys.executable, "cluster.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    close([float(row["final(y)"]) for row in table()], [2, 4])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ramp.json", "--vary", "rate.value=1:3"], "FIRST:LAST:COUNT"),
        (["ramp.json", "--seeds", "1", "--plot", "x.foo"], "the formats are"),
        (["ramp", "--seeds", "1"], "Did you mean 'ramp.json'"),
    ],
)
def test_slips_are_caught_before_any_run(holdloop, arguments, message):
    done = holdloop("sweep", *arguments)
    assert (done.exit_code, done.stdout) == (1, "") and message in done.stderr


def test_figures_may_be_listed_with_commas(holdloop):
    holdloop("sweep", "ramp.json", "--seeds", "1", "--figure", "min,max", "--output", "runs.csv")
    close([float(table()[0][name]) for name in ("min(y)", "max(y)")], [0, 2])
