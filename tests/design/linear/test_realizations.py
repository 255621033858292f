import control
import numpy as np
import pytest
from plant_support import printed, relative
from scipy import linalg

import holdloop as hl
from holdloop import design, library
from support import close

POINTS = np.array([0.3 + 1.1j, 2j, -0.2 + 0.01j])


def at_rest(plant, **options):
    return hl.linearize(plant, hl.steady_state(plant), **options)


def in_four_parts(parts, seed, dt, spread):
    """Random but for its parts, which a rotation and units of the given spread then hide."""
    random, n = np.random.default_rng(seed), sum(parts)
    reached, shown = np.repeat([1, 1, 0, 0], parts) > 0, np.repeat([1, 0, 1, 0], parts) > 0
    A, B, C = (random.normal(size=shape) for shape in ((n, n), (n, 2), (2, n)))
    A[np.ix_(~reached, reached)] = A[np.ix_(shown, ~shown)] = B[~reached] = C[:, ~shown] = 0
    turn, units = np.linalg.qr(random.normal(size=(n, n)))[0], spread ** random.uniform(-1, 1, n)
    left, right = units[:, None] * turn, turn.T / units
    return control.ss(left @ A @ right, left @ B, C @ right, 0, dt), reached, shown


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("spread", [1, 1e4])
@pytest.mark.parametrize(
    "parts", [(1, 1, 1, 1), (3, 2, 4, 1), (0, 2, 2, 0), (2, 0, 0, 3), (0, 0, 0, 2), (4, 0, 0, 0)]
)
def test_the_four_parts_are_found(parts, spread, dt):
    system, reached, shown = in_four_parts(parts, sum(parts), dt, spread)
    found, T, sizes = design.kalman_decomposition(system)
    assert sizes == parts
    close(found.A, T @ system.A @ np.linalg.inv(T), 1e-8)
    close(found(POINTS), system(POINTS), 1e-9)
    assert not found.A[np.ix_(~reached, reached)].any()
    assert not found.C[:, ~shown].any()
    least = design.minimal_realization(system)
    assert (least.nstates, least.dt) == (parts[0], dt)
    close(least(POINTS), system(POINTS), 1e-9)
    verdict = design.structure(system)
    assert (verdict.controllable_rank, verdict.observable_rank) == (reached.sum(), shown.sum())
    assert verdict.output_controllable == (parts[0] >= 2)


@pytest.mark.parametrize(("dt", "stable", "edge"), [(0, -2, 0), (0, -2, 3), (1, 0.5, -1)])
@pytest.mark.parametrize("place", range(4))
def test_it_matters_in_which_part_a_pole_is_not_stable(place, dt, stable, edge):
    poles = stable * np.array([1, 0.9, 0.8, 0.7])
    poles[place] = edge
    system = control.ss(np.diag(poles), [[1], [1], [0], [0]], [[1, 0, 1, 0]], 0, dt)
    found = design.structure(system)
    assert not (found.stable or found.controllable or found.observable)
    assert found.bibo_stable == (place != 0)
    assert (found.stabilizable, found.detectable) == (place in (0, 1), place in (0, 2))
    close(found.uncontrollable_poles, np.sort(poles[[2, 3]]))
    close(found.unobservable_poles, np.sort(poles[[1, 3]]))


def test_a_cancelled_unstable_pole_is_bibo_stable():
    found = design.structure(control.tf([1, -1], [1, 0, -1]))
    assert (found.stable, found.bibo_stable) == (False, True)


@pytest.mark.parametrize("angle", np.linspace(0.1, 1.5, 8))
def test_rounding_does_not_make_a_double_integrator_stable(angle):
    turn = linalg.expm([[0, angle], [-angle, 0]])
    found = design.structure(control.ss(turn @ np.eye(2, k=1) @ turn.T, turn[:, 1], turn[:, 0], 0))
    assert (found.stable, found.controllable, found.observable) == (False, True, True)


def test_a_direct_term_counts_for_output_controllability():
    assert not design.structure(control.ss(-1, [[1, 0]], [[1], [2]], 0)).output_controllable
    direct = control.ss(-1, [[1, 0]], [[1], [2]], [[0, 0], [0, 1e-12]])
    assert design.structure(direct * np.diag([1, 1e12])).output_controllable


