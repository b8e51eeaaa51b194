"""The alternatives against a baseline: who beats it by more than delta, and whether to switch.

docs/reference/verdicts.md explains the allowance for many challengers.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rs_jax.verdicts import lost_runs
from rs_jax.verdicts.estimates import gap_intervals
from rs_jax.verdicts.field import true_leads
from rs_jax.verdicts.gaps import gaps_to
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.goal_text import tolerance
from rs_jax.verdicts.odds import error_of, in_tail, least_errors, pair_odds, rival_odds, tail_of
from rs_jax.verdicts.sample import Sample
from rs_jax.verdicts.verdict import Verdict, format_probability

if TYPE_CHECKING:
    from rs_jax.verdicts.posterior import Posterior

_IN_THE_RUNNING = 0.1  # with a smaller chance than this, a challenger counts only in part


class Challenge(NamedTuple):
    beats: np.ndarray  # each one's chance of being over delta better than the baseline
    unbeaten: float  # the chance that none is

    def worth_switching(self, wanted: float) -> bool | None:
        if self.beats.max() >= wanted:
            return True
        return False if self.unbeaten >= wanted else None


def _among_many(errors: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The chances that claims to beat the baseline are wrong, as Benjamini and Hochberg adjust
    them: of many that are no better, one will look so by luck."""
    order, challengers = errors.argsort(), np.minimum(chances / _IN_THE_RUNNING, 1).sum()
    times = np.maximum(challengers / np.arange(1, len(errors) + 1), 1)
    adjusted = np.empty_like(errors)
    adjusted[order] = np.minimum.accumulate(in_tail(errors[order], times, 0.5)[::-1])[::-1]
    return adjusted


def _mirrored(sample: Sample) -> Sample:
    limits = sample.limits and (-sample.limits[1], -sample.limits[0])
    return replace(sample, value=-sample.value, unit=-sample.unit, limits=limits)


def from_runs(sample: Sample, baseline: int, choice: int, goal: Goal) -> Challenge:
    """By the default model. Each side of a comparison has its own allowance for doubt."""
    gaps, margin = gaps_to(sample, baseline), sample.margin(goal.delta)
    leads, mirror = true_leads(sample, gaps, may_trail=True), _mirrored(sample)
    ahead = pair_odds(sample, gaps, leads, margin)
    own = true_leads(sample, gaps)  # a claim to be better cannot rest on the field's being so
    behind = pair_odds(mirror, gaps_to(mirror, baseline), own._replace(mean=-own.mean), -margin)
    may_beat, may_not = ahead / (1 + ahead), np.where(ahead < 1, 1, behind / (1 + behind))
    times, end = tail_of(sample, gaps) if sample.limits is None else (1, 1)
    floor = least_errors(replace(sample, lost=None), gaps)
    doubt = np.max([_among_many(may_not, may_beat), in_tail(may_not, times, end), floor], axis=0)
    if sample.lost is not None:
        doubt[choice] += lost_runs.heir(sample, gaps_to(sample, choice)).any() / 2
    hope = np.maximum(in_tail(may_beat, times, end), floor)
    beats = np.where(ahead < 1, hope.clip(max=0.5), 1 - doubt.clip(max=0.5))
    beats[baseline] = 0
    unbeaten = 1 - error_of(rival_odds(sample, gaps, leads, margin))
    return Challenge(beats, min(unbeaten, 1 - beats.max()))


def intervals_from_runs(sample: Sample, baseline: int, mean: np.ndarray, goal: Goal) -> np.ndarray:
    gaps, gap = gaps_to(sample, baseline), (mean[baseline] - mean) / sample.unit
    found = gap_intervals(sample, gaps, true_leads(sample, gaps, may_trail=True), gap, goal.level)
    return found * abs(sample.unit) + 0.0


def _beating(gains: np.ndarray, feasible: np.ndarray, baseline: int, delta: np.ndarray) -> Any:
    """[draws, K]: who is feasible, worse in no objective and over delta better in one. Any that is
    feasible beats a baseline that is not."""
    leads = gains - gains[..., [baseline]]
    is_better = (leads >= 0).all(0) & (leads > delta[:, None, None]).any(0)
    return feasible & (is_better | ~feasible[:, [baseline]])


