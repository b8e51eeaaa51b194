"""A method that hands out rounds, played against the log with the functions that the engine uses.

The log is the method's store of results. A run that a round wants is asked for only if the log
does not have it, and the method learns a round once all of it is answered. So its course depends
on the results alone: not on their order, on the workers, on a resume, or on runs made for others.

While a round's last runs are awaited, the next rounds are planned from what those runs are
expected to give, to keep the workers busy. The true rounds then find most of their runs made.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rs_jax.beliefs.base import Facts
from rs_jax.compiling.skeleton import Skeleton
from rs_jax.engine import driving
from rs_jax.engine.streams import key_at
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.policies.base import Progress
from rs_jax.selecting.method_state import broken_belief, compile_parts, split_method
from rs_jax.selecting.padding import columns_for, with_spares
from rs_jax.selecting.round import Outlook, Round
from rs_jax.selecting.run_log import RunLog
from rs_jax.selecting.settings import Settings

_FEWEST_AT_ONCE = 256


class _Compiled(NamedTuple):
    start: Callable[..., Any]
    learn: Callable[..., Any]
    plan: Callable[..., Any]


@functools.lru_cache(maxsize=32)
def _compiled(skeleton: Skeleton, size: int, list_length: int | None) -> _Compiled:
    def start(arrays: Any, values: Any, steps: Any, in_use: Any) -> Any:
        method, features, _ = skeleton.fill(arrays)
        facts = Facts(size, features, None, steps, list_length)
        return with_spares(driving.first_belief(method, values, facts, None), in_use)

    def learn(arrays: Any, belief: Any, k: Any, y: Any, positions: Any) -> Any:
        return driving.learn_runs(skeleton.fill(arrays)[0], belief, k, y, positions)

    def plan(arrays: Any, belief: Any, counts: Any, remaining: Any, unseen: Any) -> Any:
        method, _, stream = skeleton.fill(arrays)
        progress = Progress(counts, remaining, jnp.zeros(size, bool))
        runs, belief = driving.plan_round(method, belief, progress, key_at(stream, 0, counts.sum()))
        runs = driving.affordable(runs, remaining, None if list_length is None else unseen - counts)
        is_broken = driving.is_watched(method) and driving.is_broken(method, belief, whole=False)
        return belief, (runs, driving.select(method, belief), belief.mean, is_broken)

    return _Compiled(*compile_parts(skeleton, size, start, learn, plan))


def _averages(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The mean of each group's values, and zero for an empty one."""
    sizes = np.bincount(groups, minlength=count)
    return np.bincount(groups, values, minlength=count) / sizes.clip(min=1)


