"""Runs without a result: they failed, timed out, or are overdue. Those are often the bad ones.

A time-out enters the sample as a result as bad as any seen. For the rest, a comparison gives up as
much of its lead as they could take away.
"""

from dataclasses import replace

import numpy as np
import scipy

from rs_jax.runs.table import SECONDS, VALUE, Runs, RunState
from rs_jax.verdicts.gaps import Gaps
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.sample import Lost, Sample

_BEYOND_CHANCE = 0.05


def sample_with_losses(
    runs: Runs, among: np.ndarray, goal: Goal, first: int | None = None
) -> Sample:
    """Of all the runs, or of the `first` results and the runs that had failed before them."""
    sample = _with_losses(runs, among, goal, first)
    if not runs.conditions.are_adaptive or runs.is_asked[:1].all():
        return sample
    earlier = runs.earlier_counts()[among]
    return replace(sample, is_new=2 * earlier < np.median(earlier))


def _with_losses(runs: Runs, among: np.ndarray, goal: Goal, first: int | None) -> Sample:
    conditions, results = runs.conditions, runs.results(among, goal.objective, first)
    if not len(results.value) or not (runs.failures.any() or (runs.pending and first is None)):
        return Sample.of(results, conditions, among, goal.sign)
    k, state, value = runs.alternative, runs.state, runs.output(goal.objective).copy()
    number, is_ranked = np.arange(runs.count), np.isin(k, among)
    done = np.flatnonzero(is_ranked & ~np.isnan(value))[:first]
    end = runs.count if first is None else done[-1] + 1
    counts = is_ranked & (number >= runs.false_starts) & (number < end)
    counts &= ~conditions.is_deterministic[k]
    latest = np.zeros(len(runs.names), int)
    np.maximum.at(latest, k[done], done)
    # A run that no later one has overtaken is pending for no reason of its own.
    is_overdue = (state == RunState.PENDING) & (number < latest[k]) & (first is None)
    is_missing = counts & ((state == RunState.FAILED) | is_overdue)
    timed_out = counts & (state == RunState.TIMED_OUT)
    if timed_out.any():
        value[timed_out] = worst = goal.sign * (goal.sign * results.value).min()
        if conditions.are_seconds and goal.objective in (VALUE, SECONDS):
            longest = conditions.value_range[1] if conditions.value_range else np.inf
            value[timed_out] = np.fmax(runs.seconds[timed_out], worst).clip(max=longest)
        value[end:] = np.nan
        results = runs.results(among, value)
    each = (np.bincount(k[kind], minlength=len(latest))[among] for kind in (is_missing, timed_out))
    return replace(Sample.of(results, conditions, among, goal.sign), lost=Lost(*each))


def at_stake(sample: Sample, gaps: Gaps) -> np.ndarray:
    """How much of the lead over each rival the lost runs could take away.

    With a range, the leader's are at its bad end and the rival's at its good end. Without one, as
    many as both lost are taken to be chance, and the rest to be like that side's own extreme.
    """
    if sample.lost is None:
        return np.zeros(sample.size)
    own, leader, (missing, timed_out) = sample.own, gaps.leader, sample.lost
    tried = np.maximum(own.count + missing, 1)
    share = missing / tried
    if sample.limits is None:
        excess, worst = share[leader] - share, (own.mean - own.low)[leader]
        return np.where(excess > 0, excess * worst, -excess * (own.high - own.mean))
    low, high = sample.limits
    ours = share * (own.mean - low) + timed_out / tried * (own.low - low)
    return ours[leader] + share * (high - own.mean)


def heir(sample: Sample, gaps: Gaps) -> np.ndarray:
    """Marks the nearest rival that lost clearly fewer runs than the leader, if there is one.

    The leader's lost runs then have a cause, and without a range nothing limits how bad they were.
    One time-out is sign enough, if the runner-up has had none.
    """
    is_heir, leader = np.zeros(sample.size, bool), gaps.leader
    if sample.lost is None or sample.limits is not None or sample.size == 1:
        return is_heir
    missing, timed_out = sample.lost
    lost, tried = missing + timed_out, np.maximum(sample.own.count + missing, 1)
    if not lost[leader]:
        return is_heir
    nearest = np.argsort(gaps.lead, kind="stable")
    nearest = nearest[nearest != leader]
    fair_share = tried[leader] / (tried[leader] + tried[nearest])
    chance = scipy.special.bdtrc(lost[leader] - 1, lost[leader] + lost[nearest], fair_share)
    is_clear = chance * np.arange(1, sample.size) < _BEYOND_CHANCE
    is_clear[0] |= timed_out[leader] > 0 == timed_out[nearest[0]]
    is_heir[nearest[is_clear][:1]] = True
    return is_heir
