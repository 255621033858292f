"""The calls of python-control and SciPy that the manual shows, on models of our blocks."""

import control
import numpy as np
import pytest
from plant_support import printed, relative, response
from scipy import differentiate, linalg, optimize, signal

import holdloop as hl
from holdloop import blocks, design, library
from support import close, values_at, wired

S, T = control.tf("s"), np.linspace(0, 5, 11)
ROUNDED = blocks.StateSpace([[-5.93, 0], [0.83, -4.70]], [3.81, -1.09], np.eye(2))
SPIRAL = blocks.StateSpace([[-0.1, 0.5], [-0.5, -0.1]], [1, 1], np.eye(2))
TANKS = library.QuadrupleTank()


def model_of(num, den, **options):
    return hl.linearize(blocks.TransferFunction(num, den, **options))


@pytest.mark.parametrize(
    ("den", "residues", "exact"),
    [
        ([1, 3, 2], [1, -2, 1], 1 - 2 * np.exp(-T) + np.exp(-2 * T)),
        (
            [1, 2, 5],
            [0.4, -0.2 + 0.1j, -0.2 - 0.1j],
            0.4 * (1 - np.exp(-T) * (np.cos(2 * T) + 0.5 * np.sin(2 * T))),
        ),
        ([1, 2, 1], [2, -2, -2], 2 - 2 * (1 + T) * np.exp(-T)),
    ],
)
def test_partial_fractions_and_steps(den, residues, exact):
    close(signal.residue([2], [*den, 0])[0], residues, 1e-9)
    model = model_of([2], den)
    close(control.step_response(model, T).outputs, exact)
    close(response(blocks.TransferFunction([2], den), T, u=1), exact, 1e-9)
    close([model.D.item(), model.dcgain()], [0, residues[0]])  # the first and the final value


def test_an_inverse_response():
    t = np.linspace(0, 1, 1001)
    y = control.step_response(model_of([-2, 1], [1, 2.6, 1]), t).y.ravel()
    printed([y.min(), t[y.argmin()]], "-0.4622 0.60")


def test_free_impulse_and_forced_responses():
    model = hl.linearize(blocks.StateSpace([[-1, -1], [0, -2]], [0, 1], [1, 0]))
    corner = np.exp(-2 * T) - np.exp(-T)
    close([linalg.expm(model.A * t)[0, 1] for t in T], corner)
    close(control.initial_response(model, T, [0, 1]).outputs, corner)
    close(control.impulse_response(model, T).outputs, corner)
    step = np.exp(-T) - (1 + np.exp(-2 * T)) / 2
    close(control.forced_response(model, T, np.ones(T.size), [0, 1]).outputs, corner + step)


def sylvester(A, t):
    return linalg.expm(linalg.companion(np.poly(A)) * t)[-1, ::-1]


@pytest.mark.parametrize("t", [0, 0.1, 0.3, 1])
def test_the_exponentials_of_the_small_plants(t):
    A, e1, e2 = hl.linearize(ROUNDED).A, np.exp(-5.93 * t), np.exp(-4.7 * t)
    close(sylvester(A, t), [4.82 * e2 - 3.82 * e1, 0.813 * (e2 - e1)], 0.005)
    close(linalg.expm(A * t), [[e1, 0], [0.675 * (e2 - e1), e2]], 0.005)
    cos, sin = np.exp(-0.1 * t) * np.array([np.cos(0.5 * t), np.sin(0.5 * t)])
    close(linalg.expm(hl.linearize(SPIRAL).A * t), [[cos, sin], [-sin, cos]])
    repeated = model_of([1], [1, 3, 3, 1]).A
    powers = [np.linalg.matrix_power(repeated, i) for i in range(3)]
    close(np.tensordot(sylvester(repeated, t), powers, 1), linalg.expm(repeated * t))


def test_where_the_small_plants_settle():
    printed(hl.linearize(ROUNDED).dcgain(), "0.6425 -0.1185")
    printed(hl.linearize(SPIRAL).dcgain(), "2.3077 -1.5385")


def test_the_transfer_matrix_of_the_isothermal_reactor():
    first, second = (control.tf(hl.linearize(ROUNDED)[i, 0]).minreal() for i in (0, 1))
    found = np.hstack(
        [first.num[0][0][-1], first.den[0][0], second.num[0][0][-2:], second.den[0][0]]
    )
    printed(found, "3.81 1.00 5.93 -1.09 -3.301 1.00 10.63 27.87")
    relative(found[[2, 4, 6, 7]], [5.92, -3.33, 10.62, 27.84], 0.01)


