"""A budget in money or time: what the runs have cost, and how many more it should pay for."""

import math

import numpy as np

from rs_jax.errors import InputError
from rs_jax.runs.table import Runs

_FREE_RUNS = 1000  # beyond the first rows, before costs of zero are taken for a mistake


class Spending:
    """It is told of the runs that end. Only those that were asked for are charged."""

    def __init__(self, runs: Runs, budget: float, output: str):
        self._runs, self._budget, self._output = runs, budget, output
        self._costs, self._priced = np.zeros((2, len(runs.names)))  # of each one's results
        self._all_costs, self._all_priced, self.spent = 0.0, 0, 0.0

    def note(self, trials: np.ndarray, has_failed: bool) -> None:
        costs = self._runs.costs_of(trials, self._output)
        trials, costs = trials[is_priced := costs == costs], costs[is_priced]
        self.spent += float(costs @ self._runs.is_asked[trials])
        if not has_failed:
            np.add.at(self._costs, k := self._runs.alternative[trials], costs)
            np.add.at(self._priced, k, 1.0)
            self._all_costs += float(costs.sum())
            self._all_priced += len(trials)

    @property
    def has_prices(self) -> bool:
        return self._all_priced > 0

    def runs_left(self) -> int:
        """At the average price so far, once the runs under way have cost what is expected."""
        runs, average = self._runs, self._all_costs / max(self._all_priced, 1)
        left = self._budget - self.spent
        if runs.pending:
            k = runs.alternative[list(runs.pending)]
            priced = self._priced[k]
            left -= np.where(priced > 0, self._costs[k] / priced.clip(min=1), average).sum()
        if left <= 1e-12 * self._budget:  # as ten times 0.1 falls short of 1
            return 0
        if not average and self._all_priced > _FREE_RUNS + 2 * len(runs.names):
            raise InputError(
                f"All {self._all_priced:,} runs so far have a {self._output} of 0, so budget_in "
                "would never end the selection. Check that output, or give a budget in runs."
            )
        return math.ceil(min(left / average if average else math.inf, 2**31 - 1))

    def account(self) -> str:
        return (
            f"The runs cost {self.spent:.4g} of the budget of {self._budget:g} in {self._output}."
        )
