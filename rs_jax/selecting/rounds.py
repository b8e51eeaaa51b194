"""A method that hands out rounds, taken through `engine/rounds.py` on the table's runs.

A run that a round wants is asked for only if the table does not have it, and the method learns a
round once all of it is answered. So its course depends on the results alone: not on their order,
on the workers, on a resume, or on runs made for others.

While a round's last runs are pending, the next rounds are planned from what those runs are
expected to give, to keep the workers busy. The true rounds then find most of their runs made.
"""

import functools
import importlib
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rs_jax.beliefs.base import Facts
from rs_jax.beliefs.race import RaceBelief
from rs_jax.compiling.skeleton import Skeleton
from rs_jax.engine import rounds, step
from rs_jax.engine.streams import key_at
from rs_jax.errors import InputError
from rs_jax.methods import Method, as_method
from rs_jax.runs.table import Proposal, RunState
from rs_jax.selecting.lineup import Lineup
from rs_jax.selecting.stepwise import broken_belief, compile_parts, split_method
from rs_jax.selecting.wanted import Rows

_FEWEST_AT_ONCE, _MANY_AT_ONCE, _FEWEST_COLUMNS, _MOST_PADDED = 256, 32_768, 8, 1024


def _columns_for(method: Method, size: int) -> int:
    """Spare columns let races of about one size share a compilation. Other methods have none."""
    if size > _MOST_PADDED or (method == as_method("race")) is not True:
        return size
    return max(_FEWEST_COLUMNS, 1 << (size - 1).bit_length())


@functools.lru_cache(maxsize=32)
def _compiled(skeleton: Skeleton, size: int, list_length: int | None) -> list[Any]:
    def start(arrays: Any, values: Any, steps: Any, in_use: Any) -> step.State:
        method, features, _ = skeleton.fill(arrays)
        facts = Facts(size, features, None, steps, list_length)
        state = rounds.before_first(step.after_pilot(method, None, values, facts, None))
        if not isinstance(belief := state.belief, RaceBelief):
            return state
        # A race takes no notice of an alternative that has met no draw.
        count = jnp.where(jnp.arange(len(belief.table.count)) < in_use, belief.table.count, 0)
        return state._replace(belief=replace(belief, table=replace(belief.table, count=count)))

    def learn(arrays: Any, state: step.State, k: Any, y: Any, positions: Any) -> step.State:
        return rounds.with_runs(skeleton.fill(arrays)[0], state, k, y, positions)

    def plan(arrays: Any, state: step.State, remaining: Any) -> Any:
        """Failed runs and earlier ones are not charged, so the budget is not the engine's."""
        (method, _, stream), counts = skeleton.fill(arrays), state.progress.sample_counts
        progress, status = (
            state.progress._replace(remaining=remaining),
            jnp.zeros_like(state.status),
        )
        room = None if list_length is None else list_length - state.pilot - counts
        state = state._replace(progress=progress, status=status)
        state = rounds.plan_next(method, None, state, key_at(stream, 0, counts.sum()), room)
        return state, (state.round.runs, state.selected, state.belief.mean, state.status)

    return compile_parts(skeleton, size, start, learn, plan)


class _Learnt(NamedTuple):
    """What the method made of the rounds so far."""

    state: step.State
    pick: int
    mean: np.ndarray
    charged: int  # how much of the budget those rounds took


class _WantedRuns(Rows):
    """One round, and what the method had learnt `before` it."""

    def __init__(self, lineup: Lineup, start: np.ndarray, end: np.ndarray, before: _Learnt | None):
        super().__init__(lineup, start, end)
        self.before = before
        self._pending: list[int] | None = None

    def trials(self, among: Collection[int] | None = None) -> np.ndarray:
        """The numbers of its runs in the table, or of those `among` some."""
        runs, size = self._lineup.runs, (self.end - self.start).sum()
        if among is not None:
            return self._ours(np.fromiter(among, int))
        # They are mostly the latest, and a table may be long.
        found = self._ours(np.arange(since := max(runs.count - 2 * size, 0), runs.count))
        return found if len(found) == size else np.append(self._ours(np.arange(since)), found)

    def _ours(self, chosen: np.ndarray) -> np.ndarray:
        runs = self._lineup.runs
        place, position = self._lineup.places[runs.alternative[chosen]], runs.position[chosen]
        return chosen[(place >= 0) & (position >= self.start[place]) & (position < self.end[place])]

    def is_answered(self) -> bool:
        if self.first() is not None:
            return False
        if self._pending is None:
            self._pending = self.trials(self._lineup.pending).tolist()
        while self._pending and self._pending[-1] not in self._lineup.pending:
            self._pending.pop()
        return not self._pending


