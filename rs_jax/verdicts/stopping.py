"""The targets that end a selection: a probability, a loss, a price of runs, or a guarantee.

The last two are the tests in `evidence/` that the engine's stopping rules apply too.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rs_jax.evidence import anytime, batches
from rs_jax.verdicts import bets, lost_runs
from rs_jax.verdicts.field import Leads, t_tail_loss, true_leads
from rs_jax.verdicts.gaps import Gaps, leading_gaps, unvaried_runs
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.odds import least_errors, losses, rival_odds
from rs_jax.verdicts.sample import Sample
from rs_jax.verdicts.ties import twins_of_leader
from rs_jax.verdicts.verdict import Verdict, percent

# The next check comes after this share more runs, so checks cost each run the same at any size.
_NEAR_SPACING, _FAR_SPACING = 1 / 12, 2 / 5
_MANY_RUNS = 100_000  # from here on, checks that no stop waits for come half as often
_FAR_ODDS = 0.5  # with more doubt than this, a stop is far off
# On a budget of fewer runs each, ruling out every rival would starve the contenders.
_FEWEST_TO_RULE_OUT = 6
# A scatter from fewer runs is too often small by luck, and a stop would seize on that.
_FEWEST_TO_STOP = 10
# With no target, a choice counts as made at this error, and a verdict as final at that.
_SETTLED, _NEGLIGIBLE = 0.02, 1e-6
_LITTLE_CANCELLED = 0.7
_BISECTIONS, _FARTHEST, _LEVEL_STEPS = 24, 30.0, 1024

TopUp = tuple[np.ndarray, np.ndarray]  # alternatives to run in turn, each unless it has this count


class TargetCheck(NamedTuple):
    """The top-up comes before the method's runs if `is_urgent`, and else once it has no more."""

    leader: int
    is_met: bool
    pause: int  # the runs until the next check
    is_urgent: bool = False
    top_up: Callable[..., TopUp] = lambda *turns: (np.zeros(0, int), np.zeros(0, int))


def _distances(sample: Sample, gaps: Gaps, goal: Goal) -> tuple[float, np.ndarray, bool]:
    """The risk in all, and that from each rival alone, as multiples of what the target allows.

    The last says whether the target is far off.
    """
    found, leads = [], true_leads(sample, gaps)
    if goal.probability is not None or not goal.has_target:
        error = _SETTLED if goal.probability is None else goal.allowed_error
        margin, allowed = sample.margin(goal.delta), error / (1 - error) * (1 - 1e-9)
        odds, floor = rival_odds(sample, gaps, leads, margin), least_errors(sample, gaps)
        alone = np.maximum(odds, floor / (1 - floor))
        found.append((odds.sum() / allowed, alone / allowed, odds.sum() > _FAR_ODDS + allowed))
    if goal.loss is not None:
        odds = rival_odds(sample, gaps, leads)
        shares = losses(sample, gaps, leads, odds) / max(sample.margin(goal.loss), 1e-280)
        found.append((shares.sum(), shares, False))
    if goal.cost is not None:
        cost = max(sample.margin(goal.cost), 1e-200)
        found.append((*batch_returns(sample, gaps, leads, cost), False))
    return min(found, key=lambda distance: distance[0])


def _runner_up_if_early(sample: Sample, gaps: Gaps) -> np.ndarray:
    """Marks the nearest rival, if it or the leader has too few runs for a stop."""
    is_rival = (np.arange(sample.size) != gaps.leader) & (gaps.unseen > 0)
    nearest = int(np.where(is_rival, gaps.lead, np.inf).argmin())
    is_short = ~sample.known & (sample.own.count < _FEWEST_TO_STOP) & (sample.limits is None)
    return is_rival & (np.arange(sample.size) == nearest) & is_short[[gaps.leader, nearest]].any()


def _top_up(
    sample: Sample,
    gaps: Gaps,
    is_open: np.ndarray,
    total: int,
    in_pairs: bool,
    turns: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda k, count: k,
) -> TopUp:
    """About `total` runs of the open rivals and the leader: the lowest counts first, in `turns`."""
    leader_weight = 1.0 if in_pairs else _leader_weight(sample, gaps, is_open)
    is_leader = np.arange(sample.size) == gaps.leader
    chosen = np.flatnonzero((is_open | is_leader) & ~sample.known)
    counts, weights = sample.own.count[chosen], np.where(is_leader[chosen], leader_weight, 1)
    if not len(chosen):
        return chosen, counts
    rising = np.argsort(counts / weights)
    level = ((total + counts[rising].cumsum()) / weights[rising].cumsum()).min()
    more = (np.minimum(np.ceil(level * weights), sample.list_length).astype(int) - counts).clip(
        min=0
    )
    until = np.arange(1, more.sum() + 1) + np.repeat(counts + more - more.cumsum(), more)
    wanted = np.repeat(chosen, more)
    by_turn = turns(wanted, until - 1).argsort()
    levels = (until / np.repeat(weights, more) * _LEVEL_STEPS).astype(np.int64)[by_turn]
    # One sort of packed words is several times quicker than `np.lexsort`.
    order = by_turn[np.sort(levels * len(levels) + np.arange(len(levels))) % max(len(levels), 1)]
    return wanted[order], until[order]


