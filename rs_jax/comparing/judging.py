"""What a posterior says about the alternatives, always in float64."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special
from scipy.linalg import lapack

from rs_jax.comparing.findings import Findings
from rs_jax.comparing.question import Question
from rs_jax.compiling.small import unoptimised
from rs_jax.evidence import assessment, pairwise
from rs_jax.evidence.posteriors import AbstractPosterior

_FEW_NUMBERS = 2_000_000  # drawing this many takes less time than optimising would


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


def _assess(posterior: Posterior, question: Question) -> tuple[Any, str]:
    """The `Evidence`, in NumPy arrays, and a line on its sampling error if it has any."""
    delta, sign, count = jnp.asarray(np.float64(question.delta or 0)), question.sign, 0
    if isinstance(posterior, Draws):
        count = len(posterior.values)
        values, mean = jax.device_put((posterior.values, posterior.mean))
        evidence = assessment.assess_draws(values, sign, delta, mean)
    elif assessment.is_correlated(posterior):
        count = question.draw_count(len(posterior.mean))
        key, factor = jax.random.key(question.seed), _thin_factor(np.asarray(posterior.scale))
        assess: Any = assessment.assess_correlated
        assess = unoptimised(assess) if count * len(factor) <= _FEW_NUMBERS else assess
        evidence = assess(posterior, sign, delta, key, count, factor)
    else:
        evidence = assessment.assess(posterior, minimize=question.minimize, delta=delta)
    evidence = jax.tree.map(np.asarray, evidence)
    if (error := evidence.standard_error.max()) < 1e-9:
        return evidence, ""
    return evidence, (
        f"Probabilities from {count:,} posterior draws (seed {question.seed}), "
        f"with a standard error of at most {100 * error:.2g} percentage points."
    )


def _summaries(posterior: Posterior, question: Question) -> tuple[Any, Any, Any]:
    """Each mean, credible interval and probability of beating the standard."""
    standard, beats = question.standard, None
    if isinstance(posterior, Draws):
        ends = [(1 - question.level) / 2, (1 + question.level) / 2]
        if standard is not None:
            beats = (question.sign * (posterior.values - standard) > 0).mean(axis=0)
        by_alternative = np.sort(np.ascontiguousarray(posterior.values.T))
        places = np.round(np.multiply(ends, len(posterior.values) - 1)).astype(int)
        return posterior.mean, by_alternative[:, places], beats
    if standard is not None:
        beats = np.asarray(posterior.probability_beats(standard, minimize=question.minimize))
    return np.asarray(posterior.mean), np.asarray(posterior.interval(question.level)), beats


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


def findings_of(posterior: Posterior, groups: np.ndarray, question: Question) -> Findings:
    """Alternative i is entry `groups[i]` of the posterior. Call it in float64."""
    sizes = np.bincount(groups)
    evidence, sampling = _assess(posterior, question)
    mean, interval, beats = _summaries(posterior, question)
    choice, notes = int(evidence.selected), [sampling] if sampling else []
    error = float(evidence.error_probability)
    if len(sizes) > 1:  # Past 38 standard errors it underflows.
        error = max(error, float(np.finfo(float).tiny))
    if np.isinf(evidence.expected_loss).any():
        notes.append("One degree of freedom leaves the expected loss unbounded; add a run.")
    return Findings(
        choice=int((groups == choice).argmax()),
        groups=groups,
        mean=mean[groups],
        interval=interval[groups],
        probability_best=(evidence.probability_best / sizes)[groups],
        standard_error=(evidence.standard_error / sizes)[groups],
        expected_loss=evidence.expected_loss[groups],
        error=error,
        within=evidence.probability_within[groups],
        beats=None if beats is None else beats[groups],
        bounds=_bounds(posterior, choice, question.sign) if question.bounds else (None, None),
        notes=tuple(notes),
    )
