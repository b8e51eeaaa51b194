"""`compare`: from a table of finished runs to a verdict."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from rs_jax import checks
from rs_jax.comparing import models, table_checks
from rs_jax.comparing.findings import as_verdict
from rs_jax.comparing.gaps import leading_gaps
from rs_jax.comparing.inputs import as_table
from rs_jax.comparing.judging import Draws, Posterior, findings_of
from rs_jax.comparing.observed import observed_findings
from rs_jax.comparing.question import Question, as_deterministic
from rs_jax.comparing.runs import Runs
from rs_jax.comparing.ties import identical_columns
from rs_jax.comparing.verdict import Verdict
from rs_jax.comparing.widening import widened_for_shape
from rs_jax.comparing.wins import with_wins
from rs_jax.compiling.small import small_work
from rs_jax.errors import InputError, unknown_name
from rs_jax.evidence.bootstrap import Functional, Quantile, weighted_mean
from rs_jax.files.tables import for_question
from rs_jax.uncertainty.input_uncertainty import InputStudy

_MODELS = ("normal", "binomial", "poisson", "bootstrap")
# A joint posterior holds K x K matrices, and products of variances that must not underflow.
_MOST_JOINTLY, _FINEST_JOINTLY = 5000, 1e-60


def _chosen_model(model: str | None, prior: Any, noise_variance: Any, functionals: int) -> str:
    chosen = model or ("bootstrap" if functionals else "normal")
    if chosen not in _MODELS:
        raise unknown_name("model", chosen, _MODELS)
    if isinstance(prior, str) and prior != "reference":
        raise unknown_name("prior", prior, ["reference"])
    if functionals > 1 or (functionals and chosen != "bootstrap"):
        raise InputError("Give one quantile or one functional, and leave the model unset.")
    if chosen == "bootstrap" and prior is not None:
        raise InputError("The bootstrap takes no prior; leave it out.")
    if chosen != "normal" and noise_variance is not None:
        raise InputError(f"The {chosen} model takes no noise_variance; leave it out.")
    return chosen


def _is_paired(asked: bool | None, lines_up: bool, model: str, noise_variance: Any) -> bool:
    if model in ("binomial", "poisson"):
        if asked:
            raise InputError(f"The {model} model is for independent runs; pair with the normal.")
        return False
    if asked is not None:
        return bool(asked)
    return lines_up if noise_variance is None else np.ndim(noise_variance) == 2


def _judge_study(study: InputStudy, question: Question) -> Verdict:
    draws, replications, size = study.outputs.shape
    values, mean = (np.asarray(part, np.float64) for part in (study.true_means, study.mean))
    kept, groups = np.unique(identical_columns(values), return_inverse=True)
    note = f"Input uncertainty is included, from {draws:,} input draws of {replications} runs."
    with small_work():
        findings = findings_of(Draws(values[:, kept], mean[kept]), groups, question)
    counts = np.full(size, draws * replications)
    return as_verdict(
        study.names, findings, question, sample_counts=counts, paired=True, notes=[note]
    )


def _why_pairwise(values: np.ndarray, runs: Runs, is_live: bool) -> str:
    """Why the normal model's joint posterior gives way to the gaps to the leader, if it does."""
    if runs.limits is not None:
        return "Evidence from betting on each difference, which assumes only the declared range."
    if runs.deterministic.all():
        return "The results are declared deterministic, so they are exact."
    spreads = np.nanmax(values, axis=0) - np.nanmin(values, axis=0)
    if is_live:
        reason = "The results so far decided which runs were made"
    elif runs.size > _MOST_JOINTLY:
        reason = f"Over {_MOST_JOINTLY:,} alternatives"
    elif not _FINEST_JOINTLY * max(abs(runs.unit), 1) < spreads[spreads > 0].min(initial=1):
        reason = "The results are too extreme in scale for a joint posterior"
    else:
        return ""
    return f"{reason}, so each is compared with the leader alone, allowing for an adverse draw."


