import _thread
import concurrent.futures
import io
import itertools
import multiprocessing
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from holdloop.solver.running import variants
from holdloop.solver.studies import sweeping
from support import close, wired

TIMES = np.linspace(0, 10, 21)


def loop():
    return wired(
        r=b.Step(1),
        noise=b.WhiteNoise(0.01, sample_time=0.1),
        measured=(b.Sum(), "y", "noise"),
        pid=(library.PID(1, 1, sample_time=0.1), "r", "measured"),
        y=(b.TransferFunction([1], [1, 2, 1]), "pid"),
    )


def end_value(result):
    return result["y"][-1]


@pytest.mark.parametrize(
    ("params", "compilations"),
    [
        ({"pid.kp": [0.5, 2], "pid.ki": [0, 0.3], "y.num": [0, 1]}, 1),
        ({"pid.kp": [0, 0.5, 2]}, 2),
        ({"pid.kp": [0.5, 2], "pid.kd": [0, 0.1, 0.2], "pid.sample_time": [0.1, 0.25]}, 4),
    ],
)
def test_members_are_the_single_runs_in_order(params, compilations, monkeypatch):
    made, model = [], variants.Model
    with monkeypatch.context() as patch:
        patch.setattr(variants, "Model", lambda *a, **k: made.append(1) or model(*a, **k))
        ensemble = hl.sweep(loop(), params=params, seeds=[3, 4], t_eval=TIMES)
    assert len(made) == compilations
    cases = list(itertools.product(*params.values(), [3, 4]))
    for result, (*values, seed) in zip(ensemble, cases, strict=True):
        own = dict(zip(params, values, strict=True))
        close(result["y"], hl.simulate(loop(), params=own, seed=seed, t_eval=TIMES)["y"], 1e-13)


def test_listed_cases_and_their_statistics():
    d = wired(u=b.Ramp([1, 2]), late=b.Step(0.5))
    cases = [{"u.slope": [k, 2 * k], "late.time": k / 10} for k in range(5)]
    ensemble = hl.sweep(d, 2, cases=cases)
    assert ensemble.cases[3] == (cases[3], 0)
    close(ensemble.mean("u"), np.outer(ensemble.t, [2, 4]))
    close(ensemble.quantile([0.25, 1], "u[0]"), np.outer([1, 4], ensemble.t))
    close(ensemble.std("u[0]"), ensemble.t * np.sqrt(2.5))


def test_a_monte_carlo_study_has_the_quantiles_of_its_noise():
    d = wired(y=b.WhiteNoise(4, sample_time=1))
    ensemble = hl.sweep(d, 0, seeds=range(4000), reduce=end_value)
    close(ensemble.quantile([0.1587, 0.5, 0.8413]), [-2, 0, 2], 4 * 1.51 * 2 / np.sqrt(4000))


def test_a_failed_member_is_reported_and_loses_no_other():
    d = wired(y=(b.Integrator(1), "rate"), rate=(b.Function(lambda y: y**2), "y"))
    with pytest.warns(hl.HoldloopWarning, match=r"2 of the sweep's 4.*'y.initial': 2"):
        ensemble = hl.sweep(d, 1, params={"y.initial": [0.5, 2, "text", -1]}, reduce=end_value)
    close(ensemble.values(), [1, np.nan, np.nan, -0.5], 1e-5)
    close(ensemble.mean(), 0.25, 1e-5)
    blown, refused = ensemble.failures
    assert (blown.member, blown.params, refused.member) == (1, {"y.initial": 2}, 2)
    close(blown.error.time, 0.5, 1e-4)


