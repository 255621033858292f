import numpy as np
import pytest
from plant_support import fed, relative

import holdloop as hl
from holdloop import library
from holdloop.solver.analysis.dynamics import Dynamics

OFFERED = [getattr(library, name) for name in library.__all__]
PLANTS = [each for each in OFFERED if each.__module__.startswith("holdloop.library.plants")]
NETWORK = {"reactions": ["A -> B"], "rate_constants": 1, "feed": {"A": 1}, "enthalpies": -5}
NETWORK |= {"conductance": 2, "activation_temperatures": 300}


@pytest.fixture(params=PLANTS, ids=lambda cls: cls.__name__)
def plant(request):
    return request.param(**(NETWORK if request.param is library.ReactionNetwork else {}))


def test_the_steady_state_is_found_from_the_default_start_and_is_where_a_run_ends(plant):
    if isinstance(plant, library.TubularReactor):  # its own tests have the full size
        plant = plant.replace(cells=20)
    point = hl.steady_state(plant)
    assert point.states == plant.states
    slowest = hl.linearize(plant, point).poles().real.max()
    assert slowest < 0
    result = hl.simulate(fed(plant), t_eval=[-40 / slowest], rtol=1e-8)
    assert not result.stats["python_blocks"]
    for port in plant.outputs:
        found = np.ravel(result[f"plant.{port}"])
        np.testing.assert_allclose(found, point.outputs[port], rtol=1e-5, atol=1e-8)


def test_its_ports_are_described(plant):
    assert plant.nominal_inputs.keys() == set(plant.inputs)
    if not isinstance(plant, library.ReactionNetwork):  # its units are the user's
        mixed_or_pure = {"measured", "state", "pH"}
        assert plant.units.keys() >= {"t", *plant.inputs, *plant.outputs} - mixed_or_pure
    for port, value in plant.input_defaults.items():
        assert np.all(np.equal(value, plant.nominal_inputs[port]))


def test_each_physical_parameter_can_be_estimated(plant):
    plant = plant.replace(cells=3) if hasattr(plant, "cells") else plant
    values = {n: v for n, v in plant.parameters().items() if np.asarray(v).dtype == float}
    values = {name: value for name, value in values.items() if name != "initial"}
    model = Dynamics(plant, parameters=list(values))
    x = (model.initial_state + 0.01) * np.linspace(1.05, 1, model.initial_state.size)
    arguments = (0.0, x, model.nominal_inputs)
    changed = Dynamics(plant.replace(**{name: 1.01 * value for name, value in values.items()}))
    relative(model.rate(*arguments, 1.01 * model.parameters), changed.rate(*arguments), 1e-9)


def test_a_start_of_the_wrong_size_is_refused(plant):
    with pytest.raises(hl.DiagramError, match="'initial' must"):
        plant.replace(initial=np.ones(len(plant.states) + 1))


def test_only_what_has_a_sign_may_be_far_below_zero(plant):
    signed = {"heat_released", "enthalpies", "H1", "H2", "H3"}
    signed |= {"initial"} if isinstance(plant, library.UTube) else set()
    for name, value in plant.parameters().items():
        if np.asarray(value).dtype == float and name not in signed:
            with pytest.raises(hl.DiagramError, match=repr(name)):
                plant.replace(**{name: -1000 - np.abs(value)})


@pytest.mark.parametrize(
    ("cls", "bad", "message"),
    [
        (library.LiquidTank, {"area": -1}, "'area' must be greater than 0"),
        (library.LiquidTank, {"initial": -1}, "'initial' must not be negative"),
        (library.TanksInSeries, {"area": [1, -1]}, "'area' must be above zero"),
        (library.TanksInSeries, {"area": []}, "'area' must not be empty"),
        (library.TanksInSeries, {"area": [1, 1, 1]}, "'outlet' must be one number or 3"),
        (library.QuadrupleTank, {"gamma": (1.2, 0.5)}, "'gamma' must be from 0 to 1"),
        (library.QuadrupleTank, {"gamma": 0.5}, "'gamma' must be two fractions"),
        (library.QuadrupleTank, {"tank_area": -1}, "'tank_area' must be above zero"),
        (library.HeatedTanks, {"volume": [1, 0]}, "'volume' must be above zero"),
        (library.DoublePipeExchanger, {"cells": 0}, "'cells' must be greater than or equal to 1"),
        (library.ConductingRod, {"cells": 1}, "'cells' must be greater than or equal to 2"),
        (library.ConductingRod, {"left_end": "hot"}, "'left_end' must be 'temperature' or 'flux'"),
        (library.PackedAbsorber, {"initial": 2}, "'initial' must be from 0 to 1"),
        (library.DistillationColumn, {"feed_tray": 9}, "'feed_tray' .* must not exceed 'trays'"),
        (library.JacketedReactor, {"area": -1}, "'area' must be greater than or equal to 0"),
        (library.StirredTankReactor, {"initial": [1, 0]}, "'initial' .* in kelvin"),
        (library.VanDeVusseReactor, {"initial": [-1, 0, 9, 9]}, "no negative concentration"),
        (library.TubularReactor, {"tubes": 2000}, "'shell_diameter' must leave room"),
        (library.TubularReactor, {"inner_diameter": 0.03}, "'outer_diameter' must be above"),
        (library.TubularReactor, {"initial": 0}, "'initial' .* in kelvin"),
    ],
)
def test_impossible_plants_are_refused(cls, bad, message):
    with pytest.raises(hl.DiagramError, match=message):
        cls(**bad)
