"""Users' objects: compiled where they are only read, and called once a hit where they change."""

import abc
import collections
import contextlib
import copy
import ctypes
import dataclasses
import enum
import functools
import itertools
import math
import queue
import threading
import types
import typing
import weakref

import numpy as np
import pandas as pd
import pytest

import holdloop as hl
from holdloop import blocks as b
from method_support import as_in_python, fed, plain_calls, run_over
from support import close, over_solvers, wired

ROWS = [18.5, 240, 20, -3, 251, 19]


class Law(abc.ABC):
    @abc.abstractmethod
    def force(self, speed): ...

    def __call__(self, speed):
        return -self.force(float(speed))


@dataclasses.dataclass
class Drag(Law):
    area: float
    density: typing.ClassVar[float] = 1.2

    @functools.cached_property
    def factor(self):
        return self.area * self.density / 2

    def force(self, speed):
        return self.factor * math.copysign(speed**2, speed)


class Parachute(Drag):
    def force(self, speed):
        return super().force(speed) * (30 if speed > 200 else 1)


@dataclasses.dataclass(frozen=True, slots=True)
class Vector:
    x: float
    y: float

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)


class Gear(enum.Enum):
    LOW = 3.5

    def shaft(self, speed):
        return self.value * math.fabs(speed)


class Settings(dict):
    __getattr__ = dict.__getitem__


@functools.cache
def weights(count):
    return np.linspace(1, 2, count)


CHUTE, WIND, SETTINGS = Parachute(0.8), Vector(3.0, 4.0), Settings(gain=2.5)
LIMITS, LOCK = types.SimpleNamespace(most={"speed": [0, 200]}), threading.Lock()


class Speed(enum.IntEnum):
    IDLE = 20

    def __str__(self):
        return "idle"


RATES = {WIND: 3.0, Gear.LOW: 5.0, Drag: 7.0}


@np.errstate(all="ignore")
def quietly(u):
    return math.sqrt(abs(u[0]))


def locked(u):
    with LOCK:
        return min(u[0], LIMITS.most["speed"][1])


@pytest.mark.parametrize(
    "function",
    [
        lambda u: CHUTE(u[0]),
        lambda u: [Drag(u[0])(3), isinstance(CHUTE, Law), dataclasses.replace(CHUTE, area=2)(u[0])],
        lambda u: dataclasses.astuple(WIND + Vector(u[0], 1))[0] * vars(CHUTE)["area"],
        lambda u: Gear.LOW.shaft(u[0]) * SETTINGS.gain * weights(3),
        functools.partial(lambda k, u: k.force(u[0]), CHUTE),
        locked,
        lambda u: {WIND: 3.0, Drag: 4.0}.get(Vector(3.0, 4.0), 9) * RATES.get(WIND, 9) * u,
        lambda u: RATES[Gear.LOW] * RATES[Drag] * np.ones(2) + (u[0] == Speed.IDLE),
        lambda u: quietly(u),
    ],
)
def test_a_pure_helper_is_compiled(function):
    as_in_python(function, ROWS)


def with_attribute():
    class Trip:
        tripped = False

        def step(self, value):
            if value > 250:
                self.tripped = True
            return 0.0 if self.tripped else value

    trip = Trip()
    return lambda u: trip.step(u[0])


def with_class_attribute():
    class Counter:
        hits = 0

    def count(u):
        Counter.hits += 1
        return u * (Counter.hits > 3)

    return count


def with_array():
    line = types.SimpleNamespace(taps=np.zeros(3))

    def filtered(u):
        line.taps[1:] = line.taps[:-1]
        line.taps[0] = u[0]
        return line.taps @ [0.5, 0.3, 0.2]

    return filtered


def with_nonlocal():
    highest = -math.inf

    def peak(u):
        nonlocal highest
        highest = max(highest, u[0])
        return highest

    return peak


def with_nested_containers():
    memory = {"window": [collections.deque(maxlen=2)]}

    def mean(u):
        window = memory["window"][0]
        window.append(u[0])
        return np.mean(window)

    return mean


def with_default():
    def total(u, kept=[0.0]):  # noqa: B006
        kept[0] += u[0]
        return kept[0]

    return total


def with_function_attribute():
    def previous(u):
        last, previous.value = previous.value, u[0]
        return last

    previous.value = 0.0
    return previous


def with_generator():
    generator = np.random.default_rng(11)
    return lambda u: 0 * u if generator.random() < 0.3 else u


def with_iterator():
    steps = itertools.count(5)
    return lambda u: u + next(steps)


