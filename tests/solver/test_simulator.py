"""Running again, changing parameters, and driving a run from outside."""

import concurrent.futures
import functools
import gc
import io
import weakref

import numpy as np
import pytest

import holdloop as hl
from holdloop import blocks as b, library
from holdloop.solver.running import pacing, variants
from support import Ball, close, over_solvers, wired


def same_bits(a, b):
    return a.events == b.events and all(
        np.array_equal(x, y) for x, y in [(a.t, b.t), *((a[s], b[s]) for s in a.signals)]
    )


@pytest.fixture
def compilations(monkeypatch):
    made, model = [], variants.Model
    monkeypatch.setattr(variants, "Model", lambda *a, **k: made.append(1) or model(*a, **k))
    return made


@over_solvers(0.3)
def test_an_input_set_before_advance_is_sampled_at_once(options):
    d = wired(u=b.Inport(), held=(b.ZeroOrderHold(1), "u"), x=(b.Integrator(), "held"))
    simulator = hl.Simulator(d, **options)
    for k in range(4):
        stretch = simulator.advance(k + 1, inputs={"u": k})
        assert (stretch.t[0], stretch.t[-1], simulator.time) == (k, k + 1, k + 1)
        assert set(stretch["held"]) == {k}
    close(stretch["x"][-1], 6)


def busy_diagram():
    return wired(
        u=b.Step(1),
        late=(b.Delay(0.5), "u"),
        x=(b.Integrator(), "late"),
        noise=b.WhiteNoise(1, sample_time=0.1),
        ball=Ball(restitution=0.9),
        wave=b.Sine(period=1.7),
        limited=(b.RateLimiter((-3, 3)), "wave"),
        echo=(b.Delay(0.4), "limited"),
        loop=(b.Function(lambda wave, y: wave - y**3), "wave", "loop"),
    )


@over_solvers(0.07)
def test_runs_repeat_and_a_snapshot_resumes_bit_for_bit(options, tmp_path):
    simulator = hl.Simulator(busy_diagram(), seed=7, **options)
    first = simulator.run(2)
    close(first["x"][-1], 0.5)
    assert all(same_bits(simulator.run(2), first) for _ in range(2))

    simulator.advance(1.2)
    snapshot = simulator.snapshot()
    snapshot.save(tmp_path / "state.npz")
    rest = simulator.advance(2, final=True)
    close(rest["x"][-1], 0.5)
    assert rest["noise"][-1] == first["noise"][-1]
    simulator.restore(snapshot)
    assert same_bits(simulator.advance(2, final=True), rest)
    other = hl.Simulator(busy_diagram(), **options)
    other.restore(hl.Snapshot.load(tmp_path / "state.npz"))
    assert same_bits(other.advance(2, final=True), rest)


def test_a_snapshot_goes_on_under_another_solver():
    simulator, other = (
        hl.Simulator(busy_diagram()),
        hl.Simulator(busy_diagram(), solver="rk4", dt=0.005),
    )
    simulator.advance(1.2)
    other.restore(simulator.snapshot())
    expected, found = simulator.advance(3), other.advance(3)
    for signal in expected.signals:
        close(found[signal][-1], expected[signal][-1], 1e-5)


def test_a_snapshot_of_another_diagram_is_refused(tmp_path):
    simulator = hl.Simulator(wired(ball=Ball()))
    simulator.advance(0.1)
    with pytest.raises(hl.DiagramError, match="state of block 'other'"):
        hl.Simulator(wired(other=Ball())).restore(simulator.snapshot())
    (tmp_path / "bad").write_text("no archive")
    with pytest.raises(hl.DiagramError, match="not a Holdloop snapshot"):
        hl.Snapshot.load(tmp_path / "bad")


def test_a_snapshot_at_the_start_keeps_its_inputs():
    simulator = hl.Simulator(wired(u=b.Inport(), x=(b.Integrator(), "u")))
    simulator.advance(0, inputs={"u": 3})
    simulator.restore(simulator.snapshot())
    close(simulator.advance(2)["x"][-1], 6)


def pid_loop():
    return wired(
        r=b.Step(1),
        pid=(library.PID(2, 1, 0.3, limits=(-3, 3), sample_time=0.1), "r", "y"),
        y=(b.TransferFunction([1], [1, 2, 1], delay=0.2), "pid"),
        x=(b.Integrator(), "y"),
    )


@pytest.mark.parametrize(
    ("params", "recompiles"),
    [
        ({"pid.kp": 3}, False),
        ({"pid.ki": 0}, False),
        ({"pid.kd": 0}, True),
        ({"pid.limits": (-1, 1.5)}, False),
        ({"pid.sample_time": 0.25}, True),
        ({"pid.anti_windup": "clamp"}, True),
        ({"r.time": 2.05}, False),
        ({"y.den": [2, 5, 1]}, False),
        ({"y.den": [1, 1]}, True),
        ({"y.delay": 0.33}, False),
        ({"y.delay": 0}, True),
        ({"x.initial": 4}, False),
        ({"r.after": [1, 2]}, True),
    ],
    ids=str,
)
@pytest.mark.parametrize("declared", [True, False])
def test_a_changed_parameter_gives_the_fresh_run(params, recompiles, declared, compilations):
    options = {"solver": "rk4", "dt": 0.02, "t_eval": np.linspace(0, 10, 41)}
    simulator = hl.Simulator(pid_loop(), tunable=params if declared else (), **options)
    before, changed = simulator.run(), simulator.run(params=params)
    assert len(compilations) == 1 + (recompiles or not declared)
    close(changed["x"], hl.simulate(pid_loop(), params=params, **options)["x"])
    assert same_bits(simulator.run(), before)
    assert same_bits(simulator.run(params=params), changed)


