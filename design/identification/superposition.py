"""A model's response to a recorded input, as the sum of its responses to each change."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft

from holdloop.design.arguments import Array
from holdloop.design.identification.data import PlantData, Record, level_of
from holdloop.design.identification.structures import Channel

# More changes than this are summed by a convolution on an even grid.
_FEW = 8


class Drive:
    """One input of one test. Before the test it was at the level that it starts with."""

    def __init__(self, record: Record, column: int, interpolation: str) -> None:
        self.t, u, rest = record.t - record.t[0], record.bridged[:, column], record.rest
        sizes = np.diff(np.append(np.full(rest, level_of(u, rest)), u[rest:]))
        times = self.t[1:] - np.diff(self.t) / 2 * (interpolation == "linear")
        self.times, self.sizes = times[sizes != 0], sizes[sizes != 0]
        if self.sizes.size > _FEW:
            self._spread_on_grid(halved=interpolation == "linear")

    def _spread_on_grid(self, *, halved: bool) -> None:
        """Exact if the times are whole multiples of their least gap, else of second order."""
        t, gap = self.t, np.diff(self.t).min()
        count = round(t[-1] / gap)
        places = t * count / t[-1]
        if count > 8 * t.size or np.abs(places - np.round(places)).max() > 1e-6:
            count = 4 * t.size
        count *= 1 + halved
        self._grid = np.linspace(0, t[-1], count + 1)
        before, share = np.divmod(self.times * count / t[-1], 1)
        changes = np.zeros(count + 2)
        np.add.at(changes, before.astype(int), self.sizes * (1 - share))
        np.add.at(changes, before.astype(int) + 1, self.sizes * share)
        self._length = fft.next_fast_len(2 * count + 3, real=True)
        self._spectrum = fft.rfft(changes, self._length)

    def response(self, channel: Channel) -> Any:
        if not self.sizes.size:
            return np.zeros(self.t.size)
        if self.sizes.size <= _FEW:
            return channel.step(self.t[:, None] - self.times) @ self.sizes
        spectrum = self._spectrum * fft.rfft(channel.step(self._grid), self._length)
        return np.interp(self.t, self._grid, fft.irfft(spectrum, self._length)[: self._grid.size])


class Drives:
    """All inputs of all tests. The tests' rows are put end to end."""

    def __init__(self, data: PlantData) -> None:
        self._by_input = [
            [Drive(record, column, data.interpolation) for record in data.records]
            for column in range(len(data.inputs))
        ]
        #: The usual time between rows.
        self.gap = float(np.median(np.concatenate([np.diff(each.t) for each in data.records])))
        #: For each input, the longest time for which its effect was watched.
        self.spans = [
            max([self.gap, *(float(each.t[-1] - each.times[0]) for each in own if each.times.size)])
            for own in self._by_input
        ]

    def response(self, column: int, channel: Channel) -> Array:
        return np.concatenate([drive.response(channel) for drive in self._by_input[column]])
