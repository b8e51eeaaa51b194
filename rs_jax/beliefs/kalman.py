"""A correlated normal belief on the means, with each alternative's noise learnt apart from it."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rs_jax import checks
from rs_jax.beliefs.base import AbstractPrior, Facts, MeansLaw, StudentBelief, difference_variances
from rs_jax.beliefs.independent import welch
from rs_jax.beliefs.shrinkage import summarise_pilot
from rs_jax.errors import InputError
from rs_jax.kernels import diagonal
from rs_jax.numerics.linalg import centre, safe_divide, safe_sqrt


class KalmanBelief(StudentBelief):
    """mu ~ N(mean, covariance). An observation of k adds noise whose variance is estimated as
    `noise_variance[k]`, on `noise_dof[k]` degrees of freedom; with `inf` it is known."""

    mean: Float[Array, " K"]
    covariance: Float[Array, "K K"]
    noise_variance: Float[Array, " K"]
    noise_dof: Float[Array, " K"]

    @classmethod
    def from_samples(cls, pilot: ArrayLike) -> Self:
        """The belief after n rows with shrunk covariance S: N(their mean, S / n)."""
        table = checks.pilot_table(pilot)
        mean, covariance, dof = summarise_pilot(table)
        return cls(mean, covariance / len(table), jnp.diagonal(covariance), dof)

    @property
    def count(self) -> Float[Array, " K"]:
        """How many observations of its own the knowledge of each mean is worth."""
        return safe_divide(self.noise_variance, diagonal(self.covariance), 1.0)

    def _law(self) -> MeansLaw:
        return MeansLaw(self.mean, self.covariance, self.noise_dof)

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        dof = welch(diagonal(self.covariance), self.noise_dof, leader)[1]
        return difference_variances(self.covariance, leader), dof


@jax.jit
def kalman_update(belief: KalmanBelief, k: ArrayLike, y: ArrayLike) -> KalmanBelief:
    """A Kalman step on observing `y` of alternative `k`, and a step of its noise estimate.

    For independent alternatives this is the exact normal-gamma update.
    """
    checks.one_belief(belief, KalmanBelief)
    k, y = checks.observation(k, y, belief.mean)
    column, here = belief.covariance[k], jnp.arange(len(belief.mean), dtype=k.dtype) == k
    surprise = y - belief.mean[k]
    precision = safe_divide(1.0, column[k].clip(min=0) + belief.noise_variance[k])
    direction = column * safe_sqrt(precision)
    growth = 1 + (surprise**2 * precision - 1) / (belief.noise_dof[k] + 1)
    # What is known of mean k came from noise of this size too, so its uncertainty follows.
    stretch = jnp.where(here, jnp.sqrt(growth), 1)
    return KalmanBelief(
        belief.mean + column * (surprise * precision),
        (belief.covariance - jnp.outer(direction, direction)) * jnp.outer(stretch, stretch),
        belief.noise_variance * jnp.where(here, growth, 1),
        belief.noise_dof + here,
    )


class KnownCovariancePrior(AbstractPrior):
    """The exact belief after the pilot, for a method that is told the true noise covariance."""

    def __call__(self, values: Array, facts: Facts, design: Array | None) -> KalmanBelief:
        if facts.noise_covariance is None:
            raise InputError(
                "This method must be told the noise covariance, which only a problem or a "
                "Stepper's noise_covariance gives. Use 'kalman' instead."
            )
        covariance, mean = facts.noise_covariance(), centre(values)[0]
        known = jnp.full_like(mean, jnp.inf)
        return KalmanBelief(mean, covariance / len(values), jnp.diagonal(covariance), known)
