"""The table of runs: a row for each run, in the order they were asked for.

A selection fills it through `events.apply`, and a user's file fills it at once. It is kept in
columns, as there may be millions of rows.
"""

import array
import dataclasses
import enum
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

NO_SEED = np.iinfo(np.int64).min
VALUE = "value"  # the name of a run's only output
SECONDS = "seconds"  # the time that a run took, unless it has an output of that name
Result = float | dict[str, float]  # of one run: a number, or several outputs by name
Numbers = int | np.ndarray  # of one run, or of a batch
_COLUMNS = {"alternative": "i4", "position": "i4", "seed": "i8", "pilot": "i4", "is_asked": "?"}
_COLUMNS |= {"state": "i1", "seconds": "f8"}


class RunState(enum.IntEnum):
    PENDING, DONE, FAILED, TIMED_OUT = range(4)


class Edit(enum.IntEnum):
    """A change to the table. The first four are of a run, and the next two of an alternative."""

    OPENED, FINISHED, FAILED, RAISED, DROPPED, RESTORED, HALTED = range(7)


_EDITS = tuple(Edit)


@dataclasses.dataclass(frozen=True, eq=False)
class Conditions:
    """How the runs were made, and what the user has declared about their results."""

    is_deterministic: np.ndarray  # of each alternative
    value_range: tuple[float, float] | None = None
    list_length: int | None = None  # of a finite list of instances
    are_paired: bool = True  # runs with one seed share their random numbers
    are_adaptive: bool = False  # the results so far decided which runs were made
    stop_error: float | None = None  # they would have ended as soon as they looked this conclusive
    are_seconds: bool = False  # a result is the time that its run took
    folds: int | None = None  # the runs are those of cross-validation with this many folds
    objective: str = VALUE  # the output that they were made for, or the first of those
    baseline: int | None = None  # the place of the alternative that is in use today

    @classmethod
    def of_selection(cls, settings: Mapping[str, Any]) -> Self:
        """From a Selector's settings, live or stored."""
        declared, limits = settings.get("deterministic", False), settings.get("value_range")
        is_deterministic = np.full(len(settings["alternatives"]), declared is True)
        is_deterministic[[] if isinstance(declared, bool) else declared] = True
        has_target = any(settings.get(name) for name in ("probability", "loss", "cost"))
        could_stop = has_target and not settings.get("guarantee")  # that allows for it
        objective, baseline = settings.get("objective") or VALUE, settings.get("baseline")
        return cls(
            is_deterministic,
            limits and (float(limits[0]), float(limits[1])),
            len(settings.get("instances") or ()) or None,
            are_adaptive=True,
            stop_error=1 - (settings.get("probability") or 0.95) if could_stop else None,
            are_seconds=(settings.get("program") or {}).get("line", "").startswith("--time "),
            objective=objective if isinstance(objective, str) else objective[0],
            baseline=None if baseline is None else range(len(is_deterministic))[baseline],
        )

    def is_known(self, results: np.ndarray) -> np.ndarray:
        """Whose means are exact, given each alternative's number of results."""
        return (results >= (self.list_length or np.inf)) | (self.is_deterministic & (results > 0))

    def outside_range(self, subject: str, value: float) -> str:
        low, high = self.value_range or (-np.inf, np.inf)
        return f"{subject} is {value!r}, outside the declared range of {low:g} to {high:g}."

    @staticmethod
    def not_deterministic(name: Any, one: float, other: float) -> str:
        return (
            f"{name!r} was declared deterministic, but gave both {one!r} and {other!r}. Declare "
            "only what gives one result on every seed or instance."
        )


class Proposal(NamedTuple):
    """The choice of the method that made the runs.

    A belief that estimates well adds, for the alternatives not dropped, its means, the standard
    errors of each and of its gap to the highest, and their degrees of freedom.
    """

    alternative: int
    estimates: np.ndarray | None = None  # [4, K], where larger is better
    uses_features: bool = False


