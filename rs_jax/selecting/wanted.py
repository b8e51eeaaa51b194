"""Runs that are wanted in some order, handed out one at a time or many at once.

Nothing is marked as handed out. A run is passed over once the table has it, whoever asked for it.
"""

import numpy as np

from rs_jax.runs.table import Runs
from rs_jax.selecting.lineup import Lineup

_LOOKED_AT, _LISTED = 1024, 32_768  # runs at a time


class RunQueue:
    """Each of the `alternatives` in turn, unless its entry in `counts` has reached `until`."""

    def __init__(self, runs: Runs, counts: np.ndarray, alternatives: np.ndarray, until: np.ndarray):
        self._runs, self._counts, self._passed = runs, counts, 0
        self._alternatives, self._until = alternatives, until

    def first(self) -> int | None:
        # Mostly just the last one has been opened since, and then no arrays are needed.
        for place in range(self._passed, min(self._passed + 2, len(self._until))):
            k, self._passed = self._alternatives.item(place), place
            if self._counts.item(k) < self._until.item(place) and self._runs.has_room(k):
                return k
        return next(iter(self.next(1).tolist()), None)

    def next(self, most: int) -> np.ndarray:
        found, start = self._alternatives[:0], self._passed
        while len(found) < most and start < len(self._until):
            part = slice(start, start := start + max(most, _LOOKED_AT))
            k = self._alternatives[part]
            is_due = (self._counts[k] < self._until[part]) & self._runs.has_room(k)
            if not len(found):
                self._passed = part.start + int(is_due.argmax()) if is_due.any() else start
            found = np.append(found, k[is_due])
        return found[:most]


class Rows:
    """The positions from `start` up to `end` of each member, asked for draw by draw.

    A generous budget makes them far more than a selection that stops early will run, so only the
    next ones are listed.
    """

    def __init__(self, lineup: Lineup, start: np.ndarray, end: np.ndarray):
        self._lineup, self.start, self.end = lineup, start, end
        self._short = np.flatnonzero(end > start)  # the places of those that may still lack a run
        self.is_empty = self._is_all_listed = not len(self._short)
        self._queue = RunQueue(lineup.runs, lineup.runs.opened, self._short[:0], self._short[:0])

    def _list(self, fewest: int) -> None:
        lineup, opened = self._lineup, self._lineup.runs.opened
        reached = np.maximum(opened[lineup.members[self._short]], self.start[self._short])
        is_short = reached < self.end[self._short]
        self._short, reached = self._short[is_short], reached[is_short]
        end, first = self.end[self._short], reached.min(initial=2**31)
        rows = fewest // max(len(end), 1) + 1
        while (more := (np.minimum(end, first + rows) - reached).clip(min=0)).sum() < fewest:
            if first + rows >= end.max(initial=0) or rows >= 2**19:
                break
            rows *= 2
        self._is_all_listed = first + rows >= end.max(initial=0)
        k = np.repeat(lineup.members[self._short], more)
        positions = np.arange(len(k)) + np.repeat(reached + more - more.cumsum(), more)
        order = lineup.seeds.order(k, positions) if len(k) else k
        self._queue = RunQueue(lineup.runs, opened, k[order], positions[order] + 1)

    def first(self) -> int | None:
        while (k := self._queue.first()) is None and not self._is_all_listed:
            self._list(_LISTED)
        return k

    def next(self, most: int) -> np.ndarray:
        if len(found := self._queue.next(most)) < most and not self._is_all_listed:
            self._list(min(max(_LISTED, 4 * most), 2**19))
            return self._queue.next(most)
        return found