def compare(
    table: Any,
    *,
    minimize: bool = False,
    paired: bool | None = None,
    delta: float | None = None,
    standard: float | None = None,
    level: float = 0.95,
    model: str | None = None,
    prior: Any = None,
    noise_variance: Any = None,
    quantile: float | None = None,
    functional: Functional | None = None,
    bounds: bool = False,
    seed: int = 0,
    draws: int | None = None,
    value_range: tuple[float, float] | None = None,
    deterministic: bool | Iterable[Any] = False,
    wins: bool = False,
) -> Verdict:
    """Say which alternative is best and how sure that is (Chick 1997; Inoue and Chick 1998).

    Args:
        table: An array [runs, K], a dict of name to runs, a data frame, a path, or the
            result of `read_table` or `evidence.input_study`. NaN marks a missing run.
        minimize: Whether smaller is better. A selection's checkpoint says so itself.
        paired: Whether a row's runs share random numbers. Unless set, they do if the rows line up.
        delta: Also give the probability of being within this much of the best.
        standard: Also give the probability of beating this fixed value.
        level: The probability of the credible intervals and of `best_set`.
        model: "normal", "binomial" for 0/1 results, "poisson" for counts, or "bootstrap".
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

    >>> verdict = compare({"old": [3.1, 2.4, 3.9, 3.0], "new": [3.4, 2.9, 4.1, 3.5]})
    >>> verdict.best, verdict.probability_best.round(3).tolist()
    ('new', [0.028, 0.972])
    """
    question = Question(
        minimize=minimize,
        level=level,
        delta=delta,
        standard=standard,
        bounds=bounds,
        seed=seed,
        draws=draws,
    )
    model = _chosen_model(
        model, prior, noise_variance, (quantile is not None) + (functional is not None)
    )
    quantity = "mean" if functional is None else "value"
    if quantile is not None:
        checks.number_in("quantile", quantile, 0, 1)
        functional, quantity = Quantile(float(quantile)), f"{quantile:g} quantile"
    value_range = checks.as_range(value_range)
    if isinstance(table, InputStudy):
        given = paired, prior, noise_variance, draws, value_range, deterministic or wins or None
        if model != "normal" or any(x is not None for x in given):
            raise InputError(
                "A study is a posterior already; give only minimize, delta, standard, "
                "level or bounds."
            )
        return _judge_study(table, question)
    data = for_question(as_table(table), minimize, paired)
    names, notes, selection = data.names, list(data.notes), data._selection
    question = replace(question, minimize=minimize or data._minimize)
    values = data.values[~np.isnan(data.values).all(axis=1)]
    is_rate = model in ("binomial", "poisson")
    # With given knowledge or a count model, equal results need not mean one and the same system.
    by_data_alone = not is_rate and noise_variance is None and isinstance(prior, str | None)
    is_default = model == "normal" and prior is None and noise_variance is None
    fixed = as_deterministic(deterministic, names)
    if (value_range and not is_default) or (fixed.any() and not by_data_alone):
        raise InputError(
            f"{'value_range' if value_range else 'deterministic'} takes the place of a model of "
            "the results. Leave out model, prior, noise_variance, quantile and functional."
        )
    is_live = selection is not None and is_default
    counts = (~np.isnan(values)).sum(axis=0)
    table_checks.check_size(names, None if is_default else _MOST_JOINTLY)
    table_checks.check_counts(names, counts, np.where(fixed | is_live, 1, 1 + by_data_alone))
    table_checks.check_values(names, values, value_range)
    values = table_checks.with_deterministic_filled(names, values, fixed)
    paired = _is_paired(paired, data.paired, model, noise_variance)
    declared = {"value_range": value_range, "list_length": selection and selection.list_length}
    runs = Runs.of_table(values, fixed, paired, sign=question.sign, **declared)
    if is_default and (reason := _why_pairwise(values, runs, is_live)):
        notes.append(reason)
        findings = observed_findings(names, runs, leading_gaps(runs), question)
    else:
        twins = identical_columns(values) if by_data_alone else np.arange(len(names))
        kept, groups = np.unique(twins, return_inverse=True)
        with small_work():
            prior, distinct = jax.tree.map(_in_float64, prior), values[:, kept]
            posterior: Posterior
            if is_rate:
                posterior = models.rates(names, values, model, prior, notes)
            elif model == "bootstrap":
                statistic = functional or weighted_mean
                posterior = models.bootstrap(distinct, paired, statistic, question, notes)
            else:
                posterior = models.normal(distinct, paired, prior, noise_variance, question, notes)
            findings = findings_of(posterior, groups, question)
        if not is_rate and noise_variance is None:
            by_shape = by_data_alone and functional is None
            findings = widened_for_shape(names, findings, runs, question, by_shape)
    verdict = as_verdict(
        names,
        findings,
        question,
        sample_counts=counts,
        paired=paired,
        notes=notes,
        quantity=quantity,
    )
    if wins:
        verdict = with_wins(verdict, values)
    if bounds and functional is None:
        tests = models.p_values(values, verdict.ranking[0], paired, question.sign)
        return replace(verdict, p_values=tests)
    return verdict


def _in_float64(leaf: Any) -> Any:
    return np.asarray(leaf, np.float64) if isinstance(leaf, jax.Array) else leaf
