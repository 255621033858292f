"""A block whose equations are text, so that it can be saved."""

from __future__ import annotations

import dataclasses
import functools
import graphlib
import keyword
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from holdloop.blocks.block import Block
from holdloop.blocks.general.formulas import CONSTANTS, Formula, Known, parse
from holdloop.blocks.limits import MOST_EQUATIONS_CHARACTERS
from holdloop.blocks.parameters import Array, NonNegative, Numbers, Positive, Values, validator
from holdloop.errors import DiagramError, suggest

_NAME = r"\s*([^\W\d]\w*)\s*"
_TARGETS = {
    "value": re.compile(_NAME),
    "derivative": re.compile(rf"{_NAME}'\s*"),
    "update": re.compile(rf"\s*next\s*\({_NAME}\)\s*"),
    "noise": re.compile(rf"\s*noise\s*\({_NAME}(?:,{_NAME})?\)\s*"),
}


class _Statement(NamedTuple):
    kind: str
    name: str
    source: str | None  # of a noise that several states share
    formula: Formula
    place: str

    def value(self, known: Known) -> Any:
        try:
            return self.formula.value(known)
        except (ValueError, IndexError) as error:
            raise DiagramError(f"{self.place}: {error}") from error


class Equations(Block):
    """A static, continuous, discrete or stochastic block, written as text: an equation a line.

        y = ...            a value, which other lines may use, in any order
        x' = ...           the derivative of the state x
        next(x) = ...      its next value, with a `sample_time`
        noise(x) = ...     the gain of its own white noise, with a `noise_step`
        noise(x, w) = ...  the gain of a white noise w that several states share

    Formulas use `t`, `pi`, the inputs, the states and the `constants`, with Python's operators
    (and ^ for a power), `a if condition else b`, `v[0]`, and NumPy's common functions, with `mod`,
    `cross`, `norm`, `interp` and `inv` among them. `[a, b]` joins vectors. Lists of one length in
    a list are a matrix, as in `[[1, 2], [3, 4]]`, for `@`, `m.T` and `m[0, 1]`.
    `initial` gives states their start (0 if not named) and their width. Any name can be an
    output. Each constant is a parameter of the block.

    Example:
        >>> tank = Equations(
        ...     "h' = (inflow - outlet * sqrt(max(h, 0))) / area",
        ...     inputs=["inflow"], outputs=["h"], constants={"area": 1.44, "outlet": 0.3},
        ... )
    """

    text: str
    _: dataclasses.KW_ONLY
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ("y",)
    initial: dict[str, Values] = dataclasses.field(default_factory=dict)
    constants: dict[str, Numbers] = dataclasses.field(default_factory=dict)
    sample_time: Positive | None = None
    offset: NonNegative = 0.0
    noise_step: Positive | None = None

    @property
    def _statements(self) -> tuple[_Statement, ...]:
        return _parsed(self.text)

    @functools.cached_property
    def _constant_values(self) -> tuple[Any, ...]:
        return tuple(self.constants.values())

    def _of(self, *kinds: str) -> list[_Statement]:
        return [statement for statement in self._statements if statement.kind in kinds]

    @property
    def _states(self) -> list[str]:
        return [statement.name for statement in self._of("derivative", "update")]

    @property
    def states(self) -> list[str]:
        sizes = zip(self._states, map(np.size, self.initial_state()), strict=True)
        return [name if n == 1 else f"{name}[{i}]" for name, n in sizes for i in range(n)]

    def check(self) -> None:
        values = [statement.name for statement in self._of("value")]
        names = ["t", *self.inputs, *self.constants, *self._states, *values]
        seen: set[str] = set()
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name):
                raise ValueError(f"{name!r} cannot be a name in a formula")
            if name in seen:
                raise ValueError(f"{name!r} is defined twice")
            seen.add(name)
        usable, states = {*seen, *CONSTANTS}, set(self._states)
        for statement in self._statements:
            _check_known(statement.formula.names(), usable, statement.place)
        _check_known(self.outputs, seen, "'outputs'")
        _check_known(self.initial, states, "'initial'")
        for statement in self._of("noise"):
            _check_known([statement.name], states, statement.place)
        _in_order(self.text)

        for statement in self._of("update" if self.sample_time is None else "derivative"):
            raise ValueError(f"{statement.place}: write next(x) with a sample_time, x' without")
        if bool(self._of("noise")) != (self.noise_step is not None):
            raise ValueError("noise(x) and 'noise_step' go together")
        if self.noise_step is not None and self.sample_time is not None:
            raise ValueError("noise(x) is for continuous states; wire a WhiteNoise to this block")

    def parameter_names(self) -> list[str]:
        return [*super().parameter_names(), *self.constants]

    def parameter(self, name: str) -> Any:
        is_constant = name in self.constants and name not in super().parameter_names()
        return self.constants[name] if is_constant else super().parameter(name)

    def replace(self, **changes: Any) -> Equations:
        named = (changes.keys() & self.constants.keys()) - set(super().parameter_names())
        if named:
            values = {name: changes.pop(name) for name in sorted(named)}
            for name, value in values.items():
                try:
                    validator(Numbers)(value)
                except ValueError as error:
                    raise DiagramError(
                        f"Equations: the constant {name!r} {error}, but it is {value!r:.60}."
                    ) from None
            changes["constants"] = changes.get("constants", self.constants) | values
        return super().replace(**changes)

    def initial_state(self) -> list[Any]:
        return [self.initial.get(name, 0.0) for name in self._states]

    def _known(self, t: float, x: Array, inputs: Sequence[Array]) -> Known:
        known = Known(CONSTANTS, t=t)
        known.update(zip(self.inputs, inputs, strict=True))
        known.update(zip(self.constants, self._constant_values, strict=True))
        ends = np.cumsum([np.size(start) for start in self.initial_state()], dtype=int)
        known.update(zip(self._states, np.split(x, ends), strict=False))
        for statement in _in_order(self.text):
            known[statement.name] = statement.value(known)
        return known

    def output(self, t: float, x: Array, *inputs: Array) -> list[Any]:
        known = self._known(t, x, inputs)
        return [known[name] for name in self.outputs]

    def derivative(self, t: float, x: Array, *inputs: Array) -> list[Array]:
        known = self._known(t, x, inputs)
        return [_for_state(statement, known) for statement in self._of("derivative", "update")]

    update = derivative

    def diffusion(self, t: float, x: Array, *inputs: Array) -> Array:
        known = self._known(t, x, inputs)
        columns: dict[Any, dict[str, Array]] = {}
        for statement in self._of("noise"):
            name, gain = statement.name, _for_state(statement, known)
            known.spend(x.size * (1 if statement.source else gain.size))
            if statement.source is not None:
                columns.setdefault(statement.source, {})[name] = gain
            else:
                for i, unit in enumerate(np.eye(gain.size)):
                    columns[name, i] = {name: np.where(unit > 0, gain, 0.0)}
        zeros = {name: np.zeros(known[name].size) for name in self._states}
        return np.stack([np.concatenate([*(zeros | by).values()]) for by in columns.values()], 1)


