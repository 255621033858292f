"""Tests that are run on a diagram."""

from holdloop.library.experiments.excitation import prbs_test, sine_test, step_test

__all__ = ["prbs_test", "sine_test", "step_test"]
