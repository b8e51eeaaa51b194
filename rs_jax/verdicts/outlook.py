"""About how many more runs would reach the wanted probability, if the gaps are as they seem."""

import numpy as np
import scipy

from rs_jax.verdicts import lost_runs
from rs_jax.verdicts.field import Leads, t_odds
from rs_jax.verdicts.gaps import Gaps, unvaried_runs
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.odds import before_tail, tail_of
from rs_jax.verdicts.sample import Sample


def _ceiling(odds: np.ndarray, allowed: float) -> float:
    """The level at which the odds, each cut down to it, add up to what is allowed."""
    rising = np.sort(odds)
    levels = (allowed - (rising.cumsum() - rising)) / np.arange(len(rising), 0, -1)
    return float(levels.max())


def _counts_for(sample: Sample, gaps: Gaps, score: np.ndarray, ceiling: float) -> np.ndarray:
    """The runs at which each rival's odds would be down to the ceiling."""
    wanted = -scipy.special.ndtri(ceiling / (1 + ceiling))
    lasting = sample.overlap - 1 / sample.list_length  # the part of a variance that runs leave
    per_run = (1 / gaps.count + lasting) * (score.clip(0, wanted) / wanted) ** 2 - lasting
    counts = np.divide(1, per_run, out=np.full(sample.size, np.inf), where=per_run > 1e-15)
    return counts + wanted**2 / 2  # a t needs about so many more than a normal


def runs_needed(
    sample: Sample, gaps: Gaps, leads: Leads, goal: Goal, is_rival: np.ndarray
) -> float | None:
    """In all, for the leader and the rivals in doubt. None where the model has no forecast."""
    if sample.limits is not None or goal.guarantee or lost_runs.heir(sample, gaps).any():
        return None
    is_open, error = is_rival & (gaps.unseen > 0), 1 - goal.wanted
    if not (leads.dof[is_open] > 0).all():
        return None
    score = leads.scores(sample.margin(goal.delta) - lost_runs.at_stake(sample, gaps))
    odds, counts = t_odds(score, leads.dof) * is_open, gaps.count
    for _ in range(2 if sample.stop_error else 1):  # a stop's allowance grows with the runs
        times, end = tail_of(sample, gaps._replace(count=counts.clip(max=1e15)))
        allowed = before_tail(error, times[odds.argmax()], end)
        ceiling = max(_ceiling(odds, allowed / (1 - allowed)), 1e-300)
        counts = np.where(odds > ceiling, _counts_for(sample, gaps, score, ceiling), 0)
        counts = np.maximum(counts, gaps.count + (odds > ceiling))
    counts = np.maximum(counts, np.isfinite(unvaried_runs(sample, gaps)) * (1 / error - 1))
    counts = np.ceil(counts.clip(max=sample.list_length) - 1e-9)
    more = np.where(counts > gaps.count, counts - gaps.count, 0)
    more[gaps.leader] = max(counts[more > 0].max(initial=0) - sample.own.count[gaps.leader], 0)
    return max(float(more[~sample.known].sum()), 1.0)
