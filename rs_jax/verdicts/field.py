"""The model behind the default verdict: each true gap to the leader is a t variable.

Its own runs say most. Where they are few, the field of rivals fills in: it lends a typical scatter,
and a typical gap for the draws that the leader has met and the rival has not. With two
alternatives there is no field, and this is the paired t or Welch's.
docs/reference/verdicts.md has the formulas.
"""

from typing import NamedTuple

import numpy as np
import scipy

from rs_jax.verdicts.gaps import Gaps
from rs_jax.verdicts.sample import Sample

_BORROWED_DOF, _MOST_PRIOR_RUNS = 4, 12
_MOST_BORROWED = 100  # times a rival's own scatter: a near twin is not like the rest of the field
_HOPELESS = 3  # standard deviations behind, beyond which a rival says nothing of the contenders
_HIGHEST_ODDS, _FARTHEST = 1e15, 1e100


class Leads(NamedTuple):
    """The leader's true lead over each is `mean + error * T(dof)`. At 0 dof nothing is known."""

    mean: np.ndarray
    error: np.ndarray
    dof: np.ndarray

    def scores(self, margin: np.ndarray | float = 0.0) -> np.ndarray:
        return np.where(self.dof > 0, scores(self.mean + margin, self.error), 0)


def _lower_median(values: np.ndarray) -> float:
    """Of two, a wild one is never the typical one."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])


def _scatters(sample: Sample, gaps: Gaps, is_rival: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each comparison's variance and degrees of freedom, with those that it borrows."""
    lends = is_rival & (gaps.dof > 0) & (gaps.scatter > 0) & ~gaps.is_constant
    if not lends.any():
        return gaps.scatter, gaps.dof
    borrowed = np.minimum(gaps.dof[lends].sum() - gaps.dof * lends, _BORROWED_DOF)
    most = np.where(gaps.dof > 0, _MOST_BORROWED * gaps.scatter + gaps.lead**2, np.inf)
    typical = np.minimum(_lower_median(gaps.scatter[lends]), most)
    dof = (gaps.dof + borrowed) * (sample.own.count > 0)
    return (gaps.dof * gaps.scatter + borrowed * typical) / np.where(dof > 0, dof, 1), dof


def true_leads(sample: Sample, gaps: Gaps, may_trail: bool = False) -> Leads:
    """A baseline in the leader's place `may_trail` the field."""
    is_rival = (np.arange(sample.size) != gaps.leader) & (sample.own.count > 0)
    if sample.groups is not None:  # a copy adds nothing to the field
        is_rival &= np.isin(np.arange(sample.size), sample.groups)
        is_rival &= sample.groups != sample.groups[gaps.leader]
    scatter, dof = _scatters(sample, gaps, is_rival)
    spread, count, unseen = np.sqrt(scatter), gaps.count, gaps.unseen
    # A rival that was dropped early was unlucky as well as bad, and one that leads was lucky.
    is_peer = is_rival & (dof > 0) & (spread > 0) & (gaps.lead < _HOPELESS * spread)
    prior_runs, typical = np.zeros(sample.size), 0.0
    if sample.is_adaptive and (peers := int(is_peer.sum())) > 1:
        typical = float(np.median(gaps.lead[is_peer] / spread[is_peer]))
        typical = typical if may_trail else max(typical, 0.0)
        lacking = (1 - count / max(sample.own.count[gaps.leader], 1)).clip(min=0)
        prior_runs = min(peers - 1, _MOST_PRIOR_RUNS) * lacking * (is_peer & ~sample.is_new)
    rest = (gaps.lead * count + typical * spread * prior_runs) / (count + prior_runs)
    share = unseen * ((1 - unseen) / count + unseen / (count + prior_runs)) + sample.overlap
    return Leads(gaps.lead + unseen * (rest - gaps.lead), np.sqrt(scatter * share), dof)


def scores(lead: np.ndarray, error: np.ndarray) -> np.ndarray:
    return lead / np.maximum(error, np.maximum(np.abs(lead) / _FARTHEST, 5e-324))


def t_odds(score: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The odds that a t variable exceeds `score`."""
    if not np.any(score):  # as after one run each, when SciPy need not be loaded yet
        return np.ones_like(score)
    tail = scipy.special.stdtr(np.maximum(dof, 1), -np.abs(score))
    odds = tail / (1 - tail)
    return np.where(score < 0, 1 / np.maximum(odds, 1 / _HIGHEST_ODDS), odds)


def t_tail_loss(z: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """E max(T - z, 0)."""
    log_density = -(dof + 1) / 2 * np.log1p(z**2 / dof) - scipy.special.betaln(0.5, dof / 2)
    density = np.exp(log_density) / np.sqrt(dof)
    return ((dof + z**2) / (dof - 1) * density - z * scipy.special.stdtr(dof, -z)).clip(min=1e-300)


def t_reach(dof: np.ndarray, level: float) -> np.ndarray:
    """The half-width of a t variable's central interval."""
    distinct, which = np.unique(np.round(np.maximum(dof, 1), 3), return_inverse=True)
    return scipy.special.stdtrit(distinct, (1 + level) / 2)[which]
