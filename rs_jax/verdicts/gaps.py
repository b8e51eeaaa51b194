"""How far each alternative is behind a leader, who that leader is, and which are identical."""

from typing import Any, NamedTuple

import numpy as np

from rs_jax.evidence.anytime import DRAWS_FOR_A_TIE
from rs_jax.runs.table import places_in_groups
from rs_jax.verdicts.sample import Sample, Summary, summarise

_EPSILON = float(np.finfo(float).eps)
# Differences that agree to six digits are one value, rounded in single precision perhaps.
_SAME_DIGITS = 1e-6
# A rival's own scatter is taken to be the leader's, if that is larger, for this many runs' worth.
_LEADERS_WEIGHT = 3
_TAIL_STRETCH = 3  # times the amount by which one tail is longer than the other
_ENOUGH_TO_LEAD, _MOST_CHALLENGES = 20, 8
_FEW_DRAWS = 5  # agreement on so many different values is no accident


class Leads(NamedTuple):
    """Each lead as a t variable, from `count` runs that have this `scatter`, a variance."""

    lead: np.ndarray
    scatter: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # hides the method of tuples
    dof: np.ndarray

    def replaced(self, where: np.ndarray, other: tuple[Any, ...]) -> "Leads":
        return Leads(*(np.where(where, new, old) for new, old in zip(other, self, strict=True)))

    def and_one_more(self, lead: np.ndarray) -> "Leads":
        """The estimate after one more run with this lead."""
        surprise, count = lead - self.lead, self.count + 1
        squares = self.scatter * (self.count - 1) + surprise**2 * self.count / count
        return Leads(self.lead + surprise / count, squares / self.count, count, self.dof + 1)


class Gaps(NamedTuple):
    """The leader's lead over each alternative. `reach` is the size of an adverse draw.

    `paired` summarises the differences on shared draws. `unseen` is the share of a finite list
    that the comparison has yet to meet: 1 without a list, and 0 where the lead is exact.
    """

    leader: int
    plain: Leads
    reach: np.ndarray
    paired: Summary
    unseen: np.ndarray
    is_constant: np.ndarray  # the differences, on two or more shared draws
    is_zero: np.ndarray
    has_ties: np.ndarray


