"""What a run may ask for. These lie well above real use, and turn a slip into a quick error."""

from __future__ import annotations

from holdloop.errors import DiagramError
from holdloop.solver.model.compiled import Model
from holdloop.solver.options import Options

MOST_INSTANTS = 1e11
MOST_RECORDED_BYTES = 16 * 2**30


def shortest_period(model: Model, options: Options) -> tuple[float, str]:
    """The shortest time between two instants or steps that is known beforehand, and whose it is."""
    periods = [
        (
            clock.ticks.step / clock.ticks.scale,
            f"The period of {model.flat.parts[clock.owner].title}",
        )
        for clock in model.equations.schedule.clocks.values()
    ]
    return min([*periods, (options.dt or float("inf"), "The option 'dt'")])


def check_span(span: float, period: tuple[float, str], bytes_per_row: int) -> None:
    count = span / period[0]
    if count > MOST_INSTANTS:
        raise DiagramError(
            f"{period[1]}, {period[0]:g}, makes {count:.3g} steps in a time of {span:g}. "
            f"The limit is {MOST_INSTANTS:g}."
        )
    if count * bytes_per_row > MOST_RECORDED_BYTES:
        raise DiagramError(
            f"{period[1]}, {period[0]:g}, makes {count:.3g} rows. {TOO_MUCH_RECORDED}"
        )


TOO_MUCH_RECORDED = (
    f"The record would pass its limit of {MOST_RECORDED_BYTES // 2**30} GiB: "
    "keep less, with the options `record` and `t_eval`."
)
