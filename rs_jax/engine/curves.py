"""Curves of opportunity cost, from the few moments at which a replication's pick changes."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rs_jax.engine.measures import is_good


class Changes(NamedTuple):
    """From entry `time` of its curve until its next change, a replication has this cost."""

    replication: np.ndarray
    time: np.ndarray
    cost: np.ndarray


class Curves:
    """Every replication's curve, written out only when it is asked for."""

    def __init__(self, changes: Sequence[Changes], steps: int):
        self._changes, self._entries = changes, steps + 1

    @functools.cached_property
    def costs(self) -> np.ndarray:
        replication, time, cost = map(np.concatenate, zip(*self._changes, strict=True))
        row = (replication - replication.min()).astype(np.int64)
        starts, rows = row * self._entries + time, row.max() + 1
        order = np.argsort(starts, kind="stable")
        lengths = np.diff(starts[order], append=rows * self._entries)
        return np.repeat(cost[order], lengths).reshape(rows, self._entries)


class Tally:
    """Follows the picks of some replications, given the [K, replications] cost of each pick."""

    def __init__(
        self,
        replications: range,
        regrets: np.ndarray,
        picks: np.ndarray,
        steps: int,
        keeps: bool,
        delta: float | None = None,
    ):
        self._first, self._regrets, self._lanes = replications.start, regrets, np.arange(len(picks))
        self._picks, self._delta = picks, delta
        self._rises = np.zeros((3 if delta is None else 4, steps + 1))
        first = Changes(self._first + self._lanes, np.zeros_like(picks), self.costs)
        self.changes = [first] if keeps else []

    @property
    def costs(self) -> np.ndarray:
        return self._cost(self._picks, self._lanes)

    def _cost(self, picks: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        # A pick out of range is reported through the replication's status.
        return self._regrets[picks.clip(0, len(self._regrets) - 1), lanes]

    def _terms(self, costs: np.ndarray) -> np.ndarray:
        costs = costs.astype(np.float64)
        good = [] if self._delta is None else [is_good(costs, self._delta)]
        return np.stack([costs, costs**2, costs == 0, *good])

    def add(self, picks: np.ndarray, times: np.ndarray) -> None:
        """[n, replications] later picks, each held from that entry of the curve on."""
        earlier = np.concatenate([self._picks[None], picks])
        rows, lanes = np.divmod(np.flatnonzero(picks != earlier[:-1]), len(self._lanes))
        before, after = (self._cost(each[rows, lanes], lanes) for each in (earlier, picks))
        self._picks, time = earlier[-1], np.broadcast_to(times, picks.shape)[rows, lanes]
        for rises, rise in zip(self._rises, self._terms(after) - self._terms(before), strict=True):
            np.add.at(rises, time, rise)
        if self.changes:
            self.changes.append(Changes(self._first + lanes, time, after))

    def sums(self) -> np.ndarray:
        """[3, steps + 1] over the replications: the costs' sum, their squares' sum, and zeros.

        With a delta, a fourth row counts the costs within it.
        """
        # Counting back from the end keeps the last and smallest costs free of earlier rounding.
        later = np.cumsum(self._rises[:, :0:-1], axis=1)[:, ::-1]
        sums = self._terms(self.costs).sum(axis=1, keepdims=True) - np.pad(later, ((0, 0), (0, 1)))
        sums[:2] = np.where(sums[2] < len(self._lanes), sums[:2].clip(min=0), 0)
        return sums
