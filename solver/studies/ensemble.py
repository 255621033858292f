"""The members of a sweep, and their statistics."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from holdloop.blocks.parameters import Array, plain
from holdloop.errors import DiagramError
from holdloop.solver.results.result import Result
from holdloop.solver.studies.batches import Case, Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 10
_COMMON_TIMES = 1001


class Failure(NamedTuple):
    member: int
    params: dict[str, Any]
    seed: int
    error: BaseException


class Ensemble:
    """A sequence of Results, or of what `reduce` made of them, in the order of `cases`.

    A member that failed or was not run is None, so that the others keep their places; statistics
    leave it out. They take a signal's name, unless the members were reduced.
    """

    def __init__(
        self, cases: list[Case], outcomes: Sequence[Outcome | None], *, reduced: bool
    ) -> None:
        self.cases, self._reduced = cases, reduced
        self._members = [outcome and outcome.value for outcome in outcomes]
        self.failures = [
            Failure(member, *cases[member], outcome.error)
            for member, outcome in enumerate(outcomes)
            if outcome and outcome.error is not None
        ]

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._members)

    def __getitem__(self, member: int | slice) -> Any:
        return self._members[member]

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self)} members, {len(self.failures)} failed>"

    @functools.cached_property
    def t(self) -> Array:
        """The times of the statistics: those recorded, if all members share them; else a grid."""
        times = [_without_stop(result) for result in self._results()]
        longest = max(times, key=len)
        if all(np.array_equal(own, longest[: own.size]) for own in times):
            return longest
        return np.linspace(0, max(own[-1] for own in times), _COMMON_TIMES)

    def values(self, signal: str | None = None) -> Array:
        """All members along a first axis. NaN stands for one that has failed, or has stopped."""
        if signal is None and not self._reduced:
            raise DiagramError("Name a signal, or give the sweep a function `reduce`.")
        own = (
            [self._resampled(result, signal) for result in self._results()]
            if signal
            else self._finished()
        )
        try:
            found = np.array(own, dtype=float)
        except (TypeError, ValueError):
            raise DiagramError("The members must be numbers or arrays, all of one shape.") from None
        values = np.full((len(self), *found.shape[1:]), np.nan)
        values[[member is not None for member in self]] = found
        return values

    def mean(self, signal: str | None = None) -> Any:
        return self._statistic(np.nanmean, signal)

    def std(self, signal: str | None = None) -> Any:
        """The sample standard deviation."""
        return self._statistic(functools.partial(np.nanstd, ddof=1), signal)

    def quantile(self, q: ArrayLike, signal: str | None = None) -> Any:
        """For several `q`, they lie along a first axis."""
        return self._statistic(functools.partial(np.nanquantile, q=np.asarray(q)), signal)

    def plot(self, *signals: str, band: float = 0.9, ax: Axes | None = None) -> Figure:
        """The median of each signal, within a band that holds that part of the members.

        Up to ten sets of parameter values each get a curve of their own, with a band for the seeds.
        """
        from holdloop.solver.studies.pictures import bands

        if not 0 < band <= 1:
            raise DiagramError(f"`band` is a part of the members, above 0 and up to 1, not {band}.")
        first = self._results()[0]
        names = signals or [*first._catalog.panels] or first.signals
        levels, groups = [(1 - band) / 2, 0.5, (1 + band) / 2], self._groups()
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # none is left
            quantiles = {
                name: {
                    label: np.nanquantile(values[rows], levels, 0) for label, rows in groups.items()
                }
                for name, values in zip(names, map(self.values, names), strict=True)
            }
        has_spread = any(len(rows) > 1 for rows in groups.values())
        return bands(self.t, quantiles, first, band if has_spread else None, ax)

    def _groups(self) -> dict[str, list[int]]:
        """The members that share their parameter values, by those; or all as one, if too many."""
        groups: dict[str, list[int]] = {}
        for member, case in enumerate(self.cases):
            label = ", ".join(f"{name} = {plain(value)}" for name, value in case.params.items())
            groups.setdefault(label or "as given", []).append(member)
        return groups if 1 < len(groups) <= _MOST_CURVES else {"": list(range(len(self)))}

    def _finished(self) -> list[Any]:
        finished = [member for member in self if member is not None]
        if not finished:
            raise DiagramError("No member of the sweep has finished.")
        return finished

    def _results(self) -> list[Result]:
        if self._reduced:
            raise DiagramError("The members were reduced, so they have no signals.")
        return self._finished()

    def _resampled(self, result: Result, signal: str) -> Array:
        times, values, count = result.t, result[signal], _without_stop(result).size
        if np.array_equal(times[:count], self.t[:count]):
            missing = np.full((self.t.size - count, *values.shape[1:]), np.nan)
            return np.concatenate([values[:count], missing])
        columns = [
            np.interp(self.t, times, column, right=np.nan) for column in np.atleast_2d(values.T)
        ]
        return np.transpose(columns).reshape(self.t.size, *values.shape[1:])

    def _statistic(self, function: Callable[..., Any], signal: str | None) -> Any:
        values = self.values(signal)
        with warnings.catch_warnings(
            action="ignore", category=RuntimeWarning
        ):  # NaN, where none is left
            return function(values, axis=0)


def _without_stop(result: Result) -> Array:
    """Its times, less the one that a stop has added to those requested."""
    requested, times = result._origin.options.t_eval, result.t
    if requested is not None and result.stats["stopped_by"] and times[-1] not in requested:
        return times[:-1]
    return times