def _reach(estimate: Leads, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The size of an adverse draw, for differences that ran from `low` to `high`.

    It is the largest of three: the lead itself, the farthest of as many normal differences with no
    lead, and the worst that the side ahead has met. If that tail is the longer one, worse is
    likely, and the draw goes further.
    """
    lead, scatter, count, _ = estimate
    against = np.where(lead < 0, high, -low)
    by_chance = np.sqrt(scatter) / 2
    lopsided = np.maximum(np.where(lead < 0, 1, -1) * (low + high - 2 * lead) - by_chance, 0)
    usual = np.maximum(np.abs(lead), np.sqrt(2 * scatter * np.log(np.maximum(count / 2, 1))))
    return np.maximum(usual, against + _TAIL_STRETCH * lopsided)


def _on_shared_draws(paired: Summary) -> tuple[Leads, np.ndarray]:
    count = np.maximum(paired.count, 1)
    estimate = Leads(paired.mean, paired.variance, count, count - 1.0)
    return estimate, _reach(estimate, paired.low, paired.high)


def _on_all_runs(sample: Sample, leader: int, paired: Summary) -> tuple[Leads, np.ndarray]:
    """Welch's comparison, with no credit for shared noise but a charge if it works against."""
    own, variance = sample.own, sample.own.variance
    count, first = np.maximum(own.count, 1), variance[leader]
    doubted = _LEADERS_WEIGHT * np.maximum(variance, first)
    other = (own.squares + doubted) / (count - 1 + _LEADERS_WEIGHT)
    against = np.maximum(paired.variance - variance - first, 0) * paired.count
    ours, theirs = first / count[leader], other / count
    share = np.divide(ours, ours + theirs, out=np.full(sample.size, 0.5), where=ours + theirs > 0)
    free = np.maximum(count - 1, 1)
    fewer, lead = np.minimum(count, count[leader]), own.mean[leader] - own.mean
    estimate = Leads(
        lead,
        (ours + theirs + against / (count * count[leader])) * fewer,
        fewer,
        1 / (share**2 / free[leader] + (1 - share) ** 2 / free),
    )
    above, below = own.high - own.mean, own.mean - own.low
    low, high = lead - np.maximum(above, below[leader]), lead + np.maximum(below, above[leader])
    return estimate, _reach(estimate, low, high)


def gaps_to(sample: Sample, leader: int) -> Gaps:
    """Each comparison is on shared draws, unless all the runs of both give a sharper one."""
    own, (rival, leads) = sample.own, sample.differences(leader)
    paired = summarise(rival, leads, sample.size)
    rounding = 8 * _EPSILON * np.maximum(own.high, -own.low)
    rounding = np.maximum(rounding, rounding[leader])
    plain, reach = _on_shared_draws(paired)
    largest = np.maximum(paired.high, -paired.low)
    is_zero = (largest <= rounding) & (paired.count > 0)
    spread = paired.high - paired.low
    is_constant = (paired.count > 1) & (spread <= np.maximum(2 * rounding, _SAME_DIGITS * largest))
    # Differences from a continuous law never repeat. Those that do gather at the ends or at zero.
    apart = np.minimum(paired.high[rival] - leads, leads - paired.low[rival])
    is_lumped = np.minimum(apart, np.abs(leads)) <= _SAME_DIGITS * largest[rival]
    has_ties = np.bincount(rival, is_lumped, sample.size) > 2
    # Two that have never differed might do so by as much as their results vary.
    reach = np.where(is_zero, own.high - own.low, reach)
    has_more = paired.count < np.maximum(own.count, own.count[leader])
    if has_more.any():
        apart, far = _on_all_runs(sample, leader, paired)
        is_sharper = (apart.scatter * plain.count < plain.scatter * apart.count) | (
            (paired.count < _LEADERS_WEIGHT + 1) & (paired.count < apart.count)
        )
        plain = plain.replaced(has_more & is_sharper, apart)
        reach = np.where(has_more & is_sharper, far, reach)
    if not own.count.all():  # as if one run had shown no lead
        is_blank = own.count * own.count[leader] == 0
        plain = plain.replaced(is_blank, (0.0, 0.0, 1, 0.0))
        reach = np.where(is_blank, sample.value.std(), reach)
    unseen = np.maximum(1 - plain.count / sample.list_length, 0)
    if sample.known[leader]:
        exact = own.mean[leader] - own.mean
        exact[np.abs(exact) <= rounding] = 0
        plain = plain._replace(lead=np.where(sample.known, exact, plain.lead))
        unseen[sample.known] = 0
    if sample.limits is not None:
        reach = np.full(sample.size, sample.limits[1] - sample.limits[0])
    return Gaps(leader, plain, reach, paired, unseen, is_constant, is_zero, has_ties)


def leading_gaps(sample: Sample) -> Gaps:
    """The gaps to the alternative that leads, starting from the one with the most runs.

    A lead on a few runs, and far fewer than that, counts only if it is two standard errors.
    """
    own = sample.own
    most = own.count[~sample.deterministic].max(initial=1)
    leader, tried = int(np.where(own.count >= most, own.mean, -np.inf).argmax()), set()
    while True:
        gaps = gaps_to(sample, leader)
        tried.add(leader)
        lead, scatter, count, _ = gaps.plain
        is_clear = (count > _LEADERS_WEIGHT + 1) & (lead**2 * count > 4 * scatter * gaps.unseen)
        challenge = np.where((own.count >= min(most / 2, _ENOUGH_TO_LEAD)) | is_clear, lead, 0)
        leader = int(challenge.argmin())
        if challenge[leader] >= 0 or leader in tried or len(tried) == _MOST_CHALLENGES:
            return gaps


def identical_columns(values: np.ndarray) -> np.ndarray:
    """For each column, the position of the first one equal to it."""
    first: dict[bytes, int] = {}
    columns = np.where(np.isnan(values), np.nan, values + 0.0).T  # One spelling of NaN and of 0.
    return np.array(
        [first.setdefault(column.tobytes(), k) for k, column in enumerate(columns)], int
    )


def twins_of_leader(sample: Sample, gaps: Gaps) -> np.ndarray:
    """Which alternatives have equalled the leader on enough shared draws, or are known to."""
    twins = gaps.is_zero & (gaps.paired.count >= _FEW_DRAWS)
    if twins.sum() > 1:
        values = sample.value[sample.alternative == gaps.leader][: gaps.paired.count[twins].min()]
        twins &= (len(np.unique(values)) >= _FEW_DRAWS) | (gaps.paired.count >= DRAWS_FOR_A_TIE)
    twins |= (gaps.unseen == 0) & (gaps.plain.lead == 0)
    twins[gaps.leader] = True
    return twins


def twins_in(sample: Sample, gaps: Gaps) -> np.ndarray:
    """For each alternative, the one with most runs of those that it has never differed from."""
    own, first = sample.own, np.arange(sample.size)
    is_early = (place := places_in_groups(sample.alternative)) < _FEW_DRAWS
    early = np.zeros((sample.size, _FEW_DRAWS))
    early[sample.alternative[is_early], place[is_early]] = sample.value[is_early]
    all_differ = np.diff(np.sort(early)).all(axis=1)
    enough = (own.count >= DRAWS_FOR_A_TIE) | ((own.count >= _FEW_DRAWS) & all_differ)
    early[sample.known], enough = own.mean[sample.known, None], enough | sample.known
    candidates = np.flatnonzero(enough)[np.argsort(-own.count[enough], kind="stable")]
    first[candidates] = candidates[identical_columns(early[candidates].T)]
    if (first != np.arange(sample.size)).any():
        # Equal beginnings only propose a twin. Every one of its runs must bear that out.
        draws = sample.draw.max() + 1
        cells = sample.alternative * draws + sample.draw
        order, wanted = np.argsort(cells), first[sample.alternative] * draws + sample.draw
        found = order[np.searchsorted(cells, wanted, sorter=order).clip(max=len(cells) - 1)]
        differs = sample.alternative[
            (cells[found] != wanted) | (sample.value[found] != sample.value)
        ]
        first[differs] = differs
    twins = twins_of_leader(sample, gaps)
    return np.where(twins | twins[first], gaps.leader, first)
