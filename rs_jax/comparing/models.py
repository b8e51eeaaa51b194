"""Which posterior a table gets, and the line that says so."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from scipy import special

from rs_jax import evidence
from rs_jax.comparing import incomplete
from rs_jax.comparing.judging import Draws, Posterior
from rs_jax.comparing.question import Question
from rs_jax.compiling.small import unoptimised
from rs_jax.errors import InputError
from rs_jax.evidence.bootstrap import Functional, weighted_mean

_BOOTSTRAP_WORK = 200_000_000  # Draws times cells, unless more draws are asked for.
_FEW_FOR_BOOTSTRAP = 20


@jax.jit
def _unchecked_student(mean: Any, scale: Any, dof: Any) -> evidence.Student:
    """Tracing skips the O(K^3) check of a scale that is positive semi-definite by construction."""
    return evidence.Student(mean, scale, dof)


def _degrees(dof: Any) -> str:
    low, high = np.min(dof), np.max(dof)
    span = f"{low:,.10g}" if low == high else f"{low:,.10g} to {high:,.10g}"
    return f"t on {span} degree{'s' * bool(high != 1)} of freedom"


def _described(posterior: evidence.Student, prior: Any, known: Any) -> str:
    kind = "reference" if prior is None else "conjugate"
    shape = _degrees(np.asarray(posterior.dof)) if known is None else "known variance"
    return f"Normal model, {kind} prior: {shape}."


def _with_missing_cells(values: np.ndarray, sign: int, notes: list[str]) -> evidence.Student:
    estimate, way = incomplete.by_learned_covariance(values), "how the columns move together"
    if estimate is None:
        estimate, way = incomplete.by_row_effects(values, sign), "how high or low each row ran"
    notes.append(
        f"Missing cells ({np.isnan(values).sum():,}) are taken as missing at random, and means are "
        f"adjusted by {way}: approximately a {_degrees(estimate[2])}."
    )
    return _unchecked_student(*estimate)


def _with_few_rows(values: np.ndarray, question: Question, notes: list[str]) -> Posterior:
    rows, size = values.shape
    shifted = values - values[0]
    mean, deviations = values[0] + shifted.mean(axis=0), shifted - shifted.mean(axis=0)
    scale = deviations.T @ deviations / (rows * (rows - 1))
    reason = f"{rows:,} rows are too few for the reference prior on {size:,} distinct alternatives"
    # Where no result is negative, a t that puts a mean below zero has been fooled by skew.
    is_one_signed = values.min() >= 0 or values.max() <= 0
    if is_one_signed and rows >= _FEW_FOR_BOOTSTRAP and (mean**2 < 4 * np.diag(scale)).any():
        notes.append(f"{reason}, and the results are skewed.")
        return bootstrap(values, True, weighted_mean, question, notes)
    notes.append(f"{reason}, so each difference gets its paired-t posterior: {_degrees(rows - 1)}.")
    return _unchecked_student(mean, scale, rows - 1)


def normal(
    values: np.ndarray,
    paired: bool,
    prior: Any,
    noise_variance: Any,
    question: Question,
    notes: list[str],
) -> Posterior:
    is_default = prior is None and noise_variance is None
    prior = None if isinstance(prior, str) else prior
    complete = ~np.isnan(values).any(axis=1)
    if not paired:
        posterior = evidence.independent_posterior(
            values, prior=prior, noise_variance=noise_variance
        )
    elif is_default and not complete.all():
        return _with_missing_cells(values, question.sign, notes)
    elif is_default and len(values) < 2 * values.shape[1]:
        # The reference prior would more than double every variance, and fails at R <= K.
        return _with_few_rows(values, question, notes)
    elif is_default:  # There is no prior to check, and every number of rows compiles anew.
        posterior = unoptimised(evidence.paired_posterior)(values)
    else:
        if not complete.all():
            notes.append(f"This prior needs complete rows, so {(~complete).sum():,} were left out.")
        posterior = evidence.paired_posterior(
            values[complete], prior=prior, noise_covariance=noise_variance
        )
    notes.append(_described(posterior, prior, noise_variance))
    return posterior


def rates(
    names: Sequence[Any], values: np.ndarray, model: str, prior: Any, notes: list[str]
) -> evidence.Beta | evidence.Gamma:
    most = 1 if model == "binomial" else np.inf
    wrong = (values < 0) | (values > most) | (np.floor(values) < values)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        allowed = "0 or 1" if model == "binomial" else "a count"
        raise InputError(
            f"Run {row + 1} of {names[column]} is {values[row, column]:g}, but the {model} model "
            f"needs {allowed}; use the normal model."
        )
    prior = None if isinstance(prior, str) else prior
    family = "Beta-binomial" if model == "binomial" else "Gamma-Poisson"
    notes.append(f"{family} model, {'reference' if prior is None else 'conjugate'} prior.")
    update = evidence.binomial_posterior if model == "binomial" else evidence.poisson_posterior
    return update(np.nansum(values, axis=0), (~np.isnan(values)).sum(axis=0), prior=prior)


def _stretches(counts: np.ndarray, paired: bool, draws: int, seed: int) -> np.ndarray:
    """Factors [draws, K] that turn the bootstrap of a normal mean into its t posterior.

    The bootstrap of n runs has a variance of SS / (n (n + 1)), where the t has SS / (n chi^2) on
    n - 1 degrees of freedom. Paired columns share their chi^2, so that their shared noise cancels.
    """
    rng = np.random.default_rng(seed)
    if not paired:
        return np.sqrt((counts + 1) / rng.chisquare(counts - 1, (draws, len(counts))))
    distinct, which = np.unique(counts, return_inverse=True)
    parts = rng.chisquare(np.diff(distinct, prepend=1), (draws, len(distinct)))
    return np.sqrt((distinct + 1) / parts.cumsum(axis=1))[:, which]


def bootstrap(
    values: np.ndarray, paired: bool, functional: Functional, question: Question, notes: list[str]
) -> Draws:
    cells = len(values) if paired and functional is weighted_mean else values.size
    usual = int(np.clip(_BOOTSTRAP_WORK // cells, 1000, 20_000))
    sampled = evidence.bootstrap_draws(
        values,
        key=jax.random.key(question.seed),
        functional=functional,
        paired=paired,
        draws=question.draw_count(values.shape[1], usual),
    )
    draws = np.asarray(sampled)
    if not np.isfinite(draws).all():
        raise InputError("functional(values, weights) gave NaN or infinity; it must be finite.")
    notes.append("Bayesian bootstrap of the runs, widened as a t is for its unknown scatter.")
    basis = values if functional is weighted_mean else draws
    origin = np.nanmin(basis, axis=0)
    mean = origin + np.nanmean(basis - origin, axis=0)
    stretch = _stretches((~np.isnan(values)).sum(axis=0), paired, len(draws), question.seed)
    return Draws(mean + stretch * (draws - mean), mean)


def p_values(values: np.ndarray, best: int, paired: bool, sign: int) -> np.ma.MaskedArray:
    """One-sided paired or Welch t-tests of "this mean is at least as good as the best's".

    Masked where there is no test: for the best itself, without scatter, and on too few runs.
    """
    samples = np.ma.masked_invalid(values[:, [best]] - values if paired else values)
    counts, means = samples.count(axis=0), samples.mean(axis=0).filled(np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance, dof = samples.var(axis=0).filled(np.nan) / (counts - 1), counts - 1
        if not paired:
            parts = variance**2 / dof
            means, variance = means[best] - means, variance + variance[best]
            dof = np.where(variance > 0, variance**2 / (parts + parts[best]), 1)
        tests = special.stdtr(dof, -sign * means / np.sqrt(variance))
    tests[(variance == 0) | (np.arange(len(tests)) == best)] = np.nan
    return np.ma.masked_invalid(tests)
