import numpy as np
import pytest
from scipy.optimize import minimize

import holdloop as hl
from holdloop import blocks
from holdloop.library import GPC, AdaptiveGPC, NeuralARX, NeuralGPC, RecursiveARX
from holdloop.library.adaptive.moves import best_move
from support import close, wired

PLANT = blocks.TransferFunction([0.4, 0.1], [1, -0.5, 0], sample_time=1)
KNOWN = RecursiveARX((1, 2), sample_time=1, initial=[-0.5, 0.4, 0.1], dead_zone=1e100)
LINEAR = NeuralARX((1, 2), [[0, 0, 0, 0]], [0, 0.5, 0.4, 0.1, 0], sample_time=1)
BENT = NeuralARX((1, 1), [[0, 1, 0]], [0.5, 0.5, 0, 0], sample_time=1)  # its gain is tanh(u) / u
LIMITED = {"limits": (-1.2, 1.2), "move_limits": (-0.8, 0.8)}


def loop(controller, plant=PLANT, setpoint=1.0, disturbance=0.0):
    return wired(
        w=blocks.Constant(setpoint),
        u=(controller, "w", "y"),
        plant=(plant, "u"),
        disturbance=blocks.Table([0, 6], [0, disturbance]),
        y=(blocks.Sum("++"), "plant", "disturbance"),
    )


@pytest.mark.parametrize("kind", [(AdaptiveGPC, KNOWN), (NeuralGPC, LINEAR)])
def test_with_the_true_model_they_give_the_moves_of_constrained_gpc(kind):
    result = hl.simulate(loop(kind[0](kind[1], 1, 3, 2, 0, **LIMITED)), t_eval=range(5))
    close(result["u"], [0.8, 1.2, 1.2, 1, 1], 1e-7)
    close(result["y"], [0, 0.32, 0.72, 0.96, 1], 1e-7)


@pytest.mark.parametrize("limits", [{}, {"limits": (-0.3, 1.05), "move_limits": (-0.4, 0.3)}])
@pytest.mark.parametrize("filters", [{}, {"c": [1, -1.2, 0.4], "output_filter": [1, -0.4]}])
def test_adaptive_and_fixed_gpc_agree_under_a_disturbance(limits, filters):
    tuning, options = (2, 8, 3, 0.05), limits | filters
    fixed, adaptive = (
        hl.simulate(loop(controller, disturbance=1.2), t_eval=range(20))["u"]
        for controller in (
            GPC([1, -0.5], [0.4, 0.1], *tuning, 1, **options),
            AdaptiveGPC(KNOWN, *tuning, **options),
        )
    )
    close(adaptive, fixed, 1e-7)


