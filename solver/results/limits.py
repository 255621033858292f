"""What a run may ask for. These lie well above real use, and turn a slip into a quick error."""

from __future__ import annotations

from holdloop.errors import DiagramError

MOST_INSTANTS = 1e11
MOST_RECORDED_BYTES = 16 * 2**30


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
