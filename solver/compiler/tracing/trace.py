"""What tracing has found out about one method."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from holdloop.solver.compiler.expressions.graph import Node
from holdloop.solver.compiler.tracing.calling import Convention, Shape
from holdloop.solver.compiler.tracing.surroundings.outside import Place, Reading


@dataclass
class Trace:
    """`values` is None if the method has to run as plain Python."""

    convention: Convention
    shapes: tuple[Shape, ...]
    returned_as: type | None  # the kind of tuple that it returns, if it returns one
    code: frozenset[Hashable] = frozenset()  # the user's that it runs; none for a built-in block

    # If it is compiled
    values: list[Node] | None = None
    raises: Node | None = None  # set where the method would raise
    raised: str = ""  # what it raises there, for when the plain call does not say
    doubt: Node | None = None  # set where the plain call has to confirm the values
    branches: Sequence[Node] = ()  # each is set where some part of its code is at work
    fragile: Sequence[Node] = ()  # NaN or infinite where Python would raise
    skips_zeros: bool = False  # in a product of matrices
    readings: Sequence[Reading] = ()  # the outside values that are compiled in

    # If it is not
    reason: str | None = None
    writes: dict[Place, str] = field(default_factory=dict)  # as far as they were seen
    is_explored: bool = False  # so those are all, and it has no other effect
    drifts: bool = False  # the same call gives another result each time
    latches: bool = False  # a flag that it keeps outside x changes its result
    is_guessed: bool = False  # its shapes, since it cannot be tried
