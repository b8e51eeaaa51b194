"""`compare`: from a table of finished runs to a verdict."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError, unknown_name
from rs_jax.evidence.bootstrap import Functional, Quantile, weighted_mean
from rs_jax.evidence.input_uncertainty import InputStudy
from rs_jax.files.columns import listed
from rs_jax.selection import models
from rs_jax.selection.inputs import as_table
from rs_jax.selection.judging import Draws, Posterior, Question, judge
from rs_jax.selection.ties import identical_columns
from rs_jax.selection.verdict import Verdict

MAX_ALTERNATIVES = 5000
_MODELS = ("normal", "binomial", "poisson", "bootstrap")
_LARGEST = 1e100  # Sums of squares must not overflow.


def _check_runs(names: Sequence[Any], values: np.ndarray, needed: int) -> None:
    if not 1 <= len(names) <= MAX_ALTERNATIVES:
        raise InputError(
            f"There are {len(names):,} alternatives; give 1 to {MAX_ALTERNATIVES:,}, "
            "each a column with a row for each run."
        )
    if (huge := np.abs(values) > _LARGEST).any():
        row, column = np.argwhere(huge)[0]
        raise InputError(
            f"Run {row + 1} of {names[column]} is {values[row, column]:g}; results must be finite "
            f"and below {_LARGEST:g}. Mark a failed run as missing."
        )
    counts = (~np.isnan(values)).sum(axis=0)
    if short := [name for name, count in zip(names, counts, strict=True) if count < needed]:
        raise InputError(
            f"Too few runs of {listed(short)}: each alternative needs at least {needed}. "
            "Add runs, or leave it out."
        )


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


def _cautions(names: Sequence[Any], values: np.ndarray) -> list[str]:
    """Where the normal model's answer may surprise."""
    if ((values == 0) | (values == 1) | np.isnan(values)).all():
        return ["Every result is 0 or 1; the binomial model suits independent runs of this kind."]
    constant = np.flatnonzero(np.nanmin(values, axis=0) == np.nanmax(values, axis=0)).tolist()
    if constant:
        return [f"Constant, so taken as exact: {listed([names[k] for k in constant], 3)}."]
    return []


def _judge_study(study: InputStudy, question: Question) -> Verdict:
    draws, replications, size = study.outputs.shape
    values, mean = (np.asarray(part, np.float64) for part in (study.true_means, study.mean))
    kept, groups = np.unique(identical_columns(values), return_inverse=True)
    note = f"Input uncertainty is included, from {draws:,} input draws of {replications} runs."
    with jax.enable_x64(True):
        posterior, counts = Draws(values[:, kept], mean[kept]), np.full(size, draws * replications)
        return judge(
            study.names,
            posterior,
            groups,
            question,
            sample_counts=counts,
            paired=True,
            notes=[note],
        )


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
) -> Verdict:
    """Say which alternative is best and how sure that is (Chick 1997; Inoue and Chick 1998).

    Args:
        table: An array [runs, K], a dict of name to runs, a wide data frame, a path, or the
            result of `read_table` or `evidence.input_study`. NaN marks a missing run.
        minimize: Whether smaller is better.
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
    if isinstance(table, InputStudy):
        if model != "normal" or any(x is not None for x in (paired, prior, noise_variance, draws)):
            raise InputError(
                "A study is a posterior already; give only minimize, delta, standard, "
                "level or bounds."
            )
        return _judge_study(table, question)
    data = as_table(table)
    names, notes = data.names, list(data.notes)
    values = data.values[~np.isnan(data.values).all(axis=1)]
    is_rate = model in ("binomial", "poisson")
    # With given knowledge or a count model, equal results need not mean one and the same system.
    by_data_alone = not is_rate and noise_variance is None and isinstance(prior, str | None)
    _check_runs(names, values, 2 if by_data_alone else 1)
    paired = _is_paired(paired, data.paired, model, noise_variance)
    twins = identical_columns(values) if by_data_alone else np.arange(len(names))
    kept, groups = np.unique(twins, return_inverse=True)
    with jax.enable_x64(True):
        prior = jax.tree.map(_in_float64, prior)
        posterior: Posterior
        if is_rate:
            posterior = models.rates(names, values, model, prior, notes)
        elif model == "bootstrap":
            statistic = functional or weighted_mean
            posterior = models.bootstrap(values[:, kept], paired, statistic, question, notes)
        else:
            posterior = models.normal(
                values[:, kept], paired, prior, noise_variance, question, notes
            )
            notes += _cautions(names, values) if by_data_alone else []
        verdict = judge(
            names,
            posterior,
            groups,
            question,
            sample_counts=(~np.isnan(values)).sum(axis=0),
            paired=paired,
            notes=notes,
            quantity=quantity,
        )
    if bounds and functional is None:
        tests = models.p_values(values, verdict.ranking[0], paired, question.sign)
        return replace(verdict, p_values=tests)
    return verdict


def _in_float64(leaf: Any) -> Any:
    return np.asarray(leaf, np.float64) if isinstance(leaf, jax.Array) else leaf
