import pytest

import holdloop as hl
from holdloop import blocks as b
from holdloop import library
from support import close, over_solvers, values_at, wired


@over_solvers(0.05)
def test_filling_from_empty(options):
    d = wired(pumps=b.Constant([300, 300]), tanks=(library.QuadrupleTank(), "pumps"))
    expected = [
        (16.4611, 14.3746, 8.6324, 7.4828),
        (32.5864, 26.9261, 10.9528, 9.2080),
        (33.5808, 27.4891, 10.9652, 9.2138),
    ]
    close(values_at(d, "tanks", [60, 300, 1200], **options), expected, 1e-3)


def test_a_disturbance_enters_the_upper_tanks():
    d = wired(
        pumps=b.Constant([300, 200]),
        extra=b.Constant([70, 30]),
        tanks=(library.QuadrupleTank(), "pumps", "extra"),
    )
    upper = [0.6 * 200 + 70, 0.55 * 300 + 30]
    outflows = [0.45 * 300 + upper[0], 0.4 * 200 + upper[1], *upper]
    close(values_at(d, "tanks.outflow", [5000])[0], outflows, 1e-3)


@pytest.mark.parametrize("bad", [{"gamma": (1.2, 0.5)}, {"tank_area": -1}, {"initial": [1, 2]}])
def test_impossible_tanks_are_refused(bad):
    with pytest.raises(hl.DiagramError, match=next(iter(bad))):
        library.QuadrupleTank(**bad)


def test_the_bundled_loop_reaches_its_setpoints_despite_the_disturbance():
    result = hl.simulate(library.example("quadruple-tank"))
    close(result["tanks.level[0:2]"][result.t > 2200].mean(axis=0), [35, 30], 0.3)
    assert not result.stats["python_blocks"]