def _averages(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The mean of each group's values, and zero for an empty one."""
    sizes = np.bincount(groups, minlength=count)
    return np.bincount(groups, values, minlength=count) / sizes.clip(min=1)


class RoundMethod:
    def __init__(self, lineup: Lineup, method: Method):
        self._lineup, self._sign, size = lineup, lineup.settings.goal.sign, lineup.size
        self._method, (skeleton, self._arrays) = method, split_method(lineup, method)
        self._columns, self._list_length = (
            _columns_for(method, size),
            lineup.runs.conditions.list_length,
        )
        self._start, self._learn, self._plan = _compiled(skeleton, self._columns, self._list_length)
        self._settled = _WantedRuns(
            lineup, np.zeros(size, int), np.full(size, lineup.pilot.length), None
        )
        self._ahead: _WantedRuns | None = None
        # The rounds on the way to it that had pending trials, and `lineup.unseen` at the time.
        self._passed: list[tuple[_WantedRuns, list[int]]] = []
        self._unseen = 0

    def _expected(self, round: _WantedRuns) -> tuple[np.ndarray, np.ndarray]:
        """Each member's mean, and the effect of each draw."""
        lineup, runs = self._lineup, self._lineup.runs
        k, values = lineup.places[runs.alternative], self._sign * runs.output()
        is_kept, draws = (k >= 0) & ~np.isnan(values), max(round.end.max(), runs.opened.max())
        if round.before is not None:  # then only the round's own draws are needed
            is_kept &= runs.position >= round.start[round.end > round.start].min()
        k, position, values = k[is_kept], runs.position[is_kept], values[is_kept]
        if round.before is None:
            on_draws = _averages(position, values - values.mean(), draws)
            mean = _averages(k, values - on_draws[position], lineup.size)
            # One whose first result is slow stays in the running.
            mean = np.where(runs.finished[lineup.members] > 0, mean, mean[k].max())
        else:
            mean = round.before.mean
        return mean, _averages(position, values - mean[k], draws)

    def _prepare(self, state: step.State) -> None:
        """Compile and import what the first round's results will need."""
        blank = np.zeros(max(self._lineup.size, _FEWEST_AT_ONCE), np.int32)
        self._learn(self._arrays, state, blank, blank.astype(float), blank)
        importlib.import_module("scipy.special")

    def _after(self, round: _WantedRuns) -> _WantedRuns:
        """The next round. A run that failed or has no result yet counts as it was expected."""
        lineup, runs, rows = self._lineup, self._lineup.runs, self._lineup.pilot.length
        size, trials = lineup.size, round.trials()
        k = np.repeat(np.arange(size, dtype=np.int32), round.end - round.start)
        offsets = round.end - np.cumsum(round.end - round.start)  # a position, less its index here
        positions, values = np.arange(len(k)) + offsets[k], np.full(len(k), np.nan)
        made = runs.position[trials] - offsets[lineup.places[runs.alternative[trials]]]
        values[made] = self._sign * runs.output()[trials]
        if np.isnan(values).any():
            mean, on_draws = self._expected(round)
            values = np.where(np.isnan(values), mean[k] + on_draws[positions], values)
        charged = len(k) - int(
            ((runs.state[trials] > RunState.DONE) | ~runs.is_asked[trials]).sum()
        )
        if round.before is None:
            steps = np.int32(max(lineup.budget - charged, 0))
            pilot = np.pad(values.reshape(-1, rows).T, ((0, 0), (0, self._columns - size)), "edge")
            state = self._start(self._arrays, pilot, steps, np.int32(size))
        else:
            state, charged = round.before.state, round.before.charged + charged
            width, wide = max(size, _FEWEST_AT_ONCE), max(4 * size, _MANY_AT_ONCE)
            width = wide if 2 * len(k) > wide else width  # each call copies the belief
            padding, later = (0, -len(k) % width), (positions - rows).astype(np.int32)
            whole = (
                np.pad(k, padding, constant_values=self._columns),
                *(np.pad(x, padding) for x in (values, later)),
            )
            for piece in zip(*(x.reshape(-1, width) for x in whole), strict=True):
                state = self._learn(self._arrays, state, *piece)
        remaining = np.int32(max(lineup.budget - charged, 0))
        prepare = functools.partial(self._prepare, state)
        state, answer = self._plan(self._arrays, state, remaining, meanwhile=prepare)
        more, pick, mean, status = jax.device_get(answer)
        if status == step.Status.BAD_BELIEF or not np.isfinite(mean[:size]).all():
            raise broken_belief(self._method, state.belief, int(round.end.sum()) - rows * size)
        if not 0 <= pick < size:
            raise InputError(f"select chose index {pick}, outside 0 to {size - 1}.")
        learnt = _Learnt(state, int(pick), mean[:size], charged)
        return _WantedRuns(lineup, round.end, round.end + more[:size], learnt)

    def _settle(self) -> _WantedRuns:
        """The first round that is not wholly answered, or the empty one that ends the method."""
        while (
            not self._settled.is_empty and self._settled.is_answered() and not self._lineup.unseen
        ):
            self._settled, self._ahead = self._after(self._settled), None
        return self._settled

    def _until_all_are_seen(self) -> _WantedRuns | None:
        """Another try for those whose every run failed, or another row while most lack a result."""
        lineup, runs = self._lineup, self._lineup.runs
        opened, planned, finished = (
            x[lineup.members] for x in (runs.opened, runs.planned, runs.finished)
        )
        # Planning is put off if a drop may soon have it compiled again for another K.
        is_early = 3 * (lineup.budget - lineup.remaining + lineup.size) <= lineup.budget
        if not planned.all():
            end = opened + (planned == 0)
        elif 2 * lineup.unseen >= lineup.size or (
            is_early and (opened > planned)[finished == 0].any()
        ):
            end = np.maximum(opened, opened.min() + 1)
        else:
            return None
        return _WantedRuns(lineup, opened, end.clip(max=self._list_length), None)

    def _still_holding(self) -> _WantedRuns:
        """The furthest round ahead that no answer since has put out of date."""
        lineup, ahead = self._lineup, self._ahead
        if ahead is None or ahead.before is None or self._unseen != lineup.unseen:
            self._passed, self._unseen = [], lineup.unseen
            return self._settled
        for place, (round, pending) in enumerate(self._passed):
            if not all(trial in lineup.pending for trial in pending):
                del self._passed[place:]
                return round
        return ahead

    def wanted(self) -> Rows | None:
        """The round to take runs from. It has none if the method wants no more."""
        lineup, round, ahead = self._lineup, self._settle(), self._ahead
        if round.first() is not None or round.is_empty:
            return round
        if ahead is not None and ahead.first() is not None:
            is_outdated = self._passed and self._passed[-1][0].is_answered()
            if lineup.unseen if ahead.before is None else not is_outdated:
                return ahead
        if lineup.unseen and (extra := self._until_all_are_seen()) is not None:
            self._ahead = extra
            return extra
        round = self._still_holding()
        while round.first() is None and not round.is_empty:
            if pending := round.trials(lineup.pending).tolist():
                self._passed.append((round, pending))
            round = self._after(round)
        self._ahead = round
        return round

    def proposal(self) -> Proposal | None:
        """The method's choice on the rounds that are answered, or that the budget cut short."""
        lineup, round = self._lineup, self._settle()
        if lineup.pending and self._ahead is not None and self._ahead.before is not None:
            round = self._ahead  # a slow run must not leave the choice where it was long ago
        if not round.is_empty and lineup.remaining <= 0 and not lineup.unseen:
            round = self._after(round)
        return None if round.before is None else Proposal(lineup.members.item(round.before.pick))
