"""`compare`: check a user's table and options, and have them judged."""

import copy
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.files.checkpoints import NO_RESULT
from rs_jax.files.columns import listed
from rs_jax.files.outputs import require_known_outputs, table_with
from rs_jax.files.tables import Table, for_question
from rs_jax.runs.table import VALUE, Conditions, Runs
from rs_jax.verdicts.dependent_rows import independent_rows
from rs_jax.verdicts.goal import Goal, Model, as_deterministic, baseline_in
from rs_jax.verdicts.judge import judge
from rs_jax.verdicts.question import goal_for, outputs_named
from rs_jax.verdicts.ties import identical_columns
from rs_jax.verdicts.verdict import Verdict, as_verdict, call_text

if TYPE_CHECKING:
    from rs_jax.evidence.bootstrap import Functional
    from rs_jax.uncertainty.input_uncertainty import InputStudy

# A joint posterior holds K x K matrices, and products of variances that must not underflow.
_MOST_JOINTLY, _FINEST_JOINTLY = 5000, 1e-60


def compare(
    table: Any,
    *,
    minimize: bool | Sequence[str] = False,
    paired: bool | None = None,
    delta: float | Mapping[str, float] | None = None,
    standard: float | None = None,
    level: float = 0.95,
    model: str | None = None,
    prior: Any = None,
    noise_variance: Any = None,
    quantile: float | None = None,
    functional: "Functional | None" = None,
    bounds: bool = False,
    seed: int = 0,
    draws: int | None = None,
    value_range: tuple[float, float] | None = None,
    deterministic: bool | Iterable[Any] = False,
    wins: bool = False,
    folds: int | None = None,
    objective: str | Sequence[str] | None = None,
    subject_to: str | Sequence[str] | None = None,
    choose: int | None = None,
    baseline: Any = None,
) -> Verdict:
    """Say which alternative is best and how sure that is (Chick 1997; Inoue and Chick 1998).

    Args:
        table: An array [runs, K], a dict of name to runs, a data frame, a path, or the
            result of `read_table` or `evidence.input_study`. NaN marks a missing run. A
            selection's checkpoint is judged as that selection judges it, with its settings.
            To name an `objective` is to ask anew: state its direction and constraints again.
            For several outputs, a dict of output to table, or a long table with a column for each.
        minimize: Whether smaller is better, or the objectives for which it is.
        paired: Whether a row's runs share random numbers. Unless set, they do if the rows line up.
        delta: Also give the probability of being within this much of the best.
        standard: Also give the probability of beating this fixed value.
        level: The probability of the credible intervals and of `best_set`.
        model: A classical one in place of the default: "normal", "binomial" for 0/1 results,
            "poisson" for counts, or "bootstrap".
        prior: A conjugate prior from `rs.evidence`, or "reference" to insist on that prior.
        noise_variance: The known variance of a run: a number, one each, or a covariance matrix.
        quantile: Rank by this quantile of the results instead of their mean.
        functional: Rank by the JAX function `functional(values, weights)` instead.
        bounds: Also give the Bonferroni and Slepian bounds, and p-values.
        seed: The seed of the posterior draws, where there is no closed form or quadrature.
        draws: Their number.
        value_range: The lowest and highest possible result. The evidence then assumes nothing else.
        deterministic: True, or the alternatives, that would give the same result on every run.
        wins: Also give how often each is best in a single row, and which is so most often.
        folds: The k of k-fold cross-validation, repeated or not, if the rows are its folds. Unless
            set, a file's columns for folds and for repeated questions are heeded; 0 ignores them.
        objective: The output to judge. A list of them asks for the Pareto set.
        subject_to: Constraints on the means of outputs, such as ["wait <= 5"].
        choose: Find the best so many, and not only the best.
        baseline: The alternative in use today. Gaps are then to it, and the verdict says whether
            another beats it by more than `delta`.

    >>> verdict = compare({"old": [3.1, 2.4, 3.9, 3.0], "new": [3.4, 2.9, 4.1, 3.5]})
    >>> verdict.best, verdict.probability_best.round(3).tolist()
    ('new', [0.028, 0.972])
    """
    subject_to = list(subject_to) if isinstance(subject_to, Iterator) else subject_to
    given = {name: x for name, x in locals().items() if name != "table" and _is_set(name, x)}
    source = repr(os.fspath(table)) if isinstance(table, str | os.PathLike) else "results"
    recipe = call_text("compare", source, given)
    asked = {name: x for name, x in given.items() if name in Goal.__dataclass_fields__}
    needed = outputs_named(asked)
    functionals = (quantile is not None) + (functional is not None)
    model = model or ("bootstrap" if functionals else None)
    assumed = Model(name=model, prior=prior, noise_variance=noise_variance, seed=seed, draws=draws)
    if functionals > 1 or (functionals and model != "bootstrap"):
        raise InputError("Give one quantile or one functional, and leave the model unset.")
    if quantile is not None:
        from rs_jax.evidence.bootstrap import Quantile  # the default needs none of JAX's modules

        checks.number_in("quantile", quantile, 0, 1)
        assumed = replace(
            assumed, functional=Quantile(float(quantile)), quantity=f"{quantile:g} quantile"
        )
    elif functional is not None:
        assumed = replace(assumed, functional=functional, quantity="value")
    value_range = checks.as_range(value_range)
    if hasattr(type(table), "true_means"):  # an InputStudy, whose module is slow to import
        goal = Goal(**asked)
        unused = (
            objective or subject_to or choose or None,
            paired,
            prior,
            noise_variance,
            draws,
            value_range,
            deterministic or wins or folds or None,
        )
        if model not in (None, "normal") or any(x is not None for x in unused):
            raise InputError(
                "A study is a posterior already; give only minimize, delta, standard, baseline, "
                "level or bounds."
            )
        return replace(_judge_study(table, goal, baseline), _recipe=(recipe,))
    data = table_with(table, needed)
    goal = goal_for(data, asked)
    data = for_question(data, goal.sign < 0, paired)
    goal.refuse_unless_plain(
        quantile=quantile, functional=functional, prior=prior, noise_variance=noise_variance
    )
    goal.refuse_unless_plain(model=model, value_range=value_range)
    is_plain_normal = model == "normal" and prior is None and noise_variance is None
    if is_plain_normal and (reason := _why_not_jointly(data, value_range, deterministic)):
        assumed = replace(assumed, name=None)
        data = replace(data, notes=(*data.notes, f"The default model is used, as {reason}."))
    digest = hashlib.sha256(np.ascontiguousarray(data.values).data).hexdigest()[:16]
    check = (
        f"# {len(data.values):,} rows of {len(data.names):,} alternatives, with checksum {digest}"
    )
    data, folds, warnings = independent_rows(data, folds, assumed, value_range is not None)
    runs, among = runs_in(data, goal, assumed, paired, value_range, deterministic, folds)
    if baseline is not None:
        place = among.item(baseline_in(data.names, baseline))
        runs.conditions = replace(runs.conditions, baseline=place)
    check_runs(data, goal, runs, among, assumed)
    notes = list(data.notes)
    if runs.proposal and runs.proposal.uses_features and assumed.is_default:
        remaining = runs.not_dropped()  # such a model speaks for those that were never run too
        if np.array_equal(among, remaining[runs.finished[remaining] > 0]):
            among, notes = remaining, [note for note in notes if NO_RESULT not in note]
    verdict = judge(runs, goal, assumed, among, notes)
    return replace(verdict, warnings=(*verdict.warnings, *warnings), _recipe=(recipe, check))


