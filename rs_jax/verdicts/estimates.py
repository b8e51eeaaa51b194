"""The default model's findings: means, intervals, probabilities and losses, in the user's units."""

from typing import Any

import numpy as np
import scipy

from rs_jax.verdicts import bets, lost_runs
from rs_jax.verdicts.field import Leads, scores, t_reach, true_leads
from rs_jax.verdicts.gaps import Gaps
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.odds import (
    before_tail,
    error_of,
    losses,
    rival_odds,
    short_of_certain,
    tail_of,
)
from rs_jax.verdicts.outlook import runs_needed
from rs_jax.verdicts.sample import Sample
from rs_jax.verdicts.ties import twins_in
from rs_jax.verdicts.verdict import Findings

ADJUSTED = (
    "Not all have met the same draws, so a mean is adjusted to the choice's: it is the choice's "
    "own mean and the gap between them."
)


def _means(sample: Sample, gaps: Gaps) -> np.ndarray:
    """Each is placed by its gap, so that the luck of the draws that it met does not count."""
    own, is_leader = sample.own, np.arange(sample.size) == gaps.leader
    placed, others = own.mean[gaps.leader] - gaps.lead, (own.count > 0) & ~is_leader
    low, high = own.low[others].min(initial=np.inf), own.high[others].max(initial=-np.inf)
    # A wild result of the leader's is its own, unless it may be a draw that is hard for all.
    is_witnessed = sample.is_adaptive or (gaps.paired.count[others] == own.count[is_leader]).any()
    is_own = sample.known | is_witnessed & ((placed < 2 * low - high) | (placed > 2 * high - low))
    is_own |= (gaps.paired.count == 0) | (own.squares == 0) & (own.count > 1)
    is_own |= (gaps.paired.count == own.count) & (own.count == own.count[gaps.leader])
    mean = np.where(is_own, own.mean, placed)
    return np.where(own.count > 0, mean, mean[own.count > 0].min())


def _own_errors(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Each mean's standard error and degrees of freedom. One run has the typical scatter."""
    own = sample.own
    varied = own.variance[own.count > 1]
    typical = np.median(varied) if varied.any() else sample.value.var()
    unseen = np.where(sample.known, 0, 1 - own.count / sample.list_length)
    share = unseen * (1 / np.maximum(own.count, 1) + sample.overlap)
    return np.sqrt(np.where(own.count > 1, own.variance, typical) * share), own.count - 1


def around(centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
    return np.column_stack([centre - reach, centre + reach])


def _holding(interval: np.ndarray, point: np.ndarray, is_exact: np.ndarray) -> np.ndarray:
    low, high = np.minimum(interval[:, 0], point), np.maximum(interval[:, 1], point)
    return np.where(is_exact[:, None], point[:, None], np.column_stack([low, high]))


def _intervals(sample: Sample, mean: np.ndarray, level: float) -> np.ndarray:
    if sample.limits is not None:
        return _holding(bets.intervals(sample.own, sample.limits, level), mean, sample.known)
    error, dof = _own_errors(sample)
    return around(mean, error * t_reach(dof, level))


def gap_intervals(
    sample: Sample, gaps: Gaps, leads: Leads, gap: np.ndarray, level: float
) -> np.ndarray:
    """Each end is as unlikely to be passed as the odds would say, tail and lost runs included."""
    if sample.limits is not None:
        interval = bets.intervals(gaps.paired, (-sample.width, sample.width), level)
    else:
        times, end = tail_of(sample, gaps)
        tail = before_tail((1 - level) / 2, times.max(), end)
        reach = leads.error * t_reach(leads.dof, 1 - 2 * tail)
        interval = around(leads.mean, np.where(leads.dof > 0, reach, np.inf))
    interval[:, 0] -= lost_runs.at_stake(sample, gaps)
    interval[lost_runs.heir(sample, gaps), 0] = -np.inf
    is_exact = (gaps.unseen == 0) & (sample.lost is None) | (np.arange(sample.size) == gaps.leader)
    return _holding(interval, gap, is_exact)


def _beats(sample: Sample, mean: np.ndarray, standard: float) -> np.ndarray:
    if sample.limits is None:
        error, dof = _own_errors(sample)
        chance = scipy.special.stdtr(np.maximum(dof, 1), scores(mean - standard, error))
        chance = short_of_certain(sample, chance)
    else:
        chance = bets.chance_above(sample.own, sample.limits, standard)
    return np.where(sample.known, mean > standard, chance)


def _within(
    sample: Sample, gaps: Gaps, leads: Leads, odds: np.ndarray, counted: np.ndarray, delta: float
) -> np.ndarray:
    """A rival is near the best if, helped by `delta`, it would be the best. One that is over
    `delta` ahead of the leader counts against it too."""
    helped, past = (rival_odds(sample, gaps, leads, x, counted | (x < 0)) for x in (-delta, delta))
    others, far_ahead = ((each.sum() - each).clip(min=0) for each in (odds, past))
    within = helped / (helped * (1 + far_ahead) + 1 + others)
    within[gaps.leader] = 1 - error_of(past)
    return within


def findings_from_gaps(sample: Sample, gaps: Gaps, goal: Goal, mean: Any = None) -> Findings:
    """`mean`, in the sample's own unit, replaces the estimates that the gaps would give."""
    leader, groups, leads = gaps.leader, twins_in(sample, gaps), true_leads(sample, gaps)
    is_tied, unit = groups == leader, abs(sample.unit)
    # A twin of the leader might yet differ from it. A twin of a rival adds nothing to that rival.
    counted = is_tied | (groups == np.arange(sample.size))
    odds = rival_odds(sample, gaps, leads, 0.0, counted)
    error = error_of(odds)
    if not sample.known.all() and not is_tied.all():
        error = max(error, float(np.finfo(float).tiny))
    weights = np.bincount(groups, odds + (np.arange(sample.size) == leader), sample.size)
    within = chances = weights / weights.sum()
    if goal.delta:
        near = _within(sample, gaps, leads, odds, counted, sample.margin(goal.delta))
        within = np.maximum(chances, near)
    is_placed = mean is None
    mean = (_means(sample, gaps) if is_placed else mean)[groups]
    mean = mean if sample.limits is None else mean.clip(*sample.limits)
    is_adjusted = is_placed and not np.allclose(mean, sample.own.mean, 1e-9, 0)
    gap, loss = mean[leader] - mean, losses(sample, gaps, leads, odds).sum()
    standard, error_within = goal.standard, 1 - within[leader] if goal.delta else error
    return Findings(
        choice=leader,
        groups=groups,
        mean=mean * sample.unit + 0.0,
        interval=np.sort(_intervals(sample, mean, goal.level) * sample.unit) + 0.0,
        gap_interval=gap_intervals(sample, gaps, leads, gap, goal.level)[groups] * unit + 0.0,
        probability_best=chances[groups] / np.bincount(groups)[groups],
        standard_error=np.zeros(sample.size),
        expected_loss=(gap + loss).clip(min=loss) * unit,
        error=error,
        within=within[groups],
        beats=None
        if standard is None
        else _beats(sample, mean, goal.sign * sample.margin(standard)),
        odds=odds,
        runs_needed=0
        if error_within <= 1 - goal.wanted
        else runs_needed(sample, gaps, leads, goal, counted & ~is_tied),
        notes=(ADJUSTED,) * is_adjusted,
    )
