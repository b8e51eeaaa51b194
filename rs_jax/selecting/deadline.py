"""A time limit as a budget: how many more runs should end before it, at the pace of the latest.

The estimate is renewed as runs end, and a method plans each round for the budget as it then stands.
"""

import math
import time

import numpy as np

from rs_jax.runs.table import Runs
from rs_jax.selecting.settings import MOST_RUNS, Settings

# Kept for the verdict on each output: seconds in all and for each run, and the largest share.
_VERDICT_SECONDS, _VERDICT_SECONDS_A_RUN, _LARGEST_RESERVE = 0.05, 3e-7, 0.25
_MARK_GROWTH, _FEWEST_FOR_A_PACE, _LATEST_RUNS = 1.02, 8, 64
_LIKELY = 0.9  # no run starts unless this share of the latest would have ended in the time left


class Deadline:
    def __init__(self, settings: Settings, started: float):
        self._limit, self._started = float(settings.time_limit or 0), started
        self._outputs = len(settings.goal.outputs) * (1 if settings.goal.is_plain else 4)
        self._reserve, self._stall, self._duration = 0.0, 0.0, 0.0
        self._marks: list[tuple[float, float]] = []  # a time, and the runs made by then
        self._since, self._ended_before = 0, 0  # the mark that the pace is measured from
        self.runs_left, self.has_pace = MOST_RUNS, False

    @property
    def seconds_left(self) -> float:
        return self._limit - self._reserve - (time.perf_counter() - self._started)

    def note_planning(self, seconds: float) -> None:
        """The longest wait for a plan is a compilation, which says nothing of the pace to come."""
        self._stall = max(self._stall, seconds)

    def look(self, runs: Runs) -> None:
        ended, pending = runs.count - len(runs.pending), len(runs.pending)
        if not self._marks:
            self._marks, self._ended_before = [(time.perf_counter() - self._stall, 0.0)], ended
        reserve = self._outputs * (_VERDICT_SECONDS + _VERDICT_SECONDS_A_RUN * runs.count)
        self._reserve = min(reserve, _LARGEST_RESERVE * self._limit)
        left, self.has_pace = self.seconds_left, ended > self._ended_before
        if not self.has_pace:
            self.runs_left = MOST_RUNS if left > 0 or not pending else 0
            return
        now, made = time.perf_counter() - self._stall, ended - self._ended_before + pending / 2
        if made >= _MARK_GROWTH * self._marks[-1][1]:
            self._mark(runs, now, made)
        then, made_then = self._marks[self._since]
        fitting = (made - made_then) / max(now - then, 1e-6) * left - pending
        self.runs_left = 0 if left <= self._duration else math.ceil(min(max(fitting, 1), MOST_RUNS))

    def _mark(self, runs: Runs, now: float, made: float) -> None:
        """The pace is that of the last third of the runs: the survivors may be slower or faster
        than the field was, and a first run may have had to compile."""
        self._marks.append((now, made))
        window = max(made / 3, _FEWEST_FOR_A_PACE + 2 * len(runs.pending))
        while self._marks[self._since + 1][1] <= made - window:
            self._since += 1
        latest = runs.seconds[max(runs.count - len(runs.pending) - _LATEST_RUNS, 0) :]
        latest = latest[~np.isnan(latest)]
        self._duration = float(np.quantile(latest, _LIKELY, method="lower")) if len(latest) else 0.0

    def account(self) -> str:
        return f"The runs were planned to end within {self._limit:g} seconds."
