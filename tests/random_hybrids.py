"""Builds random hybrid diagrams, and holds a run of each to a simulator of fine fixed steps.

python tests/random_hybrids.py COUNT [FIRST_SEED] [--cores 1] [--seconds 10]
python tests/random_hybrids.py --show SEED
"""

import argparse
import collections
import multiprocessing.pool
import operator
import os
import sys
import typing
import warnings

import fine_steps
import numpy as np
from hybrid_descriptions import END, describe
from hybrid_diagrams import diagram_of

import holdloop as hl

AGREES, AMBIGUOUS = "agrees", "ambiguous"
TIMES = fine_steps.times(END)
#: The steps per unit of time that settle a mismatch. The tolerance stays as it was.
FINEST = 16 * fine_steps.FINE
#: A hundred times what a diagram usually takes.
SECONDS = 10.0
SECONDS_TO_COMPILE = 300.0


class Verdict(typing.NamedTuple):
    seed: int
    outcome: str
    cause: str

    @property
    def failed(self):
        return self.outcome not in (AGREES, AMBIGUOUS)

    def __str__(self):
        return f"seed {self.seed}: {self.outcome}: {self.cause}"


def run(description):
    """Holdloop's compared signals in unit scale, and its warnings other than those of chatter."""
    diagram, times = diagram_of(description), TIMES * description.time_unit
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = hl.simulate(diagram, times[-1], t_eval=times, **description.options)
    found = {name: result[name] / description.units[name] for name in description.compared}
    return found, [str(w.message) for w in caught if "chatters" not in str(w.message)]


def worst(found, expected, tolerances):
    """The largest error as a share of its tolerance, and its signal and time in words."""
    shares = {
        name: np.nan_to_num(abs(found[name] - expected[name]) / tolerance, nan=np.inf)
        for name, tolerance in tolerances.items()
    }
    name = max(shares, key=lambda name: shares[name].max())
    row = shares[name].argmax()
    return shares[name][row], (
        f"{name} at t = {TIMES[row]:g} is {found[name][row]:.5f}, "
        f"for {expected[name][row]:.5f} ± {tolerances[name][row]:.5f}"
    )


def judge(description, run=run):
    """The outcome and its cause. Only the fine steps can call a diagram ambiguous."""
    nodes, compared = description.nodes, description.compared
    try:
        expected, tolerances = fine_steps.answer(nodes, END, compared, rounds=description.is_scaled)
    except fine_steps.Ambiguous as reason:
        return AMBIGUOUS, str(reason)
    try:
        found, complaints = run(description)
    except Exception as error:
        return "error", f"{type(error).__name__}: {error}"
    share, place = worst(found, expected, tolerances)
    if share > 1:
        try:
            share, place = worst(found, fine_steps.simulate(nodes, END, FINEST), tolerances)
        except fine_steps.Ambiguous as reason:  # the coarser steps have passed over that
            return AMBIGUOUS, str(reason)
    if share > 1:
        return "differs", place
    return ("warning", complaints[0]) if complaints else (AGREES, place)


def check(seed):
    return Verdict(seed, *judge(describe(seed)))


def compile_solver():
    hl.simulate(hl.blocks.Clock(), 1)


def supervise(seeds, seconds, report):
    """Checks seeds in another process, which is replaced if it hangs or dies."""
    while operator.length_hint(seeds):
        with multiprocessing.get_context("spawn").Pool(1) as worker:
            worker.apply_async(compile_solver).get(SECONDS_TO_COMPILE)
            for seed in seeds:
                try:
                    report(worker.apply_async(check, [seed]).get(seconds))
                except multiprocessing.TimeoutError:
                    report(Verdict(seed, "no end", f"it crashed, or took over {seconds:g} s"))
                    break


def campaign(seeds, cores=1, seconds=SECONDS):
    """The verdicts on these seeds. Failures are printed as they come."""
    verdicts = []

    def report(verdict):
        verdicts.append(verdict)
        if verdict.failed:
            print(" ".join(str(verdict).split()), flush=True)

    # The supervisors share one iterator, so each takes the next seed when it is free.
    with multiprocessing.pool.ThreadPool(cores) as threads:
        threads.starmap(supervise, [(iter(seeds), seconds, report)] * cores)
    return sorted(verdicts)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int, nargs="?", default=100)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    parser.add_argument("--seconds", type=float, default=SECONDS, help="allowed for one diagram")
    parser.add_argument("--show", type=int, metavar="SEED", help="its diagram and its worst error")
    asked = parser.parse_args()
    if asked.show is not None:
        print(describe(asked.show), flush=True)
        print(verdict := check(asked.show))
        return verdict.failed
    verdicts = campaign(range(asked.first, asked.first + asked.count), asked.cores, asked.seconds)
    print(dict(collections.Counter(verdict.outcome for verdict in verdicts).most_common()))
    return any(verdict.failed for verdict in verdicts)


if __name__ == "__main__":
    sys.exit(main())
