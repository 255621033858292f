"""Writes random block methods, and holds a run of each to its plain calls.

python tests/random_methods.py COUNT [FIRST_SEED]
"""

import collections
import math
import random
import sys
import warnings

import numpy as np

import holdloop as hl
from holdloop import blocks
from method_support import rows_of

ROWS, TOGETHER = 10, 20
THRESHOLDS = [0, 1, -1, 0.5, 3, 19.5, 100, -40, 273.15, 1e-6, 4096, 40000, 1.013e5, -2.5e7]

PRELUDE = """
import cmath, contextlib, dataclasses, math, types, typing
import numpy as np
from scipy import interpolate

settings = {"gain": 2.5, "limits": {"high": 120.0}, "order": [2, 0, 1]}
memory = {"pump": {"calls": 0}, "seen": []}
alarm = types.SimpleNamespace(tripped=False)
table = interpolate.interp1d([-50, 280, 320, 5000], [1.0, 2.0, 4.0, 3.0])
total = 0.0

@dataclasses.dataclass(frozen=True)
class Valve:
    size: float
    def flow(self, drop):
        return self.size * math.sqrt(abs(drop)) * (1 if drop >= 0 else -1)

class LeakyValve(Valve):
    @property
    def leak(self):
        return self.size / 8
    def flow(self, drop):
        return super().flow(drop) + self.leak

class Point(typing.NamedTuple):
    x: float
    y: float
    def turned(self):
        return Point(-self.y, float(self.x))

class Latch:
    on = False
    def step(self, value, threshold):
        if value > threshold:
            self.on = True
        elif value < -threshold:
            self.on = False
        return self.on

class Lag:
    def __init__(self):
        self.state = np.zeros(1)
    def step(self, value):
        self.state += 0.25 * (value - self.state)
        return self.state[0]

def limit_in_place(values, most):
    values = np.asarray(values, dtype=float)
    values[values > most] = most

def add_up(value):
    global total
    total += value
    return total

valve, latch, lag = LeakyValve(1.5), Latch(), Lag()
"""

