"""Times one contestant on one workload, in a process of its own: measure.py NAME WORKLOAD FILE"""

import importlib
import re
import resource
import sys
import time
from pathlib import Path

import numpy as np

FUNCTIONS = {
    "W1": "tanks",
    "W2": "lags",
    "W2k": "lags",
    "W3": "oscillator",
    "W4": "ball",
    "heat": "rod",
    "buck": "buck",
    "cylinder": "cylinder",
}
WARM_SECONDS, LEAST_WARM_RUNS, LONG_RUN_SECONDS = 1.0, 3, 8.0


def timed(function):
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def peak_megabytes():
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # On Linux, getrusage would count the parent's memory too.
    return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 2**10


def main():
    name, workload, out = sys.argv[1:]
    del sys.argv[1:]  # some contestants read the command line
    contestant = importlib.import_module(f"contestants.with_{name}")
    getattr(contestant, "load", lambda: None)()
    for module in getattr(contestant, "IMPORTS", {}).get(FUNCTIONS[workload], ()):
        importlib.import_module(module)
    sizes = {"W2": [100], "W2k": [1000]}.get(workload, [])
    building, run = timed(lambda: getattr(contestant, FUNCTIONS[workload])(*sizes))
    first, (t, y) = timed(run)
    warm = []
    while sum(warm) < WARM_SECONDS or (len(warm) < LEAST_WARM_RUNS and first < LONG_RUN_SECONDS):
        warm.append(timed(run)[0])
    np.savez(out, first=building + first, warm=min(warm), megabytes=peak_megabytes(), t=t, y=y)


if __name__ == "__main__":
    main()
