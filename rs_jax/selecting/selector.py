"""Ask and tell: sequential selection around a simulator that you run yourself."""

import contextlib
import dataclasses
import functools
import itertools
import math
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.runs import journal
from rs_jax.runs.alternatives import place_of
from rs_jax.runs.events import Event, outputs_in, reporting
from rs_jax.runs.journal import Checkpoint, Journal
from rs_jax.runs.seeds import instance_order
from rs_jax.runs.table import SECONDS, Result, Runs
from rs_jax.selecting import resuming
from rs_jax.selecting.lineup import FEW_RUNS
from rs_jax.selecting.observations import (
    Observation,
    as_observation,
    as_result,
    position_of,
    require_outputs,
)
from rs_jax.selecting.pilot import pilot_for
from rs_jax.selecting.planner import Planner
from rs_jax.selecting.recorder import CopyableLock, Recorder
from rs_jax.selecting.settings import (
    Settings,
    as_alternatives,
    as_budget,
    as_features,
    as_instances,
)
from rs_jax.verdicts.goal import as_deterministic, baseline_in
from rs_jax.verdicts.judge import judge
from rs_jax.verdicts.verdict import Verdict

if TYPE_CHECKING:
    from rs_jax.selecting.arrays import ArrayExchange, Trials
    from rs_jax.selecting.deadline import Deadline

PathLike = str | os.PathLike[str]
_LONGEST_REASON, _MOST_AT_ONCE = 10_000, 2**20


@dataclasses.dataclass(frozen=True)
class Trial:
    """One run to make: `simulator(alternative, seed)`. `number` identifies it to `tell`.

    With `instances`, the run is `score(alternative, instance)`.
    """

    alternative: Any
    seed: int
    number: int
    instance: Any = None

    def _described(self) -> str:
        where = f"with seed {self.seed}" if self.instance is None else f"on {self.instance!r:.80}"
        return f"{self.alternative!r} {where}"


