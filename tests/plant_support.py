"""What the tests of the library's plants share."""

from decimal import Decimal

import numpy as np

import holdloop as hl
from holdloop import blocks


def fed(plant, **inputs):
    """A diagram with a source block or a constant on each port: as given, or else nominal."""
    diagram = hl.Diagram()
    diagram.add("plant", plant)
    for port, source in (dict(plant.nominal_inputs) | inputs).items():
        diagram.add(port, source if isinstance(source, hl.Block) else blocks.Constant(source))
        diagram.connect(port, f"plant.{port}")
    return diagram


def response(plant, times, signal="plant", **inputs):
    diagram = fed(plant, **inputs)
    return hl.simulate(diagram, t_eval=times, rtol=1e-10, atol=1e-12)[signal]


def printed(actual, figures):
    """Each value is within one unit of its figure's last digit."""
    expected = [Decimal(figure) for figure in figures.split()]
    for value, figure in zip(np.ravel(actual), expected, strict=True):
        assert abs(value - float(figure)) <= 10.0 ** figure.as_tuple().exponent, (actual, figures)


def relative(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=0)