class Results(NamedTuple):
    """Finished runs. Runs on one `draw` share a seed, and no alternative has a draw twice."""

    alternative: np.ndarray
    draw: np.ndarray
    seed: np.ndarray
    value: np.ndarray
    is_copy: np.ndarray  # it repeats an earlier run's seed and result

    def table(self, size: int) -> np.ndarray:
        """[draws, K], with NaN where there is no run."""
        values = np.full((self.draw.max(initial=-1) + 1, size), np.nan)
        values[self.draw, self.alternative] = self.value
        return values


def _column(name: str) -> Any:
    return property(lambda runs: runs._columns[name][: runs.count])


class Runs:
    """A column is a view, which is stale once another run has been opened."""

    alternative = _column("alternative")  # its place in `names`
    position = _column("position")  # its earlier runs, failed ones too; or its instance's turn
    seed = _column("seed")  # NO_SEED if unknown; a negative one stands for a row of a table
    pilot = _column("pilot")  # its row in a pilot, or its place in a scattered one; else -1
    is_asked = _column("is_asked")  # and so charged to the budget, unless it fails
    state = _column("state")
    seconds = _column("seconds")  # NaN if unknown

    def __init__(self, names: Sequence[Any], conditions: Conditions):
        self.names, self.conditions, self.count = names, conditions, 0
        self._columns = {name: np.empty(64, kind) for name, kind in _COLUMNS.items()}
        self._outputs: dict[str, np.ndarray] = {}
        # The rest is derived from the rows, and kept up to date so that no step passes over them.
        self.opened, self.finished, self.failures = np.zeros((3, len(names)), int)  # of each
        self.planned = np.zeros(len(names), int)  # finished or pending
        self.pending: dict[int, None] = {}  # in order
        self.spent = 0
        self.front = 0  # the highest of `opened`
        # On a finite list, the positions beyond `opened` at which one has an earlier result.
        self.ahead: dict[int, set[int]] = {}
        self.false_starts = 0  # the first runs, if they all failed and the selection halted
        self.errors: dict[int, bool] = {}  # pending runs that raised, and whether a worker crashed
        self.dropped: dict[int, bool] = {}  # and whether it was for failing
        self.proposal: Proposal | None = None
        self.details: dict[int, dict[str, Any]] = {}  # the events of the rare edits, by number
        self._edits = array.array("q")
        self._batches: list[Any] = []  # the runs of each edit that was of many at once

    @classmethod
    def from_table(cls, names: Sequence[Any], values: Any, conditions: Conditions) -> Self:
        """From [rows, K], or a mapping of outputs to those, with NaN where there is no result.

        A row's runs have one seed.
        """
        tables = values if isinstance(values, Mapping) else {VALUE: values}
        is_absent = functools.reduce(np.logical_and, map(np.isnan, tables.values()))
        runs, (row, column) = cls(names, conditions), np.nonzero(~is_absent)
        same = {"pilot": -1, "is_asked": False, "state": RunState.DONE.value, "seconds": np.nan}
        runs._columns = {name: np.broadcast_to(x, row.shape) for name, x in same.items()}
        runs._columns |= {"alternative": column, "position": row, "seed": row}
        runs._outputs = {name: table[row, column] for name, table in tables.items()}
        runs.count = len(row)
        runs.opened = runs.planned = runs.finished = np.bincount(column, minlength=len(names))
        return runs

    @property
    def output_names(self) -> list[str]:
        return list(self._outputs)

    def output(self, name: str | None = None) -> np.ndarray:
        """By default the objective. NaN for a run that has no such output, or none yet."""
        name = name or self.conditions.objective
        if name in self._outputs:
            return self._outputs[name][: self.count]
        is_timed = (self.state == RunState.DONE) & (name == SECONDS)
        return np.where(is_timed, self.seconds, np.nan)

    def set_output(self, number: Numbers, name: str, value: Any) -> None:
        if name not in self._outputs:
            self._outputs[name] = np.full(len(self._columns["state"]), np.nan)
        self._outputs[name][number] = value

    def costs_of(self, numbers: np.ndarray, name: str) -> np.ndarray:
        """What runs that have ended cost in an output, or NaN. One that failed still took time."""
        measured = self.seconds[numbers] if name == SECONDS else np.full(len(numbers), np.nan)
        given = self._outputs[name][numbers] if name in self._outputs else measured
        return np.where(np.isnan(given), measured, given)

    def outputs_of_batch(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        outputs = {name: each[numbers] for name, each in self._outputs.items()}
        return {name: each for name, each in outputs.items() if not np.isnan(each[0])}

    def opening_of(self, number: int) -> tuple[int, int, int | None, int | None]:
        """A run's alternative, position, seed and place in the pilot."""
        k, position, seed, pilot, *_ = self._columns.values()
        seed, pilot = seed.item(number), pilot.item(number)
        unless_none = None if seed == NO_SEED else seed, None if pilot < 0 else pilot
        return k.item(number), position.item(number), *unless_none

    def outputs_of(self, number: int) -> dict[str, float]:
        return {name: x for name, each in self._outputs.items() if (x := each.item(number)) == x}

    def append(self, k: Numbers, position: Any, seed: Any, pilot: Any, is_asked: bool) -> None:
        """A pending run, or one for each of an array of alternatives."""
        end = self.count + (1 if isinstance(k, int) else len(k))
        if end > len(self._columns["state"]):  # memory that is never written to costs nothing
            for columns in (self._columns, self._outputs):
                for name, column in columns.items():
                    longer = np.empty(4 * end, column.dtype)
                    longer[: self.count], columns[name] = column[: self.count], longer
        rows = self.count if isinstance(k, int) else slice(self.count, end)
        cells = k, position, seed, pilot, is_asked, 0, np.nan
        for column, cell in zip(self._columns.values(), cells, strict=True):
            column[rows] = cell
        for column in self._outputs.values():
            column[rows] = np.nan
        self.count = end

    def pass_known(self, k: int) -> None:
        """Move an alternative's next position past those at which it has a result already."""
        known = self.ahead[k]
        while (position := self.opened.item(k)) in known:
            known.remove(position)
            self.opened[k] += 1
        self.front = max(self.front, position)
        if not known:
            del self.ahead[k]

    def unmet(self, among: np.ndarray) -> np.ndarray:
        """How many instances of a finite list each has yet to meet; infinite without one."""
        room = (self.conditions.list_length or np.inf) - self.opened
        room[list(self.ahead)] -= np.array([len(known) for known in self.ahead.values()], int)
        return room[among]

    def next_positions(self, k: np.ndarray) -> np.ndarray:
        """Those that new runs of these alternatives would have, one after another."""
        return self.opened[k] + places_in_groups(k)

    def has_met(self, k: int, position: int) -> bool:
        return position < self.opened[k] or position in self.ahead.get(k, ())

    def widen(self, names: Sequence[Any], conditions: Conditions) -> None:
        """Make room for more alternatives, which follow the others in `names`."""
        tallies = [self.opened, self.finished, self.failures, self.planned]
        wider = np.pad(tallies, ((0, 0), (0, len(names) - len(self.names))))
        self.opened, self.finished, self.failures, self.planned = wider
        self.names, self.conditions, self.proposal = names, conditions, None

    @property
    def edit_count(self) -> int:
        return len(self._edits)

    def log(self, edit: Edit, subject: Numbers) -> None:
        if isinstance(subject, np.ndarray):
            is_range = subject[-1] - subject[0] == len(subject) - 1
            self._batches.append(range(subject[0], subject[-1] + 1) if is_range else subject)
            subject = -len(self._batches)
        self._edits.append(8 * subject + edit)

    def edits(self, start: int = 0) -> Iterator[tuple[Edit, Any]]:
        """Each with its run, its array of runs or its alternative. Their order is all that the rows
        do not show."""
        for code in self._edits[start:]:
            subject: Any = code >> 3 if code >= 0 else self._batches[~(code >> 3)]
            is_range = isinstance(subject, range)
            yield _EDITS[code & 7], np.arange(subject.start, subject.stop) if is_range else subject

    def earlier_counts(self) -> np.ndarray:
        """Each one's results that came before any run was asked for."""
        first = self.is_asked.argmax() if self.is_asked.any() else self.count
        return np.bincount(self.alternative[:first], minlength=len(self.names))

    def baseline_among(self, among: np.ndarray) -> int | None:
        """Its place among these alternatives, if there is a baseline and it is one of them."""
        if (baseline := self.conditions.baseline) is None or baseline not in among:
            return None
        return int(np.argmax(among == baseline))

    def not_dropped(self) -> np.ndarray:
        return np.delete(np.arange(len(self.names)), list(self.dropped))

    def has_room(self, k: Any) -> Any:
        """Whether a finite list has a draw that these alternatives have not met."""
        return self.opened[k] < (self.conditions.list_length or 2**31)

    def numbers_in_cells(self, among: np.ndarray) -> np.ndarray:
        """The run in each cell of these alternatives' table of results, or -1."""
        numbers = np.where(np.isnan(self.output()), np.nan, np.arange(self.count))
        return np.nan_to_num(self.results(among, numbers).table(len(among)), nan=-1).astype(int)

    def results(
        self, among: np.ndarray, output: str | np.ndarray | None = None, first: int | None = None
    ) -> Results:
        """The `first` finished runs of these alternatives, which are numbered by their place.

        `output` is a name, or a value for each run with NaN for those to leave out.
        """
        k = self.alternative
        value = output if isinstance(output, np.ndarray) else self.output(output)
        is_kept = value == value
        if len(among) < len(self.names):
            places = np.full(len(self.names), -1)
            places[among] = np.arange(len(among))
            is_kept &= (k := places[k]) >= 0
        kept = slice(first) if is_kept.all() else np.flatnonzero(is_kept)[:first]
        k, value, seed = k[kept], value[kept], self.seed[kept]
        position = self.position[kept].astype(np.intp)
        # Mostly each position has a seed of its own, and then nothing needs sorting.
        listed = np.full(position.max(initial=-1) + 1, NO_SEED)
        listed[position] = seed
        is_used = listed != NO_SEED
        is_used[position[seed == NO_SEED]] = True
        if np.diff(np.sort(listed[is_used])).all() and (listed.take(position) == seed).all():
            draw = position if is_used.all() else (is_used.cumsum() - 1)[position]
            return Results(k, draw, seed, value, np.zeros(len(k), bool))
        # A repeat of a seed starts a further draw. So runs without one are paired in their order,
        # which is valid for independent runs.
        which = np.unique(seed, return_inverse=True)[1]
        _, earliest, cell = np.unique(which * len(among) + k, True, True)
        repeat = places_in_groups(cell) if len(earliest) < len(k) else np.zeros(len(k), int)
        _, begins, draw = np.unique(repeat * len(k) + which, True, True)
        is_copy = (repeat > 0) & (seed != NO_SEED) & (value == value[earliest[cell]])
        return Results(k, np.argsort(np.argsort(begins))[draw], seed, value, is_copy)


def sums_before(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each entry, the sum of the earlier ones in its group."""
    order = np.argsort(group, kind="stable")
    ordered = group[order]
    before = np.cumsum(values[order]) - values[order]
    sums = np.empty_like(before)
    sums[order] = before - before[np.searchsorted(ordered, ordered)]
    return sums


def places_in_groups(group: np.ndarray) -> np.ndarray:
    """For each entry, how many of its group come before it. Both must be below 2^31."""
    index = np.arange(len(group))
    keys = np.sort(group.astype(np.int64) << 32 | index)  # far quicker than a stable argsort
    places, starts = np.empty_like(index), index.copy()
    starts[1:] *= (keys[1:] ^ keys[:-1]) >= 2**32
    places[keys & 2**32 - 1] = index - np.maximum.accumulate(starts)
    return places