def test_the_controller_form_of_the_isothermal_reactor():
    model = hl.linearize(ROUNDED)[1, 0]
    form, P = control.canonical_form(model, "reachable")
    printed(np.linalg.inv(P), "3.81 17.907 -1.09 -3.3014")
    close(np.hstack([form.A, form.B]), [[-10.63, -27.871, 1], [1, 0, 0]])
    close(control.similarity_transform(model, P).A, form.A)


def test_the_forms_of_a_system_with_a_direct_term():
    model, c = model_of([2, 3, 5], [1, 3, 2]), [5 - 2 * 2, 3 - 3 * 2]
    form = control.canonical_form(model, "reachable")[0]
    form = control.similarity_transform(form, np.eye(2)[::-1])
    close(np.block([[form.A, form.B], [form.C, form.D]]), [[0, 1, 0], [-2, -3, 1], [*c, 2]])
    form = control.canonical_form(model, "observable")[0]
    close(np.block([[form.A, form.B], [form.C, form.D]]), [[-3, 1, c[1]], [-2, 0, c[0]], [1, 0, 2]])


def test_the_pole_zero_and_time_constant_forms():
    model = model_of([6, 3], [20, 9, 1])
    close([model.dcgain(), *(-1 / model.zeros())], [3, 2])
    close(design.modes(model).time_constants, [5, 4])
    close(control.zpk(model.zeros(), model.poles(), 6 / 20)(1j), model(1j))


def test_lyapunovs_equations_of_the_u_tube():
    model = hl.linearize(library.UTube(length=19.62, friction=19620))
    close(control.lyap(model.A.T, np.eye(2)), [[1.5, 0.5], [0.5, 1]])
    A = design.discretize(model, 0.5).A
    P = control.dlyap(A.T, np.eye(2))
    close(A.T @ P @ A - P, -np.eye(2))
    assert np.linalg.eigvalsh(P).min() > 0


@pytest.mark.parametrize(("signs", "sign"), [("+-", -1), ("++", 1)])
def test_block_algebra_agrees_with_a_diagram(signs, sign):
    d = wired(
        w=blocks.Inport(1),
        e=(blocks.Sum(signs), "w", "y"),
        p=(blocks.Gain(2), "e"),
        i=(blocks.Integrator(), "e"),
        u=(blocks.Sum("++"), "p", "i"),
        y=(blocks.TransferFunction([1], [3, 1]), "u"),
    )
    G, R = 1 / (3 * S + 1), control.parallel(2, 1 / S)
    sensitivity = control.feedback(1, control.series(R, G), sign)
    found = hl.linearize(d, inputs=["w", "u"], outputs=["y", "e"])(0.4j)
    close(found[0], [(G * R * sensitivity)(0.4j), (G * sensitivity)(0.4j)])
    close(found[1, 0], 1 / (1 - sign * (G * R)(0.4j)))


def test_a_dead_time_and_its_approximations():
    x, pipe = 2 * 0.3j, blocks.Delay(2)
    close(design.frequency_response(control.tf(1, 1), [0.3], delay=2).values, np.exp(-x))
    close(control.tf(*control.pade(2, 1, 0))(0.3j), 1 / (1 + x))
    close(hl.linearize(pipe, pade=1)(0.3j), (1 - x / 2) / (1 + x / 2))
    close(hl.linearize(pipe, pade=2)(0.3j), (1 - x / 2 + x**2 / 12) / (1 + x / 2 + x**2 / 12))


def test_the_margins_of_an_integrating_loop():
    loop = model_of([0.5], [6, 5, 1, 0])
    ours = design.margins(loop)
    printed([*control.margin(loop)[:2], ours.gain, ours.phase], "1.6667 15.16 1.6667 15.16")


def test_the_mixer_under_white_noise():
    mixer = hl.linearize(library.MixingTank(volume=0.2), inputs=["feed_concentration"])
    stationary = control.lyap(mixer.A, mixer.B @ mixer.B.T)
    close(stationary, 0.25)
    flow, added = design.discretize_noise(mixer.A, mixer.B, 3, intensity=1)
    close(flow @ [[2]] @ flow.T + added, 0.25 + 1.75 * np.exp(-3))
    close(flow @ stationary, 0.25 * np.exp(-1.5))
    mean = control.forced_response(mixer, T, np.full(T.size, 4), [1]).outputs
    close(mean, 4 - 3 * np.exp(-T / 2))
    w = np.array([0, 0.5, 3])
    close(np.abs(design.frequency_response(mixer, w).values) ** 2, 1 / (1 + 4 * w**2))


