import json

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b
from support import close, wired


def drive():
    """y = second * first * u, within limits."""
    inner = wired(
        u=b.Inport(),
        first=(b.Gain(1), "u"),
        second=(b.Gain(1), "first"),
        clip=(b.Saturation((-100, 100)), "second"),
        y=(b.Outport(), "clip"),
    )
    inner.expose("gain", "first.k")
    inner.expose("both", "first.k", "second.k")
    inner.expose("most", "clip.limits[1]")
    return inner


def using(**params):
    return wired(one=b.Constant(1), drive=(hl.Subsystem(drive(), params=params), "one"))


def end(diagram, **options):
    return hl.simulate(diagram, 1, **options)["drive"][-1]


@pytest.mark.parametrize("address", ["drive.gain", "drive/first.k"])
def test_a_changed_parameter_keeps_its_one_name(address):
    changed = using(gain=2, most=50).with_params({address: 3})
    assert changed["drive"].params == {"gain": 3, "most": 50}
    assert end(changed) == 3


def test_a_whole_parameter_takes_the_place_of_its_element():
    changed = using(gain=9, most=2).with_params({"drive/clip.limits": (0, 5)})
    assert changed["drive"].params == {"gain": 9, "clip.limits": (0, 5)}
    assert end(changed) == 5


@pytest.mark.parametrize("order", [1, -1])
def test_the_narrower_address_wins_in_any_order(order):
    params = dict([("both", 2), ("gain", 5)][::order])
    assert end(using(**params)) == 10
    assert end(using(), params={f"drive.{name}": value for name, value in params.items()}) == 10
    assert end(using(both=2).with_params({"drive.gain": 5})) == 10


def test_two_addresses_for_one_parameter_are_refused():
    twice = {"drive.gain": 2, "drive/first.k": 3}
    for call in (
        lambda: using(**{"gain": 2, "first.k": 3}),
        lambda: using().with_params(twice),
        lambda: end(using(), params=twice),
        lambda: hl.sweep(using(), 1, params={name: [value] for name, value in twice.items()}),
    ):
        with pytest.raises(hl.DiagramError, match=r"gain' and .*first\.k' both set"):
            call()


def test_elements_are_set_one_after_the_other_and_swept():
    d = wired(c=b.Constant([1, 2, 3]))
    simulator = hl.Simulator(d, tunable=["c.value[0]"])
    simulator.advance(1, params={"c.value[0]": 7})
    close(simulator.advance(2, params={"c.value[-1]": 9})["c"][-1], [7, 2, 9])
    close(d.with_params({"c.value[1]": 0, "c.value": [4, 5, 6]})["c"].value, [4, 0, 6])
    runs = hl.sweep(using(gain=9), 1, params={"drive.most": [1, 2, 20]})
    close([run["drive"][-1] for run in runs], [1, 2, 9])


def test_an_exposed_element_can_be_fitted():
    fit = hl.fit(using(gain=9, most=5), ["drive.most"], [0, 1], {"drive": np.full(2, 3.0)})
    close(fit.params["drive.most"], 3, 1e-6)


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("drive/clip.limits[2]", r"no 'limits\[2\]'"),
        ("drive.gain[0]", r"no 'k\[0\]'"),
        ("drive.first.k", "Did you mean 'drive/first.k'"),
    ],
)
def test_a_wrong_address_is_explained(address, message):
    with pytest.raises(hl.DiagramError, match=message):
        using().with_params({address: 1})


def test_reordering_the_ports_in_a_file_does_not_rewire_its_users(tmp_path):
    file = tmp_path / "minus.json"
    wired(a=b.Inport(), c=b.Inport(), s=(b.Sum("+-"), "a", "c"), y=(b.Outport(), "s")).save(file)
    top = wired(five=b.Constant(5), two=b.Constant(2), drive=(hl.Subsystem(file), "five", "two"))
    top.save(tmp_path / "top.json")
    document = json.loads(file.read_text())
    file.write_text(json.dumps(document | {"blocks": dict(reversed(document["blocks"].items()))}))
    assert end(hl.load(tmp_path / "top.json")) == 3


def test_a_start_that_a_subsystem_cannot_keep_is_warned_of():
    inner = wired(u=b.Inport(0), x=(b.Integrator(), "u"), y=(b.Outport(), "x"))
    inner.settings["initial"] = {"x": 30}
    with pytest.warns(hl.HoldloopWarning, match="'drive' has the setting 'initial'"):
        end(wired(drive=hl.Subsystem(inner)))


def test_a_name_for_several_elements_gives_way_where_a_whole_parameter_is_set():
    inner = wired(a=b.Constant([1, 2]), c=b.Constant([3, 4]), y=(b.Outport(), "a"))
    inner.expose("last", "a.value[1]", "c.value[1]")
    d = wired(drive=hl.Subsystem(inner, params={"last": 9}))
    changed = d.with_params({"drive/a.value": [5, 6]})
    close([changed[f"drive/{name}"].value for name in "ac"], [[5, 6], [3, 9]])
    close(end(d, params={"drive/a.value[1]": 7}), [1, 7])
