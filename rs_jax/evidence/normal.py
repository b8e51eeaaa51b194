"""Posteriors for normal output: Facts 3.1 to 3.4 of Inoue and Chick (1998)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rs_jax import checks
from rs_jax.beliefs.niw import NormalInverseWishart
from rs_jax.errors import InputError
from rs_jax.evidence.posteriors import Student, one_each, positive_array
from rs_jax.numerics.linalg import centre, gram, safe_divide


class ConjugatePrior(eqx.Module):
    """The normal-gamma prior or, for paired runs, the normal-Wishart one, as in Chick (1997).

    The precision is Gamma(alpha, beta) or Wishart(alpha, beta), and `mean` is worth `count` runs.
    `beta` is a number, one for each alternative, or a matrix for paired runs.
    """

    mean: Array
    count: Array
    alpha: Array
    beta: Array

    def __init__(self, *, mean: ArrayLike, count: ArrayLike, alpha: ArrayLike, beta: ArrayLike):
        self.mean = checks.float_array("mean", mean)
        self.count = positive_array("count", count, self.mean.dtype)
        self.alpha = positive_array("alpha", alpha, self.mean.dtype)
        if np.ndim(beta) == 2:
            self.beta = checks.covariance_matrix("beta", beta, np.shape(beta)[0], self.mean.dtype)
        else:
            self.beta = positive_array("beta", beta, self.mean.dtype)


def _as_matrix(name: str, values: Array, size: int) -> Array:
    return values if values.shape == (size, size) else jnp.diag(one_each(name, values, size))


def _check_prior(prior: Any, is_known: bool, *kinds: type) -> None:
    if prior is None:
        return
    if is_known and not (
        isinstance(prior, Student) and (checks.is_traced(prior) or np.isinf(prior.dof).all())
    ):
        raise InputError("With a known variance, prior must be a normal: Student(mean, scale).")
    if not is_known and not isinstance(prior, kinds):
        options = " or a ".join(kind.__name__ for kind in kinds)
        raise InputError(f"prior must be a {options} here, not a {type(prior).__name__}.")


@jax.jit
def _column_moments(table: Array, present: Array) -> tuple[Array, Array, Array]:
    """Counts, means and sums of squares. A constant column gets exactly no spread."""
    counts = present.sum(axis=0).astype(table.dtype)
    first = jnp.take_along_axis(table, present.argmax(axis=0)[None], axis=0)
    shifted = jnp.where(present, table - first, 0)
    offset = safe_divide(shifted.sum(axis=0), counts)
    squares = (jnp.where(present, shifted - offset[None], 0) ** 2).sum(axis=0)
    return counts, first[0] + offset, squares


def independent_posterior(
    table: ArrayLike,
    *,
    prior: ConjugatePrior | Student | None = None,
    noise_variance: ArrayLike | None = None,
) -> Student:
    """The means' posterior from independent runs [R, K], where NaN pads the shorter columns.

    With no `prior` it is the reference posterior, a t on R_k - 1 degrees of freedom. With a known
    `noise_variance` it is normal, and `prior` is a normal `Student(mean, scale)`.

    >>> independent_posterior([[1.0, 2.0], [3.0, 4.0], [5.0, float("nan")]]).dof.tolist()
    [2.0, 1.0]
    """
    variance = noise_variance
    xp: Any = jnp if checks.is_traced(table) else np
    try:
        values = xp.asarray(table)
        present = ~xp.isnan(values)
    except (TypeError, ValueError):
        raise InputError("table must be a rectangular array of numbers; pad with NaN.") from None
    values = checks.float_array("table", xp.where(present, values, 0), 2)
    _check_prior(prior, variance is not None, ConjugatePrior)
    needed = (prior is None) + (variance is None)
    if xp is np and (runs := present.sum(axis=0)).min() < needed:
        raise InputError(f"Column {runs.argmin()} has {runs.min()} runs but needs {needed}.")
    if variance is not None:
        variance = positive_array("noise_variance", variance, values.dtype)
    return _independent(values, present, prior, variance)


@jax.jit
def _independent(table: Array, present: Array, prior: Any, variance: Array | None) -> Student:
    runs, average, squares = _column_moments(table, present)
    size = len(runs)
    if prior is None and variance is None:
        return Student(average, squares / (runs * (runs - 1)), runs - 1)
    if variance is not None:
        variance = one_each("noise_variance", variance, size)
        if prior is None:
            return Student(average, variance / runs)
        doubt, guess = one_each("prior.scale", prior.scale, size), prior.mean
        weight = variance / (variance + runs * doubt)
        return Student(average + weight * (guess - average), weight * doubt)
    guess, count, alpha, beta = (one_each(f"prior.{k}", v, size) for k, v in vars(prior).items())
    total, dof = count + runs, 2 * alpha + runs
    scatter = 2 * beta + squares + count * runs / total * (guess - average) ** 2
    return Student(average + count / total * (guess - average), scatter / (total * dof), dof)


def paired_posterior(
    table: ArrayLike,
    *,
    prior: ConjugatePrior | NormalInverseWishart | Student | None = None,
    noise_covariance: ArrayLike | None = None,
) -> Student:
    """The means' posterior from R runs [R, K] of all alternatives on common random numbers.

    With no `prior` it is the reference posterior, a multivariate t on R - K degrees of freedom.
    With a known `noise_covariance` it is normal, and `prior` is a normal `Student(mean, scale)`.

    >>> float(paired_posterior([[1.0, 2.0], [3.0, 4.5], [5.0, 5.5], [0.0, 1.0]]).dof)
    2.0
    """
    values = checks.float_array("table", table, 2)
    (rows, size), covariance = values.shape, noise_covariance
    _check_prior(prior, covariance is not None, ConjugatePrior, NormalInverseWishart)
    if isinstance(prior, NormalInverseWishart):
        prior = ConjugatePrior(
            mean=prior.mean, count=prior.count, alpha=prior.dof / 2, beta=prior.scale / 2
        )
    needed = 1
    if covariance is not None:
        covariance = checks.covariance_matrix("noise_covariance", covariance, size, values.dtype)
    elif prior is None:
        needed = size + 1
    elif isinstance(prior, ConjugatePrior):
        if prior.alpha.ndim or prior.count.ndim:
            raise InputError("Paired runs share one count and one alpha; give a number for each.")
        if not checks.is_traced(prior):
            needed = max(1, int(np.ceil(size - 2 * float(prior.alpha))))
    if rows < needed:
        raise InputError(
            f"This prior needs {needed} rows for {size} alternatives, and there are {rows}; "
            "add runs, or let rs.compare choose the prior."
        )
    return _paired(values, prior, covariance)


@jax.jit
def _paired(table: Float[Array, "R K"], prior: Any, covariance: Array | None) -> Student:
    rows, size = table.shape
    average, deviations = centre(table)
    if prior is None:
        if covariance is None:
            return Student(average, gram(deviations) / (rows * (rows - size)), rows - size)
        return Student(average, covariance / rows)
    surprise = one_each("prior.mean", prior.mean, size) - average
    if covariance is not None:
        doubt, noise = _as_matrix("prior.scale", prior.scale, size), covariance / rows
        weight = noise @ jnp.linalg.pinv(doubt + noise, hermitian=True)
        scale = weight @ doubt
        return Student(average + weight @ surprise, (scale + scale.T) / 2)
    total, dof = prior.count + rows, 2 * prior.alpha + rows - size + 1
    scatter = 2 * _as_matrix("prior.beta", prior.beta, size) + gram(deviations)
    scatter += prior.count * rows / total * jnp.outer(surprise, surprise)
    return Student(average + prior.count / total * surprise, scatter / (total * dof), dof)