def _leader_weight(sample: Sample, gaps: Gaps, is_open: np.ndarray) -> float:
    """Where sharing draws cancels little, a run of the leader sharpens every comparison."""
    own = sample.own.variance
    apart = (own[is_open] + own[gaps.leader]).sum()
    cancels_little = gaps.paired.variance[is_open].sum() > _LITTLE_CANCELLED * apart
    return float(np.sqrt(is_open.sum())) if cancels_little else 1.0


def check_target(
    sample: Sample, goal: Goal, remaining: int, *, eager: bool = True, free: int = 0
) -> TargetCheck:
    """Whether the runs meet the goal's target, and which are missing if not.

    Methods spend little on a rival that they have dropped, which is then never ruled out. So once
    the rival that the method ran most is settled, the others that hold the verdict back are
    wanted. If `eager`, they are wanted as soon as the target is in sight. A guarantee must rule out
    every rival alike, so it chooses all its runs. The `free` results, which the selection began
    with, do not put off the next check.
    """
    gaps, counts = leading_gaps(sample), sample.own.count
    is_leader = np.arange(sample.size) == gaps.leader
    if goal.guarantee:
        margin = sample.margin(goal.delta)
        is_open = open_rivals(sample, gaps, goal.allowed_error, margin)
        is_met, is_urgent, is_far = not is_open.any(), True, False
    else:
        whole, alone, is_far = _distances(sample, gaps, goal)
        is_met = bool(goal.has_target and whole <= 1)
        if is_met and not goal.cost and (early := _runner_up_if_early(sample, gaps)).any():
            is_met, alone = False, 2.0 * early
        if not goal.has_target:  # the doubt about results that never vary hardly falls with more
            is_spent = (alone <= 1) | (
                gaps.is_zero & (gaps.paired.count >= anytime.DRAWS_FOR_A_TIE)
            )
            alone[np.isfinite(unvaried_runs(sample, gaps)) & is_spent] = 0
        is_open = (alone >= alone.max() / 4) & (alone * _SETTLED > _NEGLIGIBLE)
        spent = np.where(is_leader | sample.deterministic, 0, counts)
        is_neglected = is_open & (counts + 1 < spent.max())
        is_urgent = alone[spent == spent.max()].max() <= 1 and is_neglected.any()
        is_urgent = is_urgent or (eager and goal.has_target and not is_far)
    lacking = (min(_FEWEST_TO_RULE_OUT, sample.list_length) - counts[~sample.known]).clip(min=0)
    is_urgent = bool(is_urgent and lacking.sum() <= remaining)
    spacing = _FAR_SPACING if is_far and not is_urgent else _NEAR_SPACING
    # A run changes little until the leader has met its draw, so a check waits for a whole row.
    pause = max(int(spacing * (counts[~sample.deterministic].sum() - free)), int(is_open.sum()) + 1)
    if is_met or not is_open.any():
        return TargetCheck(gaps.leader, is_met, pause)
    in_pairs = goal.guarantee or sample.limits is not None
    # Twice as many, since runs under way delay a check.
    top_up = functools.partial(_top_up, sample, gaps, is_open, 2 * pause, in_pairs)
    is_leisurely = not (goal.has_target or spacing == _FAR_SPACING) and counts.sum() > _MANY_RUNS
    return TargetCheck(gaps.leader, False, pause * (1 + is_leisurely), is_urgent, top_up)


