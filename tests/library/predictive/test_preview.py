import numpy as np
import pytest
from mpc_support import loop, samples

import holdloop as hl
from holdloop import blocks
from holdloop.library import MPC, Preview
from support import close, values_at, wired


@pytest.mark.parametrize(
    "source",
    [
        blocks.Step(0.9, [0, 5], [1, 6]),
        blocks.Sine(period=2),
        blocks.Pulse(0.6, 0.3, period=1.2),
        blocks.Square(period=0.6),
        blocks.Table([0, 0.9, 2.1], [[1, 2], [3, 4], [5, 0]]),
        blocks.Table([0.3, 1.2], [1, 3], interpolation="linear", period=1.5),
    ],
    ids=lambda source: type(source).__name__,
)
@pytest.mark.parametrize("start", [0, 1])
def test_it_shows_what_the_source_will_give_without_missing_a_sample(source, start):
    times = np.round(0.3 * np.arange(20), 9)
    course = values_at(wired(source=source), "source", times)
    result = hl.simulate(wired(ahead=Preview(source, 4, 0.3, start=start)), t_eval=times[:15] + 0.1)
    close(result["ahead"], [course[k + start : k + start + 4].ravel() for k in range(15)])
    close(result["ahead.now"], course[:15])
    assert not result.stats["python_blocks"]


@pytest.mark.parametrize("limits", [None, (-9, 9)])
def test_the_late_window_follows_the_setpoint_one_sample_late(limits):
    plant, step = blocks.TransferFunction([0.5], [1, -0.5], sample_time=1), blocks.Step(5)
    mpc = MPC(plant, horizon=3, move_weight=0, limits=limits)
    for window, arrival in ((mpc.preview(step), 5), (Preview(step, 3, 1, start=0), 6), (step, 6)):
        close(samples(loop(mpc, plant, window), 9)["plant"], np.arange(9) >= arrival, 1e-9)


@pytest.mark.parametrize("source", [blocks.Gain(1), blocks.WhiteNoise(1, sample_time=1)])
def test_only_what_depends_on_time_alone_has_a_known_future(source):
    with pytest.raises(hl.DiagramError, match="depends on time alone"):
        Preview(source, 3, 1)
