"""How time and memory grow, and what a sweep, a call of `advance` and a start cost."""

import compileall
import concurrent.futures
import os
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
from contestants import with_holdloop
from measure import timed

import holdloop as hl
from holdloop import blocks

RUNS = 10_000


def best(function, repeats=3):
    return min(timed(function)[0] for _ in range(repeats))


def best_in_turn(*functions, rounds=5):
    """Taking turns spreads the drift of a shared machine evenly."""
    return np.min([[timed(each)[0] for each in functions] for _ in range(rounds)], axis=0)


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(what, small, large):
    times, peaks = best_in_turn(small, large, rounds=3), [peak_bytes(small), peak_bytes(large)]
    print(
        f"Ten times {what}: {times[1] / times[0]:.1f} times the time ({times[1]:.3g} s), "
        f"{peaks[1] / peaks[0]:.1f} times the memory ({peaks[1] / 2**20:.0f} MB)"
    )


def sizes():
    growth(
        "the blocks (30,000)",
        lambda: with_holdloop.lags(1000)(),
        lambda: with_holdloop.lags(10_000)(),
    )
    short, long = (hl.Simulator(with_holdloop.tank_loop()) for _ in range(2))
    growth("the time of W1", lambda: short.run(1e4), lambda: long.run(1e5))


def sweeps():
    diagram, gains = with_holdloop.tank_loop(), np.linspace(5, 15, RUNS)

    def end(result):
        return result["tanks"][-1, 0]

    def bare():
        simulator = hl.Simulator(diagram, tunable=["pi.kp"])
        return [end(simulator.run(1000, params={"pi.kp": gain})) for gain in gains]

    def swept(executor=None, count=RUNS):
        return hl.sweep(
            diagram, 1000, params={"pi.kp": gains[:count]}, reduce=end, executor=executor
        )

    with concurrent.futures.ThreadPoolExecutor(1) as one_core:
        loop, one, every = best_in_turn(bare, lambda: swept(one_core), swept)
    per_member = (peak_bytes(swept) - peak_bytes(lambda: swept(count=RUNS // 10))) / (0.9 * RUNS)
    print(
        f"{RUNS:,} runs of W1 to t = 1000: {every:.2f} s on all cores, {one / every:.2f} times as "
        f"fast as on one, where it takes {one / loop:.2f} times as long as a bare loop; "
        f"{per_member:.0f} bytes more for each member"
    )


def cores():
    """What the machine itself allows: long runs, which never wait for Python."""
    simulators = [
        hl.Simulator(with_holdloop.tank_loop(), t_eval=[1]) for _ in range(os.cpu_count())
    ]

    def runs(spread):
        return lambda: list(spread(lambda simulator: simulator.run(2e6), simulators))

    with concurrent.futures.ThreadPoolExecutor(len(simulators)) as threads:
        one, every = best_in_turn(runs(map), runs(threads.map))
    print(f"One long run on each core: {one / every:.2f} times as fast as on one")


def driving():
    d = hl.Diagram()
    d.add("u", blocks.Inport())
    d.add("gain", blocks.Gain(2), "u")
    d.add("x", blocks.Integrator(), "gain")
    calls = {"an input": {"inputs": {"u": 1.0}}, "a parameter": {"params": {"gain.k": 3.0}}}
    for what, change in calls.items():
        simulator = hl.Simulator(d, tunable=["gain.k"])

        def call(simulator=simulator, change=change):
            return simulator.advance(simulator.time + 0.01, **change)

        each = min(timeit.repeat(call, number=2000, repeat=10)) / 2000
        print(f"A call of advance that sets {what}: {each * 1e6:.1f} microseconds")


def imports():
    def seconds(code):
        return best(lambda: subprocess.run([sys.executable, "-c", code], check=True), 7)

    bare = seconds("pass")
    numpy = seconds("import numpy") - bare
    for code in ("import holdloop", "from holdloop import Diagram, blocks, simulate"):
        print(f"`{code}`: {(seconds(code) - bare) / numpy:.2f} times `import numpy`")


def start():
    """Whole processes, with bytecode as pip leaves it."""
    for folder in ("", "blocks", "design", "diagrams", "library", "solver"):
        compileall.compile_dir(Path(hl.__file__).parent / folder, quiet=1)
    program = "import atexit, measure, holdloop.cli as cli; "
    program += "atexit.register(lambda: print(measure.peak_megabytes())); cli.main()"
    arguments = ["run", "quadruple-tank"]

    def process(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options)

    def run(**environment):
        process(
            Path(sys.executable).with_name("holdloop"), *arguments, env=os.environ | environment
        )

    def first_run():
        with tempfile.TemporaryDirectory() as home:
            run(HOME=home, XDG_CACHE_HOME=home)

    numpy, later, first = best_in_turn(
        lambda: process(sys.executable, "-c", "import numpy"), run, first_run, rounds=7
    )
    peak = process(sys.executable, "-c", program, *arguments, cwd=Path(__file__).parent).stdout
    print(
        f"`holdloop run quadruple-tank`: {later / numpy:.1f} times a process that imports NumPy "
        f"({later:.2f} s), {first / numpy:.0f} times with an empty cache ({first:.1f} s); "
        f"{float(peak.split()[-1]):.0f} MB at most"
    )


if __name__ == "__main__":
    with_holdloop.load()
    parts = {part.__name__: part for part in (sizes, sweeps, cores, driving, imports, start)}
    for name in sys.argv[1:] or parts:
        parts[name]()