def _for_state(statement: _Statement, known: Known) -> Array:
    value, width = statement.value(known).ravel(), known[statement.name].size
    if value.size not in (1, width):
        raise DiagramError(
            f"{statement.place} gives {value.size} values for a state of {width}; "
            "give the state its width in 'initial'"
        )
    return value * np.ones(width)  # type: ignore[no-any-return]


def _check_known(names: Iterable[str], known: Any, place: str) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{place}: {name!r} is not defined. {suggest(name, sorted(known))}")


@functools.lru_cache(maxsize=256)
def _parsed(text: str) -> tuple[_Statement, ...]:
    if len(text) > MOST_EQUATIONS_CHARACTERS:
        raise ValueError(f"its text is past the limit of {MOST_EQUATIONS_CHARACTERS:,} characters")
    statements: dict[tuple[str, str, str | None], _Statement] = {}
    for number, line in enumerate(text.splitlines(), 1):
        for equation in filter(str.strip, line.partition("#")[0].split(";")):
            place = f"line {number} ({equation.strip()[:60]!r})"
            target, equals, formula = equation.partition("=")
            found = [(k, m) for k, pattern in _TARGETS.items() if (m := pattern.fullmatch(target))]
            if not equals or not found:
                raise ValueError(f"{place} must begin with y =, x' =, next(x) = or noise(x) =")
            kind, match = found[0]
            key = (kind, match[1], match[2] if kind == "noise" else None)
            if key in statements:
                raise ValueError(f"{place} defines again what {statements[key].place} defines")
            try:
                statements[key] = _Statement(*key, parse(formula), place)
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from None
    return tuple(statements.values())


@functools.lru_cache(maxsize=256)
def _in_order(text: str) -> tuple[_Statement, ...]:
    """The values, each after those that it uses."""
    values = {each.name: each for each in _parsed(text) if each.kind == "value"}
    uses = {name: [n for n in each.formula.names() if n in values] for name, each in values.items()}
    try:
        return tuple(values[name] for name in graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise ValueError(f"the values {' -> '.join(error.args[1])} depend on themselves") from None
