import signal
import tracemalloc

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from holdloop.solver.results.storage.exports import CsvWriter
from holdloop.solver.running import buffers
from support import close, wired


@pytest.fixture
def in_short_stretches(monkeypatch):
    monkeypatch.setattr(buffers, "_NUMBERS_IN_A_STRETCH", 50)


def relay_loop():
    return wired(
        noise=b.WhiteNoise(0.01, sample_time=0.3),
        e=(b.Sum("+-"), "noise", "y"),
        relay=(b.Sign(), "e"),
        y=(b.TransferFunction([1], [1, 1, 1], delay=0.4), "relay"),
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "stiff"}, {"solver": "rk4", "dt": 0.05}, {"t_eval": np.linspace(0, 90, 777)}],
    ids=["auto", "stiff", "rk4", "t_eval"],
)
def test_the_file_is_that_of_a_whole_run(options, tmp_path, in_short_stretches):
    simulator = hl.Simulator(relay_loop(), **options)
    run = {"seed": 4, "params": {"noise.variance": 0.02}}
    run["t_end"] = 90 if "t_eval" in options else 200
    whole = simulator.run(**run)
    whole.to_csv(tmp_path / "whole.csv")
    last = simulator.stream(tmp_path / "streamed.csv", **run)
    assert (tmp_path / "streamed.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    assert (last.t.tolist(), last["y"], last.stats) == ([whole.t[-1]], whole["y"][-1], whole.stats)

    simulator.stream(tmp_path / "streamed.npz", **run)
    loaded = hl.Result.load(tmp_path / "streamed.npz")
    assert np.array_equal(loaded["y"], whole["y"])
    assert loaded.events == whole.events != []
    assert (loaded.settings["seed"], loaded.diagram["noise"].variance) == (4, 0.02)


def test_memory_does_not_grow_with_the_run(tmp_path):
    simulator = hl.Simulator(wired(y=b.WhiteNoise([1] * 4, sample_time=1)))
    peaks = []
    for t_end in (1e5, 1e6):
        tracemalloc.start()
        simulator.stream(tmp_path / "run.npz", t_end)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (tmp_path / "run.npz").stat().st_size > 5 * peaks[1]
    assert peaks[1] < 1.2 * peaks[0]


def test_a_run_that_fails_leaves_what_it_had(tmp_path, in_short_stretches):
    d = wired(y=b.Equations("y' = y^2", initial={"y": 0.5}), hits=b.WhiteNoise(1, sample_time=0.01))
    with pytest.raises(hl.SimulationError):
        hl.Simulator(d).stream(tmp_path / "run.npz", 3)
    loaded = hl.Result.load(tmp_path / "run.npz")
    early = loaded.t < 1.5
    close(loaded["y"][early], 1 / (2 - loaded.t[early]), 1e-6)
    close(loaded.t[[0, -1]], [0, 2], 1e-4)


def test_ctrl_c_leaves_no_hole(tmp_path, in_short_stretches, monkeypatch):
    add = CsvWriter.add

    def interrupted(writer, stretch):
        monkeypatch.setattr(CsvWriter, "add", add)
        signal.raise_signal(signal.SIGINT)
        add(writer, stretch)

    monkeypatch.setattr(CsvWriter, "add", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hl.Simulator(b.WhiteNoise(1, sample_time=1)).stream(tmp_path / "run.csv", 1e5)
    times = np.unique(hl.read_table(tmp_path / "run.csv").t)
    assert 10 < times.size < 1e5
    assert np.array_equal(times, np.arange(times.size))


def test_another_kind_of_file_is_refused(tmp_path):
    with pytest.raises(hl.DiagramError, match=r"must end in \.csv, \.tsv or \.npz"):
        hl.Simulator(b.Clock()).stream(tmp_path / "run.mat", 1)
