"""What many tests share."""

import numpy as np
import pytest

import holdloop as hl

ADAPTIVE = ("auto", "rk23", "rk45", "stiff")
FIXED = ("euler", "heun", "rk4")


def wired(**entries):
    """A diagram from `name=block` or `name=(block, *sources)`."""
    diagram = hl.Diagram()
    for name, entry in entries.items():
        diagram.add(name, *(entry if isinstance(entry, tuple) else (entry,)))
    return diagram


def values_at(diagram, signal, times, **options):
    return hl.simulate(diagram, t_eval=times, **options)[signal]


def over_solvers(dt, fixed=("rk4",), adaptive=ADAPTIVE):
    """Runs a test with `options` for each solver."""
    cases = [{"solver": name} for name in adaptive] + [{"solver": name, "dt": dt} for name in fixed]
    return pytest.mark.parametrize("options", cases, ids=lambda options: options["solver"])


def close(actual, expected, tolerance=1e-12):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


class Tank(hl.Block):
    """A tank that drains through a hole: area * h' = inflow - outlet * sqrt(h)."""

    area: float = 1.44
    outlet: float = 0.3

    inputs = ("inflow",)
    outputs = ("level",)

    def initial_state(self):
        return [0.0]

    def derivative(self, t, x, inflow):
        outflow = self.outlet * np.sqrt(x[0]) if x[0] > 0 else 0.0
        return (inflow - outflow) / self.area

    def output(self, t, x, inflow):
        return x


class Ball(hl.Block):
    height: float = 1.0
    restitution: float = 0.5
    floor: float = 0.0

    def initial_state(self):
        return [self.floor + self.height, 0.0]

    def derivative(self, t, x):
        return [x[1], -9.81]

    def guard(self, t, x):
        return x[0] - self.floor

    def reset(self, t, x):
        return [x[0], -self.restitution * x[1]]
