"""Blocks with memory."""

import control
import numpy as np
import pytest
from scipy import signal

import holdloop as hl
from holdloop import blocks as b
from support import close, over_solvers, values_at, wired

T = np.linspace(0, 12, 241)


def response(block, source, times=T, **options):
    return values_at(wired(u=source, y=(block, "u")), "y", times, **options)


@over_solvers(0.01)
def test_an_integrator_stops_at_its_limits_and_leaves_them_at_once(options):
    found = response(b.Integrator(limits=(-1, 2)), b.Square(1, 8), **options)
    close(found, np.interp(T, [0, 2, 4, 7, 8, 11], [0, 2, 2, -1, -1, 2]), 1e-10)


@pytest.mark.parametrize(
    ("edge", "expected"),
    [("rising", [1.5, 1.5, 2.5]), ("falling", [1.5, 2.5, 1.5]), ("either", [1.5] * 3)],
)
def test_an_integrator_resets_each_element_at_its_edges(edge, expected):
    d = wired(
        one=b.Constant(1),
        pulse=b.Pulse(1, 1, [1, 0]),
        x=(b.Integrator(1, reset_on=edge), "one", "pulse"),
    )
    close(values_at(d, "x", [0.5, 1.5, 2.5]), np.column_stack([expected, [1.5, 2.5, 3.5]]))


def test_an_integrator_resets_to_a_signal_at_a_crossing():
    d = wired(
        one=b.Constant(1),
        past=(b.Function(lambda x: x - 2), "x"),
        value=b.Constant(0.5),
        x=(b.Integrator(reset_on="rising"), "one", "past", "value"),
    )
    close(values_at(d, "x", [1, 2.5, 4, 7]), [1, 1, 1, 1], 1e-10)


@pytest.mark.parametrize(
    ("rule", "num"), [("forward", [0, 1]), ("backward", [1, 0]), ("trapezoid", [0.5, 0.5])]
)
def test_a_discrete_integrator(rule, num):
    times = np.arange(20) / 2
    found = response(b.Integrator(sample_time=0.5, integration=rule), b.Sine(phase=1), times)
    close(found, 0.5 * signal.lfilter(num, [1, -1], np.sin(times + 1)))


def test_a_filtered_derivative():
    close(response(b.Derivative(0.5), b.Ramp([1, 2])), np.outer(1 - np.exp(-2 * T), [1, 2]), 2e-5)


@over_solvers(0.01)
def test_a_relay_has_hysteresis(options):
    found = response(b.Relay((-0.5, 0.5), -1, 2), b.Sine(), **options)
    close(found, np.where((T - np.pi / 6) % (2 * np.pi) < np.pi, 2, -1))


def test_a_relay_starts_on_the_side_of_its_input():
    close(response(b.Relay((-1, 1)), b.Step(1, [2, -2], 0), [0, 2]), [[1, 0], [1, 0]])


def test_a_relay_adds_no_sample_of_delay():
    d = wired(
        u=b.Step(1, after=2),
        held=(b.ZeroOrderHold(1), "u"),
        relay=(b.Relay((-1, 1)), "held"),
        y=(b.ZeroOrderHold(1), "relay"),
    )
    close(values_at(d, "y", [0, 1, 2]), [0, 1, 1])


def marched(step, source, start=0.0):
    """A fine-grained recursion, as an independent solution."""
    fine, values = np.linspace(0, 12, 240_001), [start]
    for u in source(fine[1:]).tolist():
        values.append(step(values[-1], u, 5e-5))
    return np.array(values)[::1000]


@over_solvers(0.01)
def test_a_rate_limiter_tracks_and_lags(options):
    def step(y, u, dt):
        return min(max(u, y - 0.9 * dt), y + 0.6 * dt)

    close(response(b.RateLimiter((-0.9, 0.6)), b.Sine(), **options), marched(step, np.sin), 1e-4)


@pytest.mark.parametrize("sample_time", [None, 0.5])
def test_a_rate_limiter_ramps_to_a_step(sample_time):
    times = np.arange(24) / 2
    found = response(b.RateLimiter((-2, 1), sample_time=sample_time), b.Pulse(1, 5, 3), times)
    close(found, np.interp(times + (sample_time or 0), [1, 4, 6, 7.5], [0, 3, 3, 0]))


@over_solvers(0.01)
def test_backlash_follows_a_wave(options):
    def step(y, u, dt):
        return min(max(y, u - 0.25), u + 0.25)

    close(response(b.Backlash(0.5), b.Sine(), **options), marched(step, np.sin), 2e-6)


