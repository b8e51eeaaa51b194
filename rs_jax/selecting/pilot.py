"""Which runs form a selection's pilot, and their values for a method to start from.

An alternative is here known by its place in the lineup. A run's slot, which its event stores, is
its row in the pilot, or its number in a scattered one.
"""

import array
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np

from rs_jax.beliefs.base import Facts
from rs_jax.compiling.small import small_work
from rs_jax.engine import driving
from rs_jax.errors import InputError
from rs_jax.methods import as_method
from rs_jax.runs.seeds import Seeds
from rs_jax.runs.table import Runs, RunState
from rs_jax.selecting.settings import Settings

_FEWEST_ROWS, _USUAL_ROWS, _MOST_ROWS = 3, 5, 30
_USUAL_SCATTERED, _MOST_SCATTERED = 100, 100_000
_SWEEPS = 10


class FirstRows:
    """Before rounds: the first `length` positions of the list. A failed run leaves a hole."""

    in_rows = True

    def __init__(self, size: int, rows: int):
        self.length, self.runs = rows, size * rows
        self.missing = self.runs  # still to be asked for

    def is_enough(self, unseen: int) -> bool:
        return not self.missing and not unseen

    def slot_for(self, place: int, seed: int | None, position: int) -> int | None:
        return position if position < self.length else None

    def note_open(self, trial: int, place: int, seed: int | None, position: int, slot: Any) -> None:
        self.missing -= position < self.length

    def note_end(self, trial: int, has_failed: bool) -> None:
        pass


class Cells:
    """Before single steps: cells to fill, in rows or `scattered`. A failed run frees its cell."""

    def __init__(self, seeds: Seeds, size: int, length: int, scattered: list[int] | None = None):
        self.length, self.scattered, self.in_rows = length, scattered, scattered is None
        self._width = size if self.in_rows else 1
        self._turns, self._order = seeds.turns, (-1, list[int]())  # of one row's runs
        self.runs = self.missing = self._width * length
        self.later = array.array("i")  # the trials that are not in the pilot
        self.answered = self._first_free = self._rows_begun = 0
        self._trials: dict[int, int] = {}  # of each cell that is taken
        self._cells: dict[int, int] = {}  # of each trial, failed ones too
        self._seeds: dict[int, int] = {}  # of the cells
        self._row_seeds: dict[int, int] = {}
        self._lacking = np.full(size, 2 * self.in_rows)  # results, before a variance can be told
        self._all_lacking = int(self._lacking.sum())

    def is_enough(self, unseen: int) -> bool:
        return 2 * self.answered > self.runs and not self._all_lacking

    def _place(self, cell: int) -> int:
        return cell % self._width if self.scattered is None else self.scattered[cell]

    def _cell(self, turn: int) -> int:
        row, place = divmod(turn, self._width)
        if self._order[0] != row:
            self._order = row, self._turns(np.arange(self._width), row).argsort().tolist()
        return row * self._width + self._order[1][place]

    def next_free(self, is_wanted: Callable[[int], bool]) -> tuple[int, int | None, int] | None:
        """A free cell's alternative, the seed of its row if that has one, and its slot."""
        for cell in map(self._cell, range(self._first_free, self.runs)) if self.missing else ():
            if cell not in self._trials and is_wanted(self._place(cell)):
                row = cell // self._width
                return self._place(cell), self._row_seeds.get(row), row
        return None

    def slot_for(self, place: int, seed: int | None, position: int) -> int | None:
        """Where an observation that was not asked for can serve, if anywhere."""
        rows = min(self._rows_begun + 1, self.length) if self.in_rows else self.length
        cells = range(place % self._width, rows * self._width, self._width) if self.missing else ()
        free = (
            c // self._width for c in cells if c not in self._trials and self._place(c) == place
        )
        seeds = self._row_seeds
        return min(free, key=lambda row: (seeds.get(row) != seed, row in seeds), default=None)

    def note_open(self, trial: int, place: int, seed: int | None, position: int, slot: Any) -> None:
        cell = self.runs if slot is None else slot * self._width + place % self._width
        if cell >= self.runs or cell in self._trials:
            return self.later.append(trial)
        if self.scattered is not None:
            # A stored run outranks the design, which a later release may lay out differently.
            self.scattered[cell] = place
        self._trials[cell], self._cells[trial] = trial, cell
        self.missing, self._rows_begun = self.missing - 1, max(self._rows_begun, slot + 1)
        while self._cell(self._first_free) in self._trials:
            self._first_free += 1
        if seed is not None:
            self._row_seeds.setdefault(slot, seed)
            self._seeds[cell] = seed

    def note_end(self, trial: int, has_failed: bool) -> None:
        if (cell := self._cells.get(trial)) is None:
            return
        if has_failed:
            del self._trials[cell]
            self.missing += 1
            self._first_free = min(self._first_free, cell - cell % self._width)
            return self._release_seed(cell)
        self.answered += 1
        if self._lacking[place := self._place(cell)]:
            self._lacking[place] -= 1
            self._all_lacking -= 1

    def _release_seed(self, cell: int) -> None:
        """If all that tried the row's seed have failed, the row goes over to a retry's."""
        row, width = cell // self._width, self._width
        self._seeds.pop(cell, None)
        held = [self._seeds[c] for c in range(row * width, (row + 1) * width) if c in self._seeds]
        if not held:
            self._row_seeds.pop(row, None)
        elif self._row_seeds[row] not in held:
            self._row_seeds[row] = held[0]

    def values(self, runs: Runs) -> np.ndarray:
        """A table if it is in rows, and else a value for each cell, with slow runs filled in."""
        values = np.full(self.runs, np.nan)
        values[list(self._trials)] = runs.output()[list(self._trials.values())]
        if not self.in_rows:
            return np.where(np.isnan(values), np.nanmean(values), values)
        table, cells = values.reshape(self.length, -1), self._cells
        # A retry has another seed than its row, where it would hide the noise that the row shares.
        if retried := {self._place(c) for n, c in cells.items() if runs.state[n] > RunState.DONE}:
            results = {(self._place(c), runs.seed[n]): runs.output()[n] for n, c in cells.items()}
            for k in retried:
                column = [
                    results.get((k, self._row_seeds.get(row)), np.nan) for row in range(self.length)
                ]
                table[:, k] = column if np.isfinite(column).sum() >= 2 else table[:, k]
        return _filled(table) if np.isnan(table).any() else table


