"""Each moment is held to four standard errors of its estimate."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from noise_support import has_mean, paths
from plant_support import printed
from scipy import integrate, optimize, stats

import holdloop as hl
from holdloop import blocks as b, library
from holdloop.solver.analysis.dynamics import Dynamics
from support import close, values_at, wired

WIDE = np.ones(20)


def wiener_steps(times):
    """The increments that drive any one-element process named x."""
    return np.diff(paths(library.DiffusionProcess(1, noise_step=times[1]), times)[:, 0])


def distributed_as(samples, potential, volatility, support):
    """The samples pass a Kolmogorov-Smirnov test for the density exp(-2 V / volatility²)."""
    grid = np.linspace(*support, 20_001)[1:-1]
    mass = integrate.cumulative_trapezoid(np.exp(-2 * potential(grid) / volatility**2), initial=0)
    assert stats.kstest(samples, lambda x: np.interp(x, grid, mass / mass[-1])).pvalue > 1e-3


@pytest.mark.parametrize("exponent", [0, 0.5, 1, 1.5])
@pytest.mark.parametrize(
    ("parameters", "drift"),
    [
        ({}, lambda x: 0),
        ({"drift": 0.3}, lambda x: 0.3),
        ({"growth": -0.4}, lambda x: -0.4 * x),
        ({"drift": 0.3, "growth": 0.2}, lambda x: 0.3 + 0.2 * x),
        ({"reversion": 2, "mean": 3}, lambda x: 2 * (3 - x)),
    ],
)
def test_a_diffusion_takes_euler_maruyama_steps(parameters, drift, exponent):
    times, expected = np.arange(51) / 100, [2.0]
    for kick in wiener_steps(times):
        x = expected[-1]
        expected.append(x + drift(x) * 0.01 + 0.3 * x**exponent * kick)
    block = library.DiffusionProcess(
        0.3, exponent=exponent, initial=2, noise_step=0.01, **parameters
    )
    close(paths(block, times)[:, 0], expected, 1e-11)


def test_the_variance_of_a_wiener_process_grows_with_time():
    has_mean(paths(library.DiffusionProcess(2 * WIDE, noise_step=0.1), [3], 300) ** 2, 4 * 3)


def test_the_mean_of_geometric_motion():
    block = library.DiffusionProcess(
        0.4, growth=0.5, exponent=1, initial=2 * WIDE, noise_step=0.002
    )
    has_mean(paths(block, [1], 300), 2 * math.exp(0.5))


@pytest.mark.parametrize(
    ("exponent", "variance"), [(0, 0.25 / 4), (0.5, 0.25 * 3 / 4), (1, 0.25 * 9 / (4 - 0.25))]
)
def test_the_stationary_moments_of_mean_reversion(exponent, variance):
    block = library.DiffusionProcess(
        0.5 * WIDE, mean=3, reversion=2, exponent=exponent, noise_step=0.005
    )
    samples = paths(block, [3], 200)
    has_mean(samples, 3)
    has_mean((samples - 3) ** 2, variance)


def test_a_diffusion_follows_a_moving_mean():
    block = library.DiffusionProcess(0.5, reversion=2, exponent=0.5, initial=1, noise_step=0.002)
    samples = paths(block, [1.5], 100, mean=b.Step(1, WIDE, 4 * WIDE))
    has_mean(samples, 4 - 3 * math.exp(-1))


def test_a_square_root_diffusion_touches_zero_and_comes_back():
    block = library.DiffusionProcess(
        2 * WIDE, mean=0.5, reversion=1, exponent=0.5, noise_step=0.005
    )
    samples = paths(block, np.linspace(0, 3, 777), 25)
    assert samples.min() == 0
    has_mean(samples[-1], 0.5)


def test_without_a_drift_it_stays_at_zero():
    block = library.DiffusionProcess(WIDE, exponent=0.5, initial=1, noise_step=0.002)
    samples = paths(block, [1, 2], 100)
    assert not samples[1, samples[0] == 0].any()
    has_mean(samples[1] == 0, math.exp(-2 / 2))  # Feller's chance of extinction


@pytest.mark.parametrize(
    ("options", "potential", "support"),
    [
        ({"limits": (0, None), "initial": 1}, lambda x: x**2 / 2 - 0.7 * np.log(x), (0, 6)),
        ({"limits": (None, 0), "initial": -1}, lambda x: x**2 / 2 - 0.7 * np.log(-x), (-6, 0)),
        ({"limits": (-1, 1)}, lambda x: x**2 / 2 - 0.7 * np.log((1 + x) * (1 - x)), (-1, 1)),
        (
            {"limits": (2, 4), "mean": 3.8, "reversion": 1 / 2**2},
            lambda x: ((x - 3.8) / 2) ** 2 / 2 - 0.7 * (np.log((x - 2) / 2) + np.log((4 - x) / 2)),
            (2, 4),
        ),
    ],
)
def test_the_stationary_density_of_a_bounded_process(options, potential, support):
    block = library.BoundedProcess(
        WIDE, barrier=0.7, sample_time=0.004, **{"reversion": 1} | options
    )
    distributed_as(paths(block, np.arange(3, 300, 3)).ravel(), potential, 1, support)


@pytest.mark.parametrize("barrier", [1e-6, 0.05, 1e3])
@pytest.mark.parametrize("volatility", [0.1, 50])
def test_a_bounded_step_is_implicit_and_never_reaches_a_limit(barrier, volatility):
    def miss(x, target):
        return x + 0.5 * (2 * (x - 7) - barrier / (x + 1) + barrier / (3 - x)) - target

    block = library.BoundedProcess(
        volatility, (-1, 3), reversion=2, barrier=barrier, sample_time=0.5
    )
    start, draws = np.linspace(-0.999, 2.999, 200), np.random.default_rng(0).normal(size=200)
    found = block.update(0, start, 7, random=SimpleNamespace(normal=lambda size: draws))
    targets = start + volatility * math.sqrt(0.5) * draws
    inside = (-1 + 1e-14, 3 - 1e-14)
    close(found, [optimize.brentq(miss, *inside, (each,), xtol=1e-15) for each in targets])
    samples = paths(block, np.arange(5000) / 2)
    assert np.all((samples > -1) & (samples < 3))


@pytest.mark.parametrize("later", [90, 500])
def test_a_bounded_flow_without_noise_follows_its_mean_to_the_bottom_of_the_potential(later):
    def bottom(mean):
        return optimize.brentq(lambda x: x - mean - 20 / x + 20 / (100 - x), 1e-9, 100 - 1e-9)

    block = library.BoundedProcess(0, (0, 100), initial=50, reversion=1, barrier=20, sample_time=1)
    close(
        paths(block, [49, 100], mean=b.Step(50, 30, later))[:, 0], [bottom(30), bottom(later)], 1e-9
    )


def test_a_steep_potential_written_as_equations():
    text = "y' = -y * exp(y^2 / 2); noise(y) = 1"
    block = b.Equations(text, initial={"y": 0 * WIDE}, noise_step=0.004)
    samples = paths(block, np.arange(3, 300, 3)).ravel()
    distributed_as(samples, lambda x: np.exp(x**2 / 2), 1, (-3, 3))


def test_the_gradient_flow_of_a_shallow_well():
    block = b.Equations("y' = -y * exp(-y^2 / 2)", initial={"y": 2})
    time = integrate.quad(lambda x: math.exp(x**2 / 2) / x, 0.5, 2)[0]
    close(values_at(wired(x=block), "x", [time], rtol=1e-10), 0.5, 1e-8)


def test_a_plant_and_its_disturbance_are_one_stochastic_model():
    inflows = library.DiffusionProcess([2, 3], mean=64, reversion=0.01, exponent=0.5, noise_step=1)
    d = wired(
        flow=b.Inport(),
        tanks=(library.QuadrupleTank(), "flow", "inflows"),
        inflows=inflows,
        level=(b.Outport(), "tanks"),
    )
    model = Dynamics(hl.Subsystem(d), inputs={"flow": [300, 300]})
    point = (0, [30, 30, 10, 10, 64, 49], [300, 300])
    close(model.diffusion(*point), np.vstack([np.zeros((4, 2)), np.diag([2 * 8, 3 * 7])]))
    coupling = np.vstack([np.zeros((2, 2)), np.eye(2) / 380.1327, -0.01 * np.eye(2)])
    close(model.rate.jacobian("x")(*point)[:, 4:], coupling)


def test_the_bundled_tanks_with_random_inflows():
    diagram = library.example("stochastic-inflow")
    result = hl.simulate(diagram)
    assert not result.stats["python_blocks"]
    assert result["F3"].min() >= 0
    assert 40 < result["F4"].min() < 60 < 80 < result["F4"].max() < 100
    printed(hl.steady_state(diagram).outputs["tanks"], "50.1640 42.6508 21.1519 18.6899")


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"volatility": -1}, "'volatility' must not be negative"),
        ({"mean": [1, 2], "drift": [1, 2, 3]}, "'mean' has 2, 'drift' has 3"),
        ({"exponent": 0.5, "initial": -1}, "'initial' .* must not be negative"),
        ({"reversion": 4}, "'noise_step' must be well below the time constant, 0.25"),
    ],
)
def test_impossible_diffusions_are_refused(bad, message):
    with pytest.raises(hl.DiagramError, match=message):
        library.DiffusionProcess(**{"volatility": 1, "noise_step": 1} | bad)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"limits": (0, 1)}, "must lie strictly between the 'limits'"),
        ({"limits": None}, "one of the 'limits' must be finite"),
        ({"barrier": 0}, "'barrier' must be above zero"),
    ],
)
def test_impossible_bounded_processes_are_refused(bad, message):
    with pytest.raises(hl.DiagramError, match=message):
        library.BoundedProcess(1, **{"limits": (-1, 1), "barrier": 1, "sample_time": 1} | bad)