# In each, N is a number, T a truth, I an integer, V a vector of 3, Z a complex number,
# C a threshold, and K an index.
GRAMMAR = {
    "N": """u[K]; float(u[K]); a; b; C; V[K]; (N + N); (N - N); (N * N); (N / N); (N * C); (-N)
        abs(N); min(N, N); max(N, C); max(0, min(N, C)); (N if T else N); (N % 7); (N // 2.5)
        (N ** 2); float(N); (T + T); (T * N); (T + T + T); (1 - T); float(T); I; (I / 4); sum(V)
        math.sqrt(N); math.atan2(N, 3); math.log10(N); math.tanh(N); math.hypot(N, N); abs(Z)
        np.sign(N); np.clip(N, -5, C); (1 * np.where(T, N, N)); np.fmax(N, N); np.sqrt(abs(N))
        V.max(); np.min(V); np.median(V); np.nanmax(V); V.mean(); (V > C).sum(); (V > C).mean()
        np.linalg.norm(V); np.interp(N, [-40, 0, 300], [1, 2, 0.5]); np.nan_to_num(N, posinf=9)
        sorted(V)[K]; V.tolist()[K]; round(N, 1); Z.real; np.imag(Z); (settings['gain'] * N)
        settings['limits']['high']; valve.flow(N); Valve(2.0).flow(N); Point(N, N).turned().x
        dataclasses.asdict(valve)['size']; getattr(N, 'value', C); sum(x > C for x in V.tolist())
        sum([T, T, T]); np.max([N, N]); np.sum([T, T]); max(V); (N or C)""",
    "T": """(N > C); (N <= C); (N < N); (N == C); (N != N); (C < N < C); (not T); (T and T)
        (T or T); (T & T); (T | T); (T ^ T); bool(N); math.isnan(N); np.isfinite(N); p
        np.any(V > C); (V < C).all(); any(x > C for x in V); (I % 2 == 0); isinstance(N, float)
        isinstance(N, int); np.isclose(N, C); (I in (0, 1, 100)); hasattr(N, 'shape')
        (float(u[K]) > C); (u[K] > C)""",
    "I": """int(N); math.floor(N); round(N); (I + I); (I * 3); (I // 7); (I % 360); (-I); 3
        np.argmax(V); np.argmin(V); V.astype(int)[K]; V.astype(np.int64).astype(np.int16)[K]
        (V.astype(int).astype(np.uint8) + 200)[K]; np.count_nonzero(V > C); int(T)
        np.searchsorted([0, 100, 300], N)
        np.argsort(u + np.array([0.1, 0.2, 0.3]), kind='stable')[K]""",
    "V": """u; u; v; (V + V); (V * N); (V - C); np.abs(V); np.array([N, N, N]); np.sort(V); V[::-1]
        np.where(V > C, V, N); np.clip(V, -3, C); np.maximum(V, N); np.cumsum(V); (1.0 * (V > C))
        (V > C).astype(float); np.roll(V, 1); V[settings['order']]; np.nan_to_num(V, posinf=9)
        np.concatenate([V[:2], [N]]); np.floor(V); np.array([T, T, N]); np.full(3, N); V.copy()""",
    "Z": """complex(N, N); (N + 2j); (Z * Z); (Z + N); (Z / (3 - 4j)); Z.conjugate()
        (Z * cmath.exp(0.5j)); (Z * np.exp(-1j * math.tanh(N)))""",
}
LEAVES = {
    "N": ["u[K]", "float(u[K])", "a", "b", "v[K]"],
    "T": ["p", "(float(u[K]) > C)", "(u[K] < C)"],
    "I": ["3", "int(u[K] > C)"],
    "V": ["u", "v"],
    "Z": ["complex(u[K], a)"],
}
PURE = [
    "a = N",
    "b = N",
    "p = T",
    "v = 1.0 * V",
    "b += N",
    "v[K] = N",
    "v[K] = T",
    "v *= N",
    "v[v > C] = C",
    "alias = v; alias[K] = N",
    "part = v[1:]; part += N",
    "limit_in_place(v, C)",
    "u[K] = N",
    "flags = np.zeros(2); flags[0] = T; flags[1] = T; a = flags[0] + flags[1]",
    "counts = (u > C).astype(int); counts[K] += T; a = counts.sum()",
    "if T:\n S",
    "if T:\n S\nelif T:\n S\nelse:\n S",
    "if T:\n return [N, N]",
    "if u[K] > C:\n raise RuntimeError('tripped')",
    "for x in V[:2]:\n a = a + (x > C)",
    "match T, T:\n case True, True:\n  S\n case False, _:\n  S",
    "a = 1.0 if T is True else 2.0",
    "try:\n S\nexcept (ValueError, ArithmeticError):\n a = C",
    "try:\n a = 1 / float(N)\nexcept ZeroDivisionError:\n a = 0.0",
    "try:\n a = settings['trim']\nexcept KeyError:\n S",
    "try:\n a = float(table(N))\nexcept Exception:\n S",
    "try:\n v[:2] = np.linalg.solve([[np.sign(C - u[0]), 1], [1, 1]], [1, 2])\n"
    "except np.linalg.LinAlgError:\n v[:2] = 0",
    "with contextlib.suppress(ValueError):\n b = math.acos(N)",
    "with np.errstate(divide='ignore'):\n S",
]
STATEFUL = [
    "p = latch.step(N, C)",
    "a = lag.step(N)",
    "b = add_up(N)",
    "memory['pump']['calls'] += 1; p = memory['pump']['calls'] > 4",
    "memory['seen'].append(N); a = len(memory['seen'])",
    "if T:\n alarm.tripped = True\np = alarm.tripped",
]
RULES = {
    symbol: [option.strip() for option in text.replace("\n", ";").split(";")]
    for symbol, text in GRAMMAR.items()
}


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.thresholds = self.random.sample(THRESHOLDS, 3)
        self.statements = PURE + (STATEFUL if self.random.random() < 0.3 else [])

    def expanded(self, text, depth):
        """Each lone capital is a symbol of the grammar."""
        padded, pick, written = f" {text} ", self.random.choice, []
        for before, letter, after in zip(padded, text, padded[2:], strict=False):
            if before.isalnum() or after.isalnum() or letter not in "NTIVZCK":
                written.append(letter)
            elif letter in "CK":
                written.append(f"({pick(self.thresholds)})" if letter == "C" else pick("012"))
            else:
                is_leaf = depth <= 0 or self.random.random() < 0.3
                written.append(
                    self.expanded(pick((LEAVES if is_leaf else RULES)[letter]), depth - 1)
                )
        return "".join(written)

    def statement(self, indent):
        options = [s for s in self.statements if len(indent) < 3 or "S" not in s.split()]
        for line in self.random.choice(options).split("\n"):
            if line.strip() == "S":
                yield from self.statement(indent + line[:-1])
            else:
                yield indent + self.expanded(line, 2)

    def method(self):
        lines = ["def method(u):", " a, b, p, v = float(u[0]), u[1], False, 2 * u"]
        for _ in range(self.random.randint(1, 3)):
            lines += self.statement(" ")
        return "\n".join([*lines, self.expanded(" return [N + a, b + p + v[K]]", 2)])

    def value(self):
        threshold, draw = self.random.choice(self.thresholds), self.random.random()
        if draw < 0.3:
            return self.random.choice([threshold, threshold, threshold, 0.0, math.nan])
        return self.random.gauss(threshold, 1 + abs(threshold)) * self.random.choice([1, 1, 30])


