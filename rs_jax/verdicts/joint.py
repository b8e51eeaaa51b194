"""A joint posterior for a fixed table, by the classical models, and what it says. In float64."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special
from scipy.linalg import lapack

from rs_jax import evidence
from rs_jax.compiling.small import small_work, unoptimised
from rs_jax.errors import InputError
from rs_jax.evidence import assessment, pairwise
from rs_jax.evidence.bootstrap import weighted_mean
from rs_jax.evidence.posteriors import AbstractPosterior
from rs_jax.verdicts import missing_cells
from rs_jax.verdicts.goal import Goal, Model
from rs_jax.verdicts.ties import identical_columns
from rs_jax.verdicts.verdict import Findings

_FEW_NUMBERS = 2_000_000  # drawing this many takes less time than optimising would
_BOOTSTRAP_WORK = 200_000_000  # draws times cells, unless more draws are asked for
_FEW_FOR_BOOTSTRAP = 20


@dataclass(frozen=True)
class Draws:
    """A posterior known through draws [n, K] and its mean."""

    values: np.ndarray
    mean: np.ndarray


Posterior = AbstractPosterior | Draws


def _thin_factor(scale: np.ndarray) -> jax.Array:
    """F with F F^T = scale and few columns: a table of R rows has rank below R."""
    spread = np.sqrt(np.diag(scale).clip(min=0))
    unit = np.where(spread > 0, spread, 1)
    lower, pivots, rank, _ = lapack.dpstrf(scale / np.outer(unit, unit), lower=1)
    factor = np.tril(lower)[np.argsort(pivots)]
    factor[:, rank:] = 0
    # Rounding the rank up lets similar posteriors share a compilation.
    return jax.device_put(spread[:, None] * factor[:, : 32 * (rank // 32 + 1)])


def _assess(posterior: Posterior, goal: Goal, model: Model) -> tuple[Any, str]:
    """The `Evidence`, in NumPy arrays, and a line on its sampling error if it has any."""
    delta, sign, count = jnp.asarray(np.float64(goal.delta or 0)), goal.sign, 0
    if isinstance(posterior, Draws):
        count = len(posterior.values)
        values, mean = jax.device_put((posterior.values, posterior.mean))
        evidence = assessment.assess_draws(values, sign, delta, mean)
    elif assessment.is_correlated(posterior):
        count = model.draw_count(len(posterior.mean))
        key, factor = jax.random.key(model.seed), _thin_factor(np.asarray(posterior.scale))
        assess: Any = assessment.assess_correlated
        assess = unoptimised(assess) if count * len(factor) <= _FEW_NUMBERS else assess
        evidence = assess(posterior, sign, delta, key, count, factor)
    else:
        evidence = assessment.assess(posterior, minimize=goal.minimize, delta=delta)
    evidence = jax.tree.map(np.asarray, evidence)
    if (error := evidence.standard_error.max()) < 1e-9:
        return evidence, ""
    return evidence, (
        f"Probabilities from {count:,} posterior draws (seed {model.seed}), "
        f"with a standard error of at most {100 * error:.2g} percentage points."
    )


def _summaries(posterior: Posterior, goal: Goal) -> tuple[Any, Any, Any]:
    """Each mean, credible interval and probability of beating the standard."""
    standard, beats = goal.standard, None
    if isinstance(posterior, Draws):
        ends = [(1 - goal.level) / 2, (1 + goal.level) / 2]
        if standard is not None:
            beats = (goal.sign * (posterior.values - standard) > 0).mean(axis=0)
        by_alternative = np.sort(np.ascontiguousarray(posterior.values.T))
        places = np.round(np.multiply(ends, len(posterior.values) - 1)).astype(int)
        return posterior.mean, by_alternative[:, places], beats
    if standard is not None:
        beats = np.asarray(posterior.probability_beats(standard, minimize=goal.minimize))
    return np.asarray(posterior.mean), np.asarray(posterior.interval(goal.level)), beats


def _gap_intervals(
    posterior: Posterior, mean: np.ndarray, interval: np.ndarray, choice: int, goal: Goal
) -> np.ndarray:
    """For independent posteriors, the two intervals' sides are combined as errors are."""
    if isinstance(posterior, Draws):
        gaps = goal.sign * (posterior.values[:, [choice]] - posterior.values)
        return np.quantile(gaps, [(1 - goal.level) / 2, (1 + goal.level) / 2], axis=0).T + 0.0
    sides = np.abs(interval - mean[:, None])[:, :: goal.sign]
    reach = np.hypot(sides[choice], sides[:, ::-1])
    if assessment.is_correlated(posterior):
        scale = np.asarray(posterior.scale)
        apart = np.diag(scale) + scale[choice, choice]
        kept = np.divide(apart - 2 * scale[choice], apart, out=np.ones(len(mean)), where=apart > 0)
        reach *= np.sqrt(kept.clip(min=0))[:, None]
    reach[choice] = 0
    return goal.sign * (mean[choice] - mean)[:, None] + reach * [-1, 1] + 0.0


