"""Reading the models that users give, and handing them back in other states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from holdloop.design.arguments import Array, numbers
from holdloop.design.realization import Realization
from holdloop.design.systems import matrices_of
from holdloop.errors import DesignError


def is_transfer_matrix(system: Any) -> bool:
    return hasattr(system, "den") and hasattr(system, "ninputs")


def entries_of(system: Any) -> dict[tuple[int, int], Realization]:
    """Each entry of the transfer matrix as a system of its own, by its output and input."""
    (A, B, C, D), _ = matrices_of("system", system)
    if is_transfer_matrix(system):
        return {(i, j): matrices_of("system", system[i, j])[0] for i, j in np.ndindex(D.shape)}
    return {
        (i, j): Realization(A, B[:, [j]], C[[i]], D[[i]][:, [j]]) for i, j in np.ndindex(D.shape)
    }


def side_by_side(system: Any) -> Realization:
    """A transfer matrix with the states of all its entries, however many of them are twins."""
    entries = entries_of(system)
    A, B, C, D = (linalg.block_diag(*each) for each in zip(*entries.values(), strict=True))
    outputs, inputs = (np.eye(max(each) + 1)[list(each)] for each in zip(*entries, strict=True))
    return Realization(A, B @ inputs, outputs.T @ C, outputs.T @ D @ inputs)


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


def point_parts(system: Any) -> dict[str, Array]:
    """Those of x, u, y and drift that the system's operating point has."""
    point = getattr(system, "operating_point", None)
    if point is None:
        return {}
    if not (isinstance(point, Mapping) or hasattr(point, "_asdict")):
        raise DesignError(
            "The 'operating_point' of 'system' must be that of a model from hl.linearize, or a "
            f"dict with some of the keys 'x', 'u' and 'y', but it is {point!r:.60}."
        )
    given = point if isinstance(point, Mapping) else point._asdict()
    parts = {part: numbers(f"operating_point.{part}", value, 1) for part, value in given.items()}
    sizes = {"x": getattr(system, "nstates", None), "u": getattr(system, "ninputs", None)}
    for part, values in parts.items():
        if sizes.get(part) not in (None, values.size):
            raise DesignError(
                f"'operating_point.{part}' must have {sizes[part]} values, not {values.size}."
            )
    return parts


def model_like(
    system: Any,
    matrices: Realization,
    period: float | None,
    moved: Mapping[str, Array],
    states: list[str] | None = None,
) -> Any:
    """A python-control StateSpace with the system's signal names and its operating point.

    `moved` has the parts of that point which differ in the new states.
    """
    import control

    from holdloop.design.linearized import at_point

    names = {f"{kind}s": getattr(system, f"{kind}_labels", None) for kind in ("input", "output")}
    model = control.ss(*matrices, period or 0, **names, **({"states": states} if states else {}))
    point = getattr(system, "operating_point", None)
    if isinstance(point, Mapping):
        return at_point(model, {**point, **({"x": moved["x"]} if "x" in moved else {})})
    return model if point is None else at_point(model, point._replace(**moved))


def transformed(system: Any, matrices: Realization, period: float | None, transform: Array) -> Any:
    """As `model_like`, for the matrices of the states z = transform x."""
    parts = point_parts(system)
    moved: dict[str, Array] = {
        part: transform @ parts[part] for part in ("x", "drift") if part in parts
    }
    same = np.array_equal(transform, np.eye(transform.shape[1]))
    return model_like(
        system, matrices, period, moved, getattr(system, "state_labels", None) if same else None
    )


def projected(system: Realization, left: Array, right: Array) -> Realization:
    """In the states z = left x, where x = right z."""
    A, B, C, D = system
    return Realization(left @ A @ right, left @ B, C @ right, D)