class RoundState:
    def __init__(self, settings: Settings, log: RunLog, method: Method):
        self._log, self._sign = log, -1.0 if settings.minimize else 1.0
        self._budget, self._rows = settings.budget, log.pilot.runs // log.size
        self._method, (skeleton, self._arrays) = method, split_method(settings, method)
        self._columns = columns_for(method, log.size)
        self._code = _compiled(skeleton, self._columns, log.list_length)
        self._settled = Round(log, np.zeros(log.size, int), np.full(log.size, self._rows), None)
        self._ahead: Round | None = None
        # The rounds on the way to it that had awaited trials, and `log.unseen` at the time.
        self._passed: list[tuple[Round, list[int]]] = []
        self._unseen = 0

    def _expected(self, round: Round) -> np.ndarray:
        """For each of a round's runs, its alternative's mean plus the effect of its draw."""
        runs = self._log.runs[~np.isnan(self._log.runs["value"])]
        k, position, values = runs["alternative"], runs["position"], self._sign * runs["value"]
        draws = max(round.end.max(), self._log.opened.max())
        if round.before is None:
            on_draws = _averages(position, values - values.mean(), draws)
            mean = _averages(k, values - on_draws[position], self._log.size)
            # One whose first result is slow stays in the running.
            mean = np.where(self._log.counts > 0, mean, mean[k].max())
        else:
            mean = round.before.mean
        on_draws = _averages(position, values - mean[k], draws)
        return mean[round.alternatives] + on_draws[round.positions]

    def _after(self, round: Round) -> Round:
        """The next round. A run that failed or has no result yet counts as it was expected."""
        log, rows, runs = self._log, self._rows, self._log.runs[round.trials()]
        values = np.full(len(round.alternatives), np.nan)
        values[runs["position"] - round.offsets[runs["alternative"]]] = self._sign * runs["value"]
        if np.isnan(values).any():
            values = np.where(np.isnan(values), self._expected(round), values)
        charged = len(values) - int((runs["failed"] | ~runs["asked"]).sum())
        spares = (0, self._columns - log.size)
        if round.before is None:
            steps = np.int32(max(self._budget - charged, 0))
            pilot = np.pad(values.reshape(-1, rows).T, ((0, 0), spares), mode="edge")
            belief = self._code.start(self._arrays, pilot, steps, np.int32(log.size))
        else:
            belief, charged = round.before.belief, round.before.charged + charged
            width = max(log.size, _FEWEST_AT_ONCE)
            padding = (0, -len(values) % width)
            alternatives = np.pad(round.alternatives, padding, constant_values=self._columns)
            for k, y, positions in zip(
                alternatives.reshape(-1, width),
                np.pad(values, padding).reshape(-1, width),
                np.pad(round.positions - rows, padding).astype(np.int32).reshape(-1, width),
                strict=True,
            ):
                belief = self._code.learn(self._arrays, belief, k, y, positions)
        counts = np.pad(round.end - rows, spares).astype(np.int32)
        remaining = max(self._budget - charged, 0)
        unseen = np.int32((log.list_length or 0) - rows)
        belief, answer = self._code.plan(self._arrays, belief, counts, np.int32(remaining), unseen)
        more, pick, mean, is_broken = jax.device_get(answer)
        more, mean = more[: log.size], mean[: log.size]
        if is_broken or not np.isfinite(mean).all():
            raise broken_belief(self._method, belief, int(counts.sum()))
        if not 0 <= pick < log.size:
            raise InputError(f"select chose index {pick}, outside 0 to {log.size - 1}.")
        return Round(log, round.end, round.end + more, Outlook(belief, int(pick), mean, charged))

    def _settle(self) -> Round:
        """The first round that is not wholly answered, or the empty one that ends the method."""
        while len(self._settled.positions) and self._settled.is_answered() and not self._log.unseen:
            self._settled, self._ahead = self._after(self._settled), None
        return self._settled

    def _may_soon_drop(self) -> bool:
        """Whether to put off planning, as a drop would have it compiled again for another K."""
        log = self._log
        has_only_failed = (log.counts == 0) & (log.opened > log.planned)
        return 3 * (log.spent + log.size) <= self._budget and bool(has_only_failed.any())

    def _until_all_are_seen(self) -> Round | None:
        """Another try for those whose every run failed, or another row while most lack a result."""
        log = self._log
        if (lost := log.planned == 0).any():
            end = log.opened + lost
        elif 2 * log.unseen >= log.size or self._may_soon_drop():
            end = np.maximum(log.opened, log.opened.min() + 1)
        else:
            return None
        return Round(log, log.opened.copy(), end.clip(max=log.list_length), None)

    def _still_holding(self) -> Round:
        """The furthest round ahead that no answer since has put out of date."""
        log, ahead = self._log, self._ahead
        if ahead is None or ahead.before is None or self._unseen != log.unseen:
            self._passed, self._unseen = [], log.unseen
            return self._settled
        for place, (round, awaited) in enumerate(self._passed):
            if not all(trial in log.awaited for trial in awaited):
                del self._passed[place:]
                return round
        return ahead

    def choose(self) -> int | None:
        """The alternative to run next, or None if the method wants no more."""
        log, round, ahead = self._log, self._settle(), self._ahead
        if (k := round.next_unasked()) is not None or not len(round.positions):
            return k
        if ahead is not None and (k := ahead.next_unasked()) is not None:
            if ahead.before is None and log.unseen:
                return k
            if ahead.before is not None and not (
                self._passed and self._passed[-1][0].is_answered()
            ):
                return k
        if log.unseen and (extra := self._until_all_are_seen()) is not None:
            self._ahead = extra
            return extra.next_unasked()
        round = self._still_holding()
        while (k := round.next_unasked()) is None and len(round.positions):
            if awaited := round.awaited():
                self._passed.append((round, awaited))
            round = self._after(round)
        self._ahead = round
        return k

    def pick(self) -> int | None:
        """The method's choice on the rounds that are answered, or that the budget cut short."""
        round = self._settle()
        if self._log.awaited and self._ahead is not None and self._ahead.before is not None:
            round = self._ahead  # a slow run must not leave the choice where it was long ago
        if len(round.positions) and self._log.spent >= self._budget and not self._log.unseen:
            round = self._after(round)
        return None if round.before is None else round.before.pick