def test_the_published_model_of_the_van_de_vusse_reactor():
    A = [
        [-86.0962, 0, -4.2010, 0],
        [50.6146, -69.4446, 0.9958, 0],
        [172.2263, 197.9985, -36.7597, 30.7977],
        [0, 0, 86.688, -86.688],
    ]
    published = control.ss(A, [[3.865, 0], [-0.9, 0], [-4.14, 0], [0, 0.1]], np.eye(2, 4, k=1), 0)
    close(design.modes(published).poles, [-16.79, -54.84, -86.33, -121.01], 0.01)
    printed(published.zeros().real, "131.27")
    for model in (published, at_rest(library.VanDeVusseReactor(), inputs=["dilution", "cooling"])):
        found = design.structure(model)
        assert all(found[:7])
        assert found.controllable_rank == np.linalg.matrix_rank(control.ctrb(model.A, model.B)) == 4
        assert found.observable_rank == np.linalg.matrix_rank(control.obsv(model.A, model.C)) == 4


def test_a_long_chain_is_controllable_though_its_matrix_of_powers_is_singular():
    pipe = at_rest(library.DoublePipeExchanger(cells=60), inputs=["inlet_temperature"])
    assert np.linalg.matrix_rank(control.ctrb(pipe.A, pipe.B)) < 30
    assert design.structure(pipe).controllable


def test_one_pump_does_not_reach_the_other_upper_tank():
    model = at_rest(library.QuadrupleTank(), inputs=["flow[0]"], outputs=["level[1]"])
    assert design.kalman_decomposition(model).parts == (2, 1, 0, 1)
    least = design.minimal_realization(model)
    printed(np.sort(-least.poles().real), "0.013637 0.023555")
    assert (least.input_labels, least.output_labels) == (["flow[0]"], ["level[1]"])
    close(least.C @ least.operating_point.x, model.operating_point.y)


def test_a_minimal_model_keeps_its_states():
    model = at_rest(library.QuadrupleTank())
    least = design.minimal_realization(model)
    assert least.state_labels == model.state_labels
    close(least.A, model.A, 0)


def test_a_tiny_gain_between_two_lags_is_not_rounding():
    system = control.ss([[-1, 0], [1e-13, -2]], [[1], [0]], [[0, 1]], 0)
    relative(design.minimal_realization(system).dcgain(), 5e-14, 1e-12)


def test_a_stiff_transfer_matrix_loses_its_twin_poles_alone():
    stiff, near = np.polymul([1e-6, 1], [100, 1]), [100.1, 1]
    system = control.tf([[[1], [2]], [[3], [4e-9]]], [[stiff, [100, 1]], [near, [5, 1]]])
    least = design.minimal_realization(system)
    relative(np.sort(-1 / least.poles().real), [1e-6, 5, 100, 100.1], 1e-7)
    relative(least(POINTS / 10), system(POINTS / 10), 1e-7)


@pytest.mark.parametrize("sample_time", [None, 0.01])
def test_a_balanced_realization_has_equal_diagonal_gramians(sample_time):
    model = at_rest(library.VanDeVusseReactor(), inputs=["dilution", "cooling"])
    model = design.discretize(model, sample_time) if sample_time else model
    found, values = design.balanced_realization(model)
    solve = control.dlyap if sample_time else control.lyap
    close(solve(found.A, found.B @ found.B.T), np.diag(values))
    close(solve(found.A.T, found.C.T @ found.C), np.diag(values))
    close(found(POINTS), model(POINTS), 1e-11)


def test_a_reduced_model_keeps_to_its_bound():
    pipe = at_rest(library.DoublePipeExchanger(cells=30), inputs=["steam_temperature"])
    reduced, values = design.balanced_realization(pipe, tolerance=1e-3)
    assert reduced.nstates == np.sum(values > 1e-3) < 10
    s = 1j * np.geomspace(1e-3, 1e2, 100)
    assert np.abs(reduced(s) - pipe(s)).max() <= 2 * values[reduced.nstates :].sum()


def test_hidden_states_have_no_place_in_a_balanced_realization():
    twins = control.ss(linalg.block_diag(-1, -1), [[1], [1]], [[1, 2]], 0)
    found = design.balanced_realization(twins)
    close([found.system.A.item(), found.hankel_values[0]], [-1, 1.5])


def test_a_system_without_states():
    gain = control.tf(2, 1)
    assert all(design.structure(gain)[:7])
    for form in (design.kalman_decomposition, design.balanced_realization, design.modal_form):
        close(form(gain).system.D, 2)
    assert design.modes(gain).poles.size == 0


def test_balancing_needs_a_stable_system_and_a_tolerance_that_is_not_negative():
    with pytest.raises(hl.DesignError, match="'system' is not stable: it has a pole at 0"):
        design.balanced_realization(control.tf(1, [1, 0]))
    with pytest.raises(hl.DesignError, match="'tolerance' must not be negative"):
        design.balanced_realization(control.tf(1, [1, 1]), tolerance=-1)
