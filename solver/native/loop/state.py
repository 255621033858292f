"""All that the loop knows, a part for each concern. Python and machine code share it."""

import enum
from collections.abc import Callable

from holdloop.solver.native.translator.language import Complexes, Floats, Ints, Struct

#: The fractions of a step at which the observed values are sampled: Chebyshev-Lobatto points.
NODES = (0.0, 0.5 - 0.125**0.5, 0.5, 0.5 + 0.125**0.5, 1.0)
#: A row of history has its start and its length, and then an entry of this size for each line.
ROW_HEAD, LINE_SIZE = 2, 6
MOST_ROWS_PER_STEP = 32
#: The most that one turn of the loop records: a step's rows, and both sides of an instant.
SPARE_ROWS = MOST_ROWS_PER_STEP + 2
#: At one instant a switch may cross, be caught on its surface, be released, and cross back.
EVENTS_PER_SWITCH = 4
#: A state beyond any physical size, though far enough from overflow for its powers.
BLOWN_UP = 1e30

#: function(t, x, out, memory)
ModelFunction = Callable[[float, Floats, Floats, Floats], None]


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


class Sliding(Struct):
    """The switches that slide along their surfaces."""

    count: int
    room: int
    watches: Ints
    weights: Floats  # how much of the time each spends in its other mode
    is_limited: bool  # whether they are cut to the range from 0 to 1
    coupling: Floats  # how each one's other mode changes the rate of each
    sizes: Floats  # of the terms behind each weight, and so of its rounding
    say: Floats  # the diagonal of that
    other_mode: Floats  # by watch
    surface: Floats  # by watch
    work: Floats


class Model(Struct):
    """The compiled diagram."""

    derivative: ModelFunction
    observe: ModelFunction  # watches, delay inputs, delay times, then curved recorded signals
    rates: ModelFunction  # how fast the watches move
    record: ModelFunction
    instant: ModelFunction
    jacobian: ModelFunction  # null for differences
    memory: Floats
    size: int
    observed_count: int
    watch_count: int
    switch_count: int  # the watches that are not kinks, which come first
    kind: Ints  # by watch
    slot: Ints  # by watch: the first of its slots
    is_at_stop: Ints  # by watch: whether its block has a guard
    has_resets: bool  # whether anything has to be applied before the hits of an instant
    guess_count: int
    guesses: Ints  # slots where an algebraic loop's search starts; its latest answer follows each
    sliding: Sliding
    evaluations: int


class Tableau(Struct):
    """An explicit Runge-Kutta method."""

    stage_count: int
    times: Floats
    weights: Floats
    estimate_count: int
    error_weights: Floats
    dense_weights: Floats
    exponent: float  # 1 / the order


class Scales(Struct):
    """The sizes of the states, as the run finds them. The arrays are by state."""

    has_automatic: bool
    shares: Floats  # the part of its peak that is its atol; 0 if that is given
    sizes: Floats  # the largest magnitude so far
    peaks: Floats  # the largest that it has risen to
    largest: float
    borrowed: float  # the atol of a state that is emerging
    emerged_at: Floats  # when the motion began that it emerges in; -1 if it does not
    grown_at: Floats
    coarsest: Floats  # its largest error while it emerged; NaN if it holds only noise
    stirred_at: float  # when the latest motion began
    has_unmoved: bool
    has_emerging: bool
    has_doubts: bool  # whether one has emerged with more error than its size allows
    is_spreading: bool  # whether a state left zero in the step before


class Step(Struct):
    """From where the run stands, (t, x), to (t_new, x_new)."""

    t: float
    t_new: float
    t_end: float  # of the run, and so the scale of its time
    size: int
    x: Floats
    x_new: Floats
    rtol: float
    atol: Floats
    scales: Scales
    signal_atol: Floats  # by observed value
    signal_share: float  # the part of its largest magnitude that this is; 0 if it is given
    is_stiff: bool  # whether Radau's method takes it
    tableau: Tableau
    stages: Floats
    has_slope: bool  # whether the first stage holds the derivative at (t, x)
    dense: Floats  # x(t + theta h) = x + the sum of dense[p] * theta**(p + 1)
    has_dense: bool
    errors: Floats
    worst: int  # the state with the largest error
    observed_count: int
    samples: Floats  # the observed values, a row for each of the NODES
    probe: Floats  # room for one more such row
    trial: Floats  # room for a state
    partial: Floats  # and for a part of a sum
    zeros: Floats


class Control(Struct):
    """The choice of the step size."""

    is_adaptive: bool
    h: float  # the next step to try
    max_step: float
    grid_ticks: float  # a fixed step is grid_ticks / grid_scale
    grid_scale: float
    grid_index: float
    stop: float  # where this step must end at the latest
    error: float  # of the latest attempt, over its tolerance; NaN if it met an undefined value
    last_h: float  # of the stiff step before this one; 0 if there is none to go by
    last_error: float
    was_rejected: bool  # an earlier attempt at this step
    ends_at_kink: bool
    work_per_step: float
    work: float  # done since the time work_since
    work_since: float
    steps: int
    rejected_steps: int