def test_a_fast_sine_is_sampled_as_a_slow_one_unless_it_is_filtered_first():
    d = wired(
        fast=blocks.Sine(period=1 / 1.1),
        filtered=(blocks.TransferFunction(*signal.butter(4, np.pi / 2, analog=True)), "fast"),
        aliased=(blocks.ZeroOrderHold(1), "fast"),
        clean=(blocks.ZeroOrderHold(1), "filtered"),
    )
    k = np.arange(30, 50)
    run = hl.simulate(d, t_eval=k + 0.5, rtol=1e-9, atol=1e-12)
    close(run["aliased"], np.sin(0.2 * np.pi * k))
    relative(np.sqrt(2) * run["clean"].std(), (1 + 4.4**8) ** -0.5, 1e-4)


def test_the_inverse_z_transform():
    k, den = np.arange(8), [1, -1.4, 0.4]
    exact = 5 / 3 * (1 - 0.4**k)
    close(signal.lfilter([0, 1], den, k == 0), exact)
    close(signal.residuez([0, 1], den)[:2], [[-5 / 3, 5 / 3], [0.4, 1]])
    d = wired(u=blocks.Pulse(0, 1), y=(blocks.TransferFunction([1, 0], den, sample_time=1), "u"))
    close(values_at(d, "y", k), exact)


@pytest.mark.parametrize(("P", "Q", "offset"), [([1], [0.5], 1 / 1.5), ([1, -1], [0.3, -0.2], 0)])
def test_a_difference_equation_has_no_offset_only_with_a_pole_at_one(P, Q, offset):
    d = wired(
        w=blocks.Constant(1),
        e=(blocks.Sum("+-"), "w", "y"),
        u=(blocks.TransferFunction(Q, P, sample_time=1), "e"),
        y=(library.ARMAX([1, -0.6], [0, 0.4], variance=0, sample_time=1), "u"),
    )
    close(values_at(d, "e", [400]), offset)
    loop = -hl.linearize(d, inputs=["e"], outputs=["e"], openings=["e"])
    close(loop(2j), 0.4 / (2j * (2j - 0.6)) * np.polyval(Q, 2j) / np.polyval(P, 2j))
    close(design.steady_error(loop), offset)


def test_forward_backward_and_central_differences_approach_the_exact_slopes():
    point = hl.steady_state(TANKS)
    A, x = hl.linearize(TANKS, point).A, point.x

    def rates(x):
        return TANKS.derivative(0, x, point.inputs["flow"], point.inputs["disturbance"])

    step = np.sqrt(np.finfo(float).eps) * (1 + np.abs(x))
    forward, backward = (optimize.approx_fprime(x, rates, sign * step) for sign in (1, -1))
    central = differentiate.jacobian(lambda xs: np.apply_along_axis(rates, 0, xs), x).df
    close([forward, backward, central], [A] * 3, 1e-9)


def test_the_offset_of_a_linear_model_in_absolute_variables():
    model = hl.linearize(TANKS, hl.OperatingPoint(np.array([10.0, 20, 30, 40])))
    x, u, _, drift = model.operating_point
    # The slope of a root makes up half of it, so the other half of each outflow is left.
    q = 1.2272 * np.sqrt(2 * 981 * x) / 380.1327
    close(drift - model.A @ x - model.B @ u, ([*q[2:], 0, 0] - q) / 2)


def test_the_steady_state_and_the_slopes_of_a_discrete_map():
    class Map(hl.Block):
        sample_time: float = 2.0
        inputs = ("u", "w")

        def initial_state(self):
            return [1.0]

        def update(self, t, x, u, w):
            return np.sqrt(x + u) * np.exp(w)

        def output(self, t, x, u, w):
            return x

    point = hl.steady_state(Map(), {"u": 6, "w": 0})
    model = hl.linearize(Map(), point)
    close([*point.x, *model.A[0], *model.B[0], model.dt], [3, 1 / 6, 1 / 6, 3, 2], 1e-9)