def _bounds(posterior: Posterior, choice: int, sign: int) -> tuple[float, float | None]:
    """Bonferroni's bound, and Slepian's if no two differences are negatively correlated."""
    if isinstance(posterior, Draws):
        rivalry = sign * (posterior.values - posterior.values[:, [choice]])
        errors = ((rivalry > 0) + (rivalry == 0) / 2).mean(axis=0)
        errors[choice], slepian_holds = 0, False
    else:
        errors, slepian_holds = np.asarray(assessment.pairwise_errors(posterior, sign)), True
        if assessment.is_correlated(posterior):
            scale = np.asarray(posterior.scale)
            shared = scale - scale[choice] - scale[:, [choice]] + scale[choice, choice]
            slepian_holds = shared.min() >= -1e-12 * shared.max()
    # Stated as normal scores, these errors suit the bounds whatever the posterior's family.
    scores = jnp.asarray(-special.ndtri(errors))
    differences = scores, jnp.ones_like(scores), jnp.full_like(scores, jnp.inf)
    slepian = float(pairwise.slepian_bound(*differences)) if slepian_holds else None
    return float(pairwise.bonferroni_bound(*differences)), slepian


def _draws_of(posterior: Any, model: Model) -> np.ndarray:
    if isinstance(posterior, Draws):
        return posterior.values
    generator, mean = np.random.default_rng(model.seed), np.asarray(posterior.mean)
    shape = model.draw_count(len(mean)), len(mean)
    if isinstance(posterior, evidence.Beta):
        return generator.beta(posterior.alpha, posterior.beta, shape)
    if isinstance(posterior, evidence.Gamma):
        return generator.gamma(posterior.shape, 1 / np.asarray(posterior.rate), shape)
    scale, dof = np.asarray(posterior.scale), np.minimum(np.asarray(posterior.dof), 1e12)
    if scale.ndim == 1:
        return mean + np.sqrt(scale) * generator.standard_t(dof, shape)
    factor = np.asarray(_thin_factor(scale))
    normal = generator.standard_normal((shape[0], factor.shape[1])) @ factor.T
    return mean + normal * np.sqrt(dof.min() / generator.chisquare(dof.min(), (shape[0], 1)))


def findings_of(
    posterior: Posterior, groups: np.ndarray, goal: Goal, model: Model, baseline: int | None
) -> Findings:
    """Alternative i is entry `groups[i]` of the posterior. Call it in float64."""
    sizes = np.bincount(groups)
    evidence, sampling = _assess(posterior, goal, model)
    mean, interval, beats = _summaries(posterior, goal)
    choice, notes = int(evidence.selected), [sampling] if sampling else []
    error = float(evidence.error_probability)
    if len(sizes) > 1:  # Past 38 standard errors it underflows.
        error = max(error, float(np.finfo(float).tiny))
    if np.isinf(evidence.expected_loss).any():
        notes.append("One degree of freedom leaves the expected loss unbounded; add a run.")
    against = None
    if baseline is not None:
        from rs_jax.verdicts.baseline import from_draws

        challenge = from_draws(goal.sign * _draws_of(posterior, model)[:, groups], baseline, goal)
        against = (
            challenge,
            _gap_intervals(posterior, mean, interval, groups[baseline], goal)[groups],
        )
    return Findings(
        against_baseline=against,
        choice=int((groups == choice).argmax()),
        groups=groups,
        mean=mean[groups],
        interval=interval[groups],
        gap_interval=_gap_intervals(posterior, mean, interval, choice, goal)[groups],
        probability_best=(evidence.probability_best / sizes)[groups],
        standard_error=(evidence.standard_error / sizes)[groups],
        expected_loss=evidence.expected_loss[groups],
        error=error,
        within=evidence.probability_within[groups],
        beats=None if beats is None else beats[groups],
        bounds=_bounds(posterior, choice, goal.sign) if goal.bounds else (None, None),
        notes=tuple(notes),
    )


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
    estimate, way = missing_cells.by_learned_covariance(values), "how the columns move together"
    if estimate is None:
        estimate, way = missing_cells.by_row_effects(values, sign), "how high or low each row ran"
    notes.append(
        f"Missing cells ({np.isnan(values).sum():,}) are taken as missing at random, and means are "
        f"adjusted by {way}: approximately a {_degrees(estimate[2])}."
    )
    return _unchecked_student(*estimate)


