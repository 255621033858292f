"""Runs the workloads on Holdloop and beside it, one at a time, and prints a table.

Each other simulator is installed, on first use, into an environment of its own under .venv-peers.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np
import references
from workloads import DESCRIPTIONS

HERE = Path(__file__).resolve().parent
DIAGRAM_WORKLOADS = ("W1", "W2", "W2k", "W3", "W4")
#: What each contestant needs installed, if it is not here already, and the workloads that it runs.
CONTESTANTS = {
    "holdloop": ((), tuple(DESCRIPTIONS)),
    "c": ((), ("W1",)),
    "scipy": ((), tuple(DESCRIPTIONS)),
    "pathsim": (("pathsim==0.32.1",), DIAGRAM_WORKLOADS),
    "bdsim": (("bdsim==1.5.0",), DIAGRAM_WORKLOADS),
    "drake": (("drake==1.51.1",), DIAGRAM_WORKLOADS),
    "jaxonomy": (("jaxonomy==3.4.1", "jax==0.9.2"), DIAGRAM_WORKLOADS),
}
MOST_SECONDS = 120
# A shared machine's speed drifts. So contestants take turns, until each has had its time.
ROUNDS, SECONDS_EACH = 5, 30


def python_with(name, requirements):
    if not requirements:
        return sys.executable
    home = HERE.parent / ".venv-peers" / name
    python, stamp = home / "bin" / "python", home / "installed"
    if not stamp.exists() or stamp.read_text().split() != list(requirements):
        print(f"Installing {name} into {home}", file=sys.stderr)
        venv.create(home, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        stamp.write_text(" ".join(requirements))
    return python


def measured(name, workload):
    """The figures, or why there are none."""
    single_threaded = os.environ | {
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
        "MPLBACKEND": "agg",
    }
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "figures.npz")
        try:
            command = [
                python_with(name, CONTESTANTS[name][0]),
                HERE / "measure.py",
                name,
                workload,
                out,
            ]
            subprocess.run(
                command,
                env=single_threaded,
                timeout=MOST_SECONDS,
                stdout=subprocess.DEVNULL,
                check=True,
            )
        except subprocess.TimeoutExpired:
            return f"over {MOST_SECONDS} s"
        except subprocess.CalledProcessError:
            return "failed"
        with np.load(out) as figures:
            return dict(figures)


def best_of_rounds(names, workload):
    best, spent = {}, dict.fromkeys(names, 0.0)
    for name in names * ROUNDS:
        if spent[name] < SECONDS_EACH and not isinstance(best.get(name), str):
            began, figures = time.perf_counter(), measured(name, workload)
            spent[name] += time.perf_counter() - began
            if name in best and isinstance(figures, dict):
                figures |= {key: min(figures[key], best[name][key]) for key in ("first", "warm")}
            best[name] = figures
    return best


def row(name, workload, figures, ours):
    if isinstance(figures, str):
        return f"| {workload} | {name} | {figures} | | | | | |"
    times = [
        f"{1000 * figures[key]:,.{2 if figures[key] < 0.1 else 0}f}" for key in ("first", "warm")
    ]
    ratios = [
        f"{figures[key] / ours[key]:,.2f}" if isinstance(ours, dict) else ""
        for key in ("first", "warm")
    ]
    # The step does not reach the last of 1,000 lags in time, so it has no error to show.
    error = (
        "" if workload == "W2k" else f"{references.error(workload, figures['t'], figures['y']):.0e}"
    )
    cells = (
        workload,
        name,
        times[0],
        ratios[0],
        times[1],
        ratios[1],
        f"{figures['megabytes']:.0f}",
        error,
    )
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CONTESTANTS, default=CONTESTANTS)
    parser.add_argument("--workloads", nargs="+", choices=DESCRIPTIONS, default=DESCRIPTIONS)
    options = parser.parse_args()
    print("| workload | contestant | with build, ms | ratio | warm, ms | ratio | peak MB | error |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for workload in options.workloads:
        entered = dict.fromkeys(["holdloop", *options.only])
        found = best_of_rounds([n for n in entered if workload in CONTESTANTS[n][1]], workload)
        for name, figures in found.items():
            print(row(name, workload, figures, found["holdloop"]), flush=True)


if __name__ == "__main__":
    main()
