"""The odds that each rival is better than the leader, allowing for what the runs have not shown.

The leader is best with probability 1 / (1 + sum of odds), and a rival with its odds times that.
This is exact for two alternatives and for equal ones, and is Bonferroni's bound in the tail.
"""

from typing import Any

import numpy as np
from scipy import special

from rs_jax.evidence import anytime
from rs_jax.runs.table import places_in_groups, sums_before
from rs_jax.verdicts.gaps import Gaps, Leads, twins_in, twins_of_leader
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.sample import Sample, summarise
from rs_jax.verdicts.verdict import Findings

# With fewer runs than this, the adverse draw alone keeps a rival in doubt, however far behind.
FEW_RUNS = 10
_MOST_BORROWED_DOF = 20
# The adverse draw offsets the luck of looking until about this many runs. It offsets less where
# the differences take few values.
_RUNS_PER_LOOK, _TIED_RUNS_PER_LOOK, _MOST_LOOKS = 30, 4, 6
_SKEW_DISCOUNT = 6  # a t's far tail is too thin for the mean of skewed results
_HIGHEST_ODDS, _FARTHEST = 1e15, 1e100
_BISECTIONS = 16


def standard_errors(estimate: Leads, gaps: Gaps) -> np.ndarray:
    return np.sqrt(estimate.scatter * gaps.unseen / estimate.count)


def scores(lead: np.ndarray, error: np.ndarray) -> np.ndarray:
    return lead / np.maximum(error, np.maximum(np.abs(lead) / _FARTHEST, 5e-324))