def _with_few_rows(values: np.ndarray, model: Model, notes: list[str]) -> Posterior:
    rows, size = values.shape
    shifted = values - values[0]
    mean, deviations = values[0] + shifted.mean(axis=0), shifted - shifted.mean(axis=0)
    scale = deviations.T @ deviations / (rows * (rows - 1))
    reason = f"{rows:,} rows are too few for the reference prior on {size:,} distinct alternatives"
    # Where no result is negative, a t that puts a mean below zero has been fooled by skew.
    is_one_signed = values.min() >= 0 or values.max() <= 0
    if is_one_signed and rows >= _FEW_FOR_BOOTSTRAP and (mean**2 < 4 * np.diag(scale)).any():
        notes.append(f"{reason}, and the results are skewed.")
        return _bootstrap(values, True, model, notes)
    notes.append(f"{reason}, so each difference gets its paired-t posterior: {_degrees(rows - 1)}.")
    return _unchecked_student(mean, scale, rows - 1)


def _normal(
    values: np.ndarray, paired: bool, sign: int, model: Model, notes: list[str]
) -> Posterior:
    prior, noise_variance = _prior_of(model), model.noise_variance
    is_free = model.prior is None and noise_variance is None  # to suit the prior to the table
    complete = ~np.isnan(values).any(axis=1)
    if not paired:
        posterior = evidence.independent_posterior(
            values, prior=prior, noise_variance=noise_variance
        )
    elif is_free and not complete.all():
        return _with_missing_cells(values, sign, notes)
    elif is_free and len(values) < 2 * values.shape[1]:
        # The reference prior would more than double every variance, and fails at R <= K.
        return _with_few_rows(values, model, notes)
    elif is_free:  # There is no prior to check, and every number of rows compiles anew.
        posterior = unoptimised(evidence.paired_posterior)(values)
    else:
        if not complete.all():
            notes.append(f"This prior needs complete rows, so {(~complete).sum():,} were left out.")
        posterior = evidence.paired_posterior(
            values[complete], prior=prior, noise_covariance=noise_variance
        )
    notes.append(_described(posterior, prior, noise_variance))
    return posterior


def _rates(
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


def _bootstrap(values: np.ndarray, paired: bool, model: Model, notes: list[str]) -> Draws:
    functional = model.functional or weighted_mean
    cells = len(values) if paired and functional is weighted_mean else values.size
    usual = int(np.clip(_BOOTSTRAP_WORK // cells, 1000, 20_000))
    sampled = evidence.bootstrap_draws(
        values,
        key=jax.random.key(model.seed),
        functional=functional,
        paired=paired,
        draws=model.draw_count(values.shape[1], usual),
    )
    draws = np.asarray(sampled)
    if not np.isfinite(draws).all():
        raise InputError("functional(values, weights) gave NaN or infinity; it must be finite.")
    notes.append("Bayesian bootstrap of the runs, widened as a t is for its unknown scatter.")
    basis = values if functional is weighted_mean else draws
    origin = np.nanmin(basis, axis=0)
    mean = origin + np.nanmean(basis - origin, axis=0)
    stretch = _stretches((~np.isnan(values)).sum(axis=0), paired, len(draws), model.seed)
    return Draws(mean + stretch * (draws - mean), mean)


def _prior_of(model: Model) -> Any:
    def in_float64(leaf: Any) -> Any:
        return np.asarray(leaf, np.float64) if isinstance(leaf, jax.Array) else leaf

    return None if isinstance(model.prior, str) else jax.tree.map(in_float64, model.prior)


def joint_findings(
    names: Sequence[Any],
    values: np.ndarray,
    paired: bool,
    goal: Goal,
    model: Model,
    notes: list[str],
    baseline: int | None,
) -> Findings:
    """From [draws, K]. Identical columns are assessed as one, and then share the result."""
    twins = identical_columns(values) if model.has_only_data else np.arange(len(names))
    kept, groups = np.unique(twins, return_inverse=True)
    with small_work():
        posterior: Posterior
        if model.is_rate:
            posterior = _rates(names, values, str(model.name), _prior_of(model), notes)
        elif model.name == "bootstrap":
            posterior = _bootstrap(values[:, kept], paired, model, notes)
        else:
            posterior = _normal(values[:, kept], paired, goal.sign, model, notes)
        return findings_of(posterior, groups, goal, model, baseline)
