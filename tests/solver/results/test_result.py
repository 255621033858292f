import csv

import matplotlib.pyplot as plt
import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from support import wired


@pytest.fixture
def result():
    d = wired(
        pumps=b.Step(1, after=[300, 200]),
        tanks=(library.QuadrupleTank(), "pumps"),
        levels=(b.Scope(), "tanks.level[0:2]"),
        flows=(b.Scope("pump flow"), "pumps"),
        plane=(b.XYScope(), "tanks[0]", "tanks[1]"),
    )
    yield hl.simulate(d, 10)
    plt.close("all")


def test_scopes_are_labelled_and_held_signals_are_stairs(result):
    levels, flows, plane = result.plot().axes
    assert (levels.get_ylabel(), flows.get_ylabel()) == ("levels [cm]", "pump flow [cm³/s]")
    assert (flows.get_xlabel(), plane.get_xlabel()) == ("time [s]", "tanks[0] [cm]")
    assert [text.get_text() for text in flows.get_legend().get_texts()] == ["pumps[0]", "pumps[1]"]
    assert [ax.lines[0].get_drawstyle() for ax in (levels, flows)] == ["default", "steps-post"]
    assert np.array_equal(levels.lines[1].get_ydata(), result["tanks.level[1]"])


def test_a_scope_reads_as_its_inputs(result):
    assert np.array_equal(result["levels"], result["tanks"][:, :2])


def test_only_what_was_asked_for_is_recorded():
    result = hl.simulate(wired(level=b.Constant([1, 2, 3]), t=b.Clock()), 1, record=["level[1:3]"])
    assert result.signals == ["level[1]", "level[2]"]
    assert "level[2]" in result
    for signal in ("level", "t"):
        with pytest.raises(hl.DiagramError, match="not recorded"):
            result[signal]


def test_a_csv_file_holds_every_digit(result, tmp_path):
    result.to_csv(tmp_path / "out.csv")
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["tanks.level[3]"]) for row in rows] == list(result["tanks.level[3]"])


def test_a_result_knows_what_was_run():
    simulator = hl.Simulator(wired(n=b.WhiteNoise(1, sample_time=1)))
    result = simulator.run(3, params={"n.variance": 4}, seed=9)
    assert np.array_equal(hl.simulate(result.diagram)["n"], result["n"])