def t_odds(score: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The odds that a t variable exceeds `score`."""
    tail = special.stdtr(np.maximum(dof, 1), -np.abs(score))
    odds = tail / (1 - tail)
    return np.where(score < 0, 1 / np.maximum(odds, 1 / _HIGHEST_ODDS), odds)


def t_tail_loss(z: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """E max(T - z, 0)."""
    log_density = -(dof + 1) / 2 * np.log1p(z**2 / dof) - special.betaln(0.5, dof / 2)
    density = np.exp(log_density) / np.sqrt(dof)
    return ((dof + z**2) / (dof - 1) * density - z * special.stdtr(dof, -z)).clip(min=1e-300)


def t_reach(dof: np.ndarray, level: float) -> np.ndarray:
    """The half-width of a t variable's central interval."""
    distinct, which = np.unique(dof, return_inverse=True)
    return special.stdtrit(distinct, (1 + level) / 2)[which]


def error_of(odds: np.ndarray) -> float:
    return float((total := odds.sum()) / (1 + total))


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


def least_errors(sample: Sample, gaps: Gaps) -> np.ndarray:
    count = unvaried_runs(sample, gaps)
    errors, has_floor = np.zeros(sample.size), np.isfinite(count)
    errors[has_floor] = anytime.least_error(np.maximum(count[has_floor], 1), sample.list_length)
    return errors


def log_wealths(sample: Sample, gaps: Gaps, margin: float) -> np.ndarray:
    """The evidence from betting that no rival is `margin` ahead. It needs the declared range."""
    assert sample.limits is not None
    width, paired = sample.limits[1] - sample.limits[0], gaps.paired
    if sample.list_length == np.inf:  # a gain is then linear in its difference
        slope = anytime.gain(np.float64(1 - margin), margin, width)
        mean = anytime.gain(paired.mean, margin, width)
        return anytime.log_wealth(paired.count, mean, paired.squares * slope**2)
    rival, lead = sample.differences(gaps.leader)
    earlier = sums_before(rival, lead), places_in_groups(rival)
    gains = anytime.gain(lead, margin, width, *earlier, sample.list_length)
    return anytime.log_wealth(*summarise(rival, gains, sample.size)[:3])


def with_adverse_draw(gaps: Gaps, margin: float = 0.0) -> tuple[np.ndarray, Leads]:
    """Each lead plus `margin`, in standard errors, after one more draw; and that estimate.

    The draw goes against the side that is ahead. It can take a lead away, but it is imagined, so
    it gives none to the other side.
    """
    seen = gaps.plain.lead + margin
    side = np.where(seen < 0, -1, 1)
    adverse = gaps.plain.and_one_more(-side * gaps.reach)
    left = side * (seen + gaps.unseen * (adverse.lead - gaps.plain.lead))
    return side * scores(left.clip(min=0), standard_errors(adverse, gaps)), adverse


def _plain_odds(gaps: Gaps, margin: float) -> np.ndarray:
    """With no adverse draw. A rival with few runs scatters at least as the others typically do."""
    plain, borrows = gaps.plain, gaps.plain.count < FEW_RUNS
    if borrows.any() and (lends := (plain.count > 2) & (plain.scatter > 0)).any():
        typical = np.median(plain.scatter[lends]) * borrows
        more_dof = min(plain.dof[lends].sum(), _MOST_BORROWED_DOF) * borrows
        plain = plain._replace(scatter=np.maximum(plain.scatter, typical), dof=plain.dof + more_dof)
    odds = t_odds(scores(plain.lead + margin, standard_errors(plain, gaps)), plain.dof)
    return np.where(plain.dof < 1, np.inf, odds)


def _discounted(odds: np.ndarray, sample: Sample, gaps: Gaps) -> np.ndarray:
    """Small odds count several times for skewed results, and at a stop's luckiest look."""
    spacing = np.where(gaps.has_ties, _TIED_RUNS_PER_LOOK, _RUNS_PER_LOOK)
    times = (sample.could_stop_on_luck * gaps.plain.count / spacing).clip(1, _MOST_LOOKS)
    times = np.maximum(times, _SKEW_DISCOUNT) if sample.is_skewed else times
    return times * odds / (1 + (times - 1) * np.minimum(odds, 1))


def largest_shared(added: np.ndarray) -> np.ndarray:
    """The largest of the amounts, shared out among them in proportion."""
    return added * (added.max() / max(added.sum(), 5e-324))


def rival_odds(
    sample: Sample, gaps: Gaps, margin: float = 0.0, counted: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The odds that each rival is over `margin` ahead: its share of the total, and taken alone.

    Alone, each faces an adverse draw, the luck of many looks, and a floor if it has shown no
    scatter. A choice is wrong if those misled it about one rival, the true best. So of what they
    add, only the largest counts toward the total. Rivals that are not `counted` get 0.
    """
    is_open = gaps.unseen > 0
    if sample.limits is not None:
        least = odds = np.exp(-log_wealths(sample, gaps, margin).clip(min=0))
    else:
        is_open &= ~twins_of_leader(sample, gaps)
        score, adverse = with_adverse_draw(gaps, margin)
        odds = t_odds(score, adverse.dof)
        least = np.minimum(odds, _plain_odds(gaps, margin))
        odds = _discounted(odds, sample, gaps)
    settled = _HIGHEST_ODDS * ((gaps.plain.lead + margin < 0) & (gaps.unseen == 0))
    odds, least = (np.where(is_open, each, settled) for each in (odds, least))
    odds[gaps.leader] = least[gaps.leader] = 0
    if sample.limits is None:
        floor = least_errors(sample, gaps)
        odds = np.maximum(odds, floor / (1 - floor))
    odds, least = odds * counted, least * counted
    return least + largest_shared(odds - least), odds


def short_of_certain(sample: Sample, chance: np.ndarray) -> np.ndarray:
    """Chances about each alternative, kept from 0 and 1 where its results have never varied."""
    own = sample.own
    floor = anytime.least_error(own.count.clip(min=1), sample.list_length)
    floor = np.where((own.squares == 0) & ~sample.known, floor, 0)
    return chance.clip(floor, 1 - floor)


def losses(sample: Sample, gaps: Gaps, odds: np.ndarray, most_lead: float = np.inf) -> np.ndarray:
    """Each rival's chance of being best, times its mean lead if it is ahead."""
    score, adverse = with_adverse_draw(gaps)
    score, dof = score.clip(-1e6, 30), np.maximum(adverse.dof, 2)
    beyond = t_tail_loss(score, dof) / special.stdtr(dof, -score)
    lead = (standard_errors(adverse, gaps) * beyond).clip(max=most_lead)
    # An outcome never seen has no known size. The least that would matter stands in for it.
    is_unvaried = np.isfinite(unvaried_runs(sample, gaps)) & (gaps.reach > 0)
    unvaried = np.where(is_unvaried, gaps.reach[is_unvaried].min(initial=np.inf), 0)
    return odds / (1 + odds.sum()) * np.max([lead, -gaps.plain.lead, unvaried], axis=0)


def _means(sample: Sample, gaps: Gaps) -> np.ndarray:
    """Each is placed by its gap, so that the luck of the draws that it met does not count."""
    own, lead = sample.own, gaps.plain.lead
    anchor = (
        gaps.leader if sample.known[gaps.leader] else (own.count * ~sample.deterministic).argmax()
    )
    is_own = sample.known | (own.squares == 0) & (own.count > 1) | (own.count == own.count[anchor])
    is_own &= sample.known | (gaps.paired.count == own.count)
    mean = np.where(is_own, own.mean, own.mean[anchor] + lead[anchor] - lead)
    return np.where(own.count > 0, mean, mean[own.count > 0].min())


def _own_errors(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Each mean's standard error and degrees of freedom. One run has the scatter of all runs."""
    own = sample.own
    variance = np.where(own.count > 1, own.variance, sample.value.var())
    unseen = np.where(sample.known, 0, 1 - own.count / sample.list_length)
    return np.sqrt(variance * unseen / np.maximum(own.count, 1)), np.maximum(own.count - 1, 1)


def _log_wealth_beyond(sample: Sample, side: int, bar: np.ndarray) -> np.ndarray:
    """The evidence from betting that each mean is above `bar`, or below it for a side of -1."""
    assert sample.limits is not None
    own, edge = sample.own, sample.limits[side < 0]
    stake = np.maximum(side * (bar - edge), 1e-12 * (sample.limits[1] - sample.limits[0]))
    return anytime.log_wealth(own.count, side * (own.mean - bar) / stake, own.squares / stake**2)


def _intervals(sample: Sample, mean: np.ndarray, level: float) -> np.ndarray:
    if sample.limits is None:
        error, dof = _own_errors(sample)
        reach = error * t_reach(dof, level)
        return np.column_stack([mean - reach, mean + reach])
    ends = []
    for side, edge in zip((1, -1), sample.limits, strict=True):
        safe, unsafe = np.full(sample.size, edge), sample.own.mean
        for _ in range(_BISECTIONS):
            bar = (safe + unsafe) / 2
            is_shown = _log_wealth_beyond(sample, side, bar) >= np.log(2 / (1 - level))
            safe, unsafe = np.where(is_shown, bar, safe), np.where(is_shown, unsafe, bar)
        ends.append(np.where(sample.known, mean, safe))
    return np.column_stack([np.minimum(ends[0], mean), np.maximum(ends[1], mean)])


def _beats(sample: Sample, mean: np.ndarray, standard: float) -> np.ndarray:
    if sample.limits is None:
        error, dof = _own_errors(sample)
        chance = special.stdtr(dof, scores(mean - standard, error))
        chance = short_of_certain(sample, chance)
    else:
        bar = np.full(sample.size, np.clip(standard, *sample.limits))
        above, below = (_log_wealth_beyond(sample, side, bar).clip(min=0) for side in (1, -1))
        chance = special.expit(above - below)
    return np.where(sample.known, mean > standard, chance)


def _within(sample: Sample, gaps: Gaps, odds: np.ndarray, counted: np.ndarray, delta: float) -> Any:
    """A rival is near the best if, helped by `delta`, it would be the best."""
    helped = rival_odds(sample, gaps, -delta)[0]
    within = helped / (helped + 1 + (odds.sum() - odds).clip(min=0))
    within[gaps.leader] = 1 - error_of(rival_odds(sample, gaps, delta, counted)[0])
    return within


def findings_from_gaps(sample: Sample, gaps: Gaps, goal: Goal, mean: Any = None) -> Findings:
    """`mean`, in the runs' own unit, replaces the estimates that the gaps would give."""
    leader, groups = gaps.leader, twins_in(sample, gaps)
    is_tied = groups == leader
    # A twin of the leader might yet differ from it. A twin of a rival adds nothing to that rival.
    counted = is_tied | (groups == np.arange(sample.size))
    odds, alone = rival_odds(sample, gaps, 0.0, counted)
    error = error_of(odds)
    if not sample.known.all() and not is_tied.all():
        error = max(error, float(np.finfo(float).tiny))
    weights = np.bincount(groups, odds + (np.arange(sample.size) == leader), sample.size)
    chances = weights / weights.sum()
    mean = (_means(sample, gaps) if mean is None else mean)[groups]
    mean = mean if sample.limits is None else mean.clip(*sample.limits)
    within = chances
    if goal.delta:
        near = _within(sample, gaps, odds, counted, sample.margin(goal.delta))
        within = np.maximum(chances, near)
    loss = losses(sample, gaps, odds).sum()
    standard = goal.standard
    return Findings(
        choice=leader,
        groups=groups,
        mean=mean * sample.unit + 0.0,
        interval=np.sort(_intervals(sample, mean, goal.level) * sample.unit) + 0.0,
        probability_best=chances[groups] / np.bincount(groups)[groups],
        standard_error=np.zeros(sample.size),
        expected_loss=(mean[leader] - mean + loss).clip(min=loss) * abs(sample.unit),
        error=error,
        within=within[groups],
        beats=None
        if standard is None
        else _beats(sample, mean, goal.sign * sample.margin(standard)),
        bounds=(max(1 - (alone / (1 + alone)).sum(), 0.0) if goal.bounds else None, None),
        odds_alone=alone,
    )
