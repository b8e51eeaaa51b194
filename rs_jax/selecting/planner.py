"""Which run a selection asks for next: of the pilot, the method, the target, or a failure's check.

A planner reads the table of runs and never changes it.
"""

import contextlib
import dataclasses
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from rs_jax.engine import driving
from rs_jax.errors import InputError
from rs_jax.methods import as_method, name_of
from rs_jax.policies.race import Race
from rs_jax.runs.events import Event, apply, opening, opening_many, reporting
from rs_jax.runs.table import Proposal, Result, Runs
from rs_jax.selecting.lineup import Lineup
from rs_jax.selecting.pilot import Cells
from rs_jax.selecting.rounds import RoundMethod
from rs_jax.selecting.settings import Settings
from rs_jax.selecting.stepwise import StepwiseMethod
from rs_jax.selecting.wanted import Rows, RunQueue
from rs_jax.verdicts.lost_runs import sample_with_losses
from rs_jax.verdicts.stopping import TargetCheck, check_target

if TYPE_CHECKING:
    from rs_jax.selecting.deadline import Deadline
    from rs_jax.selecting.margins import GoalWatch, MarginMethod

_LONGEST_CATCHING_UP = 4096  # of the baseline's runs that are listed at a time
# Beside a longer pilot, compiling takes no time worth saving.
_LONGEST_PILOT = 2000
# Runs chosen without the method are worth less. They get at most this share of the budget, and
# none if they are so quick that it would not last this many seconds.
_SPARE_SHARE, _WORTHWHILE_SECONDS = 1 / 3, 1.0


