"""The studies of Mikleš and Fikar, Process Modelling, Identification, and Control, 9.8 and 10.3."""

import control
import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks, design, library
from support import close, wired


def converged(name, times):
    """A run whose first estimate, zero, weighs too little to bias the later ones."""
    diagram = library.example(name)
    estimator = diagram["tuner"].estimator.replace(initial_covariance=1e11)
    return hl.simulate(diagram, t_eval=times, params={"tuner.estimator": estimator}, rtol=1e-9)


def test_dead_beat():
    result = hl.simulate(library.example("adaptive-dead-beat"), t_eval=range(17), rtol=1e-9)
    close(result["tuner"][:5], result["nominal"][:5])
    close(result["tuner.estimate"][5], [-0.974410, 0.223130, 0.309636, 0.187804], 1e-3)
    close(result["error"][7:], [0, 0, 0, 1, -0.439148, -0.298435, 0.119433, 0, 0, 0], 1e-3)


def test_lq():
    times = np.linspace(30, 40, 41)
    result = converged("adaptive-lq", times)
    a1, a0, *b = estimate = result["tuner.estimate"][0]
    close(estimate, [3, 2, 1, 1.5], 1e-4)
    R, S, _ = library.example("adaptive-lq")["tuner"].redesign(np.array([1, a1, a0]), np.array(b))
    p, q = [1, 1.949490, 2.371173], [1.404082, 3.404082, 2]
    close(R, [*p, 0], 1e-4)
    close(S, q, 1e-4)
    f = [1, 3.449490, 3.449490, 1]
    closed = np.convolve(f, [1, 1.5, 3])
    close(np.polyadd(np.convolve([1, a1, a0], R), np.convolve(b, S)), closed, 1e-4)
    step = control.step_response(control.tf(np.convolve([1, 1.5], q), closed), times - 30).outputs
    close(result["plant"], 2 - step, 1e-3)


def test_multivariable_pole_placement():
    times = np.linspace(30, 40, 41)
    result = converged("adaptive-multivariable", times)
    rows = result["tuner.estimate"][0].reshape(2, 4)
    a = np.array([np.eye(2), [[rows[0, 0], -rows[0, 1]], [-rows[1, 1], rows[1, 0]]]])
    close(np.linalg.inv(a[1]), [[0.3, 0.5], [0.1, 0.7]], 1e-4)
    close(np.linalg.solve(a[1], rows[:, 2:]), [[0.2, 0.4], [0.6, 0.8]], 1e-4)

    diagram = library.example("adaptive-multivariable")
    R, S, _ = diagram["tuner"].redesign(a, rows[None, :, 2:])
    Kp = [[4.761905, -8.142857], [-3.309524, 6.690476]]
    Ki = [[-2.380952, -1.428571], [1.904762, 1.904762]]
    close(R, [np.eye(2), np.zeros((2, 2))], 1e-9)
    close(S, [Kp, Ki], 1e-4)

    plant, nominal = (
        control.ss(*(getattr(diagram[name], part) for part in "ABCD"))
        for name in ("plant", "nominal")
    )
    close(control.feedback(plant * nominal, np.eye(2)).poles().real.max(), 0.073984, 1e-6)
    closed = control.feedback(plant * control.ss(np.zeros((2, 2)), np.eye(2), Ki, Kp), np.eye(2))
    step = control.step_response(closed, times - 30).outputs[:, 1].T
    close(result["plant"], [2, 1] - step, 1e-3)


