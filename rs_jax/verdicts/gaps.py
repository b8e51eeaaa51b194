"""How far each alternative is behind a leader on the runs alone, and who that leader is."""

from typing import NamedTuple

import numpy as np

from rs_jax.verdicts.sample import Sample, Summary

_EPSILON = float(np.finfo(float).eps)
# Differences that agree to six digits are one value, rounded in single precision perhaps.
_SAME_DIGITS = 1e-6
_FEW_SHARED, _LUCKIEST = 4, 1000  # on fewer draws, luck may make a variance so many times too small
_ENOUGH_TO_LEAD, _MOST_CHALLENGES = 20, 8


class Gaps(NamedTuple):
    """The leader's `lead` over each alternative, from `count` runs with the variance `scatter`.

    `paired` summarises the differences on shared draws. `unseen` is the share of a finite list
    that the comparison has yet to meet: 1 without a list, and 0 where the lead is exact.
    """

    leader: int
    lead: np.ndarray
    scatter: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # hides the method of tuples
    dof: np.ndarray
    paired: Summary
    unseen: np.ndarray
    is_constant: np.ndarray  # the differences, on two or more shared draws
    is_zero: np.ndarray


def _on_all_runs(sample: Sample, leader: int, paired: Summary) -> tuple[np.ndarray, ...]:
    """Where Welch's comparison is the sharper, and then its lead, scatter, count and dof.

    It has no credit for shared noise, but a charge if that works against the comparison.
    """
    own, first = sample.own, sample.own.variance[leader]
    count = np.maximum(own.count, 1)
    variance = np.where(count > 1, own.variance, first)
    against = np.maximum(paired.variance - variance - first, 0) * paired.count
    ours, theirs = first / count[leader], variance / count
    total = ours + theirs + against / (count * count[leader])
    share = np.divide(ours, ours + theirs, out=np.full(sample.size, 0.5), where=ours + theirs > 0)
    free, fewer = np.maximum(count - 1, 1), np.minimum(count, count[leader])
    dof = (fewer > 1) / (share**2 / free[leader] + (1 - share) ** 2 / free)
    # A rival's few runs may hide a scatter like the leader's, so they do not decide this.
    feared = total + np.maximum(first - variance, 0) / count
    luck = np.where(paired.count < np.minimum(fewer, _FEW_SHARED), _LUCKIEST, 1)
    is_sharper = (feared * paired.count < luck * paired.variance) | (
        paired.count < fewer.clip(max=2)
    )
    return is_sharper, own.mean[leader] - own.mean, total * fewer, fewer, dof


def gaps_to(sample: Sample, leader: int) -> Gaps:
    """Each comparison is on shared draws, unless all the runs of both give a sharper one."""
    own, paired = sample.own, sample.against(leader).summary
    rounding = 8 * _EPSILON * np.maximum(own.high, -own.low)
    rounding = np.maximum(rounding, rounding[leader])
    largest = np.maximum(paired.high, -paired.low)
    is_zero = (largest <= rounding) & (paired.count > 0)
    spread = paired.high - paired.low
    is_constant = (paired.count > 1) & (spread <= np.maximum(2 * rounding, _SAME_DIGITS * largest))
    count = np.maximum(paired.count, 1)
    # Two that have never differed might do so on the next draw, by as much as their results vary.
    scatter = np.where(is_zero, (own.high - own.low) ** 2 / count, paired.variance)
    estimate = [np.where(is_zero, 0, paired.mean), scatter, count, count - 1.0]
    has_more = paired.count < np.maximum(own.count, own.count[leader])
    if has_more.any():
        is_sharper, *apart = _on_all_runs(sample, leader, paired)
        pairs = zip(apart, estimate, strict=True)
        estimate = [np.where(has_more & is_sharper, new, old) for new, old in pairs]
    lead, scatter, count, dof = estimate
    unseen = np.maximum(1 - count / sample.list_length, 0)
    if sample.known[leader]:
        exact = own.mean[leader] - own.mean
        exact[np.abs(exact) <= rounding] = 0
        lead = np.where(sample.known, exact, lead)
        unseen[sample.known] = 0
    return Gaps(leader, lead, scatter, count, dof, paired, unseen, is_constant, is_zero)


def leading_gaps(sample: Sample) -> Gaps:
    """The gaps to the alternative that leads, starting from the one with the most runs.

    In a selection, many have a few runs and some of those are lucky. So there a lead on a few
    runs, and far fewer than the most, counts only if it is two standard errors.
    """
    own = sample.own
    most = own.count[~sample.deterministic].max(initial=1)
    enough = min(most / 2, _ENOUGH_TO_LEAD) if sample.is_adaptive else 1
    leader, tried = int(np.where(own.count >= most, own.mean, -np.inf).argmax()), set()
    while True:
        gaps = gaps_to(sample, leader)
        tried.add(leader)
        is_clear = gaps.lead**2 * gaps.count > 4 * gaps.scatter * gaps.unseen
        may_lead = (own.count >= enough) | (is_clear & (gaps.count > _FEW_SHARED))
        challenge = np.where(may_lead, gaps.lead, 0)
        leader = int(challenge.argmin())
        if challenge[leader] >= 0 or leader in tried or len(tried) == _MOST_CHALLENGES:
            return gaps


def unvaried_runs(sample: Sample, gaps: Gaps) -> np.ndarray:
    """For each comparison, the fewest runs behind a side or a difference that has never varied.

    It is infinite where scatter was seen, or where none is possible.
    """
    own = sample.own
    alone = np.where((own.squares == 0) & ~sample.known, own.count, np.inf)
    together = np.where(gaps.is_constant & (gaps.unseen > 0), gaps.paired.count, np.inf)
    count = np.minimum(np.minimum(alone, alone[gaps.leader]), together)
    count[gaps.leader] = np.inf
    return count