def from_draws(gains: np.ndarray, baseline: int, goal: Goal) -> Challenge:
    """From [draws, K] of a classical posterior, which is taken as it stands."""
    beating = _beating(gains[None], np.ones(gains.shape, bool), baseline, goal.deltas)
    return Challenge(beating.mean(0), 1 - float(beating.any(1).mean()))


def from_posterior(posterior: "Posterior", baseline: int, count: int) -> Challenge:
    """For a wider goal. The posterior is too sure of the luckiest of many with skewed results, so a
    claim to be better goes no further than the runs of some objective bear out."""
    goal, draws = posterior.goal, list(posterior.draws(count))
    least = 0.5 / count * any(fit.error.any() for fit in posterior.joint.values())

    def chance(happens: Any) -> np.ndarray:
        share = happens.mean(0)
        doubt = posterior.with_allowance(np.minimum(share, 1 - share).clip(min=least))
        return np.where(share > 0.5, 1 - doubt, doubt)

    most = chance(~np.concatenate([feasible[:, baseline] for _, feasible in draws])).clip(min=0.5)
    for name, delta in zip(goal.objectives, goal.deltas.tolist(), strict=True):
        sample, first = posterior.samples[name], next(iter(posterior.chosen), baseline)
        most = np.maximum(most, from_runs(sample, baseline, first, Goal(delta=delta)).beats)
    beating = np.vstack([_beating(*each, baseline, goal.deltas) for each in draws])
    beats = np.minimum(chance(beating), most)
    beats[baseline] = 0
    return Challenge(beats, 1 - max(float(chance(beating.any(1))), beats.max()))


def with_baseline(
    verdict: Verdict, baseline: int, challenge: Challenge, gap_interval: np.ndarray
) -> Verdict:
    if verdict._goal is None and not verdict.delta:  # the best beats all that are not tied with it
        is_rival = verdict.mean != verdict.mean[baseline]
        beats = np.maximum(challenge.beats, verdict.probability_best * is_rival)
        challenge = Challenge(beats, min(challenge.unbeaten, 1 - beats.max()))
    return replace(
        verdict,
        baseline=verdict.names[baseline],
        probability_beats_baseline=challenge.beats,
        worth_switching=challenge.worth_switching(verdict._wanted),
        gap_interval=gap_interval,
        _baseline=baseline,
        _unbeaten=challenge.unbeaten,
    )


def _claim(verdict: Verdict, margin: str) -> str:
    """Who beats the baseline: the choice, and also another if only that one is sure to."""
    beats = np.asarray(verdict.probability_beats_baseline)
    rivals = verdict.ranking[verdict.ranking != verdict._baseline]
    surest = rivals[beats[rivals].clip(max=verdict._wanted).argmax()]
    chosen = verdict.ranking[: len(verdict.chosen)]
    first = rivals[0] if rivals[0] in chosen and surest not in chosen else surest
    chances = [format_probability(beats[k]) for k in (first, surest)]
    also = f" So does {verdict.names[surest]}, with {chances[1]}." * bool(first != surest)
    return f"{verdict.names[first]} beats it{margin} with probability {chances[0]}.{also}"


def advice(verdict: Verdict) -> str:
    goal, baseline = verdict._goal or Goal(delta=verdict.delta), verdict.baseline
    margin = f" by more than {tolerance(goal, 'or')}" * bool(goal.deltas.any())
    if margin and len(goal.objectives) > 1:
        margin += ", and is no worse in any objective,"
    why, keep = "", f"Keep {baseline}"
    if goal.constraints and not verdict._feasible[verdict._baseline]:
        why = f"{baseline} seems to break the constraints, so any that meets them beats it. "
        keep, margin = "No switch would help", ""
    if verdict.worth_switching is False:
        chance = format_probability(verdict._unbeaten)
        return f"{why}{keep}: with probability {chance}, nothing beats it{margin.rstrip(',')}."
    claim = _claim(verdict, margin)
    if verdict.worth_switching:
        return f"{why}Switching from {baseline} is worth it: {claim}"
    return f"{why}It is not yet clear whether to switch from {baseline}: {claim}"