class Planner:
    """For one lineup. If it `compiles_aside`, it does without the method until another thread has
    compiled that. This suits parallel runs, whose course depends on timing anyway."""

    def __init__(self, settings: Settings, runs: Runs, deadline: "Deadline | None" = None):
        self.lineup, self._runs = Lineup(settings, runs, deadline), runs
        method, conditions = as_method(settings.method), runs.conditions
        needs_pairs = settings.guarantee or conditions.value_range or conditions.list_length
        self._on_list = bool(needs_pairs) or driving.follows_list(method) or settings.by_margins
        # Without a target, runs that only rule out the losers are too dear for a budget in money.
        is_eager = isinstance(method.policy, Race)
        is_eager &= settings.goal.has_target or not settings.by_margins
        self._target: _TargetWatch | GoalWatch = _TargetWatch(self.lineup, self._on_list, is_eager)
        self._method: RoundMethod | StepwiseMethod | MarginMethod
        if settings.by_margins:
            from rs_jax.selecting import margins  # most selections have no use for it

            self._method = margins.MarginMethod(self.lineup, name_of(settings.method) == "equal")
            if not settings.goal.is_plain:
                self._target = margins.GoalWatch(self.lineup)
        else:
            driver = RoundMethod if driving.in_rounds(method) else StepwiseMethod
            self._method = driver(self.lineup, method)
        self._source: Rows | RunQueue | None = None  # of the last ask, if more can follow it
        self.compiles_aside = False
        self.compilation: BackgroundCompilation | None = None

    def next_ask(self) -> Event | None:
        """None if there is no more to ask."""
        lineup, watch, self._source = self.lineup, self.lineup.watch, None
        if watch.calls_for_a_halt or watch.is_at_cap or (lineup.size == 1 and lineup.results):
            return None
        if self.compiles_aside and lineup.results and not watch.is_wary:  # so K is likely to stay
            self.compilation = self.compilation or BackgroundCompilation(lineup)
        event = self._usual_ask() if lineup.remaining > 0 else None
        if event and watch.is_wary and watch.wants_check(event["alternative"]):
            self._source = None
            return event if (k := watch.check()) is None else self._out_of_turn(k)
        return event

    @property
    def has_rounds(self) -> bool:
        """Whether runs can be asked for in batches, as they all follow the list of seeds."""
        return self._on_list and not isinstance(self.lineup.pilot, Cells)

    def next_asks(self, most: int) -> Event | None:
        """The run that `next_ask` just gave, and as many as would follow it whatever their results.

        None if it must go alone.
        """
        lineup, runs = self.lineup, self._runs
        if self._source is None or not self.has_rounds:
            return None
        to_check = self._target.results_at_next_check() - lineup.results - len(lineup.pending)
        most = min(most, lineup.batch_limit, to_check if to_check > 0 else most)
        k = self._with_baseline(self._source.next(most))[:most]
        positions = runs.next_positions(k)
        front = min(positions.max() + 1, runs.conditions.list_length or 2**31)
        is_barred = positions >= lineup.seeds.first_unsettled(front)
        if runs.ahead:  # the next position of one with earlier results is not simply one more
            is_barred |= np.fromiter(map(runs.has_met, k.tolist(), positions.tolist()), bool)
        if runs.dropped:
            is_barred |= np.isin(k, list(runs.dropped))
        if not (end := is_barred.argmax() if is_barred.any() else len(k)):
            return None
        seeds = lineup.seeds.many_on_list(k[:end], positions[:end], runs.count)
        return opening_many(runs.count, k[:end], seeds, lineup.pilot.length)

    def _from(
        self, source: Rows | RunQueue | None, seed_for: Callable[[int], int | None] = lambda k: None
    ) -> Event | None:
        if source is None or (k := source.first()) is None:
            return None
        self._source = source
        return self._ask(k, seed_for(k))

    def _usual_ask(self) -> Event | None:
        lineup, target = self.lineup, self._target
        if lineup.pilot.missing and (event := self._free_cell(self._has_room)):
            return event
        if not lineup.pilot_is_enough:
            return self._from_method()
        if target.is_met():
            return None
        if event := self._for_baseline():
            return event
        return (
            self._top_up(method_is_done=False)
            or (None if target.is_met() else self._from_method())
            or self._top_up(method_is_done=True)
        )

    def _baseline_lag(self, front: int = 0) -> int:
        """How many draws it has yet to meet, of those that others have or the first `front`."""
        runs, baseline = self._runs, self._runs.conditions.baseline
        if baseline is None:
            return 0
        front = max(front, runs.front)
        front = min(front, 2) if runs.conditions.is_deterministic[baseline] else front
        return max(front - runs.opened.item(baseline), 0)

    def _for_baseline(self) -> Event | None:
        """A method may give up on it, but every gap is to be measured against it."""
        if not (lag := self._baseline_lag()):
            return None
        runs, baseline = self._runs, self._runs.conditions.baseline
        until = runs.opened[baseline] + np.arange(1, min(lag, _LONGEST_CATCHING_UP) + 1)
        latest = runs.opening_of(runs.count - 1)[2]  # for a method off the list
        queue = RunQueue(runs, runs.opened, np.full(len(until), baseline), until)
        return self._from(queue, lambda k: latest)

    def _with_baseline(self, k: np.ndarray) -> np.ndarray:
        """These runs, with the baseline's after the first on each new draw."""
        runs, baseline = self._runs, self._runs.conditions.baseline
        if baseline is None:
            return k
        fronts = np.maximum.accumulate(runs.next_positions(k) + 1)
        own = np.count_nonzero(k == baseline)
        extra = runs.opened[baseline] + np.arange(own, self._baseline_lag(fronts[-1])) + 1
        return np.insert(k, np.searchsorted(fronts, extra).clip(max=len(k) - 1) + 1, baseline)

    def _top_up(self, method_is_done: bool) -> Event | None:
        target = self._target
        if not isinstance(target, _TargetWatch):  # margins already lead to what holds a goal back
            return None
        return self._from(target.top_up(method_is_done), target.seed_to_share)

    def _has_room(self, place: int) -> bool:
        return self._runs.has_room(self.lineup.members[place])

    def _from_method(self) -> Event | None:
        lineup, method = self.lineup, self._method
        if self.compiles_aside and lineup.results and not lineup.pilot.missing:
            self.compilation = self.compilation or BackgroundCompilation(lineup)
            if self.compilation.must_do_without():
                event = self._top_up(method_is_done=True) if lineup.pilot_is_enough else None
                if event := event or self._first_with_room():
                    return event
        if not isinstance(method, StepwiseMethod):
            return self._from(method.wanted())
        if not lineup.pilot_is_enough:  # it is all out, and a batch wants more: add rows to it
            return self._first_with_room()
        if (choice := method.choose()) and not self._runs.has_room(choice[0]):
            return self._first_with_room(-np.asarray(method.belief().mean))
        return choice and self._ask(*choice)

    def _first_with_room(self, ranks: np.ndarray | None = None) -> Event | None:
        """By these ranks of the members, or else by the fewest runs."""
        runs, members = self._runs, self.lineup.members
        if ranks is None:
            turns = self.lineup.seeds.turns(members, runs.planned[members])
            ranks = runs.planned[members] + (turns / 2.0**65 + 0.5)
        k = members.item(np.where(runs.has_room(members), ranks, np.inf).argmin())
        return self._out_of_turn(k) if runs.has_room(k) else None

    def _free_cell(self, is_wanted: Callable[[int], bool]) -> Event | None:
        pilot = self.lineup.pilot
        free = pilot.next_free(is_wanted) if isinstance(pilot, Cells) else None
        return free and self._ask(self.lineup.members.item(free[0]), *free[1:])

    def _out_of_turn(self, k: int) -> Event:
        """It fills a place in the pilot if it can."""
        place = self.lineup.places.item(k)
        return self._free_cell(place.__eq__) or self._ask(k, on_list=True)

    def _ask(
        self, k: int, shared: int | None = None, slot: int | None = None, on_list: bool = False
    ) -> Event:
        """A run on the list's next seed; for a method off the list, on `shared` or a new one."""
        lineup, position, trial = self.lineup, self._runs.opened.item(k), self._runs.count
        if not isinstance(lineup.pilot, Cells):
            slot = lineup.pilot.slot_for(k, None, position)
            on_list, shared = slot is not None, None
        if on_list or self._on_list:
            return opening("ask", trial, k, lineup.seeds.on_list(k, position, trial), slot)
        return opening("ask", trial, k, lineup.seeds.unless_tried(k, shared, trial), slot)

    def observing(self, k: int, result: Result, draw: int | None) -> Event:
        """`draw` is its seed, or on a finite list its instance's turn."""
        lineup, runs = self.lineup, self._runs
        position, seed, fields = runs.opened.item(k), draw, {}
        if runs.conditions.list_length and draw is not None:
            position, fields = draw, {"position": draw}
            seed = lineup.seeds.on_list(k, position, runs.count)
        slot = lineup.pilot.slot_for(lineup.places.item(k), seed, position)
        return opening("observe", runs.count, k, seed, slot) | fields | reporting(result)

    def proposal(self) -> Proposal | None:
        """The method's choice, where a verdict would heed it. A broken belief has none."""
        lineup, runs = self.lineup, self._runs
        if self.compilation is not None:
            self.compilation.wait()
        is_known = runs.conditions.is_known(runs.finished)[lineup.members]
        is_exact = is_known.any() if isinstance(self._method, StepwiseMethod) else is_known.all()
        if lineup.pilot_is_enough and not (
            lineup.settings.guarantee or is_exact or lineup.size == 1
        ):
            with contextlib.suppress(InputError):
                return self._method.proposal()
        return None