@over_solvers(0.1)
def test_backlash_follows_jumps_of_any_size(options):
    levels = [2, 2.0001, 1.8, 1, 1 - 1e-7, 1.3, 5, 5 + 1e-12]
    source = b.Table(1000 * np.arange(8), levels)
    expected = [1.75, 1.7501, 1.7501, 1.25, 1.25 - 1e-7, 1.25 - 1e-7, 4.75, 4.75]
    close(response(b.Backlash(0.5), source, 1000 * np.arange(8) + 500, **options), expected, 1e-9)


def test_a_first_order_hold_extrapolates():
    d = wired(t=b.Clock(), square=(b.Product(), "t", "t"), y=(b.FirstOrderHold(1), "square"))
    close(values_at(d, "y", [0.5, 1, 1.5, 2, 2.5]), [0, 1, 1.5, 4, 5.5])


def test_a_delay_of_several_samples():
    found = response(b.UnitDelay(1, -1, samples=3), b.Ramp([1, 2]), range(6))
    close(found, [[-1, -1]] * 3 + [[0, 0], [1, 2], [2, 4]])


NUM, DEN = [2, 1, 3], [1, 2, 4, 1]


@pytest.mark.parametrize(
    "block",
    [
        b.TransferFunction(NUM, DEN),
        b.TransferFunction([0, 0, *NUM], [0, *DEN]),
        b.ZeroPoleGain(*signal.tf2zpk(NUM, DEN)),
        b.StateSpace(*signal.tf2ss(NUM, DEN)),
        b.linear_system(control.tf(NUM, DEN)),
        b.linear_system(control.ss(control.tf(NUM, DEN))),
        b.linear_system(signal.lti(NUM, DEN)),
        b.linear_system(signal.lti(NUM, DEN).to_zpk()),
        b.linear_system(signal.lti(NUM, DEN).to_ss()),
    ],
    ids=lambda block: type(block).__name__,
)
def test_each_form_of_a_linear_system_agrees_with_scipy(block):
    close(response(block, b.Constant(1), rtol=1e-9), signal.step((NUM, DEN), T=T)[1], 1e-7)


@pytest.mark.parametrize(
    "block",
    [
        b.TransferFunction([2, 1, 3], [4, 1, 0.5], sample_time=0.5),
        b.linear_system(control.tf([2, 1, 3], [4, 1, 0.5], 0.5)),
        b.linear_system(signal.dlti([2, 1, 3], [4, 1, 0.5]), sample_time=0.5),
    ],
)
def test_a_digital_filter_works_on_each_element(block):
    times = np.arange(20) / 2
    inputs = np.column_stack([np.sin(times), 2 * np.sin(times)])
    close(response(block, b.Sine([1, 2]), times), signal.lfilter([2, 1, 3], [4, 1, 0.5], inputs, 0))


@pytest.mark.parametrize(
    "block", [b.TransferFunction([3], [2]), b.linear_system(control.ss([], [], [], 1.5))]
)
def test_a_static_system(block):
    close(response(block, b.Clock()), 1.5 * T)


def test_a_transfer_matrix_has_a_delay_for_each_entry():
    gains, lags = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
    delays, den = np.array([[1, 3], [7, 0]]), [[[lag, 1] for lag in row] for row in lags]
    entries = gains * (1 - np.exp(-np.maximum(T[:, None, None] - delays, 0) / lags))
    close(
        response(b.TransferMatrix(gains, den, delays), b.Constant([1, 2])), entries @ [1, 2], 3e-5
    )
    from_control = b.linear_system(control.tf(gains[..., None].tolist(), den), delay=delays)
    assert from_control == b.TransferMatrix(gains, den, delays)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b.TransferFunction([1, 0, 0], [1, 1]), "improper.*Add a fast lag"),
        (lambda: b.TransferFunction([1], [0]), "denominator is zero"),
        (lambda: b.TransferMatrix([[[1, 0]]], [[[1]]]), r"entry \[0\]\[0\].*improper"),
        (lambda: b.ZeroPoleGain([], [1j]), "conjugate pairs"),
        (lambda: b.StateSpace(np.eye(2), [[1]] * 3, [1, 0]), r"'B' must have the shape \(2, 1\)"),
        (lambda: b.linear_system(signal.dlti([1], [1, 1])), "give `sample_time`"),
        (lambda: b.Integrator(5, limits=(0, 1)), "within 'limits'"),
        (lambda: b.RateLimiter((1, 2)), "falling and rising"),
    ],
)
def test_bad_systems_are_refused(make, message):
    with pytest.raises(hl.DiagramError, match=message):
        make()