def _why_not_jointly(table: Table, value_range: Any, deterministic: Any) -> str:
    """Why the normal model's joint posterior gives way to the default, if it does."""
    if table._selection is not None:
        return "a selection chose these runs by their results"
    if value_range or as_deterministic(deterministic, table.names).all():
        return "the possible results are declared"
    if len(table.names) > _MOST_JOINTLY:
        return f"there are over {_MOST_JOINTLY:,} alternatives"
    finite = np.ma.masked_invalid(table.values)
    spreads = finite.ptp(axis=0).filled(0) if finite.count() else np.zeros(1)
    largest = np.abs(finite.filled(0)).max(initial=1)
    is_extreme = spreads[spreads > 0].min(initial=np.inf) <= _FINEST_JOINTLY * largest
    return "the results are too extreme in scale for a joint posterior" * bool(is_extreme)


def _is_set(option: str, value: Any) -> bool:
    usual = (compare.__kwdefaults__ or {})[option]
    return type(value) is not type(usual) or value != usual


def runs_in(
    table: Table,
    goal: Goal,
    model: Model,
    paired: bool | None,
    value_range: Any,
    deterministic: Any,
    folds: int | None,
) -> tuple[Runs, np.ndarray]:
    """A table's runs under the user's declarations, and the places of its columns among them."""
    fixed, selection = as_deterministic(deterministic, table.names), table._selection
    if (value_range and not model.is_default) or (fixed.any() and not model.has_only_data):
        raise InputError(
            f"{'value_range' if value_range else 'deterministic'} takes the place of a model of "
            "the results. Leave out model, prior, noise_variance, quantile and functional."
        )
    if model.is_rate and paired:
        raise InputError(f"The {model.name} model is for independent runs; pair with the normal.")
    if paired is None:
        lines_up = table.paired or (selection is not None and model.is_default)
        paired = lines_up if model.noise_variance is None else np.ndim(model.noise_variance) == 2
    paired = bool(paired) and not model.is_rate
    conditions, among = (
        Conditions(fixed, value_range, are_paired=paired, folds=folds),
        np.arange(len(fixed)),
    )
    if selection is None:
        conditions = replace(conditions, objective=goal.objectives[0])
        return Runs.from_table(table.names, table._outputs or table.values, conditions), among
    runs, stored = copy.copy(selection.runs), selection.runs.conditions
    unedited = runs.results(selection.among).table(len(selection.among))
    original = Goal.of_selection(selection.settings)
    if any(
        getattr(goal, name) != getattr(original, name)
        for name in ("objective", "subject_to", "choose")
    ):
        runs.proposal = None  # it answered another question
        stored = replace(stored, value_range=None, objective=goal.objectives[0])
    is_deterministic = stored.is_deterministic & model.has_only_data
    value_range = value_range or (stored.value_range if model.is_default else None)
    conditions = replace(stored, is_deterministic=fixed, value_range=value_range, are_paired=paired)
    if not np.array_equal(table.values, unedited, equal_nan=True):
        edited = {selection.runs.conditions.objective: table.values}
        require_known_outputs(list(edited), goal.outputs)
        conditions = replace(conditions, baseline=runs.baseline_among(selection.among))
        return Runs.from_table(table.names, edited, conditions), among
    is_deterministic[selection.among] |= fixed
    runs.conditions = replace(conditions, is_deterministic=is_deterministic)
    return runs, selection.among


