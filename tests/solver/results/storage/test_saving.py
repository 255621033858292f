import io
import json
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from support import Ball, close, wired

FIXTURES = Path(__file__).with_name("version-1")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.npz"


def assert_same(one, other):
    assert (one.signals, one.events, one.stats) == (other.signals, other.events, other.stats)
    for signal in one.signals:
        np.testing.assert_array_equal(one[signal], other[signal])
    np.testing.assert_array_equal(one.t, other.t)


def test_a_result_comes_back_whole_and_runs_again(file):
    diagram = library.example("quadruple-tank")
    diagram.add("ball", Ball(height=1e4))
    result = hl.Simulator(diagram, rtol=1e-7).run(60, params={"pi.kp": 11}, seed=2**70)
    result.save(file)
    hl.Result.load(file).save(file)
    loaded = hl.Result.load(file)
    assert result.events
    assert_same(loaded, result)
    assert loaded.settings == {
        "t_end": 60,
        "solver": "auto",
        "rtol": 1e-7,
        "atol": "auto",
        "seed": 2**70,
    }
    assert (loaded.diagram["pi"].kp, loaded.diagram.name) == (11, diagram.name)
    assert_same(hl.simulate(loaded.diagram), result)
    assert loaded.plot().axes[0].get_ylabel() == result.plot().axes[0].get_ylabel()
    plt.close("all")
    with np.load(file, allow_pickle=False) as archive:
        assert all(archive[name].dtype != object for name in archive)


def test_files_of_version_1_still_load():
    result = hl.Result.load(FIXTURES / "result.npz")
    close(result["scope"], [[0, 0, 0], [1, 2, 1], [2, 4, 1]])
    close([event.time for event in result.events], [0.5])
    assert result.settings["seed"] == 5
    close(hl.simulate(result.diagram)["late"], [0, 0.5, 1.5])

    simulator = hl.Simulator(result.diagram, t_eval=[1.25, 2])
    simulator.restore(hl.Snapshot.load(FIXTURES / "snapshot.npz"))
    close(simulator.advance(2, final=True)["late"], [2.25, 4.5])


def test_a_block_that_cannot_be_saved_costs_only_the_diagram_and_says_so(file):
    result = hl.simulate(wired(t=b.Clock(), f=(b.Function(lambda u: 2 * u), "t")), 1, seed=3)
    with pytest.warns(hl.HoldloopWarning, match="not the diagram: block 'f'"):
        result.save(file)
    loaded = hl.Result.load(file)
    assert_same(loaded, result)
    assert loaded.settings == result.settings
    with pytest.raises(hl.DiagramError, match="saved without its diagram: block 'f'"):
        hl.simulate(loaded.diagram)


def test_the_signals_need_no_other_file_and_a_changed_one_is_told_of(file, tmp_path):
    data = tmp_path / "feed.csv"
    data.write_text("t,y\n0,4\n")
    hl.simulate(wired(y=b.FromFile(data)), 1).save(file)
    (tmp_path / "old").mkdir()
    hl.Result.load(file).save(file := tmp_path / "old" / "run.npz")
    assert hl.Result.load(file).diagram["y"].path == data
    data.write_text("t,y\n0,5\n")
    with pytest.warns(hl.HoldloopWarning, match=r"feed\.csv has changed"):
        hl.simulate(hl.Result.load(file).diagram)
    data.unlink()
    assert hl.Result.load(file)["y"][-1] == 4
    with pytest.raises(hl.DiagramError, match=r"Cannot read .*feed\.csv"):
        hl.simulate(hl.Result.load(file).diagram)


def test_an_empty_result_and_a_lone_blocks_come_back(file):
    for result in (hl.simulate(b.Constant(1), 1, t_eval=[]), hl.simulate(Ball(), 1, record=[])):
        result.save(file)
        assert_same(hl.Result.load(file), result)


def test_a_snapshot_keeps_changed_paths_and_blocks(tmp_path):
    for name, value in (("a.csv", 1), ("b.csv", 5)):
        (tmp_path / name).write_text(f"t,y\n0,{value}\n")
    d = wired(u=b.FromFile(tmp_path / "a.csv"), y=(b.RandomStart(b.Integrator(), 0), "u"))
    simulator = hl.Simulator(d)
    simulator.reset(params={"u.path": tmp_path / "b.csv", "y.block": b.Integrator(1)})
    simulator.advance(1)
    simulator.snapshot().save(tmp_path / "s.npz")
    simulator = hl.Simulator(d)
    simulator.restore(hl.Snapshot.load(tmp_path / "s.npz"))
    close(simulator.advance(2)["y"][-1], 11)


def rewritten(data, compression=zipfile.ZIP_STORED, head=None, **arrays):
    with np.load(io.BytesIO(data)) as archive:
        arrays = dict(archive) | arrays
    arrays["head"] = json.dumps(json.loads(str(arrays["head"])) | (head or {}))
    out = io.BytesIO()
    (np.savez_compressed if compression else np.savez)(out, **arrays)
    return out.getvalue()


@pytest.mark.parametrize(
    ("kind", "first"), [(hl.Result, "rows_0"), (hl.Snapshot, "arr_0")], ids=["result", "snapshot"]
)
def test_a_file_that_is_not_sound_is_refused(file, kind, first):
    sound = (FIXTURES / f"{kind.__name__.lower()}.npz").read_bytes()
    other = (FIXTURES / ("snapshot.npz" if kind is hl.Result else "result.npz")).read_bytes()
    at = sound.index(b"\n", sound.index(b"NUMPY", sound.index(first.encode()))) + 1
    for data, message in [
        (rewritten(sound, head={"version": 3}), "format version 3.*Upgrade"),
        (other, "not a .*, but a holdloop"),
        (sound[:-50], "damaged"),
        (sound[:at] + b"\x01" + sound[at + 1 :], "damaged"),
        (b"t,y\n", "not a Holdloop"),
        (rewritten(sound, head={"seed": None, "shape": [9, 9]}), "damaged"),
        (rewritten(sound, **{first: np.array([print], object)}), "damaged"),
        (rewritten(sound, zipfile.ZIP_DEFLATED, bomb=np.zeros(10**7)), "unpacks to more"),
    ]:
        file.write_bytes(data)
        with pytest.raises(hl.DiagramError, match=rf"run\.npz.*{message}"):
            kind.load(file)
