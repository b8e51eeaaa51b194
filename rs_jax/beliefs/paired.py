"""The Kalman belief, extended to observations that share a draw of the random numbers.

On one draw, the means mu and the values y = mu + noise are jointly normal. Observing y[k]
conditions both, so a later observation on that draw is judged against what the earlier ones
showed of the shared noise. If C was the means' covariance when the draw began, N is the noise's,
and M, V and F are the rows of `Draw`, then now

    Cov(mu) = C - M'M      Cov(y, mu) = C - V'M      Cov(y) = C + N - V'V

and, if the means were known, Cov(y) would be N - F'F.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from rs_jax import checks
from rs_jax.beliefs.base import MeansLaw, StudentBelief, difference_variances
from rs_jax.beliefs.independent import welch
from rs_jax.beliefs.shrinkage import summarise_pilot
from rs_jax.kernels import diagonal
from rs_jax.numerics.linalg import safe_divide, safe_sqrt, sum_of_products

# The most observations on one draw that another can still be conditioned on.
MEMORY = 4


class Draw(NamedTuple):
    """What the observations on the current draw have shown. Each fills one row."""

    predicted: Float[Array, " K"]  # E y
    on_means: Float[Array, "MEMORY K"]  # M: Cov(mu, each standardised surprise)
    on_values: Float[Array, "MEMORY K"]  # V: Cov(y, each standardised surprise)
    on_noise: Float[Array, "MEMORY K"]  # F: rows of the noise's Cholesky factor
    size: Int[Array, ""]

    @classmethod
    def begun(cls, mean: Array, size: int = 0) -> Self:
        blank = jnp.zeros((MEMORY, len(mean)), mean.dtype)
        return cls(mean, blank, blank, blank, jnp.int32(size))


class PairedBelief(StudentBelief):
    """`covariance` and `noise` are on the pilot's scale, which keeps the pilot's weight right
    however wrong that scale was. `inflation` is how much larger the surprises have been: row 0 for
    the first observation on a draw, row 1 for later ones."""

    mean: Float[Array, " K"]
    covariance: Float[Array, "K K"]
    noise: Float[Array, "K K"]
    inflation: Float[Array, "2 K"]
    inflation_dof: Float[Array, "2 K"]
    pilot_dof: Float[Array, " K"]
    draw: Draw

    @classmethod
    def from_samples(cls, pilot: ArrayLike) -> Self:
        table = checks.pilot_table(pilot)
        mean, noise, dof = summarise_pilot(table)
        draw, both = Draw.begun(mean, size=MEMORY + 1), jnp.stack([dof, dof])
        return cls(mean, noise / len(table), noise, jnp.ones_like(both), both, dof, draw)

    @property
    def count(self) -> Array:
        """How many observations of its own the knowledge of each mean is worth."""
        return safe_divide(diagonal(self.noise), diagonal(self.covariance), 1.0)

    def _either(self) -> Array:
        """Each alternative's inflation, over all its observations."""
        return 1 + ((self.inflation - 1) * self.inflation_dof).sum(axis=0) / self._dof()

    def _stretch(self, leader: Array) -> Array:
        """The inflation of each gap to the leader, as a ratio of standard deviations."""
        own, noise = diagonal(self.covariance), diagonal(self.noise)
        dof, excess = self.inflation_dof, (self.inflation - 1) * self.inflation_dof
        either = self._either()
        apart = safe_divide(either * own + (either * own)[leader], own + own[leader], 1.0)
        shared = 1 + (excess[1] + excess[1][leader]) / (dof[1] + dof[1][leader] - self.pilot_dof)
        # The more noise two alternatives share, the less their separate scatter says of their gap.
        closeness = safe_divide(self.noise[leader] ** 2, noise * noise[leader]).clip(max=1)
        return safe_sqrt(apart + closeness * (shared - apart))

    def _dof(self) -> Array:
        return self.inflation_dof.sum(axis=0) - self.pilot_dof

    def _law(self) -> MeansLaw:
        stretch = safe_sqrt(self._either())
        return MeansLaw(self.mean, self.covariance * jnp.outer(stretch, stretch), self._dof())

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        dof = welch(diagonal(self.covariance), self._dof(), leader)[1]
        return difference_variances(self.covariance, leader) * self._stretch(leader) ** 2, dof

    def _predicted(self, k: Array, same_draw: Array) -> Array:
        return jnp.where(
            same_draw & (self.draw.size <= MEMORY), self.draw.predicted[k], self.mean[k]
        )


@jax.jit
def paired_update(
    belief: PairedBelief, k: ArrayLike, y: ArrayLike, same_draw: ArrayLike = False
) -> PairedBelief:
    """The belief after observing `y` of alternative `k`, on the current draw or a new one."""
    checks.one_belief(belief, PairedBelief)
    k, y = checks.observation(k, y, belief.mean)
    same = same_draw & (belief.draw.size <= MEMORY)
    draw = jax.tree.map(lambda a, b: jnp.where(same, a, b), belief.draw, Draw.begun(belief.mean))
    M, V, F = earlier = draw.on_means, draw.on_values, draw.on_noise
    M_k, V_k, F_k = (rows[:, k][:, None] for rows in earlier)

    # The covariances of y[k] with the means, the values and the noise.
    C_k, N_k = belief.covariance[k] + sum_of_products(M, M_k), belief.noise[k]
    with_means = C_k - sum_of_products(M, V_k)
    with_values = C_k + N_k - sum_of_products(V, V_k)
    with_noise = N_k - sum_of_products(F, F_k)

    # Condition on its standardised surprise.
    scale, noise_scale = (safe_sqrt(safe_divide(1.0, x[k])) for x in (with_values, with_noise))
    surprise = (y - draw.predicted[k]) * scale
    m, v, f = with_means * scale, with_values * scale, with_noise * noise_scale
    is_next = (jnp.arange(MEMORY, dtype=k.dtype) == draw.size)[:, None]
    M, V, F = (jnp.where(is_next, new[None], old) for new, old in ((m, M), (v, V), (f, F)))

    here = jnp.outer(jnp.arange(2) == same, jnp.arange(len(m), dtype=k.dtype) == k)
    inflation, dof = belief.inflation, belief.inflation_dof + here
    return PairedBelief(
        belief.mean + m * surprise,
        belief.covariance - jnp.outer(m, m),
        belief.noise,
        jnp.where(here, inflation + (surprise**2 - inflation) / dof, inflation),
        dof,
        belief.pilot_dof,
        Draw(draw.predicted + v * surprise, M, V, F, draw.size + 1),
    )
