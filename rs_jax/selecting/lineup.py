"""The alternatives that are still in a selection, and how their runs stand.

A method sees only these, numbered by their place. When the set changes, a new lineup reads the
table of runs from its start.
"""

import numpy as np

from rs_jax.runs.seeds import Seeds
from rs_jax.runs.table import Edit, Runs, RunState
from rs_jax.selecting.failures import FailureWatch
from rs_jax.selecting.pilot import pilot_for
from rs_jax.selecting.settings import MOST_RUNS, Settings


class Lineup:
    def __init__(self, settings: Settings, runs: Runs):
        self.settings, self.runs, self.members = settings, runs, runs.not_dropped()
        self.size, self.places = len(self.members), np.full(len(runs.names), -1)
        self.places[self.members] = np.arange(self.size)
        self.pilot = pilot_for(settings, self.members, runs.opened)
        self.seeds = Seeds(settings.seed, settings.seeds == "hashed")
        self.spending, most_runs = None, settings.budget
        if settings.budget_in is not None:
            from rs_jax.selecting.spending import Spending

            self.spending = Spending(runs, float(settings.budget), settings.budget_in)
            most_runs = MOST_RUNS
        self.watch = FailureWatch(runs, self.members, most_runs)
        self.pending: dict[int, None] = {}  # the members' trials, in order
        self._read, self.is_stale = 0, False
        self.catch_up()
        self.is_stale = False  # whether a new lineup would differ
        is_charged = runs.is_asked & (runs.state <= RunState.DONE)
        others = int((is_charged & (self.places[runs.alternative] < 0)).sum())
        self.budget = max(most_runs - others, 0)

    @property
    def results(self) -> int:
        return self.watch.results

    @property
    def unseen(self) -> int:
        """How many have no result."""
        return self.watch.unseen

    @property
    def remaining(self) -> int:
        """In runs."""
        if self.spending is not None:
            return self.spending.runs_left()
        return self.settings.budget - self.runs.spent

    @property
    def pilot_is_enough(self) -> bool:
        """Whether a method and a verdict can start. A slow or failed run must not hold them up."""
        return self.pilot.is_enough(self.unseen)

    def catch_up(self) -> None:
        """Let the pilot, the seeds and the watch on failures follow the table's latest edits."""
        runs = self.runs
        if self._read == runs.edit_count:
            return
        for edit, subject in runs.edits(self._read):
            if edit < Edit.RAISED:
                self._follow_run(edit, subject)
            elif edit is Edit.HALTED:
                self.watch.note_halt()
            elif edit is not Edit.RAISED:
                self.watch.forgive(subject)
                self.is_stale = True
        self._read = runs.edit_count

    def _follow_run(self, edit: Edit, trial: int) -> None:
        k, position, seed, slot = self.runs.opening_of(trial)
        if self.spending is not None:
            self.spending.note(edit, trial, k)
        if (place := self.places.item(k)) < 0:
            self.is_stale = edit is Edit.FAILED or self.is_stale  # it returns to the budget
        elif edit is Edit.OPENED:
            self.pending[trial] = None
            self.seeds.note(k, position, seed)
            self.pilot.note_open(trial, place, seed, position, slot)
        else:
            del self.pending[trial]
            self.pilot.note_end(trial, has_failed := edit is Edit.FAILED)
            self.watch.note_failure(k, seed) if has_failed else self.watch.note_result(k)