def batch_returns(
    sample: Sample, gaps: Gaps, leads: Leads, cost: float
) -> tuple[float, np.ndarray]:
    """The best batch's value over its price, and the same for each rival's own best batch.

    A batch is n more draws for some rivals, and for the leader unless it has met them. Perfect
    information would avoid the verdict's expected loss, so the verdict's allowances count.
    """
    perfect = losses(sample, gaps, leads, rival_odds(sample, gaps, leads)) / cost
    each, rivals = np.zeros(sample.size), np.flatnonzero(perfect > 1)
    if not len(rivals):  # no batch gains more than perfect information, or costs under a run each
        return float(perfect.max()), perfect
    z, dof = np.abs(leads.scores()[rivals]).clip(max=_FARTHEST), np.maximum(leads.dof[rivals], 2)
    count = gaps.count[rivals]
    more = np.minimum(batches.batch_sizes(perfect), np.maximum(sample.list_length - count, 1))
    revealed = np.minimum(more / (count + more) / np.maximum(gaps.unseen[rivals], 1e-12), 1)
    part = batches.share_of_value(revealed, z, dof, lambda *t: np.log(t_tail_loss(*t)))
    # Results that have never varied are in doubt about a rare outcome, which more runs may meet.
    part = np.where(np.isfinite(unvaried_runs(sample, gaps)[rivals]), revealed, part)
    leaders = np.clip(count + more - sample.own.count[gaps.leader], 0, more)
    leaders *= ~sample.known[gaps.leader]
    best, each[rivals] = batches.best_returns(perfect[rivals] * part, more, leaders)
    return float(best), each


def _shared_leads(sample: Sample, gaps: Gaps, margin: float) -> anytime.SharedLeads:
    """Results that agree for long may differ rarely, which only a margin forgives."""
    paired, is_exact = gaps.paired, gaps.unseen == 0
    lead = np.where(is_exact, gaps.lead, paired.mean)
    is_tie = twins_of_leader(sample, gaps) | (margin > 0) & (
        paired.count >= anytime.DRAWS_FOR_A_TIE
    )
    facts = unvaried_runs(sample, gaps), gaps.is_zero, is_tie, is_exact, sample.list_length
    return anytime.SharedLeads(paired.count, lead, paired.squares, *facts)


def open_rivals(sample: Sample, gaps: Gaps, error: float, margin: float) -> np.ndarray:
    wealth, margins = None, margin - lost_runs.at_stake(sample, gaps)
    if sample.limits is not None:  # a margin as wide as the range needs no evidence
        is_wide = margin >= sample.width
        wealth = (
            np.full(sample.size, np.inf) if is_wide else bets.log_wealths(sample, gaps, margins)
        )
    leads = _shared_leads(sample, gaps, margin)
    is_open = anytime.open_rivals(leads, gaps.leader, error, margins, wealth)
    return is_open | lost_runs.heir(sample, gaps)


def smallest_delta(sample: Sample, gaps: Gaps, error: float, asked: float = 0.0) -> float:
    """The least margin at which no rival is open. Both are in the sample's own unit."""
    if sample.limits is None:
        shortfalls = anytime.shortfalls(_shared_leads(sample, gaps, asked), error)
        shortfalls[lost_runs.heir(sample, gaps)] = np.inf
        shortfalls += lost_runs.at_stake(sample, gaps)
        return float(np.delete(shortfalls, gaps.leader).max(initial=0))
    if not open_rivals(sample, gaps, error, 0.0).any():
        return 0.0
    low, high = 0.0, sample.width
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_open = open_rivals(sample, gaps, error, middle).any()
        low, high = (middle, high) if is_open else (low, middle)
    return high


def _rounded_up(amount: float) -> str:
    step = 10.0 ** max(math.floor(math.log10(amount)) - 2, -300)
    return f"{math.ceil(amount / step) * step:.3g}"


def with_guarantee(verdict: Verdict, sample: Sample, gaps: Gaps, error: float) -> Verdict:
    delta, unit = verdict.delta or 0.0, abs(sample.unit)
    reached = not open_rivals(sample, gaps, error, sample.margin(delta)).any()
    least = smallest_delta(sample, gaps, error, sample.margin(delta)) * unit
    least = min(least, delta) if reached else least
    assumption = "the differences between alternatives are normal"
    if sample.limits is not None:
        low, high = sorted(end * sample.unit + 0.0 for end in sample.limits)
        assumption = f"every result lies between {low:g} and {high:g}"
    level = percent(1 - error)
    if reached:
        claim = f"within {delta:g} of the best" if delta else "the best"
        sentence = f"Guaranteed at {level}: {verdict.best} is {claim}, if {assumption}."
    elif lost_runs.heir(sample, gaps).any():
        sentence = f"The guarantee was not reached, as runs of {verdict.best} gave no result."
    elif math.isfinite(least):
        sentence = (
            f"The guarantee was not reached. At {level} the runs guarantee only that "
            f"{verdict.best} is within {_rounded_up(max(least, 5e-324))} of the best, if "
            f"{assumption}."
        )
    else:
        sentence = (
            f"The guarantee was not reached. Some alternatives have too few runs for any delta to "
            f"be guaranteed at {level}, even if {assumption}."
        )
    return replace(verdict, guaranteed=reached, guaranteed_delta=least, _guarantee=sentence)