def test_the_neural_model_copes_better_with_large_steps_than_adaptive_gpc():
    test = wired(
        bits=blocks.PRBS(np.array([4, 2, 1]) / 70, bias=0.05, sample_time=0.5),
        u=(blocks.Gain([[1, 1, 1]]), "bits"),
        y=(library.AerobicBioreactor(), "u"),
    )
    training, fresh = (hl.simulate(test, t_eval=np.arange(800) / 2, seed=seed) for seed in (1, 2))
    network = design.fit_network(
        training, "u", "y", order=(3, 3), method="conjugate-gradients", iterations=1000
    )
    linear = design.fit_arx(fresh, "u", "y", order=(3, 3))
    assert network.prediction_rms(fresh, "u", "y") < linear.prediction_rms / 5

    diagram = library.example("bioreactor-neural-gpc")
    bundled = diagram["neural"].model
    simulator = hl.Simulator(diagram, t_eval=np.arange(200) / 2)
    for model in (bundled, library.NeuralARX(*network, operating_point=bundled.operating_point)):
        result = simulator.run(params={"neural.model": model})
        neural, adaptive = (
            result[f"with {n}"] - result["setpoint"] for n in ("neural", "adaptive")
        )
        close([neural[[59, 99, 149, 199]], adaptive[[59, 99, 149, 199]]], 0, 1e-3)
        for step in (100, 150):  # the first sample after it is beyond any controller
            assert (
                np.abs(neural[step + 1 :][:49]).sum() < np.abs(adaptive[step + 1 :][:49]).sum() / 2
            )
        travel = [np.abs(np.diff(result[name][99:])).sum() for name in ("neural", "adaptive")]
        assert travel[0] < travel[1]


STAGE_ENDS = [259, 459, 659, 859, 1059]


def test_ph_ends_each_stage_on_its_setpoint_under_gpc_and_under_pi():
    result = hl.simulate(library.example("ph-adaptive-gpc"), t_eval=np.arange(1060) / 12)
    close(np.abs(result["gpc"][:60] / 0.328125 - 1), 0.02)
    for name in ("gpc", "pi"):
        close(result[f"with {name}"][STAGE_ENDS], [7, 9, 7, 8.3, 8.3], 0.1)
    close(result["gpc"][STAGE_ENDS[:2]], [0.328125, 0.330642], 1e-6)


def test_ph_with_a_pump_that_has_steps():
    diagram = library.example("ph-adaptive-gpc")
    diagram.add("pump", blocks.Quantizer(0.001), "gpc")
    diagram.disconnect("with gpc.base_flow")
    diagram.connect("pump", "with gpc.base_flow")
    result = hl.simulate(diagram, 40, t_eval=np.array(STAGE_ENDS[:2]) / 12, seed=1)
    close(result["with gpc"], [7, 9], 0.1)


@pytest.mark.parametrize("tuning", [(1, 15, 1, 0.1), (3, 7, 3, 1e-5)], ids=["mean", "dead-beat"])
def test_the_tubular_reactor_follows_its_setpoint(tuning):
    params = dict(zip(["gpc.n1", "gpc.n2", "gpc.nu", "gpc.move_weight"], tuning, strict=True))
    diagram = library.example("tubular-reactor-gpc")
    result = hl.simulate(diagram, t_eval=np.arange(0, 301, 3), params=params)
    close(result["reactor"][0], 334.491, 0.01)
    close(result["reactor"][60:], 334.491 + 2, 0.05)
    close(result["gpc"][-1], 0.2588, 1e-4)
    assert 0.2 <= result["gpc"].min() <= result["gpc"].max() <= 0.35
    assert (result["gpc"].min() < 0.2 + 1e-9) == (tuning[2] == 3)  # dead-beat uses the limit


def test_the_tubular_reactor_rejects_steps_in_its_feed_through_noise():
    diagram = library.example("tubular-reactor-gpc-disturbed")
    result = hl.simulate(diagram, t_eval=np.arange(0, 700, 3))
    error, noise = result["reactor"] - result["setpoint"], np.sqrt(0.1)
    for late in (slice(80, 100), slice(146, 166), slice(213, None)):
        assert np.sqrt(np.mean(error[late] ** 2)) < noise
    uncontrolled = hl.simulate(
        diagram, 297, t_eval=[297], params={"gpc.start": 300, "test.amplitude": 0}
    )
    assert uncontrolled["reactor"] - uncontrolled["setpoint"] > 10 * noise
