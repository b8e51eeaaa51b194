"""The verdict for a goal beyond the one best mean: constraints, the best few, or a Pareto set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rs_jax.runs.table import Runs
from rs_jax.verdicts import baseline
from rs_jax.verdicts.estimates import around
from rs_jax.verdicts.field import t_reach
from rs_jax.verdicts.goal import Goal, Model
from rs_jax.verdicts.means import Means
from rs_jax.verdicts.posterior import Chances, Posterior
from rs_jax.verdicts.verdict import Verdict


def _with_allowance(posterior: Posterior, chances: Chances, error: float) -> np.ndarray:
    """Each one's chance of being in the answer. What the sure ones give up goes to the others."""
    share, least = chances.chosen, min(error, 0.5 / len(chances.is_in))
    is_sure = np.isin(np.arange(len(share)), posterior.chosen) & (share > 0.5)
    doubt = posterior.with_allowance(np.maximum(1 - share, least)).clip(max=error)
    if len(posterior.goal.objectives) == posterior.goal.choose == 1:  # it is the whole answer
        doubt[:] = error
    stated = np.where(is_sure, np.minimum(share, 1 - doubt), share).clip(max=chances.feasible)
    claims = np.where(is_sure, 0, (share + 1e-9 * chances.feasible) * (1 - share))
    more = (share - stated).sum() * claims / (claims.sum() or 1)
    return (stated + more).clip(max=chances.feasible)


def _likely_set(chances: Chances, ranking: np.ndarray, chosen: int, level: float) -> np.ndarray:
    """The first of the ranking that hold the whole answer with this probability."""
    needed = (chances.is_in[:, ranking] * np.arange(1, len(ranking) + 1, dtype=np.int32)).max(1)
    return ranking[: max(int(np.quantile(needed, level, method="higher")), chosen)]


def _interval(mean: np.ndarray, fit: Means, level: float) -> np.ndarray:
    reach = fit.error * t_reach(fit.dof, level)
    if not fit.is_proportional or not mean.all():
        return around(mean, reach)
    return np.sort(mean[:, None] * np.exp(np.outer((reach / np.abs(mean)).clip(max=20), (-1, 1))))


def _notes(posterior: Posterior, results: int, draws: int) -> list[str]:
    sample, counts = next(iter(posterior.samples.values())), posterior.counts
    notes = [
        f"From {results:,} runs: the goal is applied to each of {draws:,} draws from the joint "
        "posterior of the means."
    ]
    if sample.is_adaptive or np.ptp(counts):
        notes.append(
            "A mean is adjusted for the luck of the draws that it met"
            + ", and drawn towards the others if its runs are few" * sample.is_adaptive
            + "."
        )
    if sample.list_length < np.inf:
        notes.append(f"Means are over the whole list of {sample.list_length:,} instances.")
    if sample.overlap:
        notes.append("Rows are taken as overlapping folds, as by Nadeau and Bengio.")
    for name, fit in posterior.joint.items():
        if not fit.error.any() and not posterior.known.all():
            notes.append(f"No alternative's {name} has varied, so it is taken as exact.")
    return notes


def goal_verdict(
    names: Sequence[Any],
    runs: Runs,
    among: np.ndarray,
    goal: Goal,
    model: Model,
    notes: Sequence[str],
) -> Verdict:
    posterior, size = Posterior(runs, among, goal, seed=model.seed), len(names)
    count = posterior.draw_count() if model.draws is None else model.draw_count(size)
    chosen, chances = posterior.chosen, posterior.chances(count)
    error = posterior.error(count, 0 * goal.deltas)
    error_within = min(posterior.error(count, goal.deltas), error) if goal.deltas.any() else error
    probability = _with_allowance(posterior, chances, error)

    mean, fit = posterior.means[goal.objectives[0]], posterior.joint[goal.objectives[0]]
    order = np.lexsort((-goal.sign * mean, posterior.margins(), -chances.chosen))
    order = order if len(chosen) else np.argsort(posterior.violations(), kind="stable")
    ranking = np.concatenate([chosen, order[~np.isin(order, chosen)]])
    first = int(ranking[0]) if (incumbent := runs.baseline_among(among)) is None else incumbent
    gap = goal.sign * (mean[first] - mean)
    gap_reach = fit.gap_error(first) * t_reach(np.minimum(fit.dof, fit.dof[first]), goal.level)
    near = chances.near - (chances.chosen - probability).clip(min=0) * error_within / (error or 1)
    verdict = Verdict(
        names=tuple(names),
        best=names[chosen[0]] if len(chosen) else None,
        chosen=tuple(names[k] for k in chosen),
        ranking=ranking,
        mean=mean,
        interval=_interval(mean, fit, goal.level),
        gap_interval=around(gap, gap_reach),
        outputs=posterior.means,
        probability_best=probability,
        probability_feasible=chances.feasible if goal.constraints else None,
        probability_within=None if goal.delta is None else np.maximum(near, probability),
        standard_error=np.sqrt((chances.chosen * (1 - chances.chosen)).clip(min=0) / count),
        expected_loss=chances.shortfall,
        error_probability=error,
        sample_counts=runs.finished[among].astype(int),
        best_set=tuple(names[k] for k in _likely_set(chances, ranking, len(chosen), goal.level)),
        tied=(),
        level=goal.level,
        minimize=goal.sign < 0,
        paired=runs.conditions.are_paired,
        quantity="mean",
        delta=goal.delta,
        notes=(*notes, *_notes(posterior, runs.finished[among].sum(), count)),
        runs_needed=0 if error_within <= 1 - goal.wanted else None,
        _wanted=goal.wanted,
        _goal=goal,
        _error_within=error_within,
        _feasible=posterior.feasible,
        _intervals={
            name: _interval(posterior.means[name], posterior.joint[name], goal.level)
            for name in goal.objectives
        },
    )
    if incumbent is None:
        return verdict
    challenge = baseline.from_posterior(posterior, incumbent, count)
    return baseline.with_baseline(verdict, incumbent, challenge, around(gap, gap_reach))