def _filled(table: np.ndarray) -> np.ndarray:
    """Each hole gets its alternative's mean plus the effect of its row."""
    is_known, on_rows = ~np.isnan(table), np.zeros((len(table), 1))

    def average(values: np.ndarray, axis: int) -> np.ndarray:
        counts = is_known.sum(axis, keepdims=True).clip(min=1)
        return np.nansum(values, axis, keepdims=True) / counts

    for _ in range(_SWEEPS):
        means = average(table - on_rows, 0)
        on_rows = average(table - means, 1)
    return np.where(is_known, table, means + on_rows)


@small_work()
def pilot_for(
    settings: Settings, members: np.ndarray, earlier: np.ndarray | None = None
) -> FirstRows | Cells:
    """By default it takes one row before rounds, and otherwise about a quarter of the budget.

    `earlier` counts the runs that each alternative has already.
    """
    size, method, budget = len(members), as_method(settings.method), settings.budget
    if settings.by_margins:
        return FirstRows(size, settings.pilot or driving.fewest_pilot_rows(method))
    facts = Facts(
        size, None if settings.features is None else np.asarray(settings.features)[members]
    )
    earlier = np.zeros(1, int) if earlier is None else earlier
    most = settings.conditions.list_length or np.inf
    seeds = Seeds(settings.seed, settings.seeds == "hashed")
    usable = min(budget, 4 * _USUAL_ROWS * size) if settings.time_limit else budget  # not known yet
    length = settings.pilot or int(
        min(np.clip(usable // 4, 2 * _USUAL_ROWS, _USUAL_SCATTERED), most)
    )
    # Laying out an absurd design could take hours, so a small one says whether there is any.
    longest = int(np.clip(budget + earlier.sum(), 10 * _USUAL_SCATTERED, _MOST_SCATTERED))
    if driving.in_rounds(method):
        if driving.pilot_design(method, facts, 2) is not None:
            raise InputError("A round policy needs a prior whose pilot is whole rows.")
        return FirstRows(size, settings.pilot or 1)
    design = eqx.filter_jit(driving.pilot_design)(method, facts, length if length <= longest else 2)
    if design is not None and length > longest:
        raise InputError(
            f"A scattered pilot must fit the budget and be at most {_MOST_SCATTERED:,} runs, "
            f"not {length:,}."
        )
    if design is not None:
        return Cells(seeds, size, length, design.tolist())
    usual = np.clip(usable // (4 * size), _USUAL_ROWS, _MOST_ROWS)
    rows = max(min(usual, budget // (2 * size)), _FEWEST_ROWS, earlier.min())
    return Cells(
        seeds, size, settings.pilot or int(min(2 if settings.deterministic is True else rows, most))
    )
