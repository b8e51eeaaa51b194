"""`judge`: the one way from a table of runs and a goal to a verdict.

It does not know whether the runs are a live selection's or a file's. What differs between those is
in their `conditions`, and in whether a method has proposed a choice.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rs_jax.runs.table import VALUE, Proposal, Runs
from rs_jax.verdicts import bounds, lost_runs, shapes, stopping
from rs_jax.verdicts.caveats import with_caveats
from rs_jax.verdicts.estimates import around, findings_from_gaps
from rs_jax.verdicts.field import scores, t_odds, t_reach, true_leads
from rs_jax.verdicts.gaps import Gaps, gaps_to, leading_gaps
from rs_jax.verdicts.goal import Goal, Model
from rs_jax.verdicts.odds import error_of
from rs_jax.verdicts.sample import Sample, summarise
from rs_jax.verdicts.ties import identical_columns
from rs_jax.verdicts.verdict import Findings, Verdict, as_verdict, format_probability
from rs_jax.verdicts.wins import with_wins

# The method's choice stands unless the runs give another these odds over it.
_OVERRULING_ODDS = 2.0
_CLEAR_ODDS, _MOST_OVERRULINGS = 20.0, 4
_DEFAULT_MODEL = Model()


def judge(
    runs: Runs,
    goal: Goal,
    model: Model = _DEFAULT_MODEL,
    among: np.ndarray | None = None,
    notes: Sequence[str] = (),
) -> Verdict:
    """The verdict on the alternatives at the places `among`, or on all that were not dropped."""
    among = runs.not_dropped() if among is None else among
    names = runs.names if len(among) == len(runs.names) else [runs.names[k] for k in among.tolist()]
    if goal.is_plain:
        verdict = _on_one_best(names, runs, among, goal, model, list(notes))
    else:
        from rs_jax.verdicts.goal_verdict import goal_verdict  # most verdicts have no use for it

        verdict = goal_verdict(names, runs, among, goal, model, notes)
    if others := [name for name in runs.output_names if name not in verdict.outputs]:
        means = {name: _plain_means(runs, among, name) for name in others}
        verdict = replace(verdict, outputs=verdict.outputs | means)
    return with_caveats(verdict, runs, among, model) if runs.conditions.are_adaptive else verdict


def _plain_means(runs: Runs, among: np.ndarray, output: str) -> np.ndarray:
    """Masked for an alternative whose runs never gave this output."""
    results = runs.results(among, output)
    own = summarise(results.alternative, results.value, len(among))
    return own.mean if own.count.all() else np.ma.masked_array(own.mean, own.count == 0)


def _on_one_best(
    names: Sequence[Any], runs: Runs, among: np.ndarray, goal: Goal, model: Model, notes: list[str]
) -> Verdict:
    """Its chances have a closed form in the gaps to the leader, and need no posterior draws."""
    remaining, conditions = runs.not_dropped(), runs.conditions
    sample, paired = lost_runs.sample_with_losses(runs, among, goal), conditions.are_paired
    is_live, baseline = conditions.are_adaptive and model.is_default, runs.baseline_among(among)
    if not is_live or goal.wins or goal.bounds:
        values = runs.results(among, goal.objective).table(len(among))
        values = np.where(sample.deterministic, np.fmin.reduce(values), values)
    if model.is_default:
        if not is_live and sample.limits is None and not sample.deterministic.any():
            sample = replace(sample, groups=identical_columns(values))
        proposal = runs.proposal if np.array_equal(among, remaining) else None
        pick = proposal and int(np.searchsorted(among, proposal.alternative))
        gaps = chosen_gaps(sample, goal, pick)
        if is_live and len(runs.output_names) > 1 and not goal.guarantee:
            gaps = _unless_outdone(sample, gaps)
        findings = _from_gaps(names, sample, gaps, goal, proposal if gaps.leader == pick else None)
        if is_live:
            paired = paired and bool(np.delete(gaps.paired.count, gaps.leader).any())
        if goal.bounds:
            found = bounds.bounds_from(findings.odds, values, gaps.leader, paired)
            findings = replace(findings, bounds=found)
        if baseline is not None:
            findings = _with_challenge(findings, sample, baseline, goal)
        notes += _notes_on_method(runs.finished[among].sum(), sample, findings, goal)
    else:
        from rs_jax.verdicts import joint  # slow to import, and the default has no use for it

        findings = joint.joint_findings(names, values, paired, goal, model, notes, baseline)
        if not model.is_rate and model.noise_variance is None:
            is_about_means = model.has_only_data and model.functional is None
            findings = shapes.with_floor(
                names, findings, replace(sample, lost=None), is_about_means
            )
    quantity = model.quantity + f" {goal.objective}" * (goal.objective != VALUE)
    verdict = as_verdict(names, findings, goal, runs.finished[among], paired, notes, quantity)
    if baseline is not None:
        from rs_jax.verdicts.baseline import with_baseline

        verdict = with_baseline(verdict, baseline, *findings.against_baseline)
    if goal.guarantee and is_live:
        verdict = stopping.with_guarantee(verdict, sample, gaps, goal.allowed_error)
    if goal.wins:
        verdict = with_wins(verdict, values)
    if goal.bounds and model.functional is None:
        tests = bounds.p_values(values, verdict.ranking[0], paired, goal.sign, sample.overlap)
        verdict = replace(verdict, p_values=tests)
    return verdict


def _with_challenge(findings: Findings, sample: Sample, place: int, goal: Goal) -> Findings:
    from rs_jax.verdicts import baseline  # most verdicts have no use for it

    challenge = baseline.from_runs(sample, place, findings.choice, goal)
    intervals = baseline.intervals_from_runs(sample, place, findings.mean, goal)
    return replace(findings, against_baseline=(challenge, intervals))


def chosen_gaps(sample: Sample, goal: Goal, pick: int | None) -> Gaps:
    """The gaps to the method's pick, unless the runs speak against it or settle the matter."""
    gaps = leading_gaps(sample)
    if pick is None or pick == gaps.leader or goal.guarantee or sample.known.all():
        return gaps
    if goal.has_target and stopping.check_target(sample, goal, 0).is_met:
        return gaps
    leads = true_leads(sample, proposed := gaps_to(sample, pick))
    against = t_odds(leads.scores()[gaps.leader], leads.dof[gaps.leader])
    return gaps if against > _OVERRULING_ODDS else _unless_outdone(sample, proposed)