class _TargetWatch:
    """Checks now and then whether the target is met, and hands out the runs that it lacks.

    Each check sees a fixed number of the first results, and sets the next one's. So a resume
    repeats them exactly. An `eager` one does so even without a target: see `check_target`.
    """

    def __init__(self, lineup: Lineup, on_list: bool, eager: bool):
        self._lineup, self._on_list, self._is_eager = lineup, on_list, eager
        self._all_fixed = lineup.runs.conditions.is_deterministic[lineup.members].all()
        self._is_active = lineup.settings.goal.has_target or eager
        self._check, self._next_check, self._seen = TargetCheck(0, False, 1), lineup.pilot.runs, 0
        self._top_up: RunQueue | None = None
        self._leaders_seeds = dict[int, Iterator[int]]()

    def _check_at(self, results: int) -> None:
        lineup, runs, goal = self._lineup, self._lineup.runs, self._lineup.settings.goal
        remaining = lineup.remaining + lineup.results + len(lineup.pending) - results
        sample = sample_with_losses(runs, lineup.members, goal, results)
        self._check = check_target(sample, goal, remaining, eager=self._is_eager, free=lineup.free)
        if self._check.is_met and (place := lineup.open_baseline) is not None:
            from rs_jax.verdicts.baseline import from_runs

            challenge = from_runs(sample, place, self._check.leader, goal)
            if challenge.worth_switching(goal.wanted) is None:
                self._check = self._check._replace(is_met=False)
        self._seen, self._top_up, self._leaders_seeds = results, None, {}

    def is_met(self) -> bool:
        lineup = self._lineup
        if self._all_fixed:  # a second run checks the declaration
            return (
                lineup.results >= 2 * lineup.size
                and lineup.runs.finished[lineup.members].min() >= 2
            )
        self._next_check = max(self._next_check, lineup.free)
        while self._is_active and self._next_check <= lineup.results:
            self._check_at(self._next_check)
            self._next_check += self._check.pause
        if self._check.is_met and self._seen != lineup.results:
            self._check_at(lineup.results)
        return self._check.is_met

    def results_at_next_check(self) -> int:
        return self._next_check if self._is_active and not self._all_fixed else 0

    def _queue(self) -> RunQueue:
        if self._top_up is None:
            lineup, runs = self._lineup, self._lineup.runs
            wanted, until = self._check.top_up(lineup.seeds.turns)
            self._top_up = RunQueue(runs, runs.planned, lineup.members[wanted], until)
        return self._top_up

    def seed_to_share(self, k: int) -> int | None:
        """For a method off the list: a seed that the leader has met and k has not."""
        runs, leader = self._lineup.runs, self._lineup.members[self._check.leader]
        if self._on_list or self._all_fixed or k == leader:
            return None
        if k not in self._leaders_seeds:
            unmet = np.setdiff1d(*(runs.seed[runs.alternative == each] for each in (leader, k)))
            self._leaders_seeds[k] = iter(unmet[unmet >= 0].tolist())
        return next(self._leaders_seeds[k], None)

    def top_up(self, method_is_done: bool) -> RunQueue | None:
        """The runs that the target lacks. Call `is_met` first."""
        lineup, runs = self._lineup, self._lineup.runs
        if self._all_fixed:
            if self._top_up is None or self._top_up.first() is None:  # some may have failed
                twice = np.tile(lineup.members, 2), np.repeat([1, 2], lineup.size)
                self._top_up = RunQueue(runs, runs.planned, *twice)
            return self._top_up
        if not (self._check.is_urgent or (method_is_done and self._is_active)):
            return None
        if self._queue().first() is None and self._seen != lineup.results and not lineup.pending:
            self._check_at(lineup.results)
        return self._queue()


