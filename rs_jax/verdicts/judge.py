"""`judge`: the one way from a table of runs and a goal to a verdict.

It does not know whether the runs are a live selection's or a file's. What differs between those is
in their `conditions`, and in whether a method has proposed a choice.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rs_jax.runs.table import Proposal, Runs
from rs_jax.verdicts import odds, shapes, stopping
from rs_jax.verdicts.gaps import Gaps, gaps_to, leading_gaps
from rs_jax.verdicts.goal import Goal, Model
from rs_jax.verdicts.sample import Sample
from rs_jax.verdicts.verdict import Findings, Verdict, as_verdict, format_probability
from rs_jax.verdicts.wins import with_wins

# A joint posterior holds K x K matrices, and products of variances that must not underflow.
MOST_JOINTLY, _FINEST_JOINTLY = 5000, 1e-60
# The method's choice stands unless the runs give another these odds over it.
_OVERRULING_ODDS = 2.0
_MOST_NAMED = 6
_DEFAULT_MODEL = Model()


def judge(
    runs: Runs,
    goal: Goal,
    model: Model = _DEFAULT_MODEL,
    among: np.ndarray | None = None,
    notes: Sequence[str] = (),
) -> Verdict:
    """The verdict on the alternatives at the places `among`, or on all that were not dropped."""
    remaining, conditions, notes = runs.not_dropped(), runs.conditions, list(notes)
    among = remaining if among is None else among
    names = runs.names if len(among) == len(runs.names) else [runs.names[k] for k in among.tolist()]
    results, paired = runs.results(among, goal.objective), conditions.are_paired
    sample = Sample.of(results, conditions, among, goal.sign)
    # A joint posterior takes the table as fixed, which it is not if the results chose the runs.
    by_gaps = conditions.are_adaptive and model.is_default
    if not by_gaps or goal.wins or goal.bounds:
        from rs_jax.verdicts import joint  # slow to import, and a live selection has no use for it

        values = results.table(len(among))
        values = np.where(sample.deterministic, np.fmin.reduce(values), values)
    if by_gaps:
        proposal = runs.proposal if np.array_equal(among, remaining) else None
        pick = proposal and int(np.searchsorted(among, proposal.alternative))
        gaps = chosen_gaps(sample, goal, pick)
        findings = _from_gaps(names, sample, gaps, goal, proposal if gaps.leader == pick else None)
        paired = paired and bool(np.delete(gaps.paired.count, gaps.leader).any())
        notes += _notes_on_selection(len(results.value), sample, findings, goal)
    elif model.is_default and (reason := _why_not_jointly(values, sample)):
        notes.append(reason)
        findings = _from_gaps(names, sample, leading_gaps(sample), goal, None)
    else:
        findings = joint.joint_findings(names, values, paired, goal, model, notes)
        if not model.is_rate and model.noise_variance is None:
            by_shape = model.has_only_data and model.functional is None
            findings = shapes.widened_for_shape(names, findings, sample, goal, by_shape)
    counts = np.bincount(results.alternative, minlength=len(among))
    verdict = as_verdict(names, findings, goal, counts, paired, notes, model.quantity)
    if goal.guarantee and by_gaps:
        verdict = stopping.with_guarantee(verdict, sample, gaps, goal.allowed_error)
    if goal.wins:
        verdict = with_wins(verdict, values)
    if goal.bounds and model.functional is None:
        tests = joint.p_values(values, verdict.ranking[0], paired, goal.sign)
        verdict = replace(verdict, p_values=tests)
    return _with_caveats(verdict, runs, among, model) if conditions.are_adaptive else verdict


def chosen_gaps(sample: Sample, goal: Goal, pick: int | None) -> Gaps:
    """The gaps to the method's pick, unless the runs speak against it or settle the matter."""
    gaps = leading_gaps(sample)
    if pick is None or pick == gaps.leader or goal.guarantee or sample.known.all():
        return gaps
    if goal.has_target and stopping.check_target(sample, goal, 0).is_met:
        return gaps
    proposed = gaps_to(sample, pick)
    score, adverse = odds.with_adverse_draw(proposed)
    against = odds.t_odds(score[gaps.leader], adverse.dof[gaps.leader])
    return gaps if against > _OVERRULING_ODDS else proposed


