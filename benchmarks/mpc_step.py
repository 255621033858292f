"""What a sample of predictive control costs, beside the QP solver alone and beside do-mpc.

The four tanks follow a square wave under MPC with a horizon of 50, with their pumps at their limits
or moving as fast as they may most of the time. Holdloop's figure is the whole run, plant and
record included, divided by its samples. The others are timed on the problems which that run met,
with their data made ready beforehand. do-mpc is installed on first use, as in run.py.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import daqp
import numpy as np
from contestants import with_holdloop
from run import HERE, python_with

import holdloop as hl
from holdloop import blocks, design, library

HORIZON, SAMPLES, SAMPLE_TIME = 50, 500, 4.0
MOVE_WEIGHT, MOST_FLOW, MOST_MOVE = 0.01, 60.0, 4.0  # the flows are deviations
DO_MPC = ("do-mpc==5.1.2",)


def quickest(*runs, rounds=15):
    """Seconds of processor time for each. They take turns, so that all meet the same load."""
    times = np.zeros((rounds, len(runs)))
    for index in np.ndindex(times.shape):
        began = time.process_time()
        runs[index[1]]()
        times[index] = time.process_time() - began
    return times.min(axis=0)


def closed_loop():
    """The run, and its problems in deviations from the operating point."""
    tanks = library.QuadrupleTank(gamma=(0.65, 0.55), initial=[30, 30, 10, 10])
    point = hl.steady_state(tanks, inputs={"flow": [300, 300]})
    model = design.discretize(hl.linearize(tanks, at=point, inputs=["flow"]), SAMPLE_TIME)
    x0, u0, y0, _ = model.operating_point
    mpc = library.MPC(
        model,
        horizon=HORIZON,
        controlled=(0, 1),
        move_weight=MOVE_WEIGHT,
        limits=(u0 - MOST_FLOW, u0 + MOST_FLOW),
        move_limits=(-MOST_MOVE, MOST_MOVE),
        estimator="outside",
    )
    diagram = hl.Diagram()
    diagram.add("setpoint", blocks.Square([6, -3], period=500, bias=y0[:2]))
    diagram.add("mpc", mpc, "setpoint", "tanks")
    diagram.add("tanks", tanks.replace(initial=x0), "mpc")
    run = hl.Simulator(diagram, t_eval=SAMPLE_TIME * np.arange(SAMPLES)).run
    result = run()
    u = result["mpc.u"] - u0
    return run, {
        "A": model.A,
        "B": model.B,
        "C": model.C[:2],
        "x": result["tanks"] - x0,
        "r": result["setpoint"] - y0[:2],
        "last": np.vstack([[0, 0], u[:-1]]),
        "u": u,
        "settings": np.array([HORIZON, MOVE_WEIGHT, MOST_FLOW, MOST_MOVE]),
    }


def bare_daqp(problems):
    """Two runs that return the inputs: on the textbook's QP, and on its least-distance form."""
    A, B, C, x, r, last = (problems[name] for name in ("A", "B", "C", "x", "r", "last"))
    seen, size = [C @ np.linalg.matrix_power(A, j) for j in range(HORIZON)], 2 * HORIZON
    forced = sum(np.kron(np.eye(HORIZON, k=-j), seen[j] @ B) for j in range(HORIZON))
    moves, before = np.eye(size) - np.eye(size, k=-2), last @ np.eye(2, size)
    H = forced.T @ forced + MOVE_WEIGHT * moves.T @ moves
    f = (x @ (np.vstack(seen) @ A).T - np.tile(r, HORIZON)) @ forced - MOVE_WEIGHT * before @ moves
    middle, room = np.hstack([0 * before, before]), np.repeat([MOST_FLOW, MOST_MOVE], size)

    def run_of(H, rows, middle, gradients, inputs):
        steps = [{"bupper": each + room, "blower": each - room} for each in middle]
        if gradients is not None:
            steps = [step | {"f": each} for step, each in zip(steps, gradients, strict=True)]
        model = daqp.Model()
        model.setup(H, np.zeros(size), rows, room, -room)

        def run():
            found = []
            for step in steps:
                model.update(**step)
                found.append(model.solve()[0])
            return inputs(np.array(found))[:, :2]

        return run

    rows, free = np.vstack([np.eye(size), moves]), -np.linalg.solve(H, f.T).T
    basis = np.linalg.inv(np.linalg.cholesky(H)).T
    return (
        run_of(H, moves, middle, f, lambda found: found),
        run_of(
            np.eye(size),
            rows @ basis,
            middle - free @ rows.T,
            None,
            lambda found: free[:, :2] + found @ basis[:2].T,
        ),
    )


def do_mpc(problems):
    """Seconds for all samples, and the inputs."""
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "problems.npz"), Path(folder, "found.npz")
        np.savez(given, **problems)
        script = HERE / "contestants" / "with_do_mpc.py"
        command = [python_with("do-mpc", DO_MPC), "-W", "ignore", script, given, found]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        with np.load(found) as figures:
            return float(figures["seconds"]), figures["u"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--without-do-mpc", action="store_true")
    options = parser.parse_args()

    run, problems = closed_loop()
    u, textbook, nearest = problems["u"], *bare_daqp(problems)
    at_limit = np.isclose(np.abs(u), MOST_FLOW).any(axis=1).mean()
    at_move_limit = np.isclose(np.abs(u - problems["last"]), MOST_MOVE).any(axis=1).mean()
    print(f"Samples with u at a limit: {at_limit:.0%}; with a move at one: {at_move_limit:.0%}.\n")
    ours, *others = quickest(run, textbook, nearest)
    rows = {
        "holdloop": (ours, u),
        "DAQP alone, textbook QP": (others[0], textbook()),
        "DAQP alone, least distance": (others[1], nearest()),
    }
    if not options.without_do_mpc:
        rows["do-mpc"] = do_mpc(problems)
    print("| contestant | a sample, µs | ratio | largest difference in u |\n|---|--:|--:|--:|")
    for name, (seconds, found) in rows.items():
        step, error = 1e6 * seconds / SAMPLES, np.abs(found - u).max()
        print(f"| {name} | {step:,.0f} | {seconds / ours:,.2f} | {error:.0e} |")

    study, w1 = quickest(
        hl.Simulator(library.example("quadruple-tank-mpc")).run, with_holdloop.tanks()
    )
    print(
        f"\nquadruple-tank-mpc, 7,500 samples that preview 500: {1e3 * study:.1f} ms warm, "
        f"{study / w1:.1f} times W1 ({1e3 * w1:.1f} ms)."
    )


if __name__ == "__main__":
    main()
