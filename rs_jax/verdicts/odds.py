"""The odds that each rival is better than the leader, and the loss if it is.

The leader is best with probability 1 / (1 + sum of odds), and a rival with its odds times that.
This is exact for two alternatives and for equal ones, and is Bonferroni's bound in the tail. Only
that tail departs from the model in `field.py`: real results have rarer and larger outcomes than a
t foresees, so a small chance of error is counted several times, and has a floor.
"""

from typing import Any

import numpy as np
import scipy

from rs_jax.evidence import anytime
from rs_jax.verdicts import bets, lost_runs
from rs_jax.verdicts.field import Leads, t_odds, t_tail_loss
from rs_jax.verdicts.gaps import Gaps, unvaried_runs
from rs_jax.verdicts.sample import Sample
from rs_jax.verdicts.ties import twins_of_leader

# A chance of error below _TAIL counts between these many times, the more the heavier the tails.
_TAIL, _FEWEST_TIMES, _MOST_TIMES = 0.1, 5, 40
_LOOKS = 4  # and at a stop, at least this many times the root of the runs, for its luckiest look
_CERTAIN = 1e15


def error_of(odds: np.ndarray) -> float:
    return float((total := odds.sum()) / (1 + total))


def tail_of(sample: Sample, gaps: Gaps) -> tuple[np.ndarray, float]:
    """How many times each rival's small odds count, and the chance of error where that ends."""
    times = np.clip(_FEWEST_TIMES * sample.kurtosis(gaps.leader) ** 4, _FEWEST_TIMES, _MOST_TIMES)
    if sample.stop_error is None:
        return np.full(sample.size, times), _TAIL
    end = float(np.clip(2 * sample.stop_error, _TAIL, 0.5))
    return np.maximum(times, _LOOKS * np.sqrt(gaps.count)), end


def in_tail(error: Any, times: Any, end: float) -> Any:
    """The stated chance of error, given the model's."""
    return np.maximum(error, times * error / (1 + times * error / end))


def before_tail(error: float, times: float, end: float) -> float:
    """The model's chance of error that is stated as `error`."""
    return error if error >= end else min(error, error / (1 - error / end) / times)


def least_errors(sample: Sample, gaps: Gaps) -> np.ndarray:
    """For each comparison, the chance of error that no lead can remove.

    Results that never varied may do so on the next run. A rival's lone run is no such sign, so
    unless it is the leader that never varied, this stays within the tail.
    """
    count, errors = unvaried_runs(sample, gaps), np.zeros(sample.size)
    has_floor = np.isfinite(count)
    errors[has_floor] = anytime.least_error(np.maximum(count[has_floor], 1), sample.list_length)
    is_steady = sample.own.squares[gaps.leader] == 0 and not sample.known[gaps.leader]
    errors = errors if is_steady else errors.clip(max=_TAIL)
    return np.maximum(errors * (sample.limits is None), lost_runs.heir(sample, gaps) / 2)


def raised(odds: np.ndarray, shares: np.ndarray, error: float) -> np.ndarray:
    """The odds, with what they lack of this chance of error added in these shares."""
    lacking = error / (1 - error) - odds.sum()
    return odds + shares * (lacking / shares.sum()) if lacking > 0 and shares.any() else odds


def pair_odds(sample: Sample, gaps: Gaps, leads: Leads, margin: float) -> np.ndarray:
    """The model's own odds that each rival is over `margin` ahead, with no tail or floor."""
    margins, is_open = margin - lost_runs.at_stake(sample, gaps), gaps.unseen > 0
    if sample.limits is None:
        is_open &= ~twins_of_leader(sample, gaps)
        odds = t_odds(leads.scores(margins), leads.dof)
    else:
        odds = np.exp(-bets.log_wealths(sample, gaps, margins).clip(min=0))
    is_behind = (gaps.lead + margins < 0) & (gaps.unseen == 0)
    odds = np.where(is_open, odds, _CERTAIN * is_behind)
    odds[gaps.leader] = 0
    return odds


def rival_odds(
    sample: Sample, gaps: Gaps, leads: Leads, margin: float = 0.0, counted: np.ndarray | bool = True
) -> np.ndarray:
    """The odds that each rival is over `margin` ahead. Those not `counted` get 0."""
    odds = pair_odds(sample, gaps, leads, margin) * counted
    if sample.limits is None and odds.sum() < 1:
        times, end = tail_of(sample, gaps)
        several = (times * odds).sum() / (1 + odds.sum())
        odds = raised(odds, (times - 1) * odds, several / (1 + several / end))
    floor = least_errors(sample, gaps) * counted
    return raised(odds, floor, floor.max())


def short_of_certain(sample: Sample, chance: np.ndarray) -> np.ndarray:
    """Chances about each alternative, kept from 0 and 1 where its results have never varied."""
    own = sample.own
    floor = anytime.least_error(own.count.clip(min=1), sample.list_length)
    floor = np.where((own.squares == 0) & ~sample.known, floor, 0)
    return chance.clip(floor, 1 - floor)


def losses(sample: Sample, gaps: Gaps, leads: Leads, odds: np.ndarray) -> np.ndarray:
    """Each rival's chance of being best, times its mean lead if it is ahead."""
    score, dof = leads.scores().clip(-1e6, 30), np.maximum(leads.dof, 2)
    lead = leads.error * t_tail_loss(score, dof) / scipy.special.stdtr(dof, -score)
    lead = np.where(leads.dof > 0, np.maximum(lead, -leads.mean), sample.value.std())
    # A loser's bad runs give its gap a large scatter, but are no sign that it could lead by more
    # than the best result seen.
    count, mean, _, low, _ = (each[gaps.leader] for each in sample.own)
    if (room := sample.value.max() - mean + (mean - low) / (count + 1)) > 0:
        lead = np.maximum(lead.clip(max=room), -leads.mean)
    if sample.limits is not None:  # one more run could be at the end of the range
        lead = np.maximum(lead, sample.width * gaps.unseen / (gaps.count + 1))
    # An outcome never seen has no known size. The least that would matter stands in for it.
    is_unforeseen = (least_errors(sample, gaps) > 0) & (leads.dof > 0) & (gaps.lead != 0)
    least = np.abs(gaps.lead[is_unforeseen]).min(initial=np.inf)
    return odds / (1 + odds.sum()) * np.where(is_unforeseen, np.maximum(lead, least), lead)