def test_a_parameter_that_changed_once_needs_no_more_compiling(compilations):
    simulator = hl.Simulator(wired(u=b.Constant(1)))
    assert [simulator.run(1, params={"u.value": k})["u"][0] for k in range(5)] == list(range(5))
    assert len(compilations) == 2


def test_a_changed_parameter_is_checked():
    simulator = hl.Simulator(pid_loop(), tunable=["y.delay"])
    with pytest.raises(hl.DiagramError, match=r"'y'.*'delay' must be greater"):
        simulator.run(1, params={"y.delay": -1})


class Derived(hl.Block):
    radius: float = 1.0

    @functools.cached_property
    def area(self):
        return float(np.trapezoid([0, 2 * np.pi * self.radius], dx=self.radius))

    def output(self, t, x):
        return self.area


@pytest.mark.parametrize("compile", [True, False])
def test_what_a_block_derives_follows(compile, compilations):
    simulator = hl.Simulator(wired(disc=Derived()), tunable=["disc.radius"], compile=compile)
    close(simulator.run(0, params={"disc.radius": 3})["disc"], 9 * np.pi)
    assert len(compilations) == 1


@pytest.mark.parametrize("tunable", [(), ("gain.k",)])
def test_a_parameter_changes_in_mid_run(tunable):
    d = wired(
        u=b.Inport(1),
        gain=(b.Gain(1), "u"),
        late=(b.Delay(0.5), "gain"),
        x=(b.Integrator(), "late"),
    )
    simulator = hl.Simulator(d, tunable=tunable)
    simulator.advance(1, inputs={"u": 2})
    simulator.advance(2, params={"gain.k": 3})
    snapshot = simulator.snapshot()
    simulator.reset()
    simulator.restore(snapshot)
    close(simulator.advance(3)["x"][-1], 2 * 1 + 6 * 1.5)


def test_a_sample_time_changes_in_mid_run():
    simulator = hl.Simulator(wired(t=b.Clock(), held=(b.ZeroOrderHold(1), "t")))
    simulator.advance(1.3)
    stretch = simulator.advance(2.2, params={"held.sample_time": 0.25})
    assert list(np.unique(stretch["held"])) == [1, 1.5, 1.75, 2]


def test_bad_driving_is_refused_and_harms_nothing():
    simulator = hl.Simulator(wired(level=b.Inport([0, 0]), x=(b.Integrator(), "level")))
    simulator.advance(1, inputs={"level": [1, 2]})
    for arguments, message in [
        ({"t": 0.5}, "the run is at t = 1"),
        ({"t": 2, "inputs": {"levl": 1}}, "Did you mean 'level'"),
        ({"t": 2, "inputs": {"level": [1, 2, 3]}}, "takes 2 numbers"),
        ({"t": 2, "params": {"x.initial": [1, 2, 3]}}, "'x'"),
    ]:
        with pytest.raises(hl.DiagramError, match=message):
            simulator.advance(**arguments)
    close(simulator.advance(2)["x"][-1], [2, 4])


def test_threads_share_a_simulator():
    simulator = hl.Simulator(busy_diagram(), tunable=["ball.restitution"])

    def run(seed):
        return simulator.run(3, seed=seed, params={"ball.restitution": 0.9 + seed / 200})

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert all(map(same_bits, pool.map(run, range(16)), map(run, range(16))))


def test_settings_fill_in_what_is_not_given():
    d = wired(u=b.Constant(1), x=(b.Integrator(), "u"))
    d.settings = {"t_end": 2, "solver": "euler", "dt": 0.5}
    assert list(hl.simulate(d).t) == [0, 0.5, 1, 1.5, 2]
    assert list(hl.simulate(d, 1, dt=1).t) == [0, 1]


def test_a_lone_block_stands_for_a_diagram():
    result = hl.simulate(library.QuadrupleTank(), 1, params={"initial": 5})
    assert list(result["level"][0]) == [5] * 4


def test_machine_code_is_freed_with_its_simulator():
    simulator = hl.Simulator(pid_loop())
    result = simulator.run(1)
    code = weakref.ref(simulator._variants.original.setup.model.code)
    del simulator
    gc.collect()
    assert code() is None
    assert result.t[-1] == 1


class FakeTime:
    def __init__(self):
        self.now = 100.0

    def perf_counter(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


def test_pacing_takes_each_hit_at_its_wall_time(monkeypatch):
    clock, seen = FakeTime(), []
    monkeypatch.setattr(pacing, "time", clock)

    class Device(hl.Block):
        sample_time = 1.0
        outputs = ()

        def workspace(self):
            return seen

        def output(self, t, x, *, workspace):
            workspace.append(clock.now - 100)

    simulator = hl.Simulator(wired(device=Device()), pace=2)
    simulator.advance(2)
    simulator.advance(4.5)
    close(seen, [0, 0.5, 1, 1.5, 2])
    close(clock.now, 102.25)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_shows_on_a_terminal_alone(monkeypatch, terminal):
    simulator = hl.Simulator(wired(u=b.Sine()), solver="euler", dt=1e-6, t_eval=[1])
    stream = io.StringIO()
    monkeypatch.setattr(stream, "isatty", lambda: terminal, raising=False)
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(pacing, "_SECONDS_BEFORE_BAR", 0.0)
    simulator.run()
    assert ("t = " in stream.getvalue()) == terminal
