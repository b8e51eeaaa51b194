"""From a posterior over named alternatives to a `Verdict`, always in float64."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike
from scipy import special
from scipy.linalg import lapack

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.evidence import assessment, pairwise
from rs_jax.evidence.posteriors import AbstractPosterior, Student
from rs_jax.selection.ties import inseparable
from rs_jax.selection.verdict import Verdict

# Posterior draws times alternatives: what is drawn unasked, and the most that may be asked for.
_USUAL_VALUES, _MOST_VALUES = 10_000_000, 100_000_000


@dataclass(frozen=True)
class Draws:
    """A posterior known through draws [n, K] and its mean."""

    values: np.ndarray
    mean: np.ndarray


Posterior = AbstractPosterior | Draws


@dataclass(frozen=True, kw_only=True)
class Question:
    """What is asked of a posterior. The fields are `compare`'s options of the same names."""

    minimize: bool = False
    level: float = 0.95
    delta: float | None = None
    standard: float | None = None
    bounds: bool = False
    seed: int = 0
    draws: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.minimize, bool | np.bool_):
            raise InputError(f"minimize must be True or False, not {self.minimize!r}.")
        checks.number_in("level", self.level, 0, 1)
        checks.whole_number("seed", self.seed, 0, 2**63 - 1)
        if self.delta is not None:
            checks.number_in("delta", self.delta, 0, ends="[)")
        if self.standard is not None:
            checks.number_in("standard", self.standard)
        if self.draws is not None:
            checks.whole_number("draws", self.draws, 100)

    @property
    def sign(self) -> int:
        return -1 if self.minimize else 1

    def draw_count(self, size: int, usual: int = 100_000) -> int:
        if self.draws is None:
            return min(usual, _USUAL_VALUES // size)
        return checks.whole_number("draws", self.draws, 100, _MOST_VALUES // size)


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
        evidence = assessment.assess_correlated(posterior, sign, delta, key, count, factor)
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


def judge(
    names: Sequence[Any],
    posterior: Posterior,
    groups: np.ndarray,
    question: Question,
    *,
    sample_counts: ArrayLike,
    paired: bool,
    notes: Sequence[str] = (),
    quantity: str = "mean",
) -> Verdict:
    """The verdict where name i is entry `groups[i]` of the posterior. Call it in float64."""
    names, sizes = tuple(names), np.bincount(groups)
    evidence, sampling = _assess(posterior, question)
    mean, interval, beats = _summaries(posterior, question)
    choice, chances = int(evidence.selected), evidence.probability_best
    ranking = np.lexsort((groups, -question.sign * mean[groups], groups != choice))
    likeliest = np.argsort(-chances / sizes, kind="stable")
    needed = np.searchsorted(np.cumsum(chances[likeliest]), question.level) + 1
    in_set = np.isin(groups, likeliest[:needed])
    bonferroni, slepian = (
        _bounds(posterior, choice, question.sign) if question.bounds else (None, None)
    )
    error = float(evidence.error_probability)
    if len(sizes) > 1:  # Past 38 standard errors it underflows.
        error = max(error, float(np.finfo(float).tiny))
    notes = [*notes, sampling] if sampling else list(notes)
    if np.isinf(evidence.expected_loss).any():
        notes.append("One degree of freedom leaves the expected loss unbounded; add a run.")
    return Verdict(
        names=names,
        best=names[ranking[0]],
        ranking=ranking,
        mean=mean[groups],
        interval=interval[groups],
        probability_best=(chances / sizes)[groups],
        standard_error=(evidence.standard_error / sizes)[groups],
        expected_loss=evidence.expected_loss[groups],
        error_probability=error,
        sample_counts=np.asarray(sample_counts).astype(int),
        best_set=tuple(names[index] for index in ranking if in_set[index]),
        tied=tuple(
            tuple(names[index] for index in np.flatnonzero(groups == group))
            for group in dict.fromkeys(groups[ranking])
            if sizes[group] > 1
        ),
        level=question.level,
        minimize=bool(question.minimize),
        paired=paired,
        quantity=quantity,
        notes=tuple(notes),
        delta=question.delta,
        probability_within=None if question.delta is None else evidence.probability_within[groups],
        standard=question.standard,
        probability_beats_standard=None if beats is None else beats[groups],
        bonferroni_bound=bonferroni,
        slepian_bound=slepian,
    )


def verdict_from_posterior(
    names: Sequence[Any],
    mean: ArrayLike,
    scale: ArrayLike,
    dof: ArrayLike,
    *,
    sample_counts: ArrayLike,
    paired: bool,
    question: Question | None = None,
    notes: Sequence[str] = (),
) -> Verdict:
    """The verdict of a t posterior with this mean [K], in the user's own sign, and scale [K, K].

    `dof` is one number, or one for each alternative. With one each and a diagonal scale, or with
    a scale vector, the alternatives are independent.
    """
    mean, scale, dof = (np.asarray(part, np.float64) for part in (mean, scale, dof))
    is_diagonal = scale.ndim == 2 and not (scale - np.diag(np.diag(scale))).any()
    if is_diagonal and (dof.ndim or np.isinf(dof)):
        scale = np.diag(scale)
    if dof.ndim and (dof == dof[0]).all():
        dof = dof[0]
    kept, groups = np.unique(inseparable(mean, scale), return_inverse=True)
    with jax.enable_x64(True):
        posterior = Student(
            mean[kept], scale[np.ix_(*[kept] * scale.ndim)], dof[kept] if dof.ndim else dof
        )
        return judge(
            names,
            posterior,
            groups,
            question or Question(),
            sample_counts=sample_counts,
            paired=paired,
            notes=notes,
        )
