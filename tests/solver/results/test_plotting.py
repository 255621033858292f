import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from support import close, wired


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


def test_runs_are_overlaid_in_given_axes():
    runs = [hl.simulate(wired(level=b.Constant(value)), 1) for value in (1, 2)]
    figure, ax = plt.subplots()
    assert hl.plot(runs, "level", ax=ax, labels=["low", "high"]) is figure
    assert {line.get_label(): line.get_ydata()[-1] for line in ax.lines} == {"low": 1, "high": 2}


def test_units_are_shown():
    ax = hl.simulate(library.example("quadruple-tank"), 8).plot("tanks.level").axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time [s]", "tanks.level [cm]")


@pytest.mark.parametrize("name", ["$x^{2$", "_hidden", "50% <b>"])
def test_a_name_stays_text(name):
    figure = hl.simulate(wired(**{name: b.Constant(1)}), 1).plot()
    figure.savefig(io.BytesIO())
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == [name]


def test_a_long_record_is_thinned_but_keeps_a_spike_and_its_detail():
    d = wired(
        wave=b.Sine(period=10),
        spike=b.Pulse(500.0005, 0.001, amplitude=7),
        y=(b.Sum(), "wave", "spike"),
    )
    times = np.linspace(0, 1000, 1_000_001)
    ax = hl.simulate(d, t_eval=times, record=["y"]).plot().axes[0]
    (line,) = ax.lines
    assert len(line.get_ydata()) < 20_000 and max(line.get_ydata()) == pytest.approx(7, abs=1e-3)
    ax.set_xlim(100, 101)
    assert np.isin(times[(times >= 100) & (times <= 101)], line.get_xdata()).all()


def test_an_xy_scope_draws_one_signal_against_the_other():
    d = wired(x=b.Sine(), y=b.Sine(phase=np.pi / 2), circle=(b.XYScope(), "x", "y"))
    (line,) = hl.simulate(d, 7).plot().axes[0].lines
    close(np.hypot(*line.get_data()), 1)


def test_a_wrong_name_leaves_no_figure():
    with pytest.raises(hl.DiagramError, match="Did you mean 'level'"):
        hl.simulate(wired(level=b.Constant(1)), 1).plot("levle")
    assert not plt.get_fignums()


def test_an_ensemble_shows_its_median_and_its_band():
    ensemble = hl.sweep(wired(level=b.Constant(0)), 1, params={"level.value": range(101)})
    ax = ensemble.plot("level", band=0.8).axes[0]
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    close([heights.min(), *ax.lines[0].get_ydata()[:1], heights.max()], [10, 50, 90])


def test_a_fit_is_drawn_over_its_data():
    t, data = [0, 1, 2], [1, 2, 6]
    fit = hl.fit(wired(level=b.Constant(1)), ["level.value"], t, {"level": data})
    fitted, measured = fit.plot().axes[0].lines
    close(fitted.get_ydata(), 3, 1e-6)
    close(measured.get_ydata(), data)


def test_each_element_has_the_unit_of_the_input_that_it_feeds(tmp_path):
    d = wired(u=b.Constant([14, -1000]), reactor=(library.VanDeVusseReactor(), "u[0]", "u[1]"))
    hl.simulate(d, 0.1).save(tmp_path / "run.npz")
    axes = hl.Result.load(tmp_path / "run.npz").plot("u[0]", "u[1]").axes
    assert [ax.get_ylabel() for ax in axes] == ["u[0] [1/h]", "u[1] [kJ/h]"]