_PRELUDE = compile(PRELUDE, "<prelude>", "exec")


class Case:
    def __init__(self, seed):
        writer = Writer(seed)
        self.seed, self.source = seed, writer.method()
        self.code = compile(self.source, f"<method {seed}>", "exec")
        self.rows = [[writer.value() for _ in range(3)] for _ in range(ROWS)]
        while not self._call_plainly():
            pass

    def fresh(self):
        names = {"__name__": "random_method"}
        exec(_PRELUDE, names)
        exec(self.code, names)
        return names

    @staticmethod
    def effects(names):
        kept = [names["total"], names["latch"].on, names["alarm"].tripped, *names["lag"].state]
        return np.array([*kept, names["memory"]["pump"]["calls"], *names["memory"]["seen"]], float)

    def _call_plainly(self):
        """False if a row had to go, since the manual lets compiled code answer it with NaN."""
        names, self.expected, self.error = self.fresh(), [], None
        for number, row in enumerate(self.rows):
            try:
                self.expected.append(np.array(names["method"](np.array(row, float)), dtype=float))
            except Exception as error:
                if isinstance(error, ZeroDivisionError) or any(
                    word in str(error) for word in ("math domain", "out of range", "expected a")
                ):
                    del self.rows[number]
                    return False
                self.error = error
                break
        self.expected_effects = self.effects(names)
        return True

    def __str__(self):
        return f"seed {self.seed}:\n{self.source}\nrows {self.rows}"


def check(cases, counts):
    """Runs them in one diagram. They have equally many rows, or the last one raises."""
    diagram, scopes = hl.Diagram(), {}
    for case in cases:
        scopes[case] = names = case.fresh()
        source = diagram.add(f"u{case.seed}", rows_of(case.rows))
        diagram.add(f"y{case.seed}", blocks.Function(names["method"], sample_time=1), source)
    last, times = cases[-1], np.arange(len(cases[0].rows))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = hl.simulate(diagram, t_eval=times)
            assert last.error is None, f"no {last.error!r} from {last}"
        except (hl.DiagramError, hl.SimulationError) as error:
            if len(cases) > 1:
                for case in cases:
                    check([case], counts)
                return
            if "gave no result in trials" in str(error):
                counts["asked for their widths"] += 1
                return
            if isinstance(error, hl.DiagramError):
                assert last.error and not last.expected, f"refused, {last}"
                counts["refused as they always raise"] += 1
                return
            if "cannot be taken back" in str(error) and not last.error:
                raise AssertionError(f"{error}\n{last}") from None
            assert type(error.__cause__) is type(last.error), f"{error}\n{last}"
            assert error.time == len(last.expected), f"{error}\n{last}"
            result = error.result
    for case, names in scopes.items():
        found = result[f"y{case.seed}"][: len(case.expected)].reshape(-1, 2)
        expected = np.reshape(case.expected, (-1, 2))
        # Where large terms cancel, as in hypot(a, b) + a, their rounding is left.
        largest = np.nan_to_num(np.abs(case.rows[: len(expected)])).reshape(-1, 3).max(axis=1)
        rounding = 1e-9 + 4 * np.spacing(largest)[:, np.newaxis]
        agrees = np.isclose(found, expected, rtol=1e-9, atol=rounding, equal_nan=True)
        assert agrees.all(), f"{found} for {expected}\n{case}"
        np.testing.assert_array_equal(case.effects(names), case.expected_effects, str(case))
        counts["plain" if f"y{case.seed}" in result.stats["python_blocks"] else "compiled"] += 1
        counts["that raise"] += case.error is not None
    for warning in caught:
        if "starts again" in str(warning.message):
            counts["found out by the run"] += 1


def campaign(seeds):
    counts, waiting = collections.Counter(), collections.defaultdict(list)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for case in map(Case, seeds):
            together = waiting[len(case.rows)]
            if case.error:
                check([case], counts)
            elif not case.rows:
                counts["never defined"] += 1
            else:
                together.append(case)
            if len(together) == TOGETHER:
                check(waiting.pop(len(case.rows)), counts)
        for together in filter(None, waiting.values()):
            check(together, counts)
    return counts


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), 0][:2]
    print(dict(campaign(range(first, first + count))))