def check_runs(table: Table, goal: Goal, runs: Runs, among: np.ndarray, model: Model) -> None:
    for output in goal.outputs:
        is_read = table._selection is None or output == table._selection.runs.conditions.objective
        values = (table._outputs or {}).get(output, table.values)
        values = values if is_read else runs.results(among, output).table(len(among))
        try:
            _check_output(table.names, values, runs.conditions, among, model)
        except InputError as error:
            raise error if output == VALUE else InputError(f"In {output}: {error}") from None


def _check_output(
    names: Sequence[Any],
    values: np.ndarray,
    conditions: Conditions,
    among: np.ndarray,
    model: Model,
) -> None:
    if not len(names):
        raise InputError("There are 0 alternatives; give each a column with a row for each run.")
    if len(names) > _MOST_JOINTLY and not model.is_default:
        raise InputError(
            f"There are {len(names):,} alternatives, and this model takes up to {_MOST_JOINTLY:,}. "
            "The default takes any number: leave out the model, prior, variance and quantile."
        )
    fixed = conditions.is_deterministic[among]
    needs_scatter = model.has_only_data and not (conditions.are_adaptive and model.is_default)
    needed = 1 + (needs_scatter & ~fixed)
    if len(short := np.flatnonzero(len(values) - np.isnan(values).sum(0) < needed)):
        raise InputError(
            f"Too few runs of {listed([names[k] for k in short.tolist()])}: each alternative "
            f"needs at least {needed[short].max()}. Add runs, leave it out, or declare it "
            "deterministic if it is."
        )
    low, high = conditions.value_range or (-checks.LARGEST_RESULT, checks.LARGEST_RESULT)
    for row, k in np.argwhere((values < low) | (values > high))[:1]:
        run, value = f"Run {row + 1} of {names[k]}", float(values[row, k])
        if conditions.value_range:
            raise InputError(
                f"{conditions.outside_range(run, value)} Widen it, or correct the run."
            )
        raise InputError(
            f"{run} is {value:g}; results must be finite and below {high:g}. Mark a failed run as "
            "missing."
        )
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    for k in np.flatnonzero(fixed & ~np.isclose(least, most, 1e-9, 0))[:1]:
        raise InputError(conditions.not_deterministic(names[k], float(least[k]), float(most[k])))


def _judge_study(study: "InputStudy", goal: Goal, baseline: Any) -> Verdict:
    """A study is a posterior already, and has no runs to judge."""
    from rs_jax.compiling.small import small_work
    from rs_jax.verdicts import joint
    from rs_jax.verdicts.baseline import with_baseline

    draws, replications, size = study.outputs.shape
    values, mean = (np.asarray(part, np.float64) for part in (study.true_means, study.mean))
    kept, groups = np.unique(identical_columns(values), return_inverse=True)
    note = f"Input uncertainty is included, from {draws:,} input draws of {replications} runs."
    place = None if baseline is None else baseline_in(study.names, baseline)
    with small_work():
        posterior = joint.Draws(values[:, kept], mean[kept])
        findings = joint.findings_of(posterior, groups, goal, Model(), place)
    counts = np.full(size, draws * replications)
    verdict = as_verdict(study.names, findings, goal, counts, True, [note])
    return verdict if place is None else with_baseline(verdict, place, *findings.against_baseline)
