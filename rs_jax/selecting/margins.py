"""A selection's runs for a goal beyond the one best mean, or on a budget of money or time.

Rounds begin at fixed numbers of runs, and each is planned from the results before it. So a resume
repeats them exactly. Where some of those results are still pending, the others serve.
"""

import numpy as np

from rs_jax.runs.table import Proposal, RunState
from rs_jax.selecting.lineup import Lineup
from rs_jax.verdicts import allocation
from rs_jax.verdicts.posterior import Posterior

_GROWTH, _SHORTEST_ROUND = 0.15, 4
_FEWEST_TO_STOP = 10  # runs of the alternative with the most: fewer may look steady by luck
_FIRST_DRAWS = 200  # enough to see that a target is far off


def round_around(first: int, runs: int) -> tuple[int, int]:
    """The runs before the round that follows so many, and its length."""
    while first + (length := max(int(_GROWTH * first), _SHORTEST_ROUND)) <= runs:
        first += length
    return first, length


class MarginMethod:
    def __init__(self, lineup: Lineup, is_equal: bool):
        self._lineup, self._is_equal = lineup, is_equal
        self._end = 0  # of the round, in runs
        self._position, self._row = 0, list[int]()  # who lacks that draw of the pilot, last first
        self._queue: list[tuple[int, int]] = []  # alternatives, last first, each up to a count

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
        room = (runs.conditions.list_length or np.inf) - (runs.opened - runs.planned)[members]
        shares, prices = self._shares(min(begun, lineup.results)), np.ones(lineup.size)
        turns = lineup.seeds.turns(members, counts)
        more = allocation.more_runs(counts, shares, room - counts, length, prices, turns)
        place = np.repeat(np.arange(lineup.size), more)
        until = np.arange(1, len(place) + 1) + (counts + more - more.cumsum())[place]
        order = np.lexsort((lineup.seeds.turns(members[place], until - 1), until / shares[place]))
        self._queue = list(zip(members[place[order]].tolist(), until[order].tolist(), strict=True))
        self._queue.reverse()
        self._end = begun + length

    def _next_in_queue(self) -> int | None:
        runs = self._lineup.runs
        while self._queue:
            k, until = self._queue[-1]
            if runs.planned[k] < until and runs.has_room(k):
                return k
            self._queue.pop()
        return None

    def _next_in_pilot(self) -> int:
        lineup, opened = self._lineup, self._lineup.runs.opened
        while True:
            if not self._row:
                self._position = int(opened[lineup.members].min())
                row = lineup.members[opened[lineup.members] == self._position]
                self._row = row[lineup.seeds.turns(row, self._position).argsort()].tolist()
            if opened[k := self._row[-1]] == self._position:
                return k
            self._row.pop()

    def choose(self) -> int | None:
        """The alternative to run next, or None if no run can tell more."""
        lineup, runs, members = self._lineup, self._lineup.runs, self._lineup.members
        if lineup.pilot.missing:
            return self._next_in_pilot()
        if lineup.unseen:  # one whose every run failed is tried again
            for k in members[(runs.planned[members] == 0) & runs.has_room(members)][:1].tolist():
                return k
        if lineup.spending and lineup.pending and not lineup.spending.has_prices:
            return None  # nothing says yet how many runs the budget is
        planned = lineup.results + len(lineup.pending)
        if planned >= self._end:
            self._plan(*round_around(min(lineup.pilot.runs, planned), planned))
        if (k := self._next_in_queue()) is None:  # as runs failed, or others were made
            self._plan(planned, round_around(planned, planned)[1])
            k = self._next_in_queue()
        return k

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
        )

    def is_met(self) -> bool:
        lineup = self._lineup
        if not lineup.settings.goal.has_target:
            return False
        due, _ = round_around(min(lineup.pilot.runs, lineup.results), lineup.results)
        if due > self._seen:
            self._seen, self._is_met = due, self._is_met_on(due)
        if self._is_met and self._seen != lineup.results:
            self._seen, self._is_met = lineup.results, self._is_met_on(lineup.results)
        return self._is_met

    def top_up(self, method_is_done: bool) -> None:
        """The margins already lead to the alternatives that hold the verdict back."""
