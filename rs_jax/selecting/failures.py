"""What failed runs mean: bad luck, a broken alternative, or a simulator that no longer works.

The three look alike at first. So once failures pile up, the next runs are checks: of other
alternatives, and on other seeds. A result among them puts the blame on the alternative that failed.
"""

import math

import numpy as np

from rs_jax.runs.table import Runs

# An alternative is dropped after this many failures in a row: the fewest if it never worked.
FEWEST_TRIES, MOST_TRIES = 5, 20
_CHANCE_OF_BAD_LUCK = 1e-3
# The selection halts when failures in a row have covered this many alternatives and seeds.
_ALTERNATIVES, _FIRST_SEEDS, _LATER_SEEDS = 6, 3, 12
_BEFORE_CHECKS = 8
_CAP_IN_BUDGETS = 2
_GOLDEN = (5**0.5 - 1) / 2


class FailureWatch:
    """It is told how each of the `members`' runs ended, in the order that they did."""

    def __init__(self, runs: Runs, members: np.ndarray, budget: int):
        self._runs, self._members = runs, members
        self.cap = max(_CAP_IN_BUDGETS * budget, 2 * MOST_TRIES)
        self.results, self.unseen, self._has_worked = 0, len(members), bytearray(len(runs.names))
        self._streaks: dict[int, int] = {}  # each alternative's failures since its last result
        self._results_before: dict[int, int] = {}  # anyone's, when its streak began
        self._tried_often: set[int] = set()
        # The last trial with a result in a batch: each one's, and anyone's.
        self._last_batched, self._last_of_all = np.full(len(runs.names), -1), -1
        self._unlucky = 0  # failures of the alternatives that have a result
        self._begin_row()

    def _begin_row(self) -> None:
        self.in_a_row, self._unlucky_before = 0, self._unlucky
        self._alternatives: set[int] = set()
        self._seeds: set[int | None] = set()

    @property
    def is_wary(self) -> bool:
        """Whether some failure is still unexplained. Until then nothing here needs attention."""
        return bool(self._streaks or self.in_a_row)

    def note_result(self, k: int) -> None:
        is_first, self._has_worked[k] = not self._has_worked[k], True
        self.results, self.unseen = self.results + 1, self.unseen - is_first
        if k in self._streaks:
            self._unlucky += self._streaks[k] * is_first
            self.forgive(k)
        if self.in_a_row:
            self._begin_row()

    def note_results(self, trials: np.ndarray) -> None:
        alternatives = self._runs.alternative[trials]
        has_worked = np.frombuffer(self._has_worked, bool)  # a view, which writes through
        np.maximum.at(self._last_batched, alternatives, trials)
        self._last_of_all = max(self._last_of_all, trials.item(-1))
        for k in self._streaks.keys() & alternatives.tolist() if self._streaks else ():
            self._unlucky += self._streaks[k] * (not has_worked[k])
            self.forgive(k)
        self.results += len(alternatives)
        if self.unseen:
            self.unseen -= len(np.unique(alternatives[~has_worked[alternatives]]))
            has_worked[alternatives] = True
        self._begin_row()

    def note_failure(self, k: int, seed: int | None, trial: int) -> None:
        """A batch's failures are told after its results, but count where they lay among them."""
        self._unlucky += self._has_worked[k]
        if trial > self._last_batched[k]:
            self._streaks[k] = self._streaks.get(k, 0) + 1
            self._results_before.setdefault(k, self.results)
            if self._streaks[k] >= FEWEST_TRIES:
                self._tried_often.add(k)
        if trial < self._last_of_all:
            self._unlucky_before += self._has_worked[k]
            return
        self.in_a_row += 1
        # Once something works, one that never did says nothing about the simulator.
        if self._has_worked[k] or not self.results:
            self._alternatives.add(k)
            self._seeds.add(seed)

    def forgive(self, k: int) -> None:
        self._streaks.pop(k, None)
        self._results_before.pop(k, None)
        self._tried_often.discard(k)

    def note_halt(self) -> None:
        """The simulator was at fault, so no alternative is held to account."""
        for k in list(self._streaks):
            self.forgive(k)
        self._unlucky = self._unlucky_before
        self._begin_row()

    def _tries(self, k: int) -> int:
        """More are allowed where runs often fail, lest bad luck drop an alternative."""
        if self._has_worked[k]:
            return MOST_TRIES
        if not self._unlucky:
            return FEWEST_TRIES
        rate = self._unlucky / (self._unlucky + self.results)
        return min(max(math.ceil(math.log(_CHANCE_OF_BAD_LUCK, rate)), FEWEST_TRIES), MOST_TRIES)

    def _is_to_blame(self, k: int) -> bool:
        """Whether others have worked meanwhile, and none of its runs might yet."""
        return (
            self.results > self._results_before[k]
            and self._runs.planned[k] == self._runs.finished[k]
        )

    def hopeless(self) -> list[int]:
        often = sorted(self._tried_often)
        return [k for k in often if self._streaks[k] >= self._tries(k) and self._is_to_blame(k)]

    def without_result(self) -> list[int]:
        return [k for k in sorted(self._streaks) if not self._has_worked[k]]

    @property
    def is_at_cap(self) -> bool:
        return self._unlucky_before >= self.cap

    @property
    def _spans_alternatives(self) -> bool:
        size = len(self._members)
        return len(self._alternatives) >= min(_ALTERNATIVES, size - self.unseen or size)

    @property
    def nothing_works(self) -> bool:
        seeds = _LATER_SEEDS if self.results else _FIRST_SEEDS
        return len(self._seeds) >= seeds and self._spans_alternatives

    @property
    def _baseline_is_hopeless(self) -> bool:
        k = self._runs.conditions.baseline
        return k in self._tried_often and k in self.hopeless()

    @property
    def calls_for_a_halt(self) -> bool:
        return self.is_wary and (self.nothing_works or self._baseline_is_hopeless)

    def wants_check(self, k: int) -> bool:
        """Whether a check should take the place of a run of `k`."""
        if self.in_a_row >= (_BEFORE_CHECKS if self.results else 1):
            return True
        return self._streaks.get(k, 0) >= self._tries(k) - 1 and not self._is_to_blame(k)

    def check(self) -> int | None:
        """The alternative that is likeliest to work, or by turns one that meets a new seed."""
        runs = self._runs
        again = [k for k in self._alternatives if runs.has_room(k) and k not in runs.dropped]
        if again and self._spans_alternatives and self.in_a_row % 2 == 0:
            return max(again, key=lambda k: (runs.opened[k], -k))
        streaks, usable = np.zeros(len(runs.names), int), runs.not_dropped()
        streaks[list(self._streaks)] = list(self._streaks.values())
        usable = usable[runs.has_room(usable)]
        for ranks in (streaks > 0, runs.finished == 0, streaks, runs.planned):
            usable = usable[ranks[usable] == ranks[usable].min(initial=ranks.max())]
        # Neighbours in a list tend to fail alike, so successive checks lie far apart.
        return int(usable[int(runs.count * _GOLDEN % 1 * len(usable))]) if len(usable) else None

    def halt_message(self) -> str:
        runs, count = self._runs, self.in_a_row
        failed = (each for each in reversed(runs.details.values()) if each["event"] == "fail")
        if not self.nothing_works and self._baseline_is_hopeless:
            last = next(
                x for x in failed if runs.alternative[x["trial"]] == runs.conditions.baseline
            )
            return (
                f"The baseline {runs.names[runs.alternative[last['trial']]]} keeps failing, and "
                "cannot be dropped. Fix the cause and go on, or go on without a baseline; no "
                f"result is lost. Its last failure: {last.get('reason') or 'no reason was given.'}"
            )
        last = next(failed)
        what = f"{count:,} runs in a row" if self.results else f"The first {count} runs all"
        name, reason = runs.names[runs.alternative[last["trial"]]], last.get("reason")
        return (
            f"{what} failed, whatever the alternative and the seed. Fix the cause and go on; no "
            f"result is lost. The last was a run of {name}{f': {reason}' if reason else '.'}"
        )