def _from_gaps(
    names: Sequence[Any], sample: Sample, gaps: Gaps, goal: Goal, proposal: Proposal | None
) -> Findings:
    """A method may supply the means, but only the runs say how sure the choice is."""
    estimates = None if proposal is None or sample.known.any() else proposal.estimates
    mean = None if estimates is None else estimates[0] / abs(sample.unit)
    findings = odds.findings_from_gaps(sample, gaps, goal, mean)
    warnings = shapes.all_warnings(names, sample, gaps, findings.odds_alone)
    if estimates is None or not (proposal and proposal.uses_features):
        return replace(findings, warnings=tuple(warnings))
    # A prior on features knows of alternatives never run. It is quoted, and not relied on.
    mean, error, gap_error, dof = estimates
    against = odds.t_odds(odds.scores(mean.max() - mean + (goal.delta or 0), gap_error), dof)
    against[findings.choice] = 0
    claim = f"within {goal.delta:g} of the best" if goal.delta else "the best"
    warnings.append(
        "The means and intervals come from the model on the features, and the probabilities from "
        f"the runs alone. If the model holds, the choice is {claim} with a probability of about "
        f"{format_probability(1 - odds.error_of(against))}."
    )
    reach = odds.t_reach(dof, goal.level) * error
    interval = np.column_stack([findings.mean - reach, findings.mean + reach])
    return replace(findings, interval=interval, warnings=tuple(warnings))


def _why_not_jointly(values: np.ndarray, sample: Sample) -> str:
    """Why the normal model's joint posterior gives way to the gaps to the leader, if it does."""
    if sample.limits is not None:
        return "Evidence from betting on each difference, which assumes only the declared range."
    if sample.deterministic.all():
        return "The results are declared deterministic, so they are exact."
    spreads = np.nanmax(values, axis=0) - np.nanmin(values, axis=0)
    if sample.size > MOST_JOINTLY:
        reason = f"Over {MOST_JOINTLY:,} alternatives"
    elif not _FINEST_JOINTLY * max(abs(sample.unit), 1) < spreads[spreads > 0].min(initial=1):
        reason = "The results are too extreme in scale for a joint posterior"
    else:
        return ""
    return f"{reason}, so each is compared with the leader alone, allowing for an adverse draw."


def _notes_on_selection(results: int, sample: Sample, findings: Findings, goal: Goal) -> list[str]:
    basis = "allowing for one adverse draw" if sample.limits is None else "by betting on the range"
    notes = [f"From {results:,} runs: each alternative's gap to the choice, {basis}."]
    if sample.list_length < np.inf:
        notes.append(f"Means are over the whole list of {sample.list_length:,} instances.")
    if (goal.sign * (findings.mean - findings.mean[findings.choice])).max() > 0:
        notes.append("Another's mean is better, but on too little evidence to be chosen.")
    return notes


def _listed(items: Sequence[str]) -> str:
    more = len(items) - _MOST_NAMED
    return "; ".join(items[:_MOST_NAMED]) + f"; and {more:,} more" * (more > 0)


def _with_caveats(verdict: Verdict, runs: Runs, among: np.ndarray, model: Model) -> Verdict:
    """What a selection's verdict leaves out: failed runs and dropped alternatives."""
    names, failures, notes, warnings = runs.names, runs.failures[among], [], []
    is_ranked = np.isin(list(runs.dropped), among)
    dropped = [k for k, ranked in zip(runs.dropped, is_ranked, strict=True) if not ranked]
    if broken := [f"{names[k]} ({runs.failures[k]} failed)" for k in dropped if runs.dropped[k]]:
        warnings.append(f"Dropped as the runs kept failing, and not ranked: {_listed(broken)}.")
    if left := [str(names[k]) for k in dropped if not runs.dropped[k]]:
        notes.append(f"Dropped on request, and not ranked: {_listed(left)}.")
    if total := failures.sum():
        tried, worst = failures + verdict.sample_counts, np.argsort(-failures, kind="stable")
        worst = worst[failures[worst] > 0]
        each = [f"{verdict.names[k]} ({failures[k]} of {tried[k]} runs)" for k in worst]
        warnings.append(
            f"{total:,} failed run{'s are' if total > 1 else ' is'} not counted, which may bias "
            f"the verdict if runs fail just when they go badly. Failed: {_listed(each)}."
        )
    if not model.is_default:
        warnings.append(
            "This model ignores that the selection chose its runs, and when to stop, by their "
            "results. So it may be too sure; the default model allows for that."
        )
    return replace(
        verdict,
        failure_counts=failures,
        dropped=tuple(names[k] for k in dropped),
        notes=(*verdict.notes, *notes),
        warnings=(*verdict.warnings, *warnings),
    )
