"""The alternatives that are still in a selection, and how their runs stand.

A method sees only these, numbered by their place. When the set changes, a new lineup reads the
table of runs from its start.
"""

import functools
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rs_jax.runs.seeds import Seeds
from rs_jax.runs.table import Edit, Runs, RunState
from rs_jax.selecting.failures import FailureWatch
from rs_jax.selecting.pilot import FirstRows, pilot_for
from rs_jax.selecting.settings import MOST_RUNS, Settings
from rs_jax.verdicts.verdict import Verdict

if TYPE_CHECKING:
    from rs_jax.selecting.deadline import Deadline

FEW_RUNS = 8  # a batch, where no round or estimate gives its length


class Lineup:
    def __init__(self, settings: Settings, runs: Runs, deadline: "Deadline | None" = None):
        self.settings, self.runs, self.members = settings, runs, runs.not_dropped()
        self.size, self.places = len(self.members), np.full(len(runs.names), -1)
        self.places[self.members] = np.arange(self.size)
        self.pilot = pilot_for(settings, self.members, runs.opened)
        self.seeds = Seeds(settings.seed, settings.seeds == "hashed")
        self.deadline, self.spending, most_runs = deadline, None, settings.budget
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
        self._others = int((is_charged & (self.places[runs.alternative] < 0)).sum())
        self._most_runs = most_runs

    @property
    def budget(self) -> int:
        """The runs that the members may have in all. Under a time limit it is an estimate."""
        in_time = MOST_RUNS if self.deadline is None else self.runs.spent + self.deadline.runs_left
        return max(min(self._most_runs, in_time) - self._others, 0)

    @functools.cached_property
    def free(self) -> int:
        """The members' results that came before any run was asked for. Read it only to plan."""
        return int(self.runs.earlier_counts()[self.members].sum())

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
        left = self.spending.runs_left() if self.spending else self._most_runs - self.runs.spent
        return left if self.deadline is None else min(left, self.deadline.runs_left)

    @property
    def batch_limit(self) -> int:
        """Where the runs left are an estimate, a batch takes half, and the first only a few."""
        spending, deadline, left = self.spending, self.deadline, self.remaining
        if (spending and not spending.has_prices) or (deadline and not deadline.has_pace):
            return min(left, FEW_RUNS)
        is_estimate = spending or (deadline and deadline.runs_left == left)
        return (left + 1) // 2 if is_estimate else left

    @property
    def open_baseline(self) -> int | None:
        """Its place, if the target is a probability, which then covers whether to switch too."""
        goal = self.settings.goal
        is_covered = goal.probability and not (goal.guarantee or goal.loss or goal.cost)
        return self.runs.baseline_among(self.members) if is_covered else None

    @property
    def pilot_is_enough(self) -> bool:
        """Whether a method and a verdict can start. A slow or failed run must not hold them up."""
        return self.pilot.is_enough(self.unseen)

    def with_limits(self, verdict: Verdict) -> Verdict:
        """With what the limits on money, time and failures did to the selection."""
        notes = [limit.account() for limit in (self.spending, self.deadline) if limit]
        warnings, unseen = [], np.count_nonzero(verdict.sample_counts == 0)
        if notes and unseen and not self.pilot_is_enough:
            more = "A longer time limit" if self.deadline else "A larger budget"
            warnings.append(
                f"{unseen:,} of {len(verdict.names):,} alternatives have no result, so their means "
                f"are guesses. {more} would run each."
            )
        if self.watch.is_at_cap:
            warnings.append(
                f"The selection ended at its cap of {self.watch.cap:,} failed runs. A larger "
                "budget raises the cap."
            )
        return replace(
            verdict, notes=(*verdict.notes, *notes), warnings=(*verdict.warnings, *warnings)
        )

    def catch_up(self) -> None:
        """Let the pilot, the seeds and the watch on failures follow the table's latest edits."""
        runs = self.runs
        if self._read == runs.edit_count:
            return
        for edit, subject in runs.edits(self._read):
            if self.spending is not None and edit in (Edit.FINISHED, Edit.FAILED):
                self.spending.note(np.atleast_1d(subject), has_failed=edit is Edit.FAILED)
            if isinstance(subject, np.ndarray):
                self._follow_batch(edit, subject)
            elif edit < Edit.RAISED:
                self._follow_run(edit, subject)
            elif edit is Edit.HALTED:
                self.watch.note_halt()
            elif edit is not Edit.RAISED:
                self.watch.forgive(subject)
                self.is_stale = True
        self._read = runs.edit_count

    def _follow_batch(self, edit: Edit, trials: np.ndarray) -> None:
        runs, has_cells = self.runs, not isinstance(self.pilot, FirstRows)
        if self.size < len(self.places):
            trials = trials[self.places[runs.alternative[trials]] >= 0]
        if not len(trials):
            return
        if edit is Edit.FINISHED:
            for trial in trials.tolist() if self.pending or has_cells else ():
                self.pending.pop(trial, None)
                self.pilot.note_end(trial, has_failed=False)
            self.watch.note_results(trials)
        elif has_cells:
            for trial in trials.tolist():
                self._follow_run(edit, trial)
        else:
            is_pending, positions = runs.state[trials] == RunState.PENDING, runs.position[trials]
            self.pending.update(dict.fromkeys(trials[is_pending].tolist()))
            self.seeds.note_many(runs.alternative[trials], positions, runs.seed[trials])
            self.pilot.missing -= int(np.count_nonzero(positions < self.pilot.length))

    def _follow_run(self, edit: Edit, trial: int) -> None:
        k, position, seed, slot = self.runs.opening_of(trial)
        if (place := self.places.item(k)) < 0:
            self.is_stale = edit is Edit.FAILED or self.is_stale  # it returns to the budget
        elif edit is Edit.OPENED:
            self.pending[trial] = None
            self.seeds.note(k, position, seed)
            self.pilot.note_open(trial, place, seed, position, slot)
        else:
            self.pending.pop(trial, None)
            self.pilot.note_end(trial, has_failed := edit is Edit.FAILED)
            self.watch.note_failure(k, seed, trial) if has_failed else self.watch.note_result(k)