def test_after_a_failed_solve_the_last_law_is_clipped_to_the_limits():
    class Tiring(AdaptiveGPC):
        def _redesigned(self, loop, estimate, past, w, y):
            if past.any():
                raise hl.DesignError("no solution")
            return super()._redesigned(loop, estimate, past, w, y)

    options = {"c": [1, -0.8], "limits": (-0.1, 1.05), "move_limits": (-0.4, 0.3)}
    # With a single move, clipping is the constrained optimum.
    fixed = GPC([1, -0.5], [0.4, 0.1], 1, 3, 1, 0, 1, **options)
    expected = hl.simulate(loop(fixed, disturbance=1.2), t_eval=range(10))["u"]
    result = hl.simulate(
        loop(Tiring(KNOWN, 1, 3, 1, 0, **options), disturbance=1.2), t_eval=range(10)
    )
    close(result["u.status"], [0] + [2] * 9)
    close(result["u"], expected, 1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_move_is_that_of_an_independent_solver(seed):
    random = np.random.default_rng(seed)
    G, error, sums = random.normal(size=(6, 3)), 3 * random.normal(size=6), np.tri(3)
    found = minimize(
        lambda v: np.sum((G @ v - error) ** 2) + 0.1 * v @ v,
        np.zeros(3),
        method="SLSQP",
        bounds=[(-0.7, 0.9)] * 3,
        constraints={"type": "ineq", "fun": lambda v: np.append(sums @ v + 0.5, 1 - sums @ v)},
        tol=1e-12,
    )
    close(best_move(G, error, 0.1, 0, (-0.5, 1.0), (-0.7, 0.9)), found.x[:1], 1e-5)


def test_a_network_runs_as_a_plant():
    plant = BENT.replace(operating_point={"y": 2, "u": 0})
    result = hl.simulate(wired(u=blocks.Constant(1), y=(plant, "u")), t_eval=range(6))
    close(result["y"], np.tanh(1) + (1 - np.tanh(1)) * 0.5 ** np.arange(6))


def test_neural_gpc_normalises_a_step_to_the_setpoint():
    gpc = NeuralGPC(BENT, 1, 30, 1, 0, initial_gain=0.5)
    result = hl.simulate(loop(gpc, BENT, 0.4), t_eval=[0, 30])
    gain, shape = np.tanh(0.8) / 0.8, 1 - 0.5 ** np.arange(1, 31)
    close(result["u"], [0.4 / gain * shape.sum() / (shape @ shape), np.arctanh(0.4)], 1e-6)
    close(result["u.gain"], [gain, 1 - 0.4**2], 1e-5)


def test_neural_gpc_leaves_no_offset_on_another_plant():
    result = hl.simulate(loop(NeuralGPC(BENT, 1, 10, 2, 0.5), PLANT, 0.6, 0.2), t_eval=[50])
    close(result["y"], 0.6, 1e-6)


def test_neural_gpc_stops_or_holds_when_the_limits_conflict():
    model = LINEAR.replace(operating_point={"u": 5})
    gpc = NeuralGPC(model, 1, 3, 2, 0, **LIMITED)
    with pytest.raises(hl.SimulationError, match=r"'move_limits'.*upper bound 1.2 of 'limits'"):
        hl.simulate(loop(gpc), 3)
    with pytest.warns(hl.HoldloopWarning, match="t = 0"):
        result = hl.simulate(loop(gpc.replace(on_failure="hold")), t_eval=[0, 1])
    close(result["u.status"], [1, 0])
    close(result["u"][0], 1.2)


def test_neural_gpc_holds_through_a_missing_measurement():
    diagram = wired(
        w=blocks.Constant(1),
        u=(NeuralGPC(LINEAR, 1, 5, 2, 1, on_failure="hold"), "w", "y"),
        plant=(PLANT, "u"),
        clock=blocks.Clock(),
        y=(blocks.Function(lambda t, y: np.where(abs(t - 2) < 0.5, np.nan, y)), "clock", "plant"),
    )
    with pytest.warns(hl.HoldloopWarning, match="t = 2.*not finite"):
        result = hl.simulate(diagram, t_eval=[1, 2, 40])
    close(result["u.status"], [0, 2, 0])
    close(result["u"], [result["u"][0], result["u"][0], 1], 1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AdaptiveGPC(KNOWN, 4, 3, 1, 0), "'n2'"),
        (lambda: AdaptiveGPC(KNOWN, 3, 3, 2, 0), "move"),
        (lambda: AdaptiveGPC(KNOWN, 1, 3, 1, 0, c=[1, -2]), "'c' must be stable"),
        (lambda: AdaptiveGPC(KNOWN, 1, 3, 1, 0, move_limits=(1, 2)), "zero between"),
        (lambda: NeuralGPC(LINEAR, 3, 3, 2, 0), "more moves than predictions"),
        (lambda: NeuralGPC(LINEAR, 1, 3, 2, 0, initial_gain=0), "'initial_gain'"),
        (lambda: LINEAR.replace(order=(2, 2)), "needs 5 columns"),
    ],
)
def test_bad_settings_are_refused_when_it_is_made(make, message):
    with pytest.raises(hl.DiagramError, match=message):
        make()
