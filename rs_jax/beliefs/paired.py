"""The Kalman belief, extended to observations that share a draw of the random numbers.

On one draw, the means mu and the values y are jointly normal: y = mu + noise. Observing y[k]
conditions both, so a later observation on that draw is judged against what the earlier ones
showed of the shared noise. Each observation changes the joint covariance by rank one, and the
belief stores those few vectors rather than the matrices.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from rs_jax import checks
from rs_jax.beliefs.base import AbstractBelief, difference_variances
from rs_jax.beliefs.independent import welch
from rs_jax.beliefs.kalman import KalmanBelief
from rs_jax.beliefs.shrinkage import summarise_pilot
from rs_jax.numerics.hints import stored
from rs_jax.numerics.lanes import element, lanes_last, positions, take_column, take_row
from rs_jax.numerics.linalg import safe_divide, safe_sqrt, variances

# The most observations on one draw that another can still be conditioned on.
MEMORY = 4


class Draw(NamedTuple):
    """What the observations on the current draw have shown. Each fills one row."""

    predicted: Float[Array, " K"]  # E y
    on_means: Float[Array, "MEMORY K"]  # Cov(mu, each standardised surprise)
    on_values: Float[Array, "MEMORY K"]  # Cov(y, each standardised surprise)
    on_noise: Float[Array, "MEMORY K"]  # rows of the noise's Cholesky factor
    size: Int[Array, ""]


class PairedBelief(AbstractBelief):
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
        blank = jnp.zeros((MEMORY, len(mean)), mean.dtype)
        draw = Draw(mean, blank, blank, blank, jnp.int32(MEMORY + 1))
        both = jnp.stack([dof, dof])
        return cls(mean, noise / len(table), noise, jnp.ones_like(both), both, dof, draw)

    def _stretch(self, leader: Array) -> Array:
        """The inflation of each gap to the leader, as a ratio of standard deviations."""
        own, noise = variances(self.covariance), variances(self.noise)
        dof, excess = self.inflation_dof, (self.inflation - 1) * self.inflation_dof
        either = 1 + excess.sum(axis=0) / (dof.sum(axis=0) - self.pilot_dof)
        apart = safe_divide(
            either * own + element(either * own, leader), own + element(own, leader), 1.0
        )
        shared = 1 + (excess[1] + element(excess[1], leader)) / (
            dof[1] + element(dof[1], leader) - self.pilot_dof
        )
        # The more noise two alternatives share, the less their separate scatter says of their gap.
        closeness = safe_divide(
            element(self.noise, leader) ** 2, noise * element(noise, leader)
        ).clip(max=1)
        return safe_sqrt(apart + closeness * (shared - apart))

    def _dof(self) -> Array:
        return self.inflation_dof.sum(axis=0) - self.pilot_dof

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        dof = welch(variances(self.covariance), self._dof(), leader)[1]
        return difference_variances(self.covariance, leader) * self._stretch(leader) ** 2, dof

    def _predicted(self, k: Array, same_draw: Array) -> Array:
        return jnp.where(
            same_draw & (self.draw.size <= MEMORY), self.draw.predicted[k], self.mean[k]
        )

    def as_kalman(self) -> KalmanBelief:
        """The belief about the means on the data's own scale, with the same gaps to the leader."""
        leader = jnp.argmax(self.mean)
        stretch, is_leader = self._stretch(leader), jnp.arange(len(self.mean)) == leader
        level = jnp.sqrt(self.inflation[0, leader])
        mixing = jnp.diag(stretch) + jnp.outer(level - stretch, is_leader)
        covariance = jnp.einsum(
            "ia,ab,jb->ij", mixing, self.covariance, mixing, precision="highest"
        )
        return KalmanBelief(
            self.mean, covariance, variances(self.noise) * self.inflation[0], self._dof()
        )


def entries(rows: Array, k: Array) -> Array:
    """Entry k of each row, shaped to multiply the rows."""
    return stored(take_column(rows, k))[:, None]


def combine_rows(rows: Array, weights: Array) -> Array:
    """sum(rows[a] * weights[a]), written out so that it fuses with its readers."""
    return sum(
        (row * weight for row, weight in zip(rows[1:], weights[1:], strict=True)),
        rows[0] * weights[0],
    )


@lanes_last
def _paired_step(belief: PairedBelief, k: Array, y: Array, same: Array) -> PairedBelief:
    draw, dof = belief.draw, belief.inflation_dof
    same = stored(same & (draw.size <= MEMORY))
    earlier = [
        jnp.where(same[None, None], rows, 0)
        for rows in (draw.on_means, draw.on_values, draw.on_noise)
    ]
    on_means, on_values, on_noise = earlier
    means_k, values_k, noise_k = (entries(rows, k) for rows in earlier)
    predicted = stored(jnp.where(same[None], draw.predicted, belief.mean))

    # The covariances of y[k], given the earlier observations on this draw.
    at_start = stored(take_row(belief.covariance, k)) + combine_rows(on_means, means_k)
    noise_row = stored(take_row(belief.noise, k))
    with_means = at_start - combine_rows(on_means, values_k)
    with_values = stored(at_start + noise_row - combine_rows(on_values, values_k))
    with_noise = stored(noise_row - combine_rows(on_noise, noise_k))
    scale, noise_scale = (
        stored(safe_sqrt(safe_divide(1.0, take_row(x, k))))[None] for x in (with_values, with_noise)
    )
    surprise = stored((y - take_row(predicted, k))[None] * scale)
    newest = stored(with_means * scale), with_values * scale, with_noise * noise_scale

    size = jnp.where(same, draw.size, 0)
    is_next = positions(on_means) == size[None, None]
    rows = (
        stored(jnp.where(is_next, new[None], old)) for new, old in zip(newest, earlier, strict=True)
    )
    here = (positions(predicted) == k[None])[None] & (positions(dof) == same[None, None])
    learnt = belief.inflation + (surprise[None] ** 2 - belief.inflation) / (dof + 1)
    return PairedBelief(
        stored(belief.mean + newest[0] * surprise),
        belief.covariance - newest[0][:, None] * newest[0][None],
        belief.noise,
        jnp.where(here, learnt, belief.inflation),
        jnp.where(here, dof + 1, dof),
        belief.pilot_dof,
        Draw._make((predicted + newest[1] * surprise, *rows, size + 1)),
    )


def paired_update(
    belief: PairedBelief, k: ArrayLike, y: ArrayLike, same_draw: ArrayLike = False
) -> PairedBelief:
    """The belief after observing `y` of alternative `k`, on the current draw or a new one."""
    checks.one_belief(belief, PairedBelief)
    return _paired_step(belief, *checks.observation(k, y, belief.mean), jnp.asarray(same_draw))
