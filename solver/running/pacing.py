"""What happens between two turns of the loop: a progress bar, and waiting for the wall clock."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any, NamedTuple

# Long enough to cost nothing, and short enough for Ctrl-C.
_TURN_SECONDS = 0.05
_SECONDS_BEFORE_BAR = 1.0


class Tempo(NamedTuple):
    pace: float | None  # simulated time per second, or None for full speed
    progress: bool
    halt: threading.Event | None = None  # what Ctrl-C is to a run in another thread


class Pacing:
    def __init__(self, tempo: Tempo, budget: int) -> None:
        self.pace, self.progress, self.halt = tempo
        self.budget = 1 if self.pace else budget  # steps in the next turn
        self._origin = self._began = self._turn_began = -float("inf")
        self._bar: Any = None

    def begin(self, t: float) -> None:
        self._began = self._turn_began = time.perf_counter()
        if self.pace and self._began - t / self.pace > self._origin + 0.1:
            self._origin = self._began - t / self.pace  # after a pause, it does not rush

    def paused(self, t: float, t_end: float, steps: int) -> None:
        if self.halt is not None and self.halt.is_set():
            raise KeyboardInterrupt
        now = time.perf_counter()
        if not self.pace:
            ratio = _TURN_SECONDS / max(now - self._turn_began, 1e-6)
            self.budget = max(int(min(steps * ratio, 4 * self.budget)), 1)
        self._turn_began = now
        if self._bar is not None:
            self._bar.update(t - self._bar.n)
        elif self.progress and now - self._began > _SECONDS_BEFORE_BAR and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| t = {n:.6g} of {total:.6g} [{elapsed}<{remaining}]"
            self._bar = tqdm(total=t_end, initial=t, bar_format=layout, leave=False)
        self.wait_for(t)

    def wait_for(self, t: float) -> None:
        if self.pace:
            time.sleep(max(self._origin + t / self.pace - time.perf_counter(), 0.0))

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