def with_coroutine():
    def summing():
        total = 0.0
        while True:
            total += yield total

    coroutine = summing()
    next(coroutine)
    return lambda u: coroutine.send(u[0])


def with_queue():
    line = queue.Queue()
    line.put(7.0)
    return lambda u: [line.put(u[0]) or line.get(), 1.0]


def with_c_function():
    add = with_default()
    function = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(lambda value: add([value]))
    return lambda u: function(u[0])


def with_key():
    counts = {PI(): 2.0}
    return lambda u: sum(weight * pi.step(u[0]) for pi, weight in counts.items())


def with_two_names():
    samples = []
    window = types.SimpleNamespace(data=samples)
    return lambda u: samples.append(u[0]) or sum(window.data)


def with_setter():
    class Total:
        _value = 0.0
        value = property(lambda self: self._value)

        @value.setter
        def value(self, value):
            self._value = value

    total = Total()

    def add(u):
        total.value += u[0]
        return total.value

    return add


def with_cached_factory():
    controller = functools.cache(lambda: PI())
    return lambda u: controller().step(u[0])


def with_late_cache():
    class Tare:
        latest = 0.0
        zero = functools.cached_property(lambda self: self.latest)

        def net(self, value):
            if value > 200:
                return value - self.zero
            self.latest = value
            return value

    tare = Tare()
    return lambda u: tare.net(u[0])


def behind_libraries():
    pi = PI()

    class Mode(enum.Enum):
        AUTO = weakref.ref(pi)

        def step(self, error):
            return self.value().step(error) + 0 * pi.command

    @contextlib.contextmanager
    def mode():
        yield Mode.AUTO

    @functools.singledispatch
    @np.errstate(all="ignore")
    def step(u):
        with mode() as now:
            return now.step(u[0]) * np.ones(2)

    return lambda u: step(u)


MAKERS = [with_attribute, with_class_attribute, with_array, with_nonlocal, with_nested_containers]
MAKERS += [with_default, with_function_attribute, with_generator, with_key]
MAKERS += [with_two_names, with_setter, with_cached_factory]
OTHERS = [with_iterator, with_coroutine, with_queue, with_c_function, with_late_cache]


@pytest.mark.parametrize("make", [*MAKERS, *OTHERS, behind_libraries])
def test_an_object_with_a_state_is_called_once_a_hit_and_never_before(make):
    found, expected = run_over(make(), ROWS), plain_calls(make(), ROWS)
    close(found["y"].reshape(expected.shape), expected)
    assert "y" in found.stats["python_blocks"]


@pytest.mark.parametrize("make", MAKERS)
def test_each_member_of_a_sweep_starts_with_the_object_as_it_was(make):
    function, expected = make(), plain_calls(make(), ROWS).ravel()
    for result in hl.sweep(fed(function, ROWS), t_eval=np.arange(6), seeds=range(3)):
        close(result["y"], expected)
    close(run_over(function, ROWS)["y"], expected)


def test_a_sweep_keeps_logs_and_counters_and_warns_of_an_iterator():
    log, counts, steps = [], {"calls": 0}, iter(range(100))

    def noted(u):
        log.append(u[0])
        counts["calls"] += 1
        return next(steps)

    with pytest.warns(hl.HoldloopWarning, match=r"iterator `steps`.*workspace"):
        hl.sweep(fed(noted, [4, 5]), 1, seeds=range(3))
    assert (log, counts) == ([4, 5] * 3, {"calls": 6})


class PI:
    def __init__(self):
        self.integral, self.command = 0.0, 0.0

    def step(self, error):
        self.integral += 0.04 * error
        self.command = 1.3 * error + self.integral
        return self.command


@pytest.mark.parametrize("compile", [True, False])
@over_solvers(0.03)
def test_a_wrapped_controller_closes_a_loop(options, compile):
    pi, by_hand, level = PI(), PI(), 0.0
    d = wired(
        pi=(b.Function(lambda y: pi.step(340 - y[0]), sample_time=0.1), "tank"),
        tank=(b.Integrator(), "pi"),
    )
    result = hl.simulate(d, 2.05, compile=compile, **options)
    for hold in [0.1] * 20 + [0.05]:
        level += hold * by_hand.step(340 - level)
    close([result["tank"][-1], pi.integral], [level, by_hand.integral], 1e-9)


def test_a_method_that_reads_what_another_changes_is_not_compiled():
    class Wrapped(hl.Block):
        pi: PI
        sample_time = 1.0
        inputs = ("u",)

        def output(self, t, x, u):
            return self.pi.command

        def update(self, t, x, u):
            self.pi.step(u[0])
            return x

    result = run_over(Wrapped(PI()), [100, 100, 0])
    close(result["y"], [0, 134, 138])
    assert "`output`: it reads `command`, which block 'y'" in result.stats["python_blocks"]["y"]


