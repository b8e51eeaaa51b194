"""A selection's runs for a goal beyond the one best mean, or on a budget of money or time.

Rounds begin at fixed numbers of runs, and each is planned from the results before it. So a resume
repeats them exactly. Where some of those results are still pending, the others serve.
"""

import numpy as np

from rs_jax.runs.table import Proposal, RunState
from rs_jax.selecting.lineup import Lineup
from rs_jax.selecting.wanted import Rows, RunQueue
from rs_jax.verdicts import allocation, baseline
from rs_jax.verdicts.posterior import Posterior

_GROWTH, _SHORTEST_ROUND = 0.15, 4
_FEWEST_TO_STOP = 10  # runs of the alternative with the most: fewer may look steady by luck
_FIRST_DRAWS = 200  # enough to see that a target is far off


def round_around(lineup: Lineup, runs: int, first: int | None = None) -> tuple[int, int]:
    """The runs before the round that follows so many, and its length."""
    first = min(max(lineup.pilot.runs, lineup.free), runs) if first is None else first
    while first + (length := max(int(_GROWTH * (first - lineup.free)), _SHORTEST_ROUND)) <= runs:
        first += length
    return first, length


class MarginMethod:
    def __init__(self, lineup: Lineup, is_equal: bool):
        self._lineup, self._is_equal = lineup, is_equal
        self._end = 0  # of the round, in runs
        self._pilot = Rows(
            lineup, np.zeros(lineup.size, int), np.full(lineup.size, lineup.pilot.length)
        )
        self._queue: RunQueue | None = None

    def _shares(self, results: int) -> np.ndarray:
        lineup, runs, settings = self._lineup, self._lineup.runs, self._lineup.settings
        if self._is_equal or 2 * lineup.unseen >= lineup.size:
            is_fixed = runs.conditions.is_deterministic & (runs.planned > 0)
            return 1.0 * ~is_fixed[lineup.members]
        return allocation.shares_of_runs(Posterior(runs, lineup.members, settings.goal, results))

    def _plan(self, begun: int, length: int) -> None:
        lineup, runs, members = self._lineup, self._lineup.runs, self._lineup.members
        places = lineup.places[runs.alternative[runs.state <= RunState.DONE]]
        counts = np.bincount(places[places >= 0][:begun], minlength=lineup.size)
        room = runs.unmet(members) + runs.planned[members]
        shares, prices = self._shares(min(begun, lineup.results)), np.ones(lineup.size)
        turns = lineup.seeds.turns(members, counts)
        more = allocation.more_runs(counts, shares, room - counts, length, prices, turns)
        place = np.repeat(np.arange(lineup.size), more)
        until = np.arange(1, len(place) + 1) + (counts + more - more.cumsum())[place]
        order = np.lexsort((lineup.seeds.turns(members[place], until - 1), until / shares[place]))
        self._queue = RunQueue(runs, runs.planned, members[place[order]], until[order])
        self._end = begun + length

    def wanted(self) -> Rows | RunQueue | None:
        """The runs to make next. There are none if no run can tell more."""
        lineup, runs, members = self._lineup, self._lineup.runs, self._lineup.members
        if lineup.pilot.missing:
            return self._pilot
        if lineup.unseen:  # one whose every run failed is tried again
            again = RunQueue(runs, runs.planned, members, np.ones(lineup.size, int))
            if again.first() is not None:
                return again
        if lineup.spending and lineup.pending and not lineup.spending.has_prices:
            return None  # nothing says yet how many runs the budget is
        planned = lineup.results + len(lineup.pending)
        if planned >= self._end:
            self._plan(*round_around(lineup, planned))
        if (
            self._queue is None or self._queue.first() is None
        ):  # as runs failed, or others were made
            self._plan(planned, round_around(lineup, planned, planned)[1])
        return self._queue

    def proposal(self) -> Proposal | None:
        """For the one best mean, whose verdict heeds the method. Other verdicts are its own."""
        lineup, goal = self._lineup, self._lineup.settings.goal
        if not goal.is_plain:
            return None
        posterior = Posterior(lineup.runs, lineup.members, goal)
        mean = posterior.means[goal.objective]
        tied = lineup.members[np.isclose(mean, mean[posterior.chosen[0]], 1e-9, 0)]
        return Proposal(tied.item(lineup.seeds.turns(tied, 0).argmin()))


class GoalWatch:
    """Checks between rounds whether the whole answer is right with the wanted probability."""

    def __init__(self, lineup: Lineup):
        self._lineup, self._seen, self._is_met = lineup, 0, False

    def _is_met_on(self, results: int) -> bool:
        lineup, goal = self._lineup, self._lineup.settings.goal
        posterior = Posterior(lineup.runs, lineup.members, goal, results)
        fewest = min(_FEWEST_TO_STOP, lineup.runs.conditions.list_length or np.inf)
        return (
            posterior.counts.max() >= fewest
            and posterior.wrong_share(_FIRST_DRAWS, goal.deltas) <= goal.allowed_error + 0.05
            and posterior.error(posterior.draw_count(), goal.deltas) <= goal.allowed_error
            and self._settles_switching(posterior)
        )

    def _settles_switching(self, posterior: Posterior) -> bool:
        if (place := self._lineup.open_baseline) is None:
            return True
        challenge = baseline.from_posterior(posterior, place, posterior.draw_count())
        return challenge.worth_switching(posterior.goal.wanted) is not None

    def is_met(self) -> bool:
        lineup = self._lineup
        if not lineup.settings.goal.has_target:
            return False
        due, _ = round_around(lineup, lineup.results)
        if due > self._seen:
            self._seen, self._is_met = due, self._is_met_on(due)
        if self._is_met and self._seen != lineup.results:
            self._seen, self._is_met = lineup.results, self._is_met_on(lineup.results)
        return self._is_met

    def results_at_next_check(self) -> int:
        results = self._lineup.results
        if not self._lineup.settings.goal.has_target:
            return 0
        return sum(round_around(self._lineup, results))
