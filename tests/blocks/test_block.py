"""Parameters."""

import dataclasses

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from support import Tank


def test_annotated_attributes_are_checked_parameters():
    assert Tank(2).parameters() == {"area": 2.0, "outlet": 0.3}
    assert Tank(2) == Tank(area=2.0) != Tank()
    assert dataclasses.replace(Tank(), outlet=1) == Tank().replace(outlet=1) == Tank(1.44, 1)


def test_a_block_is_frozen_through_and_through():
    values = np.ones(2)
    block = b.Constant(values)
    values[0] = 5
    assert list(block.value) == [1, 1]
    with pytest.raises(dataclasses.FrozenInstanceError, match="replace"):
        block.value = 2
    with pytest.raises(ValueError, match="read-only"):
        block.value[0] = 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Tank(aera=1), "no parameter 'aera'. Did you mean 'area'"),
        (lambda: Tank(float("nan")), "'area' must not be NaN"),
        (lambda: Tank("wide"), "'area' must be a valid number"),
        (lambda: Tank(1, 2, 3), "at most 2"),
        (lambda: b.Gain(), "needs the parameter 'k'"),
        (lambda: b.Gain([1, np.nan]), "must not be NaN"),
        (lambda: b.Gain([[1, 2], [3]]), "equally long"),
        (lambda: b.ZeroOrderHold(-1), "'sample_time' must be greater than 0"),
        (lambda: b.Saturation((2, 1)), "lower limit at or below"),
        (lambda: b.Sum("+*"), "'signs'"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(hl.DiagramError, match=message):
        make()


def test_a_block_may_also_be_declared_a_dataclass():
    @dataclasses.dataclass(frozen=True)
    class Bias(hl.Block):
        values: np.ndarray = dataclasses.field(default_factory=lambda: np.ones(2))

    assert Bias() == Bias([1.0, 1.0]) != Bias([1.0, 2.0])
    assert len({Bias(), Bias()}) == 1


def test_an_offset_needs_a_sample_time_unless_a_block_means_something_else_by_it():
    class Sensor(hl.Block):
        offset: float = 0.0

        def output(self, t, x):
            return self.offset

    assert hl.simulate(Sensor(-2), 1)["y"][-1] == -2
    with pytest.raises(hl.DiagramError, match="needs a 'sample_time'"):
        hl.blocks.TransferFunction([1], [1, 1], offset=12)


def test_none_leaves_single_elements_of_limits_open():
    lower, upper = hl.blocks.Saturation(([None, 2], [1, None])).limits
    assert (lower.tolist(), upper.tolist()) == ([-np.inf, 2], [1, np.inf])


def test_faulty_parameters_that_only_the_ports_need_are_refused_at_once():
    with pytest.raises(hl.DiagramError, match="'controlled' must list"):
        hl.library.StateFeedback([[1, 2]], controlled=[0])