def _unless_outdone(sample: Sample, gaps: Gaps) -> Gaps:
    """Failed runs may have misled a method, and runs that were made for another output may have
    given this one's best too few to lead."""
    for _ in range(_MOST_OVERRULINGS):
        leads = true_leads(sample, gaps)
        if not (is_ahead := t_odds(leads.scores(), leads.dof) > _CLEAR_ODDS).any():
            break
        gaps = gaps_to(sample, int(np.where(is_ahead, leads.mean, np.inf).argmin()))
    return gaps


def _from_gaps(
    names: Sequence[Any], sample: Sample, gaps: Gaps, goal: Goal, proposal: Proposal | None
) -> Findings:
    """A prior on features knows of alternatives never run, and so supplies the means.

    Its probability is quoted, and not relied on: only the runs say how sure the choice is.
    """
    has_model = proposal and proposal.uses_features and not sample.known.any()
    estimates = proposal.estimates if proposal and has_model else None
    mean = None if estimates is None else estimates[0] / abs(sample.unit)
    findings = findings_from_gaps(sample, gaps, goal, mean)
    warnings = shapes.all_warnings(names, sample, gaps, findings.odds)
    for heir in np.flatnonzero(lost_runs.heir(sample, gaps)).tolist():
        warnings.append(
            f"More runs of {names[gaps.leader]!s:.60} than of {names[heir]!s:.60} gave no result. "
            "If those were its bad ones, it may be the worse, so no claim is made. Tell a result "
            "for such runs, or declare the range of possible results."
        )
    if estimates is None:
        return replace(findings, warnings=tuple(warnings))
    mean, error, gap_error, dof = estimates
    against = t_odds(scores(mean.max() - mean + (goal.delta or 0), gap_error), dof)
    against[findings.choice] = 0
    claim = f"within {goal.delta:g} of the best" if goal.delta else "the best"
    warnings.append(
        "The means and intervals come from the model on the features, and the probabilities from "
        f"the runs alone. If the model holds, the choice is {claim} with a probability of about "
        f"{format_probability(1 - error_of(against))}."
    )
    reach, gap = t_reach(dof, goal.level), goal.sign * (findings.mean[gaps.leader] - findings.mean)
    return replace(
        findings,
        interval=around(findings.mean, reach * error),
        gap_interval=around(gap, reach * gap_error * (np.arange(len(gap)) != gaps.leader)),
        warnings=tuple(warnings),
    )


def _notes_on_method(results: int, sample: Sample, findings: Findings, goal: Goal) -> list[str]:
    if sample.deterministic.all():
        return ["The results are declared deterministic, so they are exact."]
    basis = "as a t variable that borrows from the other rivals where its runs are few"
    if sample.limits is not None:
        basis = "by betting, which assumes only the declared range"
    notes = [f"From {results:,} runs: each alternative's gap to the choice, {basis}."]
    if sample.list_length < np.inf:
        notes.append(f"Means are over the whole list of {sample.list_length:,} instances.")
    if sample.overlap:
        notes.append(
            f"Rows are taken as the folds of {1 + 1 / sample.overlap:.0f}-fold cross-validation. "
            "Their training data overlap, so the variance is corrected as by Nadeau and Bengio."
        )
    if (goal.sign * (findings.mean - findings.mean[findings.choice])).max() > 0:
        notes.append("Another's mean is better, but on too little evidence to be chosen.")
    return notes
