"""Independent normal means with unknown variances, under the reference prior."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rs_jax import checks
from rs_jax.beliefs.base import MeansLaw, StudentBelief
from rs_jax.numerics.linalg import centre, safe_divide

# A t has no mean at one degree of freedom, so a pilot of two could not be scored.
FEWEST_DOF = 2.0


def welch(variance: Array, dof: Array, leader: Array) -> tuple[Array, Array]:
    """The variance of each independent mean less the leader's, and Welch's degrees of freedom."""
    total = variance + variance[leader]
    share = safe_divide(variance, total, 0.5)
    return total, 1 / (share**2 / dof + (1 - share) ** 2 / dof[leader])


class IndependentBelief(StudentBelief):
    """Each alternative's sample mean, sample variance and number of observations."""

    mean: Float[Array, " K"]
    noise_variance: Float[Array, " K"]
    count: Float[Array, " K"]

    @classmethod
    def from_samples(cls, pilot: Array) -> Self:
        table = checks.pilot_table(pilot)
        mean, deviations = centre(table)
        noise = (deviations**2).sum(axis=0) / (len(table) - 1)
        return cls(mean, noise, jnp.full_like(mean, len(table)))

    @property
    def noise_dof(self) -> Float[Array, " K"]:
        return jnp.maximum(self.count - 1, FEWEST_DOF)

    def _law(self) -> MeansLaw:
        return MeansLaw(self.mean, self.noise_variance / self.count, self.count - 1)

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        variance, dof = welch(self.noise_variance / self.count, self.noise_dof, leader)
        return jnp.where(jnp.arange(len(variance)) == leader, 0, variance), dof


@jax.jit
def independent_update(belief: IndependentBelief, k: Array, y: Array) -> IndependentBelief:
    """Welford's update of alternative k."""
    mean, count = belief.mean[k], belief.count[k]
    surprise = y - mean
    noise = belief.noise_variance[k] * (count - 1) / count + surprise**2 / (count + 1)
    return IndependentBelief(
        belief.mean.at[k].set(mean + surprise / (count + 1)),
        belief.noise_variance.at[k].set(noise),
        belief.count.at[k].set(count + 1),
    )