class Selector:
    """Chooses the runs to make, learns from their results, and says which alternative is best.

    It is safe to call from several threads. There, take trials with `ask_batch`, as another thread
    may take the last one between `done` and `ask`.

    Args:
        alternatives: Any list: names, dicts or objects. The default method takes a million, and
            one that chooses a run at a time takes 5,000.
        budget: The most runs to ask for, pilot included. Failed and unasked runs are not charged.
        seed: Fixes the trials' seeds. Trials with equal seeds are on common random numbers.
        minimize: Whether smaller is better, or the objectives for which it is.
        method: A name or an `rs.Method`. The default is "race", or "kernel" with `features`.
        pilot: Runs of each alternative to begin with. By default 1, or for a method that chooses a
            run at a time a quarter of the budget, from 5 to 30 each, or 3 if the budget is tight.
            With a prior on features it counts runs in all, by default 10 to 100.
        probability: Stop once the leader is best, or within `delta` of it, with this probability.
        delta: A shortfall that does not matter, or one for each objective by name.
        loss: Stop once the expected loss from choosing the leader is at most this.
        cost: The price of a run, in the units of its result. Stop once no batch would repay it.
        features: The alternatives' coordinates, [K, d], so that one run informs its neighbours.
        observations: Earlier runs, which are not charged: a checkpoint, a table or its path,
            {alternative: values}, or (alternative, value[, seed]) tuples. A table's names must
            match `str(alternative)`, or its name columns the fields of dicts or tuples. With
            `instances`, those take the place of seeds.
        checkpoint: A file that gets every result at once. If it exists, the selection resumes,
            with more alternatives if you like. No other process can write to it until `close`.
        instances: A finite list, such as questions. Every alternative meets them in one seeded
            order, none twice, and the verdict is about the mean over the whole list.
        guarantee: Stop only when a test that holds at any stopping time shows that the choice is
            within `delta` of the best, with `probability` (0.95).
        value_range: The lowest and highest possible result. The evidence then assumes nothing else.
        deterministic: True, or the alternatives, that give the same result on every seed.
        objective: If results are mappings, the output to judge. A list asks for the Pareto set.
        subject_to: Constraints on the means of outputs, such as ["wait <= 5"].
        choose: Find the best so many, and not only the best.
        budget_in: An output, or "seconds", that the budget is an amount of.
        time_limit: Seconds from now by which to end. The rounds are planned for the runs that fit,
            at the pace so far. With it, `budget` may be left out, and is then 20 million.
        baseline: The alternative in use today. It is run on every seed or instance that is used,
            and gaps are measured from it. The verdict says whether another beats it by more than
            `delta`, which is also the shortfall from the best that does not matter.

    >>> selector = Selector(["slow", "fast"], budget=12, method="equal")
    >>> while not selector.done:
    ...     trial = selector.ask()
    ...     selector.tell(trial, (trial.alternative == "fast") + trial.number % 3 / 9)
    >>> selector.verdict().best
    'fast'
    """

    _program: Any = None

    def __init__(
        self,
        alternatives: Iterable[Any],
        budget: float | None = None,
        *,
        seed: int = 0,
        minimize: bool | Sequence[str] = False,
        method: str | Method | None = None,
        pilot: int | None = None,
        probability: float | None = None,
        delta: float | Mapping[str, float] | None = None,
        loss: float | None = None,
        cost: float | None = None,
        features: Any = None,
        observations: Any = (),
        checkpoint: PathLike | None = None,
        instances: Iterable[Any] | None = None,
        guarantee: bool = False,
        value_range: tuple[float, float] | None = None,
        deterministic: bool | Iterable[Any] = False,
        objective: str | Sequence[str] | None = None,
        subject_to: str | Sequence[str] | None = None,
        choose: int | None = None,
        budget_in: str | None = None,
        time_limit: float | None = None,
        baseline: Any = None,
    ):
        self._started, budget = time.perf_counter(), as_budget(budget, budget_in, time_limit)
        path = None if checkpoint is None else Path(checkpoint)
        stored = journal.read_if_begun(path)
        has_observations = not isinstance(observations, tuple) or bool(observations)
        has_runs = stored is not None or has_observations
        names = as_alternatives(alternatives, None if has_runs or budget_in else budget)
        fixed = as_deterministic(deterministic, names)
        settings = Settings(
            alternatives=names,
            budget=budget,
            seed=seed,
            minimize=minimize,
            method=method or resuming.default_method(features, stored),
            pilot=pilot,
            probability=probability,
            delta=delta,
            loss=loss,
            cost=cost,
            features=as_features(features, len(names)),
            instances=as_instances(instances),
            guarantee=guarantee,
            value_range=checks.as_range(value_range),
            deterministic=bool(fixed.all()) or np.flatnonzero(fixed).tolist() or False,
            objective=objective,
            subject_to=subject_to,
            choose=choose,
            budget_in=budget_in,
            time_limit=time_limit,
            baseline=None if baseline is None else baseline_in(names, baseline),
            program=self._program,
        )
        earlier: list[Observation] = []
        if has_observations:  # the table readers are slow to import
            from rs_jax.selecting.earlier_runs import as_observations

            needed = [*dict.fromkeys([*settings.goal.outputs, *settings.needed_outputs])]
            earlier = as_observations(settings, observations, needed)
        if stored is not None and self._goes_on_from(stored):
            self._resume(*resuming.resumed(settings, earlier, stored), len(names), stored)
        else:
            self._begin(settings, earlier)
        if path is not None:
            self._recorder.journal = Journal(path, stored)
            self._recorder.save(path)
        if settings.baseline is not None:  # an earlier selection in the file may have dropped it
            self._restore(settings.baseline)

    def _goes_on_from(self, stored: Checkpoint) -> bool:
        return True

    def _begin(self, settings: Settings, earlier: list[Observation]) -> None:
        if (size := len(settings.alternatives)) < 2:
            raise InputError(f"Give at least 2 alternatives, not {size}.")
        counts = np.bincount([k for k, _, _ in earlier], minlength=size)
        settings = dataclasses.replace(
            settings, pilot=pilot_for(settings, np.arange(size), counts).length
        )
        self._take_up(Recorder(settings, Runs(settings.alternatives, settings.conditions), size))
        for observation in earlier:
            self._observe(*observation)
        self._require_pilot()

    def _resume(self, settings: Settings, runs: Runs, given: int, stored: Checkpoint) -> None:
        self._take_up(Recorder(settings, runs, given))
        self._recorder.check_stored(stored.name)
        if len(runs.names) > len(stored.settings["alternatives"]):
            self._require_pilot()

    def _take_up(self, recorder: Recorder) -> None:
        self._recorder, self._runs, settings = recorder, recorder.runs, recorder.settings
        self._planning, self._compiles_aside = CopyableLock(), False
        self._planner: Planner | None = None
        self._deadline: Deadline | None = None
        if settings.time_limit is not None:
            from rs_jax.selecting import deadline

            self._deadline = deadline.Deadline(settings, self._started)
        self._is_timed = SECONDS in (settings.budget_in, *settings.goal.outputs)
        self._is_timed |= self._deadline is not None
        self._turns: Any = None
        self._asked_at = dict.fromkeys(recorder.runs.pending, time.perf_counter())
        self._planned: tuple[int, Event | None] = (-1, None)
        self._instance_order = instance_order(settings.seed, len(settings.instances or ()))

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        alternatives: Iterable[Any] | None = None,
        method: Method | None = None,
        instances: Iterable[Any] | None = None,
    ) -> Self:
        """The Selector that `save` or a checkpoint stored. Loading never changes the file.

        Pass `alternatives` or `instances` if they are not plain data, and `method` if it was
        not a name. Functions and other objects that look alike are matched by a hash of their code
        and contents, which a new Python also changes. If that fails, pass them in their first
        order: this warns and goes on, and saving to the same path stores the present hashes.
        """
        stored, selector = journal.read(Path(path)), cls.__new__(cls)
        selector._started = time.perf_counter()
        settings = Settings.from_stored(stored, alternatives, method, instances)
        given = stored.given if alternatives is None else len(settings.alternatives)
        selector._resume(*resuming.resumed(settings, [], stored, trusts_order=True), given, stored)
        return selector

    def save(self, path: PathLike) -> None:
        """Write everything so far, pending trials included."""
        with self._caught_up():
            self._recorder.save(Path(path))

    def close(self) -> None:
        """Let another process take over the checkpoint, as happens by itself when all is done."""
        if self._recorder.journal is not None:
            self._recorder.journal.close()

    @property
    def pending(self) -> list[Trial]:
        """The trials asked for and not yet answered. After a resume, run these first."""
        with self._caught_up() as runs:
            return [self._trial(n) for n in runs.pending if runs.alternative[n] not in runs.dropped]

    @property
    def spent(self) -> float:
        """Runs charged to the budget, pending ones included. With `budget_in`, what the runs that
        have ended cost."""
        with self._caught_up() as runs:
            spending = self._recorder.settings.budget_in and self._current().lineup.spending
            return spending.spent if spending else runs.spent

    @property
    def done(self) -> bool:
        """Whether there is nothing more to ask for. Trials may still be pending."""
        with self._caught_up():
            return self._next_ask() is None and not self._must_halt()

    def ask(self) -> Trial:
        """The next run to make. Pending trials are assumed to turn out as expected."""
        if (trial := self._next()) is None:
            raise InputError(
                "The budget is spent or the target is met. Check `done` before `ask`, and "
                "call `verdict`."
            )
        return trial

    def ask_batch(self, size: int) -> list[Trial]:
        """Up to `size` runs to make at the same time; an empty list when `done`."""
        size = checks.whole_number("size", size, 0)
        with self._planning:
            return list(itertools.islice(iter(self._next, None), min(size, sys.maxsize)))

    def ask_arrays(self, size: int | None = None) -> "Trials":
        """The rest of a round as arrays, or its next `size` runs. They are empty when `done`.

        A method that chooses one run at a time gives its pilot, and then 8 at a time.
        """
        size = _MOST_AT_ONCE if size is None else checks.whole_number("size", size, 1)
        with self._planning:
            return self._in_arrays.hand_out(self._next_many(min(size, _MOST_AT_ONCE)))

    def tell_arrays(self, trials: "Trials", values: Any) -> None:
        """Record an array of results, or a mapping of outputs to arrays, for all or some `trials`.

        If some are refused, the rest are recorded and the error names the first that is not.
        """
        with self._caught_up():
            self._in_arrays.tell(trials, values)

    def tell(self, trial: Trial, value: float | Mapping[str, Any]) -> None:
        """Record a trial's result: a number, or a mapping of outputs. Any order will do.

        If "seconds" are needed and it has none, they are the time since the trial was asked for.
        """
        self._answer("tell", trial, value=value)

    def fail(self, trial: Trial, reason: str | None = None) -> None:
        """Give up on a trial. It returns to the budget, and a retry gets a new seed.

        An alternative that keeps failing is dropped. If nothing works, `ask` raises.
        """
        self._answer("fail", trial, reason=reason)

    def observe(
        self,
        alternative: Any,
        value: float | Mapping[str, Any],
        *,
        seed: int | None = None,
        instance: Any = None,
    ) -> None:
        """Record a run that was not asked for. Runs with one seed count as paired.

        On a finite list, give its `instance` instead.
        """
        with self._caught_up() as runs:
            if (settings := self._recorder.settings).instances is None:
                if instance is not None:
                    raise InputError("This selection has no instances; give the run's seed.")
                return self._observe(*as_observation(runs.names, (alternative, value, seed)))
            from rs_jax.selecting.earlier_instances import Turns

            self._turns = self._turns or Turns(settings.instances, settings.seed)
            self._observe(*self._turns.observation(runs.names, (alternative, value, instance)))

    def add(self, alternative: Any, *, features: Any = None) -> None:
        """Bring in a new alternative, or a dropped one with its runs. It shares the budget.

        `features` is its row, if the selection has them. Adding one that is in changes nothing.
        """
        with self._caught_up() as runs:
            if (known := place_of(runs.names, alternative)) is not None:
                return self._restore(known)
            budget, rows = self._recorder.settings.budget, self._recorder.settings.pilot or 1
            needed = runs.spent + (rows if features is None else 0)
            if budget < needed and self._recorder.settings.budget_in is None:
                raise InputError(
                    f"The budget of {budget} leaves too few runs for {alternative!r:.80}. "
                    f"Resume from a checkpoint with a budget of {needed} or more, and then add it."
                )
            self._recorder.add(alternative, features)
            self._planner, self._planned = None, (-1, None)

    def drop(self, alternative: Any) -> None:
        """Ask for no more runs of an alternative, and leave it out of the verdict."""
        with self._caught_up() as runs:
            if (k := position_of(runs.names, alternative)) in runs.dropped:
                return
            if k == runs.conditions.baseline:
                raise InputError(f"{runs.names[k]!r:.80} is the baseline, which is never dropped.")
            if len(runs.dropped) + 1 == len(runs.names):
                raise InputError(
                    f"{runs.names[k]!r:.80} is the last alternative. Add another first."
                )
            self._recorder.record({"event": "drop", "alternative": k, "failed": False})
            self._planner = None

    def verdict(self) -> Verdict:
        """Which alternative is best on the results so far, and how sure that is."""
        with self._caught_up() as runs:
            if self._current().lineup.watch.is_wary:
                self._next_ask()  # which settles who is dropped
            lineup = self._current(exact=True).lineup
            if not lineup.results and not lineup.pending and runs.count and not runs.finished.any():
                raise InputError("There is no verdict, as every run so far has failed.")
            needs_one_each = (
                lineup.size == 1 or runs.conditions.is_deterministic[lineup.members].all()
            )
            is_enough = lineup.pilot_is_enough or (needs_one_each and not lineup.unseen)
            if self._is_out_of_time and not lineup.results:
                raise InputError("There is no verdict, as no run ended within the time limit.")
            is_awaited = lineup.pending and not self._is_out_of_time
            if not is_enough and (is_awaited or not lineup.results or self._next_ask()):
                raise InputError(
                    f"A verdict needs the pilot's {lineup.pilot.runs} results. Tell the rest first."
                )
            self._recorder.propose(self._current(exact=True).proposal())
            settings = self._recorder.settings
            verdict = dataclasses.replace(judge(runs, settings.goal), _recipe=settings.recipe())
        return lineup.with_limits(verdict)

    @property
    def _runs_made(self) -> int:
        """Those that were asked for and have a result."""
        with self._caught_up() as runs:
            return runs.spent - len(runs.pending)

    @property
    def _seconds_left(self) -> float:
        return math.inf if self._deadline is None else self._deadline.seconds_left

    @property
    def _is_out_of_time(self) -> bool:
        return self._seconds_left <= 0

    @functools.cached_property
    def _in_arrays(self) -> "ArrayExchange":
        from rs_jax.selecting.arrays import ArrayExchange

        return ArrayExchange(self)

    def _require_outputs(self, trial: Trial, outputs: dict[str, float]) -> None:
        subject, needed = (
            f"The result for {trial.alternative!r}",
            self._recorder.settings.needed_outputs,
        )
        require_outputs(subject, outputs, needed, "It was not recorded.")

    def _answer(self, kind: str, trial: Trial, **fields: Any) -> None:
        """It never waits for planning."""
        if not isinstance(trial, Trial):
            raise InputError(
                f"Expected a Trial from `ask`, not {trial!r:.80}. For other runs, use `observe`."
            )
        if kind == "tell":
            result = as_result(trial.alternative, fields.pop("value"))
            fields = reporting(result) | fields
        elif fields["reason"] is not None:
            fields["reason"] = str(fields["reason"])[:_LONGEST_REASON]
        if self._is_timed and kind != "error" and trial.number in self._asked_at:
            fields.setdefault("seconds", time.perf_counter() - self._asked_at[trial.number])
        event = {"event": kind, "trial": int(trial.number), **fields}
        if not self._recorder.answer(event, trial.seed):
            raise InputError(
                f"Trial {trial.number} of {trial.alternative!r} is not pending: it was answered "
                "already, or is another Selector's."
            )
        if self._is_timed and kind != "error":
            self._asked_at.pop(trial.number, None)

    # The rest is for one thread at a time.

    @contextlib.contextmanager
    def _caught_up(self) -> Iterator[Runs]:
        with self._planning:
            yield self._recorder.catch_up()

    def _observe(self, k: int, result: Result, draw: int | None) -> None:
        listed = self._recorder.settings.instances
        if listed and draw is not None and self._runs.has_met(k, draw):
            raise InputError(
                f"{self._runs.names[k]!r:.80} has a run on "
                f"{listed[self._instance_order[draw]]!r:.80} already, and meets each instance "
                "once. Keep one result, or give their mean."
            )
        outputs, settings = outputs_in(reporting(result)), self._recorder.settings
        subject, end = f"An observation of {self._runs.names[k]!r}", "It was not recorded."
        require_outputs(subject, outputs, settings.goal.outputs, end)  # the seconds too
        self._recorder.check_result(k, outputs)
        self._restore(k)
        self._recorder.record(self._current().observing(k, result, draw))

    def _restore(self, k: int) -> None:
        if k in self._runs.dropped:
            self._recorder.record({"event": "restore", "alternative": k})
            self._planner = None

    def _current(self, exact: bool = False) -> Planner:
        """A new planner costs a replay and a compilation. So unless it must be `exact`, the old
        one serves until it wants a dropped alternative, and many drops share one change."""
        if self._planner is not None:
            self._planner.lineup.catch_up()
        if self._planner is None or (exact and self._planner.lineup.is_stale):
            self._planner = Planner(self._recorder.settings, self._runs, self._deadline)
        self._planner.compiles_aside = (
            self._compiles_aside and not self._recorder.settings.by_margins
        )
        return self._planner

    def _require_pilot(self) -> None:
        """Refuse a budget that leaves some alternative without its first runs."""
        lineup, budget = self._current().lineup, self._recorder.settings.budget
        if not lineup.spending and budget < (needed := self._runs.spent + lineup.pilot.missing):
            rows = f"{lineup.pilot.length} of each of {lineup.size} alternatives"
            raise InputError(
                f"budget must be at least {needed} to cover the pilot's runs "
                f"({rows if lineup.pilot.in_rows else 'scattered'}), not {budget}."
            )

    def _drop_for_failing(self, failing: list[int]) -> None:
        failing = [k for k in failing if k != self._runs.conditions.baseline]
        for k in failing[: len(self._runs.names) - len(self._runs.dropped) - 1]:
            self._recorder.record({"event": "drop", "alternative": k, "failed": True})

    def _next_ask(self) -> Event | None:
        """Worked out once for each state of the table."""
        runs = self._runs
        while self._planned[0] != runs.edit_count:
            lineup = self._current().lineup
            if lineup.watch.is_wary:
                self._drop_for_failing(lineup.watch.hopeless())
            event, seen = self._timed_plan(), runs.edit_count
            if not (event or lineup.pending or lineup.watch.calls_for_a_halt) and lineup.results:
                self._drop_for_failing(lineup.watch.without_result())
                lineup.catch_up()
            if lineup.is_stale and (event is None or event["alternative"] in runs.dropped):
                self._planner = None
            else:
                self._planned = seen, event
        if self._planned[1] is None and not runs.pending:
            self.close()
        return self._planned[1]

    def _timed_plan(self) -> Event | None:
        if (deadline := self._deadline) is None:
            return self._current().next_ask()
        deadline.look(self._runs)
        started, event = time.perf_counter(), self._current().next_ask()
        deadline.note_planning(time.perf_counter() - started)
        return event

    def _must_halt(self) -> bool:
        """Whether it asks for nothing because nothing works."""
        lineup = self._current().lineup
        never_worked = lineup.watch.in_a_row > 0 == lineup.results
        return not lineup.pending and (lineup.watch.calls_for_a_halt or never_worked)

    def _next(self) -> Trial | None:
        with self._planning:
            self._recorder.catch_up()
            if (event := self._next_ask()) is not None:
                self._recorder.record(event)
                if self._is_timed:
                    self._asked_at[event["trial"]] = time.perf_counter()
                return self._trial(event["trial"])
            if self._must_halt():  # afterwards it can go on, in case the cause is fixed
                message = self._current().lineup.watch.halt_message()
                self._recorder.record({"event": "halt"})
                raise InputError(message)
            return None

    def _next_many(self, most: int) -> np.ndarray:
        """The numbers of up to so many new trials, that need none of each other's results."""
        with self._caught_up() as runs:
            first = runs.count
            if self._next_ask() and (event := self._current().next_asks(most)):
                self._recorder.record(event)
            elif self._next() and not self._current().has_rounds:
                lineup = self._current().lineup
                more = min(most, max(lineup.pilot.missing + 1, FEW_RUNS), lineup.batch_limit + 1)
                self.ask_batch(more - 1)
            return np.arange(first, runs.count)

    def _trial(self, number: int) -> Trial:
        k, position, seed, _ = self._runs.opening_of(number)
        instances = self._recorder.settings.instances
        instance = instances and instances[self._instance_order[position]]
        return Trial(self._runs.names[k], seed or 0, number, instance)
