"""All that the loop knows, as one C structure that Python and machine code share.

This module does not import Numba.
"""

from __future__ import annotations

import ctypes
import enum
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

#: Instants that differ by less than this fraction of the time are one instant.
ROUNDING = 2.0**-42

# The first slots of a model's memory.
STATE = 0  # the address of the State
CALLBACK = 1  # the address of the function that calls Python
SAMPLING = 2  # set while hits are taken; before that, the pass only applies resets
CHANGED = 3  # set if a pass changed a state that an output may depend on
NEXT = 4  # the next scheduled instant
NONFINITE = 5  # NaN if a discrete state is not finite
FAULT = 6  # set where a value is undefined: by a Python call, or by a loop without a solution
PENDING = 7  # calls of Python that did not end well
HEADER = 8

# Each watch's slots, from its first.
MODE = 0  # the side that it keeps; NaN for none. A guard's is 1 while it is armed
PIN = 1  # the value at which the loop has chosen the mode itself
LOWER, UPPER = 2, 3  # the mode holds for lower <= value < upper
FIRED = 4
WATCH_SLOTS = 5

# What a watch watches.
SIGN = 0  # the modes are -1, 0 and 1
LEVEL = 1  # the mode counts steps, as in floor
GUARD = 2
PIECE = 3  # the smooth piece of history that a varying delay reads
KINK = 4  # continuous, and so without a mode

#: The fractions of a step at which watches are sampled: the Chebyshev-Lobatto points.
NODES = (0.0, 0.5 - 0.125**0.5, 0.5, 0.5 + 0.125**0.5, 1.0)
#: A line's entry in a row of history: five coefficients, and the mark at the row's start.
LINE_SIZE = 6
MARK = 5
#: A mark is the order of the derivative that jumps. From this one on, steps need not end there.
SMOOTH = 4.0
MOST_ROWS_PER_STEP = 32


class Status(enum.IntEnum):
    """Why the loop returned."""

    GOING = 0
    DONE = enum.auto()
    PAUSED = enum.auto()
    NEEDS_ROOM = enum.auto()
    NEEDS_STIFF = enum.auto()
    ABORTED = enum.auto()
    UNDEFINED = enum.auto()
    COLLAPSED = enum.auto()
    STALLED = enum.auto()
    ZENO = enum.auto()
    HISTORY_LOST = enum.auto()


class Pointer(Generic[T]):
    """To a type checker: the address of an array's first element."""

    def __getitem__(self, index: int) -> T:
        raise TypeError("only machine code follows a pointer")

    def __setitem__(self, index: int, value: T) -> None:
        raise TypeError("only machine code follows a pointer")


Floats: TypeAlias = Pointer[float]
Ints: TypeAlias = Pointer[int]
Complexes: TypeAlias = Pointer[complex]


class State:
    """The fields of the structure. An int that is named for a function is its address."""

    # The model
    derivative: int
    observe: int  # watches, then delay inputs, then delay times, then curved recorded signals
    rates: int  # how fast the watches move
    record: int
    instant: int
    jacobian: int  # 0 for differences
    stiff_step: int
    memory: Floats
    size: int
    resets: int  # whether anything has to be applied before the hits of an instant
    guess_count: int
    guesses: Ints  # slots where a loop's Newton search starts; its latest answer follows each

    # The method and its settings
    stage_count: int
    stage_times: Floats
    stage_weights: Floats
    estimate_count: int
    error_weights: Floats
    dense_weights: Floats
    exponent: float
    adaptive: int
    automatic: int
    grid_ticks: float  # a fixed step is grid_ticks / grid_scale
    grid_scale: float
    rtol: float
    atol: float
    max_step: float
    t_end: float
    closing: int  # whether the instant at t_end is taken too
    budget: int  # steps until the loop returns of its own accord
    effort_per_step: float

    # Where the run stands
    t: float
    x: Floats
    h: float  # the next step to try
    grid_index: float
    instant_due: int
    foreseen: int  # whether that instant is only a mark that comes out of a delay
    row_due: int
    has_slope: int  # whether the first stage holds the derivative at (t, x)
    stiff: int
    votes: int  # for a change between the explicit and the stiff method
    patience: int  # more votes that the stiff one needs, since it has not paid off
    explicit_h: float  # the last step before it took over
    effort: float
    effort_since: float
    culprit: int

    # The step being tried
    t_new: float
    x_new: Floats
    stages: Floats
    trial: Floats
    dense: Floats  # x(t + theta h) = x + the sum of dense[p] * theta**(p + 1)
    has_dense: int
    zeros: Floats
    worst: int  # the state with the largest error
    undefined: int  # whether the last attempt met a value that is not finite
    theta_left: float

    # The stiff method
    order: Ints  # the state of each row of the matrices
    row_starts: Ints
    columns: Ints
    diagonal: Ints
    slopes: Floats  # the Jacobian
    real_factors: Floats
    complex_factors: Complexes
    real_work: Floats
    complex_work: Complexes
    increments: Floats
    previous: Floats  # the dense output of the step before
    previous_h: float
    factored_h: float
    jacobian_t: float
    jacobian_stale: int
    radius: float  # of the Jacobian's spectrum

    # What is observed in each step
    observed_count: int
    watch_count: int
    switch_count: int  # the watches that are not kinks, which come first
    seen: Floats  # a row for each of the NODES
    left: Floats
    right: Floats
    probe: Floats
    curved_count: int
    curved: Ints
    tolerance: Floats
    skew: Floats
    scale: Floats
    noise: Floats
    roughest: int
    forced: int
    lowest: Floats  # so far: of the states, then of the observed values
    highest: Floats

    # By watch
    kind: Ints
    slot: Ints
    lower: Floats
    upper: Floats
    slack: Floats  # how far past its bounds it may go
    crossed: Ints  # 1 or -1, as it has just left its bounds upwards or downwards
    changed_at: Floats
    excursion: Floats
    repeats: Ints
    chattered: Ints
    saved_modes: Floats

    # Sliding
    slider_count: int
    sliders: Ints
    other_mode: Floats  # by watch
    surface: Floats
    shares: Floats  # by slider: how much of the time it spends in its other mode
    coupling: Floats
    blend_work: Floats
    news: int

    # Dead time
    line_count: int
    history: Floats  # a row a step: start, length, and an entry for each line
    history_count: int  # the row after these is the step under way
    history_room: int
    history_trimmed: int
    stepwise: Ints  # by line
    line_watch: Ints  # -1 if its delay is steady
    piece_start: Ints  # the row that begins the piece being read; -1 before the start
    piece_end: Ints  # the row that begins the next; -1 if there is none yet
    next_mark: float
    at_instant: int
    overlapped: int

    # The record
    log: Floats
    log_width: int
    log_count: int
    log_room: int
    on_request: int  # whether only the requested times are recorded
    requests: Floats
    request_count: int
    request_index: int
    events: Floats  # time and watch
    event_count: int
    event_room: int

    # Counts
    steps: int
    rejected_steps: int
    stiff_steps: int
    evaluations: int
    jacobians: int
    instants: int


#: The type of each field, by name.
FIELDS: dict[str, str] = dict(State.__annotations__)
_C_TYPES: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double}


class Structure(ctypes.Structure):
    """A `State`, as Python holds it."""

    __slots__ = ()
    _fields_ = [(name, _C_TYPES.get(kind, ctypes.c_void_p)) for name, kind in FIELDS.items()]

    def as_integers(self) -> NDArray[np.int64]:
        """A view of all its fields, to set or read many at once."""
        return np.frombuffer(memoryview(self), np.int64)
