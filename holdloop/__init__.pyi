from . import blocks as blocks, design as design, library as library
from .blocks import (
    Block as Block,
    Delayed as Delayed,
    Measurements as Measurements,
    Periodic as Periodic,
    read_table as read_table,
)
from .diagrams import Diagram as Diagram, Subsystem as Subsystem, load as load
from .errors import (
    DesignError as DesignError,
    DiagramError as DiagramError,
    HoldloopError as HoldloopError,
    HoldloopWarning as HoldloopWarning,
    SimulationError as SimulationError,
    StopSimulation as StopSimulation,
)
from .solver import (
    Ensemble as Ensemble,
    Event as Event,
    Experiment as Experiment,
    Fit as Fit,
    OperatingPoint as OperatingPoint,
    Optimum as Optimum,
    Result as Result,
    Simulator as Simulator,
    Snapshot as Snapshot,
    fit as fit,
    linearize as linearize,
    plot as plot,
    simulate as simulate,
    steady_state as steady_state,
    sweep as sweep,
    tune as tune,
)

__version__: str