def _compile_method(settings: Settings, dropped: dict[int, bool], pilot_runs: int) -> None:
    """A short selection on made-up results, whose compiled functions the real one then finds."""
    with contextlib.suppress(Exception):  # the real selection will raise it again
        budget = pilot_runs + min(2 * (len(settings.alternatives) - len(dropped)), 20)
        unset: Any = dict.fromkeys(("probability", "loss", "cost"))
        settings = dataclasses.replace(
            settings, budget=budget, guarantee=False, deterministic=False, **unset
        )
        runs, generator = Runs(settings.alternatives, settings.conditions), np.random.default_rng(0)
        runs.dropped = dropped
        planner, (low, high) = Planner(settings, runs), settings.value_range or (0, 1)
        while (ask := planner.next_ask()) is not None:
            apply(runs, ask)
            outputs = {runs.conditions.objective: generator.uniform(low, high)}
            apply(runs, {"event": "tell", "trial": ask["trial"], "outputs": outputs})
            planner.lineup.catch_up()
        planner.proposal()


class BackgroundCompilation:
    """Compiles a method on a thread of its own, so that workers need not stand idle meanwhile."""

    def __init__(self, lineup: Lineup):
        self._lineup, self._began = lineup, time.monotonic()
        self._remaining, self._results = lineup.remaining, lineup.results
        arguments = (
            lineup.settings,
            dict.fromkeys(np.flatnonzero(lineup.places < 0).tolist(), False),
            lineup.pilot.runs,
        )
        self._thread = threading.Thread(None, _compile_method, "rs-jax compiler", arguments)
        if lineup.pilot.runs <= _LONGEST_PILOT and lineup.size > 1 and lineup.remaining > 0:
            self._thread.start()

    @property
    def is_over(self) -> bool:
        return not self._thread.is_alive()

    def wait(self) -> None:
        if not self.is_over:
            self._thread.join()

    def must_do_without(self) -> bool:
        """Whether to choose the next run without the method. If not, it waits for the method."""
        lineup, spare = self._lineup, _SPARE_SHARE * self._remaining
        seconds = time.monotonic() - self._began
        is_quick = (lineup.results - self._results) * _WORTHWHILE_SECONDS > spare * seconds
        if is_quick or self._remaining - lineup.remaining >= spare:
            self.wait()
        return not self.is_over