def test_a_block_may_have_mixins_and_class_methods():
    class Scaled(hl.Block):
        k: float = 2.0
        inputs = ("u",)

        @classmethod
        def offset_by(cls):
            return 1

        def output(self, t, x, u):
            match self, u:
                case Scaled(k=k), np.ndarray():
                    return k * u + self.offset_by()

    class Limited:
        def output(self, t, x, u):
            return np.minimum(super().output(t, x, u), 100)

    class Both(Limited, Scaled):
        @classmethod
        def offset_by(cls):
            return super().offset_by() + 2

        def output(self, t, x, u):
            return -super().output(t, x, u) * copy.copy(self).k

    result = run_over(Both(), [5, 500])
    assert (result["y"].tolist(), result.stats["python_blocks"]) == ([-26, -200], {})


def test_a_branch_that_is_not_taken_leaves_no_mark(tmp_path):
    log, sheet = [], tmp_path / "rows.csv"

    class Trip(Exception):
        def __init__(self, value):
            log.append(value)

    warn_once = functools.cache(lambda message: log.append(message))

    def watch(u):
        if u[0] > 100:
            warn_once("hot")
            raise Trip(u[0])
        return u

    run_over(watch, [20, 30])
    run_over(lambda u: pd.DataFrame([u]).to_csv(str(sheet), mode="a", header=False) or u, [20, 30])
    assert (log, sheet.read_text().split()) == ([], ["0,20.0", "0,30.0"])


def test_a_state_is_refused_where_it_would_be_called_at_trial_points():
    pi = PI()

    def control(u):
        return pi.step(u[0])

    with pytest.raises(hl.DiagramError, match=r"(?s)pi.integral.*line \d+.*sample_time=0.1"):
        hl.simulate(wired(t=b.Clock(), y=(b.Function(control), "t")), 1)
    sampled = b.Function(control, sample_time=1)
    with pytest.raises(hl.DiagramError, match=r"algebraic loop.*many times a hit"):
        hl.simulate(wired(y=(sampled, "y")), 1)
    with pytest.raises(hl.DiagramError, match=r"'y'.*an analysis cannot see"):
        hl.linearize(wired(u=b.Inport(1), y=(sampled, "u")))
    assert vars(pi) == vars(PI())


def test_a_flag_in_a_continuous_block_needs_a_bound_on_the_step():
    class Thermostat:
        on = False

        def heat(self, temperature):
            if temperature > 21 if self.on else temperature < 19:
                self.on = not self.on
            return 1.0 if self.on else -1.0

    thermostat = Thermostat()
    d = wired(heat=(b.Function(lambda u: thermostat.heat(u[0])), "y"), y=(b.Integrator(20), "heat"))
    with pytest.raises(hl.DiagramError, match=r"(?s)'heat'.*thermostat.on.*sample_time=0.1"):
        hl.simulate(d, 4.5)
    with pytest.warns(hl.HoldloopWarning, match="continuous block 'heat'"):
        close(hl.simulate(d, 4.5, solver="euler", dt=1e-3)["y"][-1], 19.5, 5e-3)


def test_a_continuous_block_may_keep_a_first_guess():
    last = {"root": 1.0}

    def root(u):
        for _ in range(40):
            last["root"] = (last["root"] + u[0] / last["root"]) / 2
        return last["root"]

    d = wired(t=b.Ramp(initial=1), root=(b.Function(root), "t"), y=(b.Integrator(), "root"))
    with pytest.warns(hl.HoldloopWarning, match="continuous block 'root'"):
        close(hl.simulate(d, 3)["y"][-1], 14 / 3, 1e-5)


def test_widths_that_cannot_be_tried_have_to_be_declared():
    def frames():
        yield from np.arange(12.0).reshape(4, 3)

    first, second = frames(), frames()
    with pytest.raises(hl.DiagramError, match=r"(?s)'y'.*output_widths = \(3,\)"):
        run_over(lambda u: next(first), [0, 0])

    class Camera(hl.Block):
        sample_time, inputs, output_widths = 1.0, ("u",), (3,)

        def output(self, t, x, u):
            return next(second)

    close(run_over(Camera(), [0, 0])["y"], [[0, 1, 2], [3, 4, 5]])


def test_a_trial_call_draws_nothing_from_the_global_generator():
    log = []
    np.random.seed(3)
    found = run_over(lambda u: log.append(u) or np.random.normal(), [0, 0, 0])["y"]
    close(found, np.random.RandomState(3).normal(size=3))