class Stiffness(Struct):
    """The choice between the explicit and the stiff method."""

    is_automatic: bool
    evidence: int  # explicit steps that spoke for a change, less those that spoke against
    backoff: int  # more evidence that the stiff method needs, since it has not paid off
    explicit_h: float  # the last step before it took over
    cost: float  # of a stiff step, in explicit ones
    credit: float  # what it has saved of late, in its own steps
    gain: float  # what it has saved since it took over, in explicit ones
    crawled: int  # tiny explicit steps since its last turn
    stiff_steps: int


class Sparsity(Struct):
    """The compressed rows of the Jacobian, with room for the fill of its factors."""

    size: int
    order: Ints  # the state of each row
    row_starts: Ints
    columns: Ints
    diagonal: Ints


class Roots(Struct):
    """Those in the model's derivative."""

    count: int
    arguments: ModelFunction
    first_width: int  # the slot of the first one's straight part
    is_any_straight: bool
    failures: int  # of Newton's method, since one came near zero
    work: Floats


class Radau(Struct):
    """The stiff method."""

    sparsity: Sparsity
    jacobian: Floats
    jacobian_t: float
    is_stale: bool  # whether Newton's method was slow with that Jacobian
    other_side: Floats  # room for a second one
    roots: Roots
    uses: int
    jacobians: int
    needs_radius: bool
    spectral_radius: float
    real_factors: Floats
    complex_factors: Complexes
    factored_h: float
    real_work: Floats
    complex_work: Complexes
    increments: Floats  # of the three stages
    allowed: Floats  # by row: the tolerance
    is_unproven: Ints  # by row: whether its equation is far from met, and has got no closer
    previous: Floats  # the dense output of the step before
    previous_h: float  # 0 if there is none to go on from


class Resolution(Struct):
    """How closely quartics follow the observed values that are curved."""

    count: int
    curved: Ints
    tolerance: Floats  # this and the next three are by observed value
    skew: Floats
    scale: Floats  # its recent change in a step
    noise: Floats  # a part of it that is not resolved
    error: float  # of the latest attempt, over the tolerance
    worst: int
    failures: int  # steps that were accepted unresolved


class Events(Struct):
    """The location of crossings. The arrays are by watch."""

    lower: Floats
    upper: Floats
    hysteresis: Floats  # how far past its mode's bounds it may go
    magnitude: Floats  # the largest so far
    blur: Floats  # a move that is lost in the errors of the states
    theta_left: float  # the fractions of the step that bracket the first crossing
    theta_right: float
    theta_seen: float  # where a watch was first seen outside
    left: Floats  # the observed values there
    right: Floats
    crossed: Ints  # 1 or -1, as it has just left its bounds upwards or downwards
    has_switched: bool  # whether any but a kink has
    changed_at: Floats
    excursion: Floats  # its farthest from its bounds since then
    repeats: Ints  # crossings in a row after an excursion too small to matter
    chattered: Ints  # 1 once it has; Python makes that 2 when it has warned
    has_new_chatter: bool
    band: Floats  # within which it is loose; 0 if it is not
    speed: Floats  # at which it has just crossed, in a model with guards
    longest: Floats  # the longest time between two of its crossings
    bounced: Ints  # the way that it crossed, if a reset has turned it back and it is not yet across
    depth: Floats  # how far it may then be beyond its surface
    fired_guard: int  # one that has fired at this instant; or -1
    bounce_guard: int  # the one of the latest bounce
    saved_modes: Floats
    zeno_watch: int  # -1 if it is not known
    instants: int


class History(Struct):
    """The past of the delay lines."""

    line_count: int
    first_input: int  # among the observed values; the delay times follow the inputs
    rows: Floats  # one for each step
    count: int  # the row after these is the step under way
    room: int
    is_trimmed: bool
    is_stepwise: Ints  # this and the next three are by line
    line_watch: Ints  # -1 if its delay is steady
    piece_start: Ints  # the row that begins the piece being read; -1 before the start
    piece_end: Ints  # the row that begins the next; -1 if there is none yet
    next_breaking_point: float
    is_overlapped: bool  # whether the step under way has read its own row
    lost_line: int  # one that reaches back past the rows; or -1


class Record(Struct):
    """What the run leaves behind."""

    rows: Floats
    width: int
    count: int
    room: int
    on_request: bool  # whether only the requested times are recorded
    requests: Floats
    request_count: int
    request_index: int
    lowest: Floats  # so far: of the states, then of the observed values
    highest: Floats
    events: Floats  # time and watch; -1 - watch where a slide begins
    event_count: int
    event_room: int


class State(Struct):
    model: Model
    step: Step
    control: Control
    stiffness: Stiffness
    radau: Radau
    resolution: Resolution
    events: Events
    history: History
    record: Record
    attempt_stiff: Callable[[Model, Step, Radau], float]  # null until it is needed
    budget: int  # steps until the loop returns of its own accord
    is_closing: bool  # whether the instant at t_end is taken too
    is_instant_due: bool
    is_breaking_point: bool  # whether all that happens then is that a jump leaves a delay
    is_at_instant: bool
    is_row_due: bool
