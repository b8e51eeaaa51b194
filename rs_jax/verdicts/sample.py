"""The finished runs of one output, scaled so that larger is better and no square overflows."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rs_jax.runs.table import Conditions, Results, places_in_groups

_PIECE = 16_384


class Summary(NamedTuple):
    """Of each alternative's values. Equal values have exactly no `squares` about their mean."""

    count: np.ndarray  # type: ignore[assignment]  # hides the method of tuples
    mean: np.ndarray
    squares: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return self.squares / np.maximum(self.count - 1, 1)


def in_pieces(
    alternative: np.ndarray, value: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Work on millions of runs is several times quicker in pieces that stay in the cache."""
    for start in range(0, len(value), _PIECE):
        yield alternative[start : start + _PIECE].astype(np.intp), value[start : start + _PIECE]


def summarise(alternative: np.ndarray, value: np.ndarray, size: int) -> Summary:
    count, (offset, squares) = np.zeros(size, int), np.zeros((2, size))
    low, high = np.full(size, np.inf), np.full(size, -np.inf)
    for k, x in in_pieces(alternative, value):
        np.add.at(count, k, 1)
        np.minimum.at(low, k, x)
        np.maximum.at(high, k, x)
    low[count == 0] = high[count == 0] = 0
    for k, x in in_pieces(alternative, value):
        np.add.at(offset, k, x - low.take(k))
    offset /= np.maximum(count, 1)
    for k, x in in_pieces(alternative, value):
        np.add.at(squares, k, (x - low.take(k) - offset.take(k)) ** 2)
    return Summary(count, low + offset, squares, low, high)


class Differences:
    def __init__(self, alternative: np.ndarray, value: np.ndarray, size: int):
        self._runs, self.summary = (alternative, value), summarise(alternative, value, size)

    @functools.cached_property
    def fourth_powers(self) -> np.ndarray:
        """Each one's sum about its mean, over the square of its sum of squares."""
        each, sums = self.summary, np.zeros(len(self.summary.mean))
        squares = np.where(each.squares > 0, each.squares, np.inf)
        for k, x in in_pieces(*self._runs):
            np.add.at(sums, k, ((x - each.mean.take(k)) ** 2 / squares.take(k)) ** 2)
        return sums


class Lost(NamedTuple):
    """Each alternative's runs that are not in the sample, and those that are there as time-outs."""

    missing: np.ndarray
    timed_out: np.ndarray


@dataclass(frozen=True, eq=False)
class Sample:
    """Three flat arrays, so that nothing grows with K x K or with K x draws.

    Runs with the same `draw` share their random numbers. `value * unit` is the result, and the
    unit is a power of two. `limits` is the declared range of `value`.
    """

    alternative: np.ndarray
    draw: np.ndarray
    value: np.ndarray
    deterministic: np.ndarray
    unit: float
    limits: tuple[float, float] | None
    list_length: float
    is_adaptive: bool
    stop_error: float | None
    overlap: float  # the share of a run's variance that stays in a mean, however many runs it has
    lost: Lost | None = None
    groups: np.ndarray | None = None  # in a fixed table, the first column that equals each
    # Those that joined a field with earlier results. They were added in the hope of being better,
    # so what is typical of the field says nothing of them.
    is_new: np.ndarray | np.bool_ = np.False_

    @classmethod
    def of(cls, results: Results, conditions: Conditions, among: np.ndarray, sign: int) -> Self:
        """A run that repeats a seed and its result tells nothing new, and is left out."""
        kept, declared = (
            ~results.is_copy if results.is_copy.any() else slice(None),
            conditions.value_range,
        )
        k, draw, result = results.alternative[kept], results.draw[kept], results.value[kept]
        if not conditions.are_paired:  # bets are still placed on pairs of runs
            draw = places_in_groups(k) if declared else np.arange(len(k))
        largest = max(np.max(declared or result, initial=0), -np.min(declared or result, initial=0))
        unit = sign * math.ldexp(1.0, math.frexp(largest)[1])
        limits = declared and (min(ends := [end / unit for end in declared]), max(ends))
        return cls(
            k,
            draw,
            result / unit,
            conditions.is_deterministic[among],
            unit,
            limits,
            conditions.list_length or math.inf,
            conditions.are_adaptive,
            conditions.stop_error,
            1 / (conditions.folds - 1) if conditions.folds else 0.0,  # Nadeau and Bengio 2003
        )._filled()

    def _filled(self) -> Self:
        """With each deterministic alternative's result on every draw that another has met."""
        if not self.deterministic.any():
            return self
        random = ~self.deterministic[self.alternative]
        draws = np.unique(self.draw[random]) if random.any() else np.zeros(1, int)
        fixed = np.flatnonzero(self.deterministic & (self.own.count > 0))
        return replace(
            self,
            alternative=np.append(self.alternative[random], np.repeat(fixed, len(draws))),
            draw=np.append(self.draw[random], np.tile(draws, len(fixed))),
            value=np.append(self.value[random], np.repeat(self.own.mean[fixed], len(draws))),
        )

    def of_only(self, is_kept: np.ndarray) -> Self:
        """As if the other alternatives had never been run."""
        kept = is_kept[self.alternative]
        k, draw, value = (column[kept] for column in (self.alternative, self.draw, self.value))
        return replace(self, alternative=k, draw=draw, value=value)

    def margin(self, amount: float | None) -> float:
        """An amount of the results in the unit of `value`. A vast one is cut to stay finite."""
        return min(max(float(amount or 0) / abs(self.unit), -1e30), 1e30)

    @property
    def size(self) -> int:
        return len(self.deterministic)

    @property
    def width(self) -> float:
        return math.inf if self.limits is None else self.limits[1] - self.limits[0]

    @functools.cached_property
    def own(self) -> Summary:
        return summarise(self.alternative, self.value, self.size)

    @functools.cached_property
    def known(self) -> np.ndarray:
        """Which alternatives' means are known exactly."""
        return (self.own.count >= self.list_length) | (self.deterministic & (self.own.count > 0))

    @functools.cached_property
    def _against(self) -> dict[int, "Differences"]:
        return {}

    def against(self, leader: int) -> "Differences":
        """The last leader's are kept, as a verdict asks for them many times."""
        if leader not in self._against:
            self._against.clear()
            self._against[leader] = Differences(*self.differences(leader), self.size)
        return self._against[leader]

    def kurtosis(self, leader: int) -> float:
        """Of all the differences from the leader, over what as many normal ones would show.

        It is pooled, as one rival's few runs may hide its tail. Unpaired runs give their own.
        """
        found = self.against(leader)
        if found.summary.count.sum() == found.summary.count[leader]:
            found = Differences(self.alternative, self.value, self.size)
        each = found.summary
        count = each.count * (each.high - each.low > 1e-6 * np.abs(each.mean)) * (each.squares > 0)
        if self.groups is not None:
            count = count * (self.groups == np.arange(self.size))
        normal = (3 * count * (count - 1) / (count + 1)).sum()
        return float((count**2.0 * found.fourth_powers).sum() / (normal or 1))

    def differences(self, leader: int) -> tuple[np.ndarray, np.ndarray]:
        """For each run on a draw that the leader met: its alternative, and the leader's lead."""
        on_draw = np.full(self.draw.max(initial=0) + 1, np.nan)
        leaders = np.flatnonzero(self.alternative == leader)
        on_draw[self.draw[leaders]] = self.value[leaders]
        leads = on_draw.take(self.draw)
        leads -= self.value
        shared = leads == leads
        return (
            (self.alternative, leads) if shared.all() else (self.alternative[shared], leads[shared])
        )