@pytest.mark.parametrize("compile", [True, False])
def test_ctrl_c_keeps_the_finished_members(compile):
    d = wired(u=b.Sine(), y=(b.Integrator(), "u"), end=b.Step(1), stop=(b.Stop(), "end"))
    finished = []

    def interrupt_after_two(result):
        finished.append(result)
        if len(finished) == 2:
            threading.Timer(0.2, _thread.interrupt_main).start()
        return 7

    options = {"solver": "rk4", "dt": 0.01, "t_eval": [1e8], "compile": compile}
    with pytest.warns(hl.HoldloopWarning, match="interrupted: 3 of its 5"):
        ensemble = hl.sweep(
            d, params={"end.time": [1, 2, 1e9, 1e9, 1e9]}, reduce=interrupt_after_two, **options
        )
    assert list(ensemble) == [7, 7, None, None, None]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"params": {"pid.limit": [1]}}, "Did you mean"),
        ({"params": {"pid.kp": 1}}, "list of values for 'pid.kp'"),
        ({"seeds": [-1]}, "'seed'"),
        ({"cases": [{"pid.kp": 1}], "params": {"pid.kp": [1]}}, "both"),
        ({"seeds": range(10**4), "params": {"pid.kp": range(10**4)}}, "The limit is"),
    ],
)
def test_a_bad_sweep_is_refused_at_once(arguments, message):
    with pytest.raises(hl.DiagramError, match=message):
        hl.sweep(loop(), 1, **arguments)


def test_progress_is_counted_on_a_terminal(monkeypatch):
    stream, counts = io.StringIO(), []
    monkeypatch.setattr(stream, "isatty", lambda: True, raising=False)
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("tqdm.tqdm.update", lambda self, count: counts.append(count))
    hl.sweep(loop(), 1, seeds=range(70))
    assert sum(counts) == 70


STUDY = {"params": {"pid.kp": np.linspace(0, 2, 20)}, "seeds": range(3), "t_eval": TIMES}


def test_a_process_pool_gives_the_same_bits():
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        remote = hl.sweep(loop(), executor=pool, **STUDY)
    assert np.array_equal(remote.values("y"), hl.sweep(loop(), **STUDY).values("y"))


def test_plain_python_blocks_spread_over_processes(monkeypatch):
    monkeypatch.setattr(sweeping, "_SECONDS_WORTH_PROCESSES", 0.0)
    monkeypatch.setattr(sweeping, "_cores", lambda: 2)
    ensemble = hl.sweep(loop(), 1, seeds=range(6), compile=False, reduce=lambda result: os.getpid())
    assert os.getpid() not in ensemble[1:]


ON_A_CLUSTER = """
import os
import numpy as np
from distributed import Client, LocalCluster
import holdloop as hl

class Lag(hl.Block):
    speed: float = 1.0
    def initial_state(self):
        return [1.0]
    def derivative(self, t, x):
        return -self.speed * x

def end_value(result):
    if result.diagram["Lag"].speed == 20 and not os.path.exists("ended"):
        open("ended", "w").close()
        os._exit(1)
    return result["y"][-1]

if __name__ == "__main__":
    study = {"params": {"speed": range(40)}, "reduce": end_value}
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        remote = hl.sweep(Lag(), 0.1, executor=client, **study).values()
    assert os.path.exists("ended")
    assert np.array_equal(remote, hl.sweep(Lag(), 0.1, **study).values())
    assert np.allclose(remote, np.exp(-0.1 * np.arange(40)), atol=1e-6)
"""


def test_a_dask_cluster_survives_the_end_of_a_worker(tmp_path):
    (tmp_path / "study.py").write_text(ON_A_CLUSTER)
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_a_few_sets_of_values_are_plotted_apart_and_many_as_their_median():
    import matplotlib.pyplot as plt

    d = wired(c=b.Constant(0))
    few = hl.sweep(d, 1, params={"c.value": [2, 4]}, seeds=[0, 1]).plot().axes[0].lines
    shown = {line.get_label(): line.get_ydata()[-1] for line in few}
    assert shown == {"c.value = 2": 2, "c.value = 4": 4}
    (median,) = hl.sweep(d, 1, params={"c.value": range(11)}).plot().axes[0].lines
    assert median.get_ydata()[-1] == 5
    plt.close("all")
