"""Reading the models that users give, with their dead times."""

from __future__ import annotations

from typing import Any

import numpy as np

from holdloop.design.arguments import Array, numbers
from holdloop.errors import DesignError


def is_transfer_matrix(system: Any) -> bool:
    return hasattr(system, "den") and hasattr(system, "ninputs")


def signal_names(system: Any) -> dict[str, Any]:
    """As keywords of `control.ss`; a scipy.signal system has none."""
    return {f"{kind}s": getattr(system, f"{kind}_labels", None) for kind in ("input", "output")}


def dead_times(delay: Any, outputs: int, inputs: int) -> Array:
    """One for each entry of the transfer matrix."""
    times = numbers("delay", delay, 2)
    if times.shape[0] not in (1, outputs) or times.shape[1] not in (1, inputs):
        raise DesignError(
            f"'delay' must be one number, a list with one for each of the {inputs} inputs, or a "
            f"{outputs} x {inputs} matrix of outputs by inputs, but it has the shape "
            f"{np.shape(delay)}."
        )
    if (times < 0).any():
        raise DesignError(f"'delay' must not be negative, but it holds {times.min():g}.")
    return np.broadcast_to(times, (outputs, inputs))
