"""The options of a run, and the part of them that a diagram keeps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, MutableMapping
from typing import Annotated, Any, Literal

from pydantic import Field

from holdloop.blocks.parameters import NonNegative, Positive, Values, Vector, validator
from holdloop.errors import DiagramError, suggest

SOLVERS = ("auto", "rk23", "rk45", "stiff", "euler", "heun", "rk4")
_STATES = dict[str, Values]

#: Each option's type and default.
OPTIONS: dict[str, tuple[Any, Any]] = {
    "t_end": (NonNegative, None),
    "solver": (Literal[SOLVERS], "auto"),
    "dt": (Positive, None),
    "rtol": (Annotated[float, Field(ge=1e-14, lt=1)], 1e-6),
    "atol": (Literal["auto"] | Positive | _STATES, "auto"),
    "t_eval": (Vector, None),
    "record": (list[str], None),
    "initial": (Literal["steady"] | _STATES, None),
    "seed": (Annotated[int, Field(ge=0)], 0),
}


def checked(name: str, value: Any) -> Any:
    if name not in OPTIONS:
        raise DiagramError(f"There is no option {name!r}. {suggest(name, OPTIONS)}")
    if name == "solver" and value not in SOLVERS:
        raise DiagramError(f"There is no solver {value!r}. {suggest(value, SOLVERS)}")
    kind = OPTIONS[name][0]
    if name == "initial" and isinstance(value, Mapping):
        kind = _STATES  # so that the message is about its values
    elif name == "initial" and str(value) != "steady":
        raise DiagramError(
            f"The option 'initial' must be 'steady' or a dict of states, not {value!r:.60}."
        )
    if name == "atol" and not (isinstance(value, str) and value == "auto"):
        kind = _STATES if isinstance(value, Mapping) else Positive
    if name == "record" and isinstance(value, str):
        value = [value]
    try:
        valid = validator(kind)(value)
    except ValueError as error:
        choices = ' It may also be "auto", or a dict by block or state.' * (name == "atol")
        raise DiagramError(f"The option {name!r} {error}, but it is {value!r}.{choices}") from None
    for key, given in valid.items() if name == "atol" and kind is _STATES else ():
        if not (given > 0).all():
            raise DiagramError(f"The option 'atol' must be above 0, but for {key!r} it is {given}.")
    return valid


class Settings(MutableMapping[str, Any]):
    """A diagram's own values for the options of `simulate`, checked as they are set."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self._values: dict[str, Any] = {}
        self.update(values or {})

    def __setitem__(self, name: str, value: Any) -> None:
        if value is None and name in OPTIONS:
            self._values.pop(name, None)
        else:
            self._values[name] = checked(name, value)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __delitem__(self, name: str) -> None:
        del self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)
